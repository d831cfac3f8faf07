# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels whose shifts, delays and gains change over seconds."""

import abc
import functools
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..common.checks import real_number
from .matrix import static_gains, steady_paths
from .paths import KERNEL_LATENCY, KERNEL_TAPS, SteadyPaths, delay_filters, phasors

_FRACTIONS = 1024  # of a sample, between which the delay filter is interpolated
_NODES = np.array([0, 0.25, 0.75, 1])  # Chebyshev's, in a segment; shared ends leave no step
_CYCLES_IN_A_SEGMENT = 0.05  # which a cubic follows to -100 dB
_VALUES_AT_ONCE = 2**19


class ChangingPaths(abc.ABC):
    """A channel that no one `Paths` describes for long. Times are in samples. It is immutable.

    Attributes:
        shape: the numbers of receiving and of transmitting antennas.
        length: the most taps that it has at any time.
        latency: as for `Paths`.
        scales_clock: whether it stretches the stream, so that samples in and out differ in number.
    """

    shape: tuple[int, int]
    length: int
    latency: int
    scales_clock = False

    @abc.abstractmethod
    def at(self, time: float, span: float = 0) -> SteadyPaths:
        """The `Paths` that match it in the middle of `span` samples from `time`, their t = 0."""

    @abc.abstractmethod
    def advanced(self, samples: float) -> "ChangingPaths":
        """The same channel with t = 0 moved `samples` later."""

    @abc.abstractmethod
    def somewhere(self, rng: np.random.Generator) -> "ChangingPaths":
        """The same channel with t = 0 at a random moment of its pass."""

    def synchronized(self, span: float) -> SteadyPaths:
        """The first `span` samples, less whatever a receiver's synchronizer must take out."""
        return self.at(0, span)


AnyPaths = SteadyPaths | ChangingPaths


def random_moment(paths: AnyPaths, rng: np.random.Generator) -> AnyPaths:
    """`ChangingPaths.somewhere`. A steady channel is returned as it is, and draws nothing."""
    return paths.somewhere(rng) if isinstance(paths, ChangingPaths) else paths


def snapshot(paths: AnyPaths, rng: np.random.Generator, span: float) -> SteadyPaths:
    """The channel of one frame of `span` samples, at a random moment, once synchronized."""
    return paths.somewhere(rng).synchronized(span) if isinstance(paths, ChangingPaths) else paths


class Trace(NamedTuple):
    """P paths at K instants, each of shape (K, P). The gains include the phase at that instant."""

    gains: np.ndarray
    delays: np.ndarray
    dopplers: np.ndarray


class TracedPaths(ChangingPaths):
    """A channel that can list its paths at any instant. Antennas get `static_gains`.

    Attributes:
        fastest: a bound on how fast any gain changes, in cycles per sample.
    """

    fastest: float

    @abc.abstractmethod
    def trace(self, times: np.ndarray) -> Trace:
        """The paths at times of shape (K,)."""

    def at(self, time: float, span: float = 0) -> SteadyPaths:
        """See `ChangingPaths`."""
        middle = real_number("span", span, 0) / 2
        trace = self.trace(np.array([real_number("time", time) + middle]))
        used = np.abs(trace.gains[0]) >= 1e-9 * np.abs(trace.gains).max()
        gains, delays, dopplers = (values[0, used] for values in trace)
        gains = gains * phasors(dopplers * (delays + self.latency - middle))
        if not (delays % 1).any():  # then `Paths` adds no latency of its own
            delays = delays + self.latency
        return steady_paths(static_gains(self.shape)[..., None] * gains, delays, dopplers)


def taps_needed(longest_delay: float, latency: int) -> int:
    """The length of a channel with any delays up to the given one."""
    return int(longest_delay) + (KERNEL_TAPS if latency else 1)


def filter_energy(delays: np.ndarray) -> np.ndarray:
    """The share of white noise that the interpolator passes at each delay."""
    return np.sum(_fractional_taps(delays) ** 2, axis=-1)


class TraceFilter:
    """A `Filter` for one pair of antennas: exact taps at a few instants, and cubics between."""

    stretches_at_once = 1  # so that each is computed alike, however the stream is cut

    def __init__(self, paths: TracedPaths, gain: complex) -> None:
        self._paths, self._gain = paths, gain
        longest = _CYCLES_IN_A_SEGMENT / max(paths.fastest, _CYCLES_IN_A_SEGMENT / 512)
        segment_len = int(longest) if longest >= _NODES.size else 1
        nodes = _NODES if segment_len > 1 else _NODES[:1]
        at_samples = np.vander(np.arange(segment_len) / segment_len, nodes.size)
        lagrange = np.linalg.solve(np.vander(nodes).T, at_samples.T)
        lagrange[0] = 1  # the sum of all, as the kernel needs; the others then weigh differences
        self._basis = np.ascontiguousarray(lagrange, np.float32)
        values = paths.length + KERNEL_TAPS * paths.trace(np.zeros(1)).gains.size
        segments = max(1, min(2**14 // segment_len, _VALUES_AT_ONCE // (nodes.size * values)))
        self._instants = segment_len * (np.arange(segments)[:, None] + nodes)
        self.stretch = segments * segment_len

    def __call__(self, padded: np.ndarray, starts: np.ndarray) -> np.ndarray:
        out = np.empty((starts.size, self.stretch), np.complex64)
        taps = np.stack([self._taps(start) for start in starts])
        taps[..., 1:, :] -= taps[..., :1, :]
        _kernels.apply_channel(taps, self._basis, padded, self.stretch, out)
        return out

    def _taps(self, start: int) -> np.ndarray:
        """(segments, nodes, length), for the stretch that begins at `start`."""
        paths, count = self._paths, self._instants.size
        gains, delays, _ = paths.trace(start + self._instants.ravel())
        weights = self._gain * gains[..., None]
        if paths.latency:
            weights = weights * _fractional_taps(delays)
        places = delays.astype(int) + paths.length * np.arange(count)[:, None]
        places = (places[..., None] + np.arange(weights.shape[-1])).ravel()
        taps = np.empty(count * paths.length, np.complex64)
        taps.real = np.bincount(places, weights.real.ravel(), taps.size)
        taps.imag = np.bincount(places, weights.imag.ravel(), taps.size)
        return taps.reshape(*self._instants.shape, paths.length)


def _fractional_taps(delays: np.ndarray) -> np.ndarray:
    """The taps of `Paths` for each delay, from its whole part on: (...) -> (..., 8)."""
    rows, beyond = np.divmod(delays % 1 * _FRACTIONS, 1)
    table, index = _filter_table(), rows.astype(int)
    return table[index] + beyond[..., None] * (table[index + 1] - table[index])


@functools.cache
def _filter_table() -> np.ndarray:
    table = delay_filters(np.linspace(0, 1, _FRACTIONS + 1))
    assert table.shape[1] == KERNEL_TAPS and table[0, KERNEL_LATENCY] == 1
    return table
