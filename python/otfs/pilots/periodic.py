# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilot of air format 1: a Zadoff-Chu sequence that ends every symbol."""

import copy
import functools
import math

import numpy as np

from .. import _kernels
from ..csi.state import ChannelState
from ..dsp.grid import Grid
from ..dsp.pulse import zadoff_chu
from .base import Pilots, Repetition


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
        samples = np.zeros((self.grid.doppler_bins, self.grid.delay_bins), np.complex64)
        rows = self._second if self.tail else np.concatenate([-self._second, self._second])
        samples[:, self._rows] = signs[:, None] * rows
        return self.waveform.from_time(samples)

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

    def doppler_centres(self, body: np.ndarray) -> list[float]:
        return centres_of_repeats(self, body)

    def repetition(self) -> Repetition:
        if self.tail:
            return Repetition(self.taps, (self.taps,), self.taps)
        prefix, ends = self.grid.guard_len, [0]
        if prefix >= self.own_rows:  # it holds both copies again
            ends.append(prefix)
        elif prefix and np.isclose(self.sequence[-prefix % self.taps], self.sequence[0]):
            ends.append(1)  # its first sample happens to go on with the sequence
        return Repetition(self.taps, tuple(ends), self.taps + prefix)

    def without_ends(self, has_lead: bool, has_tail: bool) -> Pilots:
        return _with_snapshots(self, int(not has_lead), None if has_tail or not self.tail else -1)

    def guess_ends(self, bodies: np.ndarray, has_lead: bool, has_tail: bool) -> None:
        """Each goes on in a straight line from the two snapshots beside it."""
        heard = self.without_ends(has_lead, has_tail).repeats(bodies)
        step = min(1, heard.shape[-2] - 1)
        for is_there, end, beside in (
            (has_lead, 0, step),
            (has_tail or not self.tail, -1, -1 - step),
        ):
            if not is_there:
                start = self.snapshot_starts[end]
                bodies[..., start : start + self.taps] = (
                    2 * heard[..., end, :] - heard[..., beside, :]
                )

    def prefix_error(self, channel: ChannelState, has_lead: bool) -> np.ndarray | int:
        """Before a short prefix comes the end of the sequence, where its middle would be cyclic."""
        grid, lacking = self.grid, self.taps - self.grid.guard_len
        if lacking <= 0:
            return 0
        error = np.zeros((len(channel), 1, grid.doppler_bins, grid.delay_bins), np.complex64)
        before = error[..., grid.delay_bins - self.taps :][..., :lacking]
        before[...] = -self.sequence[:lacking]
        before[:, :, int(not has_lead) :] += self.sequence[grid.guard_len :]
        echoes = channel.apply_to_symbols(error)
        echoes[..., self.taps :] = 0
        return echoes


def centres_of_repeats(pilots: Pilots, body: np.ndarray) -> list[float]:
    """`Pilots.doppler_centres`, from a pilot that each symbol repeats."""
    # Two streams' pilots repeat only with every second symbol.
    heard, step = pilots.repeats(body).swapaxes(0, 1), pilots.streams
    rows = heard[: len(heard) // step * step].reshape(len(heard) // step, -1)
    centres = _kernels.doppler_centres(np.ascontiguousarray(rows, np.complex64))
    return [each / step for each in centres]


@functools.lru_cache(maxsize=64)
def _with_snapshots(pilots: Periodic, first: int, end: int | None) -> Periodic:
    fewer = copy.copy(pilots)
    fewer.snapshot_starts = pilots.snapshot_starts[first:end]
    return fewer
