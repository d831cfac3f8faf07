# SPDX-License-Identifier: GPL-3.0-or-later
"""From a burst as it arrived to its body at the chip rate, free of offsets and interference.

The preamble gives the timing and the frequency offset. The pilots then refine the second.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _kernels
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps
from ..link.layout import CHIRP_LEN, Layout
from .interference import Effort, Interference, suppress
from .level import Level, level_of

MAX_OFFSET = 0.25  # cycles a chip: an eighth of the sample rate. Some more is found, at a loss
# With fewer, letting other threads run beside a short kernel costs more than it gains.
FEW_BURSTS = 4
_PHASES = 256  # of a sample, at which the matched filter is tabulated


class Alignment(NamedTuple):
    """One reading of a preamble."""

    start: float  # the sample at which the burst began, by its strongest path
    strongest_tap: int  # that path's delay in the body
    frequency: float  # the offset, in cycles a chip


class Burst(NamedTuple):
    """The samples around a match of the chirp."""

    offset: int  # of the first sample, in the stream
    samples: np.ndarray  # (T,), or (antennas, T)
    alignment: Alignment | None  # the likeliest; None for a false match
    other_frequencies: list[float]  # that the preamble allows
    effort: Effort  # with which to look for interference at first
    trained: bool  # whether the training was there, so that the burst is surely real


class Attempt(NamedTuple):
    """One way to read a burst."""

    burst: Burst
    alignment: Alignment
    samples: np.ndarray  # the burst's, cleaned of `interference`
    interference: Interference | None


class Arrival(NamedTuple):
    """How a burst arrived."""

    offset: float  # where in the stream its first sample arrived, by the strongest path
    strongest_tap: int  # that path's delay in the body
    frequency: float  # the offset, in cycles a chip
    level: Level  # of the antenna nearest to clipping
    interference: Interference | None
    doppler_centres: int  # how many the pilots allow
    antenna_levels: tuple[Level, ...] = ()  # if there are several


class Synchronizer:
    """Holds tables only, so several threads may share it."""

    def __init__(self, layout: Layout) -> None:
        self._layout, grid = layout, layout.grid
        size = scipy.fft.next_fast_len(SAMPLES_PER_CHIP * (2 * layout.silence + CHIRP_LEN))
        delay, chirp = SAMPLES_PER_CHIP * HALF_SPAN, shaped(layout.preamble[:CHIRP_LEN])
        chirp = np.roll(np.pad(chirp, (0, size - chirp.size)), -delay)
        preamble = _kernels.PreambleShape(
            silence=layout.silence,
            chirp_len=CHIRP_LEN,
            training_len=layout.training_len,
            clean_taps=layout.clean_taps,
        )
        spectrum = np.fft.fft(chirp - chirp.mean()).conj().tolist()
        self.preamble = _kernels.Synchronizer(preamble, spectrum, delay)
        self._chirp = np.zeros(self.preamble.least_samples, np.complex64)
        sent = chirp[: SAMPLES_PER_CHIP * CHIRP_LEN]
        self._chirp[: sent.size] = sent - sent.mean()
        body = _kernels.BodyShape(
            silence=layout.silence,
            preamble_len=layout.preamble.size,
            body_len=layout.body_len,
            lead=layout.lead,
            guard_len=grid.guard_len,
            delay_bins=grid.delay_bins,
            symbols=grid.doppler_bins,
            pilot_rows=layout.pilot_rows,
            taps=layout.taps,
            pilot_step=layout.streams,
            clean_taps=layout.clean_taps,
        )
        self._reader = _kernels.BodyReader(body, pulse_taps(np.arange(_PHASES) / _PHASES))

    def __call__(self, bursts: Sequence[Burst]) -> tuple[list[int], np.ndarray, list[Arrival]]:
        """Which bursts are real and, by the likeliest reading, their bodies and arrivals."""
        real = [i for i, burst in enumerate(bursts) if burst.trained]
        return real, *self.read(self.first_attempts([bursts[i] for i in real]))

    def beam(self, samples: np.ndarray) -> np.ndarray:
        """A burst's preamble as one stream: its antennas, added as they hear the chirp."""
        return samples if samples.ndim == 1 else self.preamble.combine(list(samples), self._chirp)

    def first_attempt(self, burst: Burst) -> Attempt:
        """The likeliest way to read a burst that has an alignment."""
        alignment = burst.alignment
        assert alignment
        cleaned = suppress(self._layout, burst.samples, alignment.frequency, burst.effort)
        return Attempt(burst, alignment, *cleaned)

    def first_attempts(self, bursts: Sequence[Burst]) -> list[Attempt]:
        """`first_attempt` for each, with one look for interference in all."""
        if len(bursts) < FEW_BURSTS or bursts[0].samples.ndim > 1 or bursts[0].effort == Effort.OFF:
            return [self.first_attempt(burst) for burst in bursts]
        peaky = _kernels.are_peaky([burst.samples for burst in bursts])
        return [
            Attempt(burst, burst.alignment, burst.samples, None)
            if burst.alignment and burst.effort == Effort.QUICK and not is_peaky
            else self.first_attempt(burst)
            for burst, is_peaky in zip(bursts, peaky, strict=True)
        ]

    def read(
        self, attempts: Sequence[Attempt], doppler_centre: int = 0
    ) -> tuple[np.ndarray, list[Arrival]]:
        """The bodies (F, antennas, body_len) at unit power, and how they arrived."""
        rows = [attempt.samples for attempt in attempts]
        antennas = len(rows[0]) if rows and rows[0].ndim == 2 else 1
        bodies = np.empty((len(attempts), antennas, self._layout.body_len), np.complex64)
        rows = rows if antennas == 1 else [row for each in rows for row in each]
        readings = self._reader(rows, [a.alignment for a in attempts], doppler_centre, bodies)
        arrivals = []
        for i, (burst, (start, tap, _), _, interference) in enumerate(attempts):
            own = readings[i * antennas : (i + 1) * antennas]
            frequency, centres = own[0][:2]
            if not self._layout.pilot_rows:  # the kernel knows only the periodic pilot
                residue, centres = self._layout.pilots.centre_doppler(bodies[i], doppler_centre)
                frequency += residue
            if interference:
                levels = tuple(map(level_of, np.atleast_2d(burst.samples)))
            else:
                levels = tuple(Level(*each[2:]) for each in own)
            level = levels[0] if antennas == 1 else max(levels, key=lambda each: each.peak)
            several = levels if antennas > 1 else ()
            arrivals.append(
                Arrival(burst.offset + start, tap, frequency, level, interference, centres, several)
            )
        return bodies, arrivals


def padded_by(samples: np.ndarray, zeros: int) -> np.ndarray:
    """With so many zeros after the samples of each antenna."""
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, zeros)])


def shaped(chips: np.ndarray) -> np.ndarray:
    """The samples that are sent for some chips."""
    spaced = np.zeros(SAMPLES_PER_CHIP * chips.size, complex)
    spaced[::SAMPLES_PER_CHIP] = chips
    return np.convolve(spaced, pulse_taps())


@functools.lru_cache(maxsize=16)
def synchronizer_of(layout: Layout) -> Synchronizer:
    """The synchronizer of a layout, made once."""
    return Synchronizer(layout)
