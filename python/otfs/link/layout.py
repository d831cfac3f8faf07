"""Where everything lies in a frame and in a burst. Both ends take it from here."""

import functools
import math

import numpy as np

from ..dsp.grid import Grid, as_matrix
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, zadoff_chu

CHIRP_LEN = 256
TRAINING_PERIOD = 16
LEAST_DATA_CELLS = 32


class Layout:
    """The air format's geometry for a grid. Lengths are in chips unless they say otherwise.

    A burst is chirp, training, body, silence. The body is the OTFS frame with a little more pilot
    on each side. Each symbol ends with the pilot sequence; so does its prefix, so the pilot is
    sent twice in a row, and the second time is a clean cyclic measurement of the channel.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        rows, prefix = grid.delay_bins, grid.guard_len
        self.taps = min(max(prefix, 8), rows // 4)  # the pilot's period
        self.pilot = zadoff_chu(self.taps)
        # A very short or very long prefix cannot be the repeat, so the symbol holds both copies.
        shared = self.taps == prefix
        self.pilot_rows = self.lead = self.taps if shared else 2 * self.taps
        self.body_len = self.lead + grid.frame_len + (self.taps if shared else 0)
        self.snapshot_starts = self.taps + grid.symbol_len * np.arange(grid.doppler_bins + 1)
        # The delays that reach no other symbol's data.
        self.clean_taps = min(self.taps, prefix + 1) if prefix else self.taps

        periods = max(16, math.ceil(rows / 32))
        self.training_len = TRAINING_PERIOD * periods
        training = np.tile(zadoff_chu(TRAINING_PERIOD), periods)
        # Swept from edge to edge of the band, so that a frequency offset only delays its match.
        chirp = np.roll(zadoff_chu(CHIRP_LEN), CHIRP_LEN // 2)
        self.preamble = np.concatenate([chirp, training])
        self.silence = max(self.taps, 16) + 32
        self.burst_chips = self.preamble.size + self.body_len + 2 * HALF_SPAN + self.silence
        self.burst_len = SAMPLES_PER_CHIP * self.burst_chips  # in samples

        # The pilot and the training repeat. This is the share of the power in their strongest line.
        self.line_power = max(
            ((self.pilot_rows + prefix) / grid.symbol_len) ** 2 / self.taps,
            self.training_len / self.burst_chips / TRAINING_PERIOD,
        )

        # Frames to work on at once: enough to spread the cost of a call, few enough for the cache.
        self.batch = max(1, 2**16 // grid.cells)

        self.header_len = min(max(grid.cells // 16, 96), 512)
        self.known = np.zeros(grid.cells, np.complex64)  # a frame of pilots alone
        as_matrix(grid, self.known)[0, rows - self.pilot_rows :] = np.resize(
            self.pilot * math.sqrt(grid.doppler_bins), self.pilot_rows
        )
        self.cells = interleave(
            np.flatnonzero(np.arange(grid.cells) % rows < rows - self.pilot_rows)
        )
        self.data_len = self.cells.size - self.header_len

    @functools.cached_property
    def _sources(self) -> np.ndarray:
        return gather_order(self.cells, self.grid.cells)

    def to_grid(self, symbols: np.ndarray) -> np.ndarray:
        """Header and data symbols (F, cells.size) -> frames with their pilot (F, M*N)."""
        frames = np.take(symbols, self._sources, axis=-1, mode="clip")
        rows = slice(self.grid.delay_bins - self.pilot_rows, None)
        as_matrix(self.grid, frames)[..., rows] = as_matrix(self.grid, self.known)[:, rows]
        return frames

    def from_grid(self, frames: np.ndarray) -> np.ndarray:
        """Undo `to_grid`."""
        return np.take(frames, self.cells, axis=-1, mode="clip")

    def to_body(self, samples: np.ndarray) -> np.ndarray:
        """Modulated frames (F, frame_len) -> bodies (F, body_len)."""
        body = np.empty((len(samples), self.body_len), np.complex64)
        self.fill_body(samples, body)
        return body

    def fill_body(self, samples: np.ndarray, body: np.ndarray) -> None:
        """`to_body`, into an existing array."""
        end = self.lead + self.grid.frame_len
        body[:, : self.lead] = np.resize(self.pilot, self.lead)
        body[:, self.lead : end] = samples
        body[:, end:] = self.pilot[: self.body_len - end]

    def frames_of(self, body: np.ndarray) -> np.ndarray:
        """The modulated frames within bodies: a view of shape (F, frame_len)."""
        return body[:, self.lead : self.lead + self.grid.frame_len]

    def symbols_of(self, body: np.ndarray) -> np.ndarray:
        """The symbols within bodies, without their prefixes: a view of shape (F, N, M)."""
        grid = self.grid
        symbols = self.frames_of(body).reshape(len(body), grid.doppler_bins, grid.symbol_len)
        return symbols[..., grid.guard_len :]


def interleave(cells: np.ndarray) -> np.ndarray:
    """Visit `cells` with a stride near the golden section, so that neighbours land far apart."""
    stride = cells.size * 382 // 1000
    while math.gcd(stride, cells.size) != 1:
        stride += 1
    return cells[np.arange(cells.size) * stride % cells.size]


def gather_order(cells: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` cells, its place in `cells`; 0 for those that are not there."""
    order = np.zeros(size, np.intp)
    order[cells] = np.arange(cells.size)
    return order


@functools.lru_cache(maxsize=16)
def layout_of(grid: Grid) -> Layout:
    """The layout of a grid, made once."""
    return Layout(grid)
