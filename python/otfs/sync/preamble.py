# SPDX-License-Identifier: GPL-3.0-or-later
"""A burst's timing and frequency offset, from its preamble alone."""

import functools
from collections.abc import Set
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _kernels
from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps
from ..link.layout import CHIRP_LEN, BurstLayout
from .interference import Effort

MAX_OFFSET = 0.25  # cycles a chip: an eighth of the sample rate. Some more is found, at a loss
# With fewer, letting other threads run beside a short kernel costs more than it gains.
FEW_BURSTS = 4


class Alignment(NamedTuple):
    """One reading of a preamble."""

    start: float  # the sample at which the burst began, by its strongest path
    strongest_tap: int  # that path's delay in the body
    frequency: float  # the offset, in cycles a chip


class Burst(NamedTuple):
    """The samples around a match of the chirp."""

    offset: int  # of the first sample, in the stream
    samples: np.ndarray  # (antennas, T)
    alignment: Alignment | None  # the likeliest; None for a false match
    other_frequencies: list[float]  # that the preamble allows
    effort: Effort  # with which to look for interference at first
    trained: bool  # whether the training was there, so that the burst is surely real
    antennas: Set[int] = frozenset()  # of several, those that would have found it alone
    out_of_step: Set[int] = frozenset()  # those that were in another burst, and so are zeroed


class Preamble:
    """Holds tables only, so several threads may share it."""

    def __init__(self, layout: BurstLayout) -> None:
        size = scipy.fft.next_fast_len(SAMPLES_PER_CHIP * (2 * layout.silence + CHIRP_LEN))
        delay, chirp = SAMPLES_PER_CHIP * HALF_SPAN, shaped(layout.preamble[:CHIRP_LEN])
        chirp = np.roll(np.pad(chirp, (0, size - chirp.size)), -delay)
        shape = _kernels.PreambleShape(
            silence=layout.silence,
            chirp_len=CHIRP_LEN,
            training_len=layout.training_len,
            clean_taps=layout.clean_taps,
            streams=layout.streams,
        )
        spectrum = np.fft.fft(chirp - chirp.mean()).conj().tolist()
        self.kernel = _kernels.Synchronizer(shape, spectrum, delay)
        self._chirp = np.zeros(self.kernel.least_samples, np.complex64)
        sent = chirp[: SAMPLES_PER_CHIP * CHIRP_LEN]
        self._chirp[: sent.size] = sent - sent.mean()

    def combined(self, samples: np.ndarray) -> np.ndarray:
        """A burst's preamble as one stream: its antennas, added as they hear the chirp."""
        return samples[0] if len(samples) == 1 else self.kernel.combine(list(samples), self._chirp)

    def realigned(self, samples: np.ndarray, frequency: float) -> Alignment:
        """The timing of samples (antennas, T), if they have that offset."""
        return Alignment(*self.kernel.realign(self.combined(samples), frequency))


preamble_of = functools.lru_cache(maxsize=16)(Preamble)


def padded_by(samples: np.ndarray, zeros: int) -> np.ndarray:
    """With so many zeros after the samples of each antenna."""
    return np.pad(samples, [(0, 0), (0, zeros)])


def heard_apart(antennas: Set[int], others: Set[int]) -> bool:
    """Whether two bursts were each found by some antennas, and by none in common."""
    return bool(antennas and others) and antennas.isdisjoint(others)


def only(samples: np.ndarray, antennas: Set[int]) -> np.ndarray:
    """With zeros for the other antennas."""
    return np.where([[row in antennas] for row in range(len(samples))], samples, np.complex64(0))


def shaped(chips: np.ndarray) -> np.ndarray:
    """The samples that are sent for some chips."""
    spaced = np.zeros(SAMPLES_PER_CHIP * chips.size, complex)
    spaced[::SAMPLES_PER_CHIP] = chips
    return np.convolve(spaced, pulse_taps())
