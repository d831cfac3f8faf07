# SPDX-License-Identifier: GPL-3.0-or-later
"""What the GRC descriptors call, in GNU Radio Companion and in the programs that it writes."""

from .fields import (
    carries_packets,
    ceiling_db,
    is_ceiling,
    is_constellation,
    labelled,
    number,
    weights,
)
from .parts import beside, edited_link, is_estimator, is_part, preset_link
from .variables import constant, variable

__all__ = [
    "beside",
    "carries_packets",
    "ceiling_db",
    "constant",
    "edited_link",
    "is_ceiling",
    "is_constellation",
    "is_estimator",
    "is_part",
    "labelled",
    "number",
    "preset_link",
    "variable",
    "weights",
]
