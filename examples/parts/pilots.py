# SPDX-License-Identifier: GPL-3.0-or-later
"""A pilot scheme: a short chirp along delay, between guards. Use it as `pilots.py:Chirp`."""

import numpy as np
from gnuradio import otfs


class Chirp(otfs.Pilots):
    def __init__(self, grid, length=4, db=15):
        super().__init__(grid)
        rows = np.arange(length)
        self.chirp = 10 ** (db / 20) * np.exp(1j * np.pi * rows * (rows + length % 2) / length)

    def place(self):
        shape = self.grid.doppler_bins, self.grid.delay_bins
        known, values = np.zeros(shape, bool), np.zeros(shape, complex)
        known[:, : 2 * self.taps + self.chirp.size] = True  # room for echoes on each side
        values[0, self.taps : self.taps + self.chirp.size] = self.chirp
        return known, values
