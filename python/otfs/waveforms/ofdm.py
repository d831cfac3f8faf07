# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM: an inverse DFT of the cells under each guard."""

import numpy as np

from .. import _kernels
from .base import Waveform


class Ofdm(Waveform):
    """Cell (m, n) is subcarrier m of symbol n. With one guard for the frame, that is one symbol."""

    spread = "subcarrier"
    pilots = "comb"

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        return _kernels.transform_blocks(cells, self.block_len, inverse=True)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        return _kernels.transform_blocks(symbols, self.block_len, inverse=False)
