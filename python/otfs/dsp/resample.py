"""Changes the sample rate of a stream of any length in constant memory."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.checks import numeric_array, real_number

MAX_RATIO = 256
_OCCUPIED = 0.625  # of the link's sample rate
_WIDEST = 0.96  # of the lower rate
_STOPBAND_DB = 68.0
_MAX_FACTOR = 4096
_PIECE_LEN = 1 << 17


def resample_chunks(
    chunks: Iterable[np.ndarray],
    from_rate: float,
    to_rate: float,
    bandwidth_hz: float | None = None,
) -> Iterator[np.ndarray]:
    """Yield the samples of `chunks` at `to_rate`, as complex64.

    Output k is the input at time k / to_rate, and n inputs give ceil(n to_rate / from_rate)
    outputs, however they are chunked. The rates may differ by a factor of up to 256.

    `bandwidth_hz` is the two-sided width that is kept intact, at most 0.96 of the lower rate. The
    default, 0.625 of the higher rate, suits a link at either rate; a narrower one is faster.
    """
    from_rate = real_number("from_rate", from_rate, 1e-6, 1e12)
    to_rate = real_number("to_rate", to_rate, 1e-6, 1e12)
    low, high = sorted((from_rate, to_rate))
    if high > MAX_RATIO * low:
        raise ValueError(
            f"cannot resample from {from_rate:g} to {to_rate:g} samples/s: the rates may differ "
            f"by a factor of at most {MAX_RATIO}. Are both in samples per second?"
        )
    if bandwidth_hz is None:
        bandwidth_hz = _OCCUPIED * high
    occupied = min(real_number("bandwidth_hz", bandwidth_hz, 0) / low, _WIDEST)

    step = Fraction(from_rate) / Fraction(to_rate)
    simple = step.limit_denominator(_MAX_FACTOR)
    if abs(simple / step - 1) > 1e-9:
        return _stream(_AnyRatio(step, occupied), _pieces(chunks, _PIECE_LEN * min(float(step), 1)))
    pieces = _pieces(chunks, _PIECE_LEN * min(float(simple), 1))
    return pieces if simple == 1 else _stream(_SimpleRatio(simple, occupied), pieces)


class _Interpolator:
    """A Kaiser-windowed sinc, read every `step` input samples."""

    alignment = 1  # a block's first input index is a multiple of this

    def __init__(self, step: Fraction, occupied: float) -> None:
        self.step = step
        self._width = max(float(step), 1)
        # Kaiser's estimate of the length, for a transition from the band's edge to its image.
        length = (_STOPBAND_DB - 7.95) / (14.36 * (1 - occupied))
        self.reach = math.ceil((length / 2 + 1) * self._width)

    def kernel(self, times: np.ndarray) -> np.ndarray:
        beta = 0.1102 * (_STOPBAND_DB - 8.7)
        window = np.i0(beta * np.sqrt(np.maximum(1 - (times / self.reach) ** 2, 0))) / np.i0(beta)
        return (window * np.sinc(times / self._width) / self._width).astype(np.float32)

    def run(self, block: np.ndarray, origin: int, first: int, count: int) -> np.ndarray:
        """Return outputs first to first + count, given the inputs from index `origin` on."""
        raise NotImplementedError


class _SimpleRatio(_Interpolator):
    """A polyphase filter, for a ratio of small whole numbers."""

    def __init__(self, step: Fraction, occupied: float) -> None:
        super().__init__(step, occupied)
        self._up, self.alignment = step.denominator, step.numerator
        half = self.reach * self._up - 1
        padding = -half % self.alignment  # makes the delay a whole number of outputs
        self._taps = np.pad(self.kernel(np.arange(-half, half + 1) / self._up), (padding, 0))
        self._delay = (half + padding) // self.alignment

    def run(self, block: np.ndarray, origin: int, first: int, count: int) -> np.ndarray:
        from scipy.signal import upfirdn  # slow to import

        start = first - origin // self.alignment * self._up + self._delay
        out = np.empty(count, np.complex64)
        for part, values in ((out.real, block.real), (out.imag, block.imag)):
            part[:] = upfirdn(self._taps, values, self._up, self.alignment)[start : start + count]
        return out


class _AnyRatio(_Interpolator):
    """The nearest of many phases for each output, so that time does not drift."""

    def __init__(self, step: Fraction, occupied: float) -> None:
        super().__init__(step, occupied)
        self._phases = math.ceil(2048 / self._width)
        offsets = np.arange(self._phases + 1)[:, None] / self._phases
        self._taps = self.kernel(np.arange(1 - self.reach, self.reach + 1) - offsets)

    def run(self, block: np.ndarray, origin: int, first: int, count: int) -> np.ndarray:
        windows = sliding_window_view(block, 2 * self.reach)
        out = np.empty(count, np.complex64)
        batch = max(1, (1 << 16) // self.reach)
        for done in range(0, count, batch):
            indices = first + np.arange(done, min(done + batch, count))
            whole, fraction = np.divmod(indices * float(self.step), 1)
            inputs = windows[whole.astype(np.int64) - (origin + self.reach - 1)]
            taps = self._taps[np.rint(fraction * self._phases).astype(np.int64)]
            pairs = inputs.view(np.float32).reshape(len(inputs), -1, 2)
            out[done : done + batch] = (taps[:, None, :] @ pairs).view(np.complex64).ravel()
        return out


def _pieces(chunks: Iterable[np.ndarray], max_len: float) -> Iterator[np.ndarray]:
    for chunk in chunks:
        samples = numeric_array("chunks", chunk, np.complex64)
        if samples.ndim != 1:
            raise ValueError(f"each of chunks must have one axis, not the shape {samples.shape}")
        for start in range(0, len(samples), int(max_len)):
            yield samples[start : start + int(max_len)]


def _stream(interpolator: _Interpolator, pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    step, alignment = interpolator.step, interpolator.alignment
    margin = interpolator.reach + 1

    def first_needed(output: int) -> int:
        return (math.floor(output * step) - margin) // alignment * alignment

    def padded() -> Iterator[np.ndarray]:
        yield from pieces
        yield np.zeros(margin, np.complex64)

    made, origin = 0, first_needed(0)
    held: np.ndarray = np.zeros(-origin, np.complex64)
    for piece in padded():
        held = np.concatenate((held, piece))
        count = math.ceil((origin + len(held) - margin) / step) - made
        if count > 0:
            yield interpolator.run(held, origin, made, count)
            made += count
            held, origin = held[first_needed(made) - origin :], first_needed(made)
