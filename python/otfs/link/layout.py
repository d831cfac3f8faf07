# SPDX-License-Identifier: GPL-3.0-or-later
"""Where everything lies in a frame and in a burst. Both ends take it from here."""

import functools
import math

import numpy as np

from ..dsp.grid import Grid
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, zadoff_chu
from ..pilots.base import Pilots
from ..pilots.periodic import Periodic
from ..waveforms.otfs import Otfs

CHIRP_LEN = 256
TRAINING_PERIOD = 16
LEAST_DATA_CELLS = 32


class FrameLayout:
    """Which cells of a frame hold pilots, the header and data.

    Args:
        pilots: with their grid and waveform.
        has_header: false only in simulations, where the receiver is told what it would say.
    """

    def __init__(self, pilots: Pilots, has_header: bool = True) -> None:
        grid = self.grid = pilots.grid
        self.pilots, self.waveform, self.body_len = pilots, pilots.waveform, pilots.body_len
        self.taps, self.lead, self.pilot_rows = pilots.taps, pilots.lead, pilots.own_rows
        self.streams = pilots.streams
        # The air format: 1 is one stream of OTFS with the periodic pilot, and 2 is anything else.
        self.version = (
            1
            if type(pilots) is Periodic and type(self.waveform) is Otfs and self.streams == 1
            else 2
        )
        self.header_len = min(max(grid.cells // 16, 96), 512) * has_header
        free = ~pilots.known & (np.arange(grid.cells) % grid.delay_bins < grid.data_rows)
        self.cells = interleave(np.flatnonzero(np.tile(free, self.streams)))
        self.data_len = self.cells.size - self.header_len
        # Frames to work on at once: enough to spread the cost of a call, few enough for the cache.
        self.batch = max(1, 2**16 // grid.cells)

    @functools.cached_property
    def _sources(self) -> np.ndarray:
        return gather_order(self.cells, self.streams * self.grid.cells).reshape(
            self.pilots.values.shape
        )

    @functools.cached_property
    def known_cells(self) -> np.ndarray:
        """Bool (streams, M*N): all but the data, and so what is known once the header is."""
        known = np.ones((self.streams, self.grid.cells), bool)
        known.flat[self.cells[self.header_len :]] = False
        return known

    def to_grid(self, symbols: np.ndarray) -> np.ndarray:
        """Header and data symbols (..., cells.size) -> frames with their pilots (..., M*N).

        Two streams give (..., 2, M*N).
        """
        frames = np.take(symbols, self._sources, axis=-1, mode="clip")
        if self.grid.guard == "zp":
            frames.reshape(-1, self.grid.delay_bins)[:, self.grid.data_rows :] = 0
        self.pilots.write(frames)
        return frames

    def from_grid(self, frames: np.ndarray) -> np.ndarray:
        """Undo `to_grid`."""
        if self.streams > 1:
            frames = frames.reshape(*frames.shape[:-2], -1)
        return np.take(frames, self.cells, axis=-1, mode="clip")

    def to_body(self, samples: np.ndarray) -> np.ndarray:
        """Modulated frames (..., frame_len) -> bodies (..., body_len)."""
        body = np.empty((*samples.shape[:-1], self.body_len), np.complex64)
        self.pilots.fill_body(samples, body)
        return body

    def frames_of(self, body: np.ndarray) -> np.ndarray:
        """The modulated frames within bodies: a view of shape (..., frame_len)."""
        return self.pilots.frames_of(body)


class BurstLayout:
    """A burst is chirp, training, body, silence. Lengths are in chips unless they say otherwise.

    Args:
        grid: of the frame within the body.
        body_len: of all between the training and the silence.
        taps: the delays that the silence must cover.
        clean_taps: the delays within which the synchronizer places the paths.
        line_power: the share of the body's power in its strongest spectral line.
    """

    streams = 1

    def __init__(
        self, grid: Grid, body_len: int, taps: int, clean_taps: int, line_power: float
    ) -> None:
        self.grid, self.body_len, self.clean_taps = grid, body_len, clean_taps
        periods = max(16, math.ceil(grid.delay_bins / 32))
        self.training_len = TRAINING_PERIOD * periods
        training = np.tile(zadoff_chu(TRAINING_PERIOD), periods)
        # Swept from edge to edge of the band, so that a frequency offset only delays its match.
        chirp = np.roll(zadoff_chu(CHIRP_LEN), CHIRP_LEN // 2)
        self.preamble = np.concatenate([chirp, training])
        self.silence = max(taps, 16) + 32
        self.burst_chips = self.preamble.size + body_len + 2 * HALF_SPAN + self.silence
        self.burst_len = SAMPLES_PER_CHIP * self.burst_chips  # in samples
        self.line_power = max(line_power, self.training_len / self.burst_chips / TRAINING_PERIOD)


class Layout(FrameLayout, BurstLayout):
    """The geometry of a packet link's bursts."""

    def __init__(self, pilots: Pilots) -> None:
        FrameLayout.__init__(self, pilots)
        grid, prefix = pilots.grid, pilots.grid.guard_len
        # The delays that reach no other symbol's data. A periodic pilot is a prefix in itself.
        clean_taps = (
            min(self.taps, prefix + 1)
            if prefix or not pilots.own_rows or self.streams > 1
            else self.taps
        )
        BurstLayout.__init__(self, grid, pilots.body_len, self.taps, clean_taps, pilots.line_power)


def interleave(cells: np.ndarray) -> np.ndarray:
    """Visit `cells` with a stride near the golden section, so that neighbours land far apart."""
    stride = cells.size * 382 // 1000
    while cells.size and math.gcd(stride, cells.size) != 1:
        stride += 1
    return cells[np.arange(cells.size) * stride % max(cells.size, 1)]


def gather_order(cells: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` cells, its place in `cells`; 0 for those that are not there."""
    order = np.zeros(size, np.intp)
    order[cells] = np.arange(cells.size)
    return order


@functools.lru_cache(maxsize=16)
def layout_of(pilots: Pilots) -> Layout:
    """The layout around some pilots, made once."""
    return Layout(pilots)
