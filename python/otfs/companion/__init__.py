# SPDX-License-Identifier: GPL-3.0-or-later
"""What the GRC descriptors call, in GNU Radio Companion and in the programs that it writes."""

from ..link.settings import grid_of
from .editor import require
from .fields import ceiling_db, is_ceiling, is_constellation, number, weights
from .parts import beside, check_estimator, check_part, has_pilots, preset_link
from .ports import check_ports, frame_items
from .rates import check_radio_rate
from .settings import check_grid_or_link, check_link, grid_value, link_value
from .variables import constant, variable

__all__ = [
    "beside",
    "ceiling_db",
    "check_estimator",
    "check_grid_or_link",
    "check_link",
    "check_part",
    "check_ports",
    "check_radio_rate",
    "constant",
    "frame_items",
    "grid_of",
    "grid_value",
    "has_pilots",
    "is_ceiling",
    "is_constellation",
    "link_value",
    "number",
    "preset_link",
    "require",
    "variable",
    "weights",
]
