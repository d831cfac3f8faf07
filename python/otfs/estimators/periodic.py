# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel from the periodic pilot: least squares on each period, then smoothing in time."""

import functools

import numpy as np
from scipy.linalg import circulant

from .. import _kernels
from ..common.parts import declare
from ..pilots.periodic import Periodic
from .antennas import for_each_antenna
from .base import Estimation, smoothed_estimation
from .smoother import Smoother
from .streams import separated


@declare(pilots=Periodic, batched=True, partial_frames=True)
@for_each_antenna
def periodic(samples: np.ndarray, pilots: Periodic) -> Estimation:
    """The estimator. Its snapshots are the unsmoothed measurements."""
    starts, to_taps, smoother = _tables(pilots)
    if pilots.streams == 1:
        snapshots, noise = np.empty((len(samples), len(starts), pilots.taps), np.complex64), None
        _kernels.measure_taps(np.ascontiguousarray(samples[:, 0]), starts, to_taps, snapshots)
    else:
        snapshots, noise = _of_two_streams(samples[:, 0], pilots, to_taps)
    smoothed = smoother(snapshots, noise)
    heard = pilots.taps * smoothed.snapshot_noise
    return smoothed_estimation(pilots, smoothed, snapshots, heard + smoothed.error, heard + 1e-30)


def _of_two_streams(
    bodies: np.ndarray, pilots: Periodic, to_taps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots (2 F, N + 1, taps) of each stream in turn, and their noise."""
    periods, noise_var = separated(pilots.repeats(bodies))
    periods[:, 1] *= pilots.half_turn.conj()
    snapshots = np.empty_like(periods)
    _kernels.measure_taps(periods.reshape(-1, pilots.taps), [0], to_taps, snapshots)
    snapshots[:, 1] *= pilots.half_turn
    return snapshots.reshape(-1, *periods.shape[2:]), noise_var / pilots.taps


def snapshot_times(pilots: Periodic) -> np.ndarray:
    """The middle of each snapshot, in samples from the frame's start."""
    return pilots.snapshot_starts - pilots.lead + (pilots.taps - 1) / 2


def better_delay(snapshots: np.ndarray, strongest_tap: int) -> int:
    """By how many chips to delay a body so that its paths fit the prefix better; often 0.

    The chirp takes a path's Doppler shift for delay, and misses a path that is in a fade. The
    snapshots (..., taps) do neither, but they see delays on a circle. It is cut where it is
    emptiest, if that leaves three times less power astride the cut.
    """
    taps = snapshots.shape[-1]
    profile = np.nansum(abs(snapshots.reshape(-1, taps)) ** 2, axis=0)
    reach = np.arange(-1, 1) if taps < 16 else np.arange(-2, 2)
    astride = profile[(np.arange(taps)[:, None] + reach) % taps].sum(axis=1)
    cut = int(astride.argmin())
    if not astride[0] > 3 * astride[cut] + 0.001 * profile.sum():
        return 0
    return (strongest_tap - cut) % taps - strongest_tap


@functools.lru_cache(maxsize=16)
def _tables(pilots: Periodic) -> tuple[list[int], np.ndarray, Smoother]:
    to_taps = np.pad(
        circulant(pilots.sequence).conj() / pilots.taps, [(0, 0), (0, -pilots.taps % 16)]
    )
    smoother = Smoother(pilots.grid, snapshot_times(pilots))
    return pilots.snapshot_starts.tolist(), np.ascontiguousarray(to_taps), smoother
