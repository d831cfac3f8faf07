# SPDX-License-Identifier: GPL-3.0-or-later
"""Which cells carry no data, and what they hold: one file for each scheme."""

import functools
from typing import Any

import numpy as np

from ..common.checks import whole_number
from ..common.parts import Part, part
from ..dsp.grid import Grid
from ..waveforms import make_waveform
from .base import NoPilots, Pilots
from .comb import Comb
from .impulse import Impulse
from .periodic import Periodic

__all__ = ["Comb", "Impulse", "Periodic"]

PILOTS: dict[str, type[Pilots]] = {
    "periodic": Periodic,
    "comb": Comb,
    "impulse": Impulse,
    "none": NoPilots,
}


def pilots_part(given: Any, waveform: Part) -> Part:
    """Look up a name, a user's `file.py:Class` or a subclass; for None, the waveform's usual."""
    found = part("pilot scheme", waveform.code.pilots if given is None else given, PILOTS)
    if not (isinstance(found.code, type) and issubclass(found.code, Pilots)):
        raise found.fault("must be a subclass of otfs.Pilots")
    if found.code.spread not in (None, waveform.code.spread):
        such = (
            "the waveform ofdm, or another" if found.code.spread == "subcarrier" else "a waveform"
        )
        raise ValueError(
            f"{found.name} pilots need {such} whose spread is {found.code.spread!r}, "
            f"not {waveform.name}"
        )
    return found


@functools.lru_cache(maxsize=64)
def make_pilots(chosen: Part, waveform: Part, grid: Grid, streams: int = 1) -> Pilots:
    """The pilots on a grid, with the waveform that carries them."""
    pilots = chosen.build(grid)
    pilots.streams = streams
    if streams > 1 and grid.doppler_bins < 4 and not isinstance(pilots, NoPilots):
        raise ValueError(f"two streams need at least 4 Doppler bins, not {grid.doppler_bins}")
    shape = grid.doppler_bins, grid.delay_bins
    with chosen.blamed():
        shapes = [each.shape for each in pilots._placed]
    if shapes != [shape, shape]:
        raise chosen.fault(
            f"must give two arrays of shape {shape} from place, not {shapes[0]} and {shapes[1]}"
        )
    pilots.waveform = make_waveform(waveform, grid, pilots.own_rows)
    if not np.isfinite(pilots.values).all():
        raise chosen.fault("must have finite values")
    if chosen.is_users:
        with chosen.blamed():
            pilots.taps = whole_number("taps", pilots.taps, 1, grid.delay_bins)
    return pilots
