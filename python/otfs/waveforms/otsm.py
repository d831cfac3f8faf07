# SPDX-License-Identifier: GPL-3.0-or-later
"""OTSM (Thaj, Viterbo and Hong, 2021): a Walsh-Hadamard transform along each delay row."""

import numpy as np

from ..common.errors import naming
from ..dsp.grid import Grid
from .base import Waveform


class Otsm(Waveform):
    """S = X W_N, where row k of W_N is the Walsh function that changes its sign k times."""

    keeps_rows = True

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        size = grid.doppler_bins
        if size & (size - 1):
            below = 1 << (size.bit_length() - 1)
            raise ValueError(
                naming("otsm needs `doppler_bins` to be a power of two, ")
                + f"such as {below} or {2 * below}; not {size}"
            )
        self._by_sequency: np.ndarray = np.zeros(1, np.intp)  # rows of Sylvester's Hadamard matrix
        while self._by_sequency.size < size:
            doubled = 2 * self._by_sequency
            self._by_sequency = np.concatenate([doubled, doubled[::-1] + 1])

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        size, rows = cells.shape[-2:]
        values = np.multiply(cells, size**-0.5, dtype=np.complex64, order="C")
        for stage in range(size.bit_length() - 1):
            upper, lower = values.reshape(-1, 2, rows << stage).swapaxes(0, 1)
            upper[...], lower[...] = upper + lower, upper - lower
        return np.take(values, self._by_sequency, axis=-2)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        return self.to_time(symbols)  # W_N is its own inverse
