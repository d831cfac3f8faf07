# SPDX-License-Identifier: GPL-3.0-or-later
"""OTFS: an inverse DFT along each delay row, by the paper's fused kernels."""

import numpy as np

from ..dsp import modem
from .base import Waveform


class Otfs(Waveform):
    """S = X F_N^H."""

    keeps_rows = True

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        return self.to_symbols(cells.reshape(*cells.shape[:-2], self.grid.cells))

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        return self.from_symbols(symbols).reshape(symbols.shape)

    def to_symbols(self, frames: np.ndarray) -> np.ndarray:
        return modem.to_symbols(self.grid, frames)

    def from_symbols(self, symbols: np.ndarray) -> np.ndarray:
        return modem.from_symbols(self.grid, symbols)

    def modulate(self, frames: np.ndarray) -> np.ndarray:
        return modem.modulate(self.grid, frames)

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        return modem.demodulate_view(self.grid, samples)
