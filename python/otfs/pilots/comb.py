# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's pilots: the same subcarriers of every symbol."""

import numpy as np

from ..dsp.grid import Grid
from ..dsp.pulse import zadoff_chu
from .base import Pilots
from .periodic import Periodic, centres_of_repeats


class Comb(Pilots):
    """As many pilots as the periodic scheme has, in as long a body, spread evenly but off DC."""

    estimator = "comb"
    spread = "subcarrier"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        other = Periodic(grid)
        self.lead, self.tail, count = other.lead, other.tail, other.own_rows
        self.subcarriers = (2 * np.arange(count) + 1) * grid.delay_bins // (2 * count)
        self.sequence = zadoff_chu(count)

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        values = np.zeros((self.grid.doppler_bins, self.grid.delay_bins), np.complex64)
        values[:, self.subcarriers] = self.sequence
        return values != 0, values

    def second_stream(self) -> np.ndarray:
        return self.place()[1] * np.resize(np.array([1, -1], "f4"), (self.grid.doppler_bins, 1))

    def repeats(self, bodies: np.ndarray) -> np.ndarray:
        return np.take(self.waveform.from_time(self.symbols_of(bodies)), self.subcarriers, axis=-1)

    def doppler_centres(self, body: np.ndarray) -> list[float]:
        return centres_of_repeats(self, body)
