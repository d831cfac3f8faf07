# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel taps as polynomials in time: the one form that the kernels take."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .paths import Paths, check_tap_cost, delay_filters, delay_groups, phasors

_TOLERANCE = 5e-8  # below the rounding of single precision
_MAX_CYCLES = 0.5  # of Doppler phase in one segment
_SHORTEST_SEGMENT = 4  # below this, a series has several terms for each sample
_VALUES_AT_ONCE = 2**13  # few enough to stay in the cache, and in memory that is mapped already


@dataclass(frozen=True)
class TapSeries:
    """h(t, l) = sum over q of basis[q, t % S] * coefficients[..., t // S, q, l].

    `coefficients` is complex64 (..., segments, order, taps); `basis` is float32 (order, S).
    """

    coefficients: np.ndarray
    basis: np.ndarray

    @classmethod
    def from_array(cls, taps: np.ndarray) -> "TapSeries":
        """Wrap h(t, l) of shape (..., T, L)."""
        return cls(taps[..., None, :], legendre_basis(1, 1))

    @property
    def taps(self) -> int:
        """L."""
        return self.coefficients.shape[-1]

    def evaluate(self, length: int) -> np.ndarray:
        """h(t, l) for t below `length`, shape (..., length, L)."""
        taps = self.basis.T @ self.coefficients
        return taps.reshape(*taps.shape[:-3], -1, self.taps)[..., :length, :]


@functools.lru_cache(maxsize=64)
def legendre_basis(order: int, length: int) -> np.ndarray:
    """Legendre polynomials at the centres of `length` equal steps from -1 to 1: (order, length)."""
    centres = (2 * np.arange(length) + 1) / length - 1
    return np.ascontiguousarray(legendre.legvander(centres, order - 1).T, np.float32)


@functools.lru_cache(maxsize=64)
def legendre_fit(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in (-1, 1), and the matrix from a function's values there to its coefficients."""
    nodes, _ = legendre.leggauss(order)
    return nodes, np.linalg.inv(legendre.legvander(nodes, order - 1))


class PathSeries:
    """Expands paths, exactly to single precision, over stretches of `length` samples."""

    def __init__(self, paths: Paths, length: int) -> None:
        self.segment_len, self.order = plan_segments(paths, length)
        self._segment_starts = np.arange(0, length, self.segment_len)
        by_delay, delays, self._groups, *_ = delay_groups(paths.delays)
        self._filters = delay_filters(delays).astype(np.complex64)
        self._dopplers = paths.dopplers[by_delay]
        nodes, fit = legendre_fit(self.order)
        times = (nodes[:, None] + 1) * self.segment_len / 2 - 0.5
        elapsed = times - paths.delays[by_delay] - paths.latency
        self._terms = fit @ phasors(self._dopplers * elapsed) * paths.gains[by_delay]
        # Roughly the values that one stretch needs: callers split their work by it.
        self.size = self._segment_starts.size * self.order * (len(paths) + self._filters.shape[1])

    def at(self, starts: np.ndarray) -> TapSeries:
        """The taps of the stretches that begin at the sample times `starts`, of any shape."""
        segments, (order, paths) = starts.size * self._segment_starts.size, self._terms.shape
        taps = self._filters.shape[1]
        check_tap_cost(segments * paths, segments * order * taps)
        times = (starts[..., None] + self._segment_starts).reshape(-1, 1, 1)
        coefficients = np.empty((segments, order, taps), np.complex64)
        step = max(1, _VALUES_AT_ONCE // self._terms.size)
        for first in range(0, segments, step):
            terms = phasors(times[first : first + step] * self._dopplers) * self._terms
            by_delay = np.add.reduceat(terms, self._groups, axis=-1).astype(np.complex64)
            # One small product for each segment: the bits do not depend on how many are asked for.
            coefficients[first : first + step] = by_delay @ self._filters
        shape = (*starts.shape, self._segment_starts.size, order, taps)
        return TapSeries(coefficients.reshape(shape), legendre_basis(order, self.segment_len))


def plan_segments(paths: Paths, length: int) -> tuple[int, int]:
    """The samples in a segment, and the terms of its series, for a stretch of `length`."""
    top = float(np.abs(paths.dopplers).max())
    segment_len = math.ceil(length / max(1, math.ceil(top * length / _MAX_CYCLES)))
    if segment_len < _SHORTEST_SEGMENT:
        return 1, 1
    return segment_len, _order(np.pi * top * segment_len)


def _order(radians: float) -> int:
    """Terms needed for exp(j radians x) on (-1, 1)."""
    order = 1
    while 2 * (radians / 2) ** order / math.factorial(order) > _TOLERANCE:
        order += 1
    return order
