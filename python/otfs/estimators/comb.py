# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel from OFDM's comb: least squares on each symbol, then smoothing in time."""

import functools

import numpy as np

from ..csi.state import ChannelState
from ..pilots.comb import Comb
from .base import Estimation, smoothed_channel, smoothed_qualities, snapshots_between
from .smoother import Smoother


def comb(samples: np.ndarray, pilots: Comb) -> Estimation:
    """The estimator."""
    return from_subcarriers(pilots.repeats(samples[:, 0]), pilots)


def from_subcarriers(
    heard: np.ndarray, pilots: Comb, noise: np.ndarray | None = None
) -> Estimation:
    """From the pilots (F, N, count). They meet the leak between subcarriers, which is no noise."""
    to_taps, smoother = _tables(pilots)
    count = pilots.sequence.size
    smoothed = smoother(
        np.einsum("fnp,pl->fnl", heard, to_taps), None if noise is None else noise / count
    )
    estimate = smoothed_channel(smoothed, count)
    power = np.sum(np.abs(estimate.terms) ** 2, axis=3).mean(axis=1)
    modelled = np.sum(power[:, 1:] / (2 * np.arange(1, power.shape[1]) + 1), axis=1)
    own_error = estimate.noise_var - count * smoothed.snapshot_noise
    noise_var = np.maximum(estimate.noise_var - modelled, own_error)
    heard_noise = np.maximum(noise_var - own_error, own_error)
    return Estimation(
        ChannelState(pilots.waveform, estimate, noise_var),
        snapshots_between(estimate.terms[:, :, 0], pilots.taps),
        smoothed_qualities(smoothed, heard_noise + 1e-30, pilots.grid.delay_bins),
    )


@functools.lru_cache(maxsize=16)
def _tables(pilots: Comb) -> tuple[np.ndarray, Smoother]:
    grid = pilots.grid
    turns = np.outer(np.arange(pilots.taps), pilots.subcarriers) / grid.delay_bins
    to_taps = np.linalg.pinv(np.exp(-2j * np.pi * turns) * pilots.sequence).astype(np.complex64)
    return to_taps, Smoother(grid, grid.symbol_starts + (grid.delay_bins - 1) / 2)
