"""What every pilot scheme is."""

import functools

import numpy as np

from ..dsp.grid import Grid
from ..waveforms.base import Waveform, without_guard


class Pilots:
    """Which cells of a frame carry no data, and what they hold. Subclass it to write your own.

    Define `place`. A frame is sent as a *body*: `lead` samples, the frame, and `tail` samples.

    Args:
        grid: the frame's shape and guard.

    Attributes:
        known: bool (M*N,), true for pilots and their guard cells.
        values: complex64 (M*N,), a frame of the pilots alone.
        taps: how many delays an estimator should look for.
        waveform, streams: the link's. With two streams, `values` has a row for each.
        estimator: the name of the estimator to use unless another is chosen.
    """

    estimator = "paths"
    lead = tail = 0
    streams = 1
    own_rows = 0  # samples at the end of each symbol that the waveform must leave to the pilots
    is_weak = False  # whether a detector may take the pilots for data, which saves it time
    waveform: Waveform

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.taps = max(1, min(max(grid.guard_len, 8), grid.delay_bins // 4))

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        """Which cells carry no data, and their values: both (N, M), Doppler bins by delay bins."""
        raise NotImplementedError("a pilot scheme must define place")

    @functools.cached_property
    def _placed(self) -> tuple[np.ndarray, np.ndarray]:
        known, values = self.place()
        return np.asarray(known, bool), np.asarray(values, np.complex64)

    @functools.cached_property
    def known(self) -> np.ndarray:
        return self._placed[0].ravel()

    @functools.cached_property
    def values(self) -> np.ndarray:
        first = np.where(self.known, self._placed[1].ravel(), np.complex64(0))
        return first if self.streams == 1 else np.stack([first, self.second_stream().ravel()])

    def second_stream(self) -> np.ndarray:
        """The values (N, M) that the second of two streams has in the same cells."""
        raise ValueError("two streams need the pilots 'periodic' or 'comb'")

    def repeats(self, bodies: np.ndarray) -> np.ndarray:
        """What is heard of a pilot that is sent again with each symbol: (..., repeats, values)."""
        return bodies[..., :0, None]

    @property
    def body_len(self) -> int:
        """Samples in a body."""
        return self.lead + self.grid.frame_len + self.tail

    @property
    def line_power(self) -> float:
        """The share of the signal's power that the pilots may put in one spectral line."""
        return (
            float(np.max(abs(np.fft.fft(self.waveform.modulate(self.values))) ** 2))
            / self.grid.frame_len**2
        )

    def write(self, frames: np.ndarray) -> None:
        """Put the pilots into frames (..., M*N), or (..., 2, M*N) of two streams."""
        np.copyto(frames, self.values, where=self.known)

    def fill_body(self, samples: np.ndarray, bodies: np.ndarray) -> None:
        """Write modulated frames (..., frame_len) into bodies (..., body_len)."""
        bodies[..., : self.lead] = bodies[..., self.body_len - self.tail :] = 0
        self.frames_of(bodies)[...] = samples

    def frames_of(self, bodies: np.ndarray) -> np.ndarray:
        """The modulated frames within bodies: a view of shape (..., frame_len)."""
        return bodies[..., self.lead : self.lead + self.grid.frame_len]

    def symbols_of(self, bodies: np.ndarray) -> np.ndarray:
        """The symbols within bodies, without their guards: shape (..., N, M)."""
        return without_guard(self.grid, self.frames_of(bodies))

    def cells_of(self, bodies: np.ndarray) -> np.ndarray:
        """The demodulated frames of bodies: shape (..., M*N)."""
        return self.waveform.demodulate(self.frames_of(bodies))

    def doppler_centres(self, body: np.ndarray) -> list[float]:
        """The frequency offsets that a body (antennas, body_len) may still have, likeliest first.

        They are in cycles a symbol. Unless a scheme knows better, the cyclic prefixes tell.
        """
        grid = self.grid
        symbols = self.frames_of(body).reshape(-1, grid.symbol_len)
        turn = np.sum(symbols[:, grid.delay_bins :] * symbols[:, : grid.guard_len].conj())
        return [
            float(np.nan_to_num(np.angle(turn))) / (2 * np.pi) * grid.symbol_len / grid.delay_bins
        ]


class NoPilots(Pilots):
    """Every cell carries data. The channel must be known otherwise."""

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        nothing = np.zeros((self.grid.doppler_bins, self.grid.delay_bins))
        return nothing, nothing

    def second_stream(self) -> np.ndarray:
        return np.zeros(self.grid.cells, np.complex64)
