"""From a burst as it arrived to its body at the chip rate, free of offsets.

The training gives the frequency offset, and the chirp the timing; the pilots refine the first.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _kernels
from .layout import CHIRP_LEN, TRAINING_PERIOD, Layout
from .level import Level
from .pulse import HALF_SPAN, SAMPLES_PER_CHIP, pulse_taps
from .search import Burst

_PHASES = 64  # of a sample, at which the matched filter is tabulated


class Arrival(NamedTuple):
    """How a burst arrived."""

    offset: float  # where in the stream its first sample arrived, by the strongest path
    strongest_tap: int  # that path's delay in the body
    frequency: float  # the offset, in cycles per chip
    level: Level


class Synchronizer:
    """Holds tables only, so several threads may share it."""

    def __init__(self, layout: Layout) -> None:
        grid, self._body_len = layout.grid, layout.body_len
        size = scipy.fft.next_fast_len(SAMPLES_PER_CHIP * (2 * layout.silence + CHIRP_LEN))
        spaced = np.zeros(SAMPLES_PER_CHIP * CHIRP_LEN, complex)
        spaced[::SAMPLES_PER_CHIP] = layout.preamble[:CHIRP_LEN]
        shaped = np.convolve(spaced, pulse_taps())
        shaped = np.roll(np.pad(shaped, (0, size - shaped.size)), -SAMPLES_PER_CHIP * HALF_SPAN)
        lengths = vars(layout) | dataclasses.asdict(grid) | {"symbols": grid.doppler_bins}
        self._kernel = _kernels.Synchronizer(
            lengths | {"chirp_len": CHIRP_LEN, "training_period": TRAINING_PERIOD},
            pulse_taps(np.arange(_PHASES) / _PHASES),
            np.fft.fft(shaped - shaped.mean()).conj().tolist(),
        )

    def __call__(self, bursts: Sequence[Burst]) -> tuple[list[int], np.ndarray, list[Arrival]]:
        """Return which bursts are real, their bodies (F, body_len) at unit power, and more."""
        bodies = np.empty((len(bursts), self._body_len), np.complex64)
        found = self._kernel([burst.samples for burst in bursts], bodies)
        arrivals = [
            Arrival(bursts[index].offset + start, tap, frequency, Level(*level))
            for index, start, tap, frequency, *level in found
        ]
        return [index for index, *_ in found], bodies[: len(found)], arrivals


@functools.lru_cache(maxsize=16)
def synchronizer_of(layout: Layout) -> Synchronizer:
    """The synchronizer of a layout, made once."""
    return Synchronizer(layout)
