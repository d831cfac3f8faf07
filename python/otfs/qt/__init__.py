# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt GUI blocks. They need PyQt5, so `gnuradio.otfs` does not import them."""

from .doppler_delay_map import doppler_delay_map, frame_map
from .link_panel import link_panel

__all__ = ["doppler_delay_map", "frame_map", "link_panel"]
