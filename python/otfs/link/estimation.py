"""The channel and the noise of each frame, from its pilots."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant

from ..dsp.estimate import ChannelEstimate
from ..dsp.smoother import Smoothed, Smoother
from .layout import Layout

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
        self._to_taps = np.ascontiguousarray(circulant(layout.pilot).conj() / layout.taps)
        self.times = layout.snapshot_starts - layout.lead + (layout.taps - 1) / 2
        self._smoother = Smoother(layout.grid, self.times)

    def __call__(self, bodies: np.ndarray) -> Survey:
        """Survey bodies of shape (F, body_len)."""
        taps = self._layout.taps
        snapshots = self._layout.pilots_of(bodies) @ self._to_taps
        smoothed = self._smoother(snapshots)
        power = smoothed.tap_powers.sum(axis=1) + 1e-30
        moments = smoothed.tap_powers[:, None] @ np.vander(np.arange(taps, dtype=float), 3)
        square, mean = moments[:, 0, :2].T / power
        snr = power / (taps * smoothed.snapshot_noise)
        figures = np.stack([snr, np.sqrt(np.maximum(square - mean**2, 0)), smoothed.doppler_spread])
        qualities = [Quality(*frame) for frame in figures.T.tolist()]
        return Survey(as_estimate(smoothed, taps), snapshots, qualities)


def as_estimate(smoothed: Smoothed, pilots: int) -> ChannelEstimate:
    """The channel, from snapshots that each averaged the noise of so many pilots."""
    noise_var = pilots * smoothed.snapshot_noise + _ERROR_MARGIN * smoothed.error
    return ChannelEstimate(smoothed.terms, noise_var)


@functools.lru_cache(maxsize=16)
def estimator_of(layout: Layout) -> Estimator:
    """The estimator of a layout, made once."""
    return Estimator(layout)
