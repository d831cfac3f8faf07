# SPDX-License-Identifier: GPL-3.0-or-later
"""A waveform: one long OFDM symbol, with its samples shuffled. Use it as `waveform.py:Shuffled`."""

import numpy as np
from gnuradio import otfs


class Shuffled(otfs.Waveform):
    def __init__(self, grid, seed=0):
        super().__init__(grid)
        self.order = np.random.RandomState(seed).permutation(grid.cells)

    def to_time(self, cells):  # (..., N, M)
        samples = np.fft.ifft(cells.reshape(-1, self.grid.cells), norm="ortho")
        return samples[:, self.order].reshape(cells.shape)

    def from_time(self, symbols):
        samples = np.empty((symbols.size // self.grid.cells, self.grid.cells), complex)
        samples[:, self.order] = symbols.reshape(samples.shape)
        return np.fft.fft(samples, norm="ortho").reshape(symbols.shape)
