"""What the GRC descriptors call, in GNU Radio Companion and in the programs that it writes."""

from .fields import (
    carries_packets,
    ceiling_db,
    is_ceiling,
    is_constellation,
    is_method,
    labelled,
    number,
    weights,
)
from .variables import constant, variable

__all__ = [
    "carries_packets",
    "ceiling_db",
    "constant",
    "is_ceiling",
    "is_constellation",
    "is_method",
    "labelled",
    "number",
    "variable",
    "weights",
]
