"""Channel taps as polynomials in time: the one form that the kernels take."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from .paths import Paths, delay_filters, phasors

_TOLERANCE = 5e-8  # below the rounding of single precision
_MAX_CYCLES = 0.5  # of Doppler phase in one segment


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
        top = float(np.abs(paths.dopplers).max())
        self.segment_len = math.ceil(length / max(1, math.ceil(top * length / _MAX_CYCLES)))
        self.order = _order(np.pi * top * self.segment_len)
        self._segment_starts = np.arange(0, length, self.segment_len)
        by_delay = np.argsort(paths.delays, kind="stable")
        delays, self._groups = np.unique(paths.delays[by_delay], return_index=True)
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
        times = starts[..., None] + self._segment_starts
        terms = phasors(times[..., None, None] * self._dopplers) * self._terms
        by_delay = np.add.reduceat(terms, self._groups, axis=-1).astype(np.complex64)
        # One small product for each segment: the bits do not depend on how many are asked for.
        return TapSeries(by_delay @ self._filters, legendre_basis(self.order, self.segment_len))


def _order(radians: float) -> int:
    """Terms needed for exp(j radians x) on (-1, 1)."""
    order = 1
    while 2 * (radians / 2) ** order / math.factorial(order) > _TOLERANCE:
        order += 1
    return order
