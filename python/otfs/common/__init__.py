# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument checks, names, units, text, safe writing and interruptions: no signal processing."""
