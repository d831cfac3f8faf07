# SPDX-License-Identifier: GPL-3.0-or-later
"""AFDM (Bemani, Ksairi and Kountouris, 2023) and OCDM: an inverse DFT between two chirps."""

import math

import numpy as np
import scipy.fft

from ..common.checks import real_number
from ..dsp.grid import Grid
from ..dsp.pulse import zadoff_chu
from .base import Waveform


class Afdm(Waveform):
    """s = L(c1)^H F^H L(c2)^H x on each block of K cells, with L(c) = diag(exp(-j 2 pi c n^2)).

    Args:
        grid: K is M, or M*N with one guard for the frame.
        c1: a delay of one sample moves a cell by 2 K c1 bins. The default keeps paths apart whose
            Doppler shifts are within half the subcarrier spacing, if the guard leaves room.
        c2: by default 1 / (2 K^2).
    """

    spread = "symbol"

    def __init__(self, grid: Grid, c1: float | None = None, c2: float | None = None) -> None:
        super().__init__(grid)
        size = self.block_len
        self.c1 = self._usual_c1() if c1 is None else self._cyclic(real_number("c1", c1, -1, 1))
        self.c2 = 0.5 / size**2 if c2 is None else real_number("c2", c2, -1e3, 1e3)
        self._time_chirp, self._cell_chirp = _chirp(self.c1, size), _chirp(self.c2, size)
        if self.c1 % 1 == 0:
            self.spread = "subcarrier"
        elif size == grid.cells:
            self.spread = "frame"

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        blocks = cells.reshape(-1, self.block_len) * self._cell_chirp
        return (scipy.fft.ifft(blocks, norm="ortho") * self._time_chirp).reshape(cells.shape)

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        blocks = symbols.reshape(-1, self.block_len) * self._time_chirp.conj()
        cells = scipy.fft.fft(blocks, norm="ortho") * self._cell_chirp.conj()
        return cells.reshape(symbols.shape)

    def _usual_c1(self) -> float:
        size, grid = self.block_len, self.grid
        wanted = 2 * math.ceil(size / (2 * grid.delay_bins)) + 1
        bins = max(1, min(wanted, size // (grid.guard_len + 1)))
        # An odd block has a cyclic prefix only if a delay moves a cell by an even number of bins.
        return (bins if size % 2 == 0 else max(2, bins - bins % 2)) / (2 * size)

    def _cyclic(self, c1: float) -> float:
        """The chirp-periodic prefix is the block's end times exp(-j 2 pi c1 (K^2 + 2 K n))."""
        size = self.block_len
        if self.grid.guard in ("zp", "rzp") or not self.grid.guard_len:
            return c1
        steps = size if size % 2 else 2 * size
        if abs(c1 * steps - round(c1 * steps)) > 1e-4:
            below = math.floor(c1 * steps)
            raise ValueError(
                f"c1 must be a multiple of 1/{steps}, which makes the chirp-periodic prefix of a "
                f"block of {size} a cyclic one: the nearest are {below}/{steps} and "
                f"{below + 1}/{steps}. The guards 'zp' and 'rzp' take any c1"
            )
        return round(c1 * steps) / steps


class Ocdm(Afdm):
    """c1 = c2 = 1 / (2 K). An odd block has n (n + 1) for n^2, which keeps its prefix cyclic."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.c1 = self.c2 = 0.5 / self.block_len
        self._time_chirp = self._cell_chirp = zadoff_chu(self.block_len).astype(np.complex64)


def _chirp(rate: float, size: int) -> np.ndarray:
    return np.exp(2j * np.pi * (rate * np.arange(size) ** 2 % 1)).astype(np.complex64)
