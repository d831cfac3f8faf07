# SPDX-License-Identifier: GPL-3.0-or-later
"""From a stream of samples to bursts, and from a burst to its body at the chip rate."""
