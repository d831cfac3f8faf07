# SPDX-License-Identifier: GPL-3.0-or-later
"""Changes the sample rate of a stream of any length in constant memory."""

import functools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..common.checks import numeric_array, real_number

MAX_RATIO = 256
_OCCUPIED = 0.625  # of the link's sample rate
_WIDEST = 0.96  # of the lower rate
_STOPBAND_DB = 68.0
_PHASES = 2048  # in a sample at the lower rate: the nearest is then right to -68 dB
_MAX_FACTOR = 4096
_ONE = 1 << 64  # input sample, in the kernel's unit of time
_PIECE_LEN = 1 << 17
_CACHE_LINE = 64


class Resampler:
    """A polyphase resampler for a stream that arrives in pieces. It releases the GIL.

    Output k is the input at time k / to_rate, without drift. With `flush`, n inputs give
    ceil(n to_rate / from_rate) outputs, however they were cut.

    Args:
        from_rate, to_rate: in samples per second. They may differ by a factor of up to 256.
        bandwidth_hz: the two-sided width that is kept intact, at most 0.96 of the lower rate. The
            default, 0.625 of the higher rate, suits a link at either; a narrower one is faster.

    Attributes:
        step: input samples for each output sample, as a `Fraction`.
    """

    _held: np.ndarray  # the inputs that are still needed
    _origin: int  # the index of the first of them
    _made: int  # outputs so far

    def __init__(self, from_rate: float, to_rate: float, bandwidth_hz: float | None = None) -> None:
        from_rate = real_number("from_rate", from_rate, 1e-6, 1e12)
        to_rate = real_number("to_rate", to_rate, 1e-6, 1e12)
        low, high = sorted((from_rate, to_rate))
        if high > MAX_RATIO * low:
            raise ValueError(
                f"cannot resample from {from_rate:g} to {to_rate:g} samples/s: the rates may "
                f"differ by a factor of at most {MAX_RATIO}. Are both in samples per second?"
            )
        if bandwidth_hz is None:
            bandwidth_hz = _OCCUPIED * high
        occupied = min(real_number("bandwidth_hz", bandwidth_hz, 0) / low, _WIDEST)
        step = Fraction(from_rate) / Fraction(to_rate)
        simple = step.limit_denominator(_MAX_FACTOR)  # 100e6 / 6 is meant as a ratio
        self.step = simple if abs(simple / step - 1) < 1e-14 else step
        self._stride = math.floor(self.step * _ONE)
        self._bank = filter_bank(self.step, occupied)
        self._reach = self._bank.shape[1] // 4  # input samples on each side of an output
        self._begin()

    def push(self, samples: ArrayLike) -> np.ndarray:
        """Take the next samples, and return as complex64 the outputs that they settle.

        If the rates are equal, the result may be the array that was given.
        """
        samples = _one_stream("samples", samples)
        if self.step == 1:
            return samples
        held = np.concatenate((self._held, samples))
        settled = self._origin + held.size - self._reach  # outputs before this time can be made
        total = max(self._made, -(-settled * self.step.denominator // self.step.numerator))
        out = np.empty(total - self._made, np.complex64)
        start = self._made * self._stride - (self._origin + self._reach - 1) * _ONE
        _kernels.resample(self._bank, held, divmod(start, _ONE), divmod(self._stride, _ONE), out)
        used = (start + out.size * self._stride) // _ONE
        self._held, self._origin, self._made = held[used:].copy(), self._origin + used, total
        return out

    def flush(self) -> np.ndarray:
        """Return the last outputs, as if zeros followed. The next push begins a new stream."""
        out = self.push(np.zeros(0 if self.step == 1 else self._reach, np.complex64))
        self._begin()
        return out

    def _begin(self) -> None:
        self._held = np.zeros(self._reach - 1, np.complex64)
        self._origin, self._made = -self._held.size, 0


def resample_chunks(
    chunks: Iterable[np.ndarray],
    from_rate: float,
    to_rate: float,
    bandwidth_hz: float | None = None,
) -> Iterator[np.ndarray]:
    """Yield the samples of `chunks` at `to_rate`, in pieces of bounded size. See `Resampler`."""
    resampler = Resampler(from_rate, to_rate, bandwidth_hz)
    piece_len = int(_PIECE_LEN * min(float(resampler.step), 1))

    def outputs() -> Iterator[np.ndarray]:
        for chunk in chunks:
            samples = _one_stream("each of chunks", chunk)
            for start in range(0, samples.size, piece_len):
                yield resampler.push(samples[start : start + piece_len])
        yield resampler.flush()

    return (out for out in outputs() if out.size)


def _one_stream(name: str, value: ArrayLike) -> np.ndarray:
    samples = numeric_array(name, value, np.complex64)
    if samples.ndim != 1:
        raise ValueError(f"{name} must have one axis, not the shape {samples.shape}")
    return samples


@functools.lru_cache(maxsize=8)
def filter_bank(step: Fraction, occupied: float) -> np.ndarray:
    """A Kaiser-windowed sinc at each phase, with every tap twice: (phases + 1, 4 * reach)."""
    width = max(float(step), 1)
    # Kaiser's estimate of the length, for a transition from the band's edge to its image.
    length = (_STOPBAND_DB - 7.95) / (14.36 * (1 - occupied))
    reach = 4 * math.ceil((length / 2 + 1) * width / 4)
    phases = min(step.denominator, math.ceil(_PHASES / width))  # a simple ratio needs only its own
    times = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    beta = 0.1102 * (_STOPBAND_DB - 8.7)
    window = np.i0(beta * np.sqrt(np.maximum(1 - (times / reach) ** 2, 0))) / np.i0(beta)
    memory = np.empty(2 * times.size + _CACHE_LINE, np.float32)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE // memory.itemsize :]
    bank = aligned[: 2 * times.size].reshape(phases + 1, -1)
    bank[:, ::2] = bank[:, 1::2] = window * np.sinc(times / width) / width
    return bank
