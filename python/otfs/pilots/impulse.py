# SPDX-License-Identifier: GPL-3.0-or-later
"""One impulse among empty guard cells, embedded in the data (Raviteja, Phan and Hong, 2019)."""

import math

import numpy as np

from ..common.checks import real_number, whole_number
from ..dsp.grid import Grid
from .base import Pilots

# Over the mean power of the data. It stays within full scale at any amplitude that a transmitter
# takes, and under what a receiver blanks as a pulse.
_USUAL_SAMPLE_POWER = 6


class Impulse(Pilots):
    """The impulse lies in the middle of the grid. In time it is one sample of each symbol.

    Args:
        grid: the frame's shape and guard.
        guard: empty delay bins on each side. They must cover the channel's longest delay. By
            default `grid.guard_len`, or as many as leave a delay row for data.
        db: the impulse's energy over a data cell's. By default 10 log10(6 N).
        doppler: empty Doppler bins on each side, twice the channel's greatest shift or more. By
            default all, which suits shifts that are not whole bins.
    """

    def __init__(
        self,
        grid: Grid,
        guard: int | None = None,
        db: float | None = None,
        doppler: int | None = None,
    ) -> None:
        super().__init__(grid)
        symbols, widest = grid.doppler_bins, (grid.data_rows - 2) // 2
        if widest < 0:
            raise ValueError("the impulse pilot needs at least 2 delay rows that can hold data")
        usual = min(max(grid.guard_len, 1), widest)
        self.guard = whole_number("guard", usual if guard is None else guard, 0, widest)
        self.doppler_guard = (
            symbols if doppler is None else whole_number("doppler", doppler, 0, symbols)
        )
        self.energy = (
            _USUAL_SAMPLE_POWER * symbols
            if db is None
            else 10 ** (real_number("db", db, -60, 100) / 10)
        )
        self.cell = symbols // 2, (grid.data_rows - 1) // 2  # its Doppler bin and delay bin
        self.taps = self.guard + 1

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        dopplers, delays = np.ogrid[: self.grid.doppler_bins, : self.grid.delay_bins]
        known = abs(dopplers - self.cell[0]) <= self.doppler_guard
        known = known & (abs(delays - self.cell[1]) <= self.guard)
        values = np.zeros(known.shape, np.complex64)
        values[self.cell] = math.sqrt(self.energy)
        return known, values
