# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM: an inverse DFT of the cells under each guard."""

import numpy as np
import scipy.fft

from .base import Waveform


class Ofdm(Waveform):
    """Cell (m, n) is subcarrier m of symbol n. With one guard for the frame, that is one symbol."""

    spread = "subcarrier"
    pilots = "comb"

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(cells.reshape(-1, self.block_len), norm="ortho").reshape(cells.shape)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        blocks = symbols.reshape(-1, self.block_len)
        return scipy.fft.fft(blocks, norm="ortho").reshape(symbols.shape)
