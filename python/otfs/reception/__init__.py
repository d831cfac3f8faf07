# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver: from a stream of samples to packets, counters and causes."""
