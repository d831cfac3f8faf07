# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilot of air format 1: a Zadoff-Chu sequence that ends every symbol."""

import math

import numpy as np

from ..dsp.grid import Grid
from ..dsp.pulse import zadoff_chu
from .base import Pilots


class Periodic(Pilots):
    """Each symbol ends with the sequence; so does its prefix, so it is sent twice in a row, and the
    second time is a clean cyclic measurement of the channel. A little more of it lies on each side
    of the frame, which so has N + 1 such snapshots."""

    estimator = "periodic"
    is_weak = True

    def __init__(self, grid: Grid) -> None:
        if grid.guard != "cp" or grid.delay_bins < 8:
            raise ValueError("the periodic pilot needs guard 'cp' and at least 8 delay bins")
        super().__init__(grid)
        self.sequence = zadoff_chu(self.taps)
        # A very short or very long prefix cannot be the repeat, so the symbol holds both copies.
        shared = self.taps == grid.guard_len
        self.own_rows = self.lead = self.taps if shared else 2 * self.taps
        self.tail = self.taps if shared else 0
        self.snapshot_starts = self.taps + grid.symbol_len * np.arange(grid.doppler_bins + 1)
        self._rows = slice(grid.delay_bins - self.own_rows, None)
        self.half_turn = np.exp(1j * np.pi * np.arange(self.taps) / self.taps).astype(np.complex64)
        self._second = self.sequence * self.half_turn
        self._lead_in = np.resize(self.sequence, self.lead)

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        shape = self.grid.doppler_bins, self.grid.delay_bins
        known, values = np.zeros(shape, bool), np.zeros(shape, np.complex64)
        known[:, self._rows] = True
        values[0, self._rows] = self._lead_in * math.sqrt(self.grid.doppler_bins)
        return known, values

    def second_stream(self) -> np.ndarray:
        """The sequence moved up by half a line, so that changing its sign keeps it continuous."""
        signs = (-1.0) ** (np.arange(self.grid.doppler_bins) + (not self.tail))
        values = np.zeros((self.grid.doppler_bins, self.grid.delay_bins), np.complex64)
        rows = self._second if self.tail else np.concatenate([-self._second, self._second])
        values[:, self._rows] = np.fft.fft(signs, norm="ortho")[:, None] * rows
        return values

    @property
    def line_power(self) -> float:
        return ((self.own_rows + self.grid.guard_len) / self.grid.symbol_len) ** 2 / self.taps

    def write(self, frames: np.ndarray) -> None:
        shape = self.grid.doppler_bins, self.grid.delay_bins
        values = self.values.reshape(*self.values.shape[:-1], *shape)
        frames.reshape(*frames.shape[:-1], *shape)[..., self._rows] = values[..., self._rows]

    def fill_body(self, samples: np.ndarray, bodies: np.ndarray) -> None:
        bodies[..., : self.lead] = self._lead_in
        self.frames_of(bodies)[...] = samples
        tails = bodies[..., self.body_len - self.tail :]
        tails[...] = self.sequence[: self.tail]
        if self.streams == 2:
            bodies[..., 1, : self.lead] = np.concatenate([-self._second, self._second])[: self.lead]
            tails[..., 1, :] = (-1) ** self.grid.doppler_bins * self._second[: self.tail]

    def repeats(self, bodies: np.ndarray) -> np.ndarray:
        return np.take(bodies, self.snapshot_starts[:, None] + np.arange(self.taps), axis=-1)
