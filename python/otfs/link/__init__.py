# SPDX-License-Identifier: GPL-3.0-or-later
"""The air format and the transmitter."""
