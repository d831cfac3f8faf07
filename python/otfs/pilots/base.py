# SPDX-License-Identifier: GPL-3.0-or-later
"""What every pilot scheme is."""

import functools
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..csi.state import ChannelState
from ..dsp.grid import Grid
from ..waveforms.base import Waveform, without_guard


class Repetition(NamedTuple):
    """The samples that each symbol sends twice."""

    lag: int  # from the first copy to the second
    ends: tuple[int, ...]  # of the second copies, from the symbol's start; none if nothing repeats
    reach: int  # from those, beyond which nothing else repeats


class Pilots:
    """Which cells of a frame carry no data, and what they hold. Subclass it to write your own.

    Define `place`. A frame is sent as a *body*: `lead` samples, the frame, and `tail` samples.

    Args:
        grid: the frame's shape and guard.

    Attributes:
        taps: how many delays an estimator should look for.
        waveform: the link's `Waveform`.
        streams: how many the link sends at once.
        estimator: the name of the estimator to use unless another is chosen.
        spread: the `spread` that the waveform must have, or None if any will do.
    """

    estimator = "paths"
    spread: str | None = None
    lead = tail = 0
    streams = 1
    own_rows = 0  # samples at the end of each symbol that the waveform must leave to the pilots
    is_weak = False  # whether a detector may take the pilots for data, which saves it time
    waveform: Waveform

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.taps = max(1, min(max(grid.guard_len, 8), grid.delay_bins // 4))

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        """Lay out the pilots. A subclass defines it.

        Returns:
            A bool array that is true for the cells that carry no data, and those cells' values,
            where a data cell has power 1. Both are (N, M), Doppler bins by delay bins.
        """
        raise NotImplementedError("a pilot scheme must define place")

    @functools.cached_property
    def _placed(self) -> tuple[np.ndarray, np.ndarray]:
        known, values = self.place()
        return np.asarray(known, bool), np.asarray(values, np.complex64)

    @functools.cached_property
    def known(self) -> np.ndarray:
        """Bool (M*N,), true for pilots and their guard cells."""
        return self._placed[0].ravel()

    @functools.cached_property
    def values(self) -> np.ndarray:
        """A frame of the pilots alone: complex64 (M*N,), or (2, M*N) for two streams."""
        first = np.where(self.known, self._placed[1].ravel(), np.complex64(0))
        return first if self.streams == 1 else np.stack([first, self.second_stream().ravel()])

    def second_stream(self) -> np.ndarray:
        """Lay out the pilots of the second of two streams, in the same cells.

        Returns:
            Their values, (N, M).
        """
        raise ValueError("two streams need the pilots 'periodic' or 'comb'")

    def repeats(self, bodies: np.ndarray) -> np.ndarray:
        """Pick out what is heard of a pilot that is sent again with each symbol.

        Args:
            bodies: samples (..., body_len).

        Returns:
            An array (..., repeats, values), which is empty if the scheme has no such pilot.
        """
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
        """Put the pilots into `frames`: (..., M*N), or (..., 2, M*N) for two streams."""
        np.copyto(frames, self.values, where=self.known)

    def fill_body(self, samples: np.ndarray, bodies: np.ndarray) -> None:
        """Write modulated frames into their bodies, with the lead and the tail.

        Args:
            samples: (..., grid.frame_len).
            bodies: (..., body_len), which is overwritten.
        """
        bodies[..., : self.lead] = bodies[..., self.body_len - self.tail :] = 0
        self.frames_of(bodies)[...] = samples

    def frames_of(self, bodies: np.ndarray) -> np.ndarray:
        """Cut the modulated frames out of their bodies.

        Args:
            bodies: samples (..., body_len).

        Returns:
            A view (..., grid.frame_len).
        """
        return bodies[..., self.lead : self.lead + self.grid.frame_len]

    def symbols_of(self, bodies: np.ndarray) -> np.ndarray:
        """Cut the symbols out of bodies, without their guards.

        Args:
            bodies: samples (..., body_len), as an estimator is given them.

        Returns:
            Samples (..., N, M), a symbol to a row.
        """
        return without_guard(self.grid, self.frames_of(bodies))

    def cells_of(self, bodies: np.ndarray) -> np.ndarray:
        """Demodulate the frames in bodies.

        Args:
            bodies: samples (..., body_len), as an estimator is given them.

        Returns:
            Cells, complex64 (..., M*N).
        """
        return self.waveform.demodulate(self.frames_of(bodies))

    def doppler_centres(self, body: np.ndarray) -> list[float]:
        """Find the frequency offset that is left. By default, the cyclic prefixes tell it.

        Args:
            body: samples (antennas, body_len).

        Returns:
            The possible offsets in cycles a symbol, likeliest first.
        """
        grid = self.grid
        symbols = self.frames_of(body).reshape(-1, grid.symbol_len)
        turn = np.sum(symbols[:, grid.delay_bins :] * symbols[:, : grid.guard_len].conj())
        return [
            float(np.nan_to_num(np.angle(turn))) / (2 * np.pi) * grid.symbol_len / grid.delay_bins
        ]

    def centre_doppler(self, body: np.ndarray, choice: int = 0) -> tuple[float, int]:
        """Remove one of the `doppler_centres`.

        Args:
            body: samples (antennas, body_len), which are changed.
            choice: which one, from the likeliest on.

        Returns:
            That offset in cycles a sample, and how many there were to choose from.
        """
        centres = self.doppler_centres(body if np.isfinite(body.sum()) else np.nan_to_num(body))
        offset = centres[min(choice, len(centres) - 1)] / self.grid.symbol_len
        _kernels.rotate_rows(body, -offset)
        return offset, len(centres)

    def repetition(self) -> Repetition:
        """Say what times frames that have no preamble. By default, the cyclic prefixes do.

        Returns:
            The `lag` between two copies of a sample; the `ends` of the second copies, counted from
            a symbol's start; and the `reach` from there, beyond which nothing else repeats.
        """
        prefix = self.grid.guard_len
        ends = tuple({0, min(self.taps - prefix, 0)}) if prefix else ()
        return Repetition(self.grid.delay_bins, ends, prefix + 1)

    def without_ends(self, has_lead: bool, has_tail: bool) -> "Pilots":
        """The pilots of a frame that was sent without its lead or its tail.

        Args:
            has_lead, has_tail: whether a frame before, and one after, stands in for each.

        Returns:
            `Pilots` with the same body, which an estimator reads only where they were sent.
        """
        return self

    def guess_ends(self, bodies: np.ndarray, has_lead: bool, has_tail: bool) -> None:
        """Write what would have been heard of a lead or a tail, for an estimator that needs both.

        Args:
            bodies: samples (..., body_len), which are changed outside the symbols.
            has_lead, has_tail: as for `without_ends`.
        """

    def prefix_error(self, channel: ChannelState, has_lead: bool) -> np.ndarray | int:
        """What the pilots add to the symbols through echoes that are longer than the prefix.

        Args:
            channel: of F frames.
            has_lead: as for `without_ends`.

        Returns:
            Samples (F, antennas, N, M) to subtract, or 0.
        """
        return 0


class NoPilots(Pilots):
    """Every cell carries data. The channel must be known otherwise."""

    def place(self) -> tuple[np.ndarray, np.ndarray]:
        nothing = np.zeros((self.grid.doppler_bins, self.grid.delay_bins))
        return nothing, nothing

    def second_stream(self) -> np.ndarray:
        return np.zeros(self.grid.cells, np.complex64)
