# SPDX-License-Identifier: GPL-3.0-or-later
"""The matched filter, read at any time and pace. It assumes nothing about the signal."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _kernels
from ..dsp.pulse import HALF_SPAN, PULSE_TAPS, SAMPLES_PER_CHIP, pulse_taps

_PHASES = 1024
_TAPS = 8 * math.ceil(PULSE_TAPS / 8)
_ONE = 1 << 64  # sample, in the kernel's unit of time
_BANK = np.repeat(
    np.pad(pulse_taps(np.arange(_PHASES + 1) / _PHASES), ((0, 0), (0, _TAPS - PULSE_TAPS))), 2, 1
)
_ROW = 128


@dataclass(frozen=True)
class MatchedFilter:
    """Reads a burst's chips. Samples that it lacks count as zeros.

    Attributes:
        samples: around the burst.
        start: the sample at which the burst begins.
        frequency: the offset to remove, in cycles a chip. Its phase is 0 at chip 0.
        dc: to subtract first.
        chip_len: in samples, by the receiver's clock.
    """

    samples: np.ndarray
    start: float
    frequency: float
    dc: complex = 0
    chip_len: float = SAMPLES_PER_CHIP

    def raw(self, chip: float, chips: int) -> np.ndarray:
        """The samples, as they came, from the peak of one chip's pulse on."""
        first = round(self.start + self.chip_len * (chip + HALF_SPAN))
        return self._part(first, SAMPLES_PER_CHIP * chips)

    def read(self, chip: float, count: int, step: float = 1.0) -> np.ndarray:
        """The filter's output at `count` times, from `chip` on and `step` chips apart."""
        at, stride = self.start + self.chip_len * chip, self.chip_len * step
        first = math.floor(at)
        rows = math.ceil((count * stride + _TAPS + 1) / _ROW)
        part = (self._part(first, rows * _ROW) - np.complex64(self.dc)).reshape(rows, _ROW)
        radians = -2j * np.pi * self.frequency / SAMPLES_PER_CHIP
        elapsed = first - self.start - SAMPLES_PER_CHIP * HALF_SPAN + _ROW * np.arange(rows)
        part *= np.exp(radians * np.arange(_ROW)).astype(np.complex64)
        part *= np.exp(radians * elapsed).astype(np.complex64)[:, None]
        out = np.empty(count, np.complex64)
        times = (divmod(int(time * _ONE), _ONE) for time in (at - first, stride))
        _kernels.resample(_BANK, part.ravel(), *times, out)
        return out

    def _part(self, first: int, count: int) -> np.ndarray:
        part = self.samples[max(first, 0) : max(first + count, 0)]
        if part.size == count:
            return part
        before = min(max(-first, 0), count)
        return np.pad(part, (before, count - before - part.size))
