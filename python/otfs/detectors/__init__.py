# SPDX-License-Identifier: GPL-3.0-or-later
"""From received cells and the channel to estimates of the cells: one file for each detector."""

import functools
from typing import Any

from ..common.parts import Part, part
from .base import Detect
from .checked import checked
from .ep import ep
from .linear import DEFAULT_MAX_GAIN_DB, mmse, one_tap, zf
from .mp import mp
from .mrc import mrc

# "turbo" is "ep" with the channel decoder in its loop, wherever there is one.
DETECTORS: dict[str, Any] = {
    "turbo": functools.partial(ep),
    "mmse": mmse,
    "zf": zf,
    "one_tap": one_tap,
    "ep": ep,
    "mp": mp,
    "mrc": mrc,
}
LINEAR = ("mmse", "zf", "one_tap")  # these need no constellation


def detector_part(given: Any) -> Part:
    """Look up a name, a user's `file.py:name`, or a function or class."""
    return part("detector", given, DETECTORS)


def make_detector(chosen: Part, max_gain_db: float | None = DEFAULT_MAX_GAIN_DB) -> Detect:
    """The function. A user's is named in any error, and its result is checked."""
    detect = chosen.build()
    if chosen.code is zf:
        detect = functools.partial(detect, **{"max_gain_db": max_gain_db} | dict(chosen.options))
    return (
        functools.partial(checked, chosen, detect) if chosen.is_users or chosen.options else detect
    )
