# SPDX-License-Identifier: GPL-3.0-or-later
"""From received samples to the channel: one file for each estimator."""

import functools
from typing import Any

from ..common.parts import Part, part
from ..pilots.base import NoPilots, Pilots
from ..pilots.comb import Comb
from ..pilots.impulse import Impulse
from ..pilots.periodic import Periodic
from ..waveforms.otfs import Otfs
from .base import Estimate
from .checked import checked
from .comb import comb
from .paths import paths
from .periodic import periodic
from .threshold import threshold

ESTIMATORS: dict[str, Any] = {
    "periodic": periodic,
    "comb": comb,
    "paths": paths,
    "threshold": threshold,
}
SMOOTHING = (periodic, comb)  # whose channel the turbo loop goes on to refine
_NEEDS: dict[Any, type[Pilots]] = {periodic: Periodic, comb: Comb, threshold: Impulse}


def estimator_part(given: Any, pilots: Pilots) -> Part:
    """Look up a name, a user's `file.py:name`, or a function; for None, the pilots' own."""
    if given is None and isinstance(pilots, NoPilots):
        raise ValueError(
            "a frame without pilots needs a known channel, or an estimator of your own"
        )
    found = part("estimator", pilots.estimator if given is None else given, ESTIMATORS)
    if not found.is_users and not isinstance(pilots, needed := _NEEDS.get(found.code, Pilots)):
        raise found.fault(f"needs {needed.__name__.lower()} pilots, and the link has others")
    if found.code in (paths, threshold):
        if not isinstance(pilots.waveform, Otfs):
            raise found.fault(
                "reads the Doppler-delay cells of the waveform otfs, and the link has another: "
                "use that waveform's usual pilots, or an estimator of your own"
            )
        if not pilots.values.any():
            raise found.fault("needs pilots that are not all zero")
    return found


def make_estimator(chosen: Part) -> Estimate:
    """The function, which always gives an `Estimation`. A user's is named in any error."""
    estimate = chosen.build()
    return estimate if estimate in SMOOTHING else functools.partial(checked, chosen, estimate)
