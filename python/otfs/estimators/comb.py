# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel from OFDM's comb: least squares on each symbol, then smoothing in time."""

import functools

import numpy as np

from ..common.parts import declare
from ..dsp.grid import Grid
from ..pilots.comb import Comb
from .antennas import for_each_antenna
from .base import Estimation, smoothed_estimation, smoothed_noise, snapshots_between
from .smoother import Smoother
from .streams import separated


@declare(pilots=Comb, batched=True, partial_frames=True)
@for_each_antenna
def comb(samples: np.ndarray, pilots: Comb) -> Estimation:
    """The estimator. The pilots meet the leak between subcarriers, which is no noise."""
    heard, noise, count = pilots.repeats(samples[:, 0]), None, pilots.sequence.size
    if pilots.streams > 1:
        heard, noise = separated(heard)
        heard, noise = heard.reshape(-1, *heard.shape[2:]), noise / count
    to_taps, smoother = _tables(pilots.grid)
    smoothed = smoother(np.einsum("fnp,pl->fnl", heard, to_taps), noise)
    power = np.sum(np.abs(smoothed.terms) ** 2, axis=3).mean(axis=1)
    modelled = np.sum(power[:, 1:] / (2 * np.arange(1, power.shape[1]) + 1), axis=1)
    total = smoothed_noise(smoothed, count)
    own_error = total - count * smoothed.snapshot_noise
    noise_var = np.maximum(total - modelled, own_error)
    heard_noise = np.maximum(noise_var - own_error, own_error) + 1e-30
    snapshots = snapshots_between(smoothed.terms[:, :, 0], pilots.taps)
    return smoothed_estimation(pilots, smoothed, snapshots, noise_var, heard_noise)


@functools.lru_cache(maxsize=16)
def _tables(grid: Grid) -> tuple[np.ndarray, Smoother]:
    pilots = Comb(grid)
    turns = np.outer(np.arange(pilots.taps), pilots.subcarriers) / grid.delay_bins
    to_taps = np.linalg.pinv(np.exp(-2j * np.pi * turns) * pilots.sequence).astype(np.complex64)
    return to_taps, Smoother(grid, grid.symbol_starts + (grid.delay_bins - 1) / 2)
