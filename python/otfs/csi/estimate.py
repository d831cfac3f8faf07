# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel known as well as a receiver can know it, and its fast MMSE solver."""

from dataclasses import dataclass

import numpy as np

from .. import _kernels
from ..channels.paths import Paths
from ..channels.series import TapSeries, legendre_basis, legendre_fit
from ..dsp.grid import Grid
from .banded import Solution, Systems

MAX_ORDER = 16
TOLERANCE = 0.02  # of the noise power: what the solver may leave unsolved


@dataclass(frozen=True)
class ChannelEstimate:
    """The channels of F frames, as Legendre series over each symbol.

    h(t, l) in symbol n is the sum over q of P_q(x) * terms[frame, n, q, l], where x runs from -1
    to 1 over the symbol's M samples. `noise_var`, of shape (F,), includes the estimate's own error.
    """

    terms: np.ndarray
    noise_var: np.ndarray

    @classmethod
    def from_paths(cls, grid: Grid, paths: Paths, noise_var: float) -> "ChannelEstimate":
        """The true channel of one frame that starts at t = 0."""
        cycles = float(np.abs(paths.dopplers).max()) * grid.delay_bins
        order = min(MAX_ORDER, 4 + int(5 * cycles))
        taps = paths.taps(node_times(grid, order))
        terms = (legendre_fit(order)[1] @ taps).astype(np.complex64)
        return cls(terms[None], np.array([noise_var]))

    def __getitem__(self, frames: slice | np.ndarray) -> "ChannelEstimate":
        return ChannelEstimate(self.terms[frames], self.noise_var[frames])

    def solver(self, grid: Grid, tolerance: float = TOLERANCE) -> "SmoothSystems":
        """The frames' systems."""
        basis = legendre_basis(self.terms.shape[2], grid.delay_bins)
        return SmoothSystems(grid, TapSeries(self.terms[:, :, None], basis), tolerance)


def node_times(grid: Grid, order: int) -> np.ndarray:
    """The times at which `legendre_fit` samples each symbol, shape (N, order)."""
    return grid.symbol_starts[:, None] + (legendre_fit(order)[0] + 1) * grid.delay_bins / 2 - 0.5


@dataclass(frozen=True)
class SmoothSystems(Systems):
    """Iterates MMSE only until what remains is far below the noise, at a fraction of the cost."""

    tolerance: float

    def solve(self, received: np.ndarray, noise_var: np.ndarray, gains: bool) -> Solution:
        """As `Systems.solve`, with one gain for each frame."""
        if not (noise_var.min() > 0 and _kernels.can_iterate(self.grid.delay_bins)):
            return super().solve(received, noise_var, gains)
        estimates, shares = self.iterate(received[:, None], noise_var[:, None], 1)
        return Solution(estimates[:, 0], shares, np.zeros(len(received), bool))

    def iterate(
        self, received: np.ndarray, loading: np.ndarray, streams: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Samples (F, antennas, N, M) -> estimates (F, streams, N, M) and their gains (F, streams).

        The frames of the series are F * antennas * streams, and `loading` (F, streams) is positive.
        """
        estimates = np.empty((len(received), streams, *received.shape[2:]), np.complex64)
        gains = np.empty((len(received), streams), np.float32)
        _kernels.solve_iteratively(
            self._coefficients(self.grid.delay_bins),
            self.series.basis,
            np.ascontiguousarray(received, np.complex64),
            np.ascontiguousarray(loading, np.float32),
            self.tolerance,
            estimates,
            gains,
        )
        return estimates, gains
