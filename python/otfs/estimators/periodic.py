"""The channel and the noise of each frame, from its pilots."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import circulant

from .. import _kernels
from ..channels.estimate import ChannelEstimate
from ..link.layout import Layout
from .smoother import Smoothed, Smoother

_ERROR_MARGIN = 1.3  # the smoother's own figure for its error leaves out its misjudged powers


class Quality(NamedTuple):
    """A frame's channel in three figures."""

    snr: float  # linear
    delay_spread: float  # root mean square, in chips
    doppler_spread: float  # root mean square, in cycles per chip


class Survey(NamedTuple):
    """What the pilots of F frames show."""

    channel: ChannelEstimate
    snapshots: np.ndarray  # (F, N + 1, taps), unsmoothed
    qualities: list[Quality]


class Estimator:
    """Least squares on each period of the pilot, then smoothing across the frame."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        to_taps = circulant(layout.pilot).conj() / layout.taps
        self._to_taps = np.ascontiguousarray(np.pad(to_taps, [(0, 0), (0, -layout.taps % 16)]))
        self._starts = layout.snapshot_starts.tolist()
        self.times = layout.snapshot_starts - layout.lead + (layout.taps - 1) / 2
        self._smoother = Smoother(layout.grid, self.times)

    def __call__(self, bodies: np.ndarray) -> Survey:
        """Survey bodies of shape (F, body_len)."""
        taps = self._layout.taps
        snapshots = np.empty((len(bodies), len(self._starts), taps), np.complex64)
        _kernels.measure_taps(np.ascontiguousarray(bodies), self._starts, self._to_taps, snapshots)
        smoothed = self._smoother(snapshots)
        figures = (smoothed.power, smoothed.snapshot_noise, smoothed.delay_spread, smoothed.slope)
        # A Doppler shift of v makes the linear term j pi v M times the constant one.
        per_slope = 1 / (math.pi * self._layout.grid.delay_bins)
        rows: Any = np.array(figures).T.tolist()
        qualities = [
            Quality(power / (taps * noise), delay_spread, slope * per_slope)
            for power, noise, delay_spread, slope in rows
        ]
        return Survey(as_estimate(smoothed, taps), snapshots, qualities)


def better_delay(layout: Layout, snapshots: np.ndarray, strongest_tap: int) -> int:
    """By how many chips to delay a body so that its paths fit the prefix better; often 0.

    The chirp takes a path's Doppler shift for delay, and misses a path that is in a fade. The
    snapshots (N + 1, taps) do neither, but they see delays on a circle. It is cut where it is
    emptiest, if that leaves three times less power astride the cut.
    """
    taps, profile = layout.taps, np.mean(abs(snapshots) ** 2, axis=0)
    reach = np.arange(-1, 1) if taps < 16 else np.arange(-2, 2)
    astride = profile[(np.arange(taps)[:, None] + reach) % taps].sum(axis=1)
    cut = int(astride.argmin())
    if layout.clean_taps < taps or not astride[0] > 3 * astride[cut] + 0.001 * profile.sum():
        return 0
    return (strongest_tap - cut) % taps - strongest_tap


def as_estimate(smoothed: Smoothed, pilots: int) -> ChannelEstimate:
    """The channel, from snapshots that each averaged the noise of so many pilots."""
    noise_var = pilots * smoothed.snapshot_noise + _ERROR_MARGIN * smoothed.error
    return ChannelEstimate(smoothed.terms, noise_var)


@functools.lru_cache(maxsize=16)
def estimator_of(layout: Layout) -> Estimator:
    """The estimator of a layout, made once."""
    return Estimator(layout)
