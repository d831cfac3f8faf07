# SPDX-License-Identifier: GPL-3.0-or-later
"""From received samples to the channel: one file for each estimator."""

import functools
from typing import Any

from ..common.parts import Part, part
from ..pilots.base import NoPilots, Pilots
from .antennas import for_each_antenna
from .base import Estimate, check_needs
from .checked import checked
from .comb import comb
from .paths import paths
from .periodic import periodic
from .threshold import threshold

__all__ = ["comb", "paths", "periodic", "threshold"]

ESTIMATORS: dict[str, Any] = {it.__name__: it for it in (periodic, comb, paths, threshold)}


def estimator_part(given: Any, pilots: Pilots) -> Part:
    """Look up a name, a user's `file.py:name`, or a function; for None, the pilots' own.

    Refuses one that declares a need which the link does not meet.
    """
    if given is None and isinstance(pilots, NoPilots):
        raise ValueError(
            "a frame without pilots needs a known channel, or an estimator of your own"
        )
    found = part("estimator", pilots.estimator if given is None else given, ESTIMATORS)
    check_needs(found, pilots)
    return found


def make_estimator(chosen: Part) -> Estimate:
    """The function, which always gives an `Estimation`. A user's is named in any error."""
    estimate = chosen.build()
    if chosen.is_users or chosen.options:
        estimate = functools.partial(checked, chosen, estimate)
    return for_each_antenna(estimate) if chosen.declared("one_antenna") else estimate
