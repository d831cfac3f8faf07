# SPDX-License-Identifier: GPL-3.0-or-later
"""Signal processing: arrays in, arrays out, with no knowledge of the scheduler."""
