# SPDX-License-Identifier: GPL-3.0-or-later
"""Room for a pilot or for zeros at the end of each symbol, whatever the waveform."""

import numpy as np
import scipy.fft

from ..dsp.grid import Grid
from .base import Waveform


class WithPilotRows(Waveform):
    """`inner` takes the first delay rows, and the rest are modulated as in OTFS."""

    def __init__(self, grid: Grid, inner: Waveform) -> None:
        super().__init__(grid)
        self._inner, self._rows = inner, inner.grid.delay_bins
        self.spread = "frame" if inner.spread == "frame" else "symbol"

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        rest = self._rest_to_time(cells)
        return np.concatenate([self._inner.to_time(cells[..., : self._rows]), rest], axis=-1)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        rest = scipy.fft.fft(symbols[..., self._rows :], axis=-2, norm="ortho")
        return np.concatenate([self._inner.from_time(symbols[..., : self._rows]), rest], axis=-1)

    def over_cells(self, values: np.ndarray) -> np.ndarray:
        means = super().over_cells(values)
        if self._inner.spread != "subcarrier":
            return means
        # The inner subcarriers are further apart than the symbol's, and each lies between two.
        size = self.grid.delay_bins
        below, rest = np.divmod(np.arange(self._rows) * size, self._rows)
        share = (rest / self._rows).astype(np.float32)
        own = values[..., below] * (1 - share) + values[..., (below + 1) % size] * share
        return np.concatenate([own, means[..., self._rows :]], axis=-1)

    def by_symbol(self, cells: np.ndarray) -> np.ndarray:
        """Cells (..., N, M) with the last rows as samples, so that row n is symbol n's alone."""
        return np.concatenate([cells[..., : self._rows], self._rest_to_time(cells)], axis=-1)

    def _is_a(self, kind: type) -> bool:
        return self._inner._is_a(kind)

    def _rest_to_time(self, cells: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(cells[..., self._rows :], axis=-2, norm="ortho")
