# SPDX-License-Identifier: GPL-3.0-or-later
"""From noisy snapshots of the taps to the channel at every sample: an empirical Wiener filter.

Nothing is assumed about the profile or the speed. Each frame chooses its Doppler bandwidth from a
bank by likelihood, and measures the noise and the power of each tap from its own snapshots.
Each width has its modes, the eigenvectors of the snapshots' covariance, and the filter keeps of
each mode of each tap the share that is signal.
"""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..channels.series import legendre_fit
from ..csi.banded import node_times
from ..dsp.grid import Grid

ORDER = 3
# One-sided widths of a flat Doppler spectrum, in cycles per symbol.
_WIDTHS = np.array([0.001, 0.008, 0.02, 0.04, 0.065, 0.095, 0.125, 0.155, 0.2, 0.26, 0.35])
_WIDE = len(_WIDTHS) - 2


class Smoothed(NamedTuple):
    """What the snapshots of F frames say."""

    terms: np.ndarray  # (F, N, ORDER, L), as `BandedChannel.terms`
    tap_powers: np.ndarray  # (F, L)
    snapshot_noise: np.ndarray  # (F,) variance of one tap of one snapshot
    error: np.ndarray  # (F,) expected squared error of the result, summed over taps
    power: np.ndarray  # (F,) of all taps
    delay_spread: np.ndarray  # (F,) root mean square, in taps
    slope: np.ndarray  # (F,) size of the linear terms over that of the constant ones


class Smoother:
    """The filter for snapshots taken at the given sample times of a frame."""

    def __init__(self, grid: Grid, times: np.ndarray) -> None:
        self._symbols = grid.doppler_bins
        widths = 2 * _WIDTHS[:, None, None] / grid.symbol_len
        values, vectors = np.linalg.eigh(np.sinc(widths * (times[:, None] - times)))
        cross = np.sinc(widths[..., None] * (node_times(grid, ORDER)[..., None] - times))
        to_terms = (legendre_fit(ORDER)[1] @ cross).reshape(len(_WIDTHS), -1, times.size) @ vectors
        values = np.maximum(values, 0)
        # How much each mode says about a tap's power, scaled to give that power.
        votes = values / (values + 0.1 * values.max(axis=1, keepdims=True))
        votes /= np.sum(votes * values, axis=1, keepdims=True)
        # What noise alone adds to the result, and one standard deviation more.
        noise_vote = votes.sum(axis=1) + np.linalg.norm(votes, axis=1)
        tables = (values, votes, noise_vote, vectors.swapaxes(1, 2), to_terms)
        self._bank = (_WIDE, *(np.ascontiguousarray(table, np.float32) for table in tables))

    def __call__(self, snapshots: np.ndarray, noise: np.ndarray | None = None) -> Smoothed:
        """Smooth complex64 snapshots of shape (F, S, L), whose `noise` (F,) may be known."""
        count, _, taps = snapshots.shape
        terms = np.empty((count, self._symbols, ORDER, taps), np.complex64)
        tap_powers, figures = np.empty((count, taps), np.float32), np.empty((5, count), np.float32)
        known = [] if noise is None else noise.tolist()
        _kernels.smooth(*self._bank, snapshots, known, terms, tap_powers, figures)
        return Smoothed(terms, tap_powers, *figures)
