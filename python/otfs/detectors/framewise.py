# SPDX-License-Identifier: GPL-3.0-or-later
"""What `mp` and `mrc` share: one frame at a time, with all that is known cancelled."""

from collections.abc import Callable

import numpy as np

from ..csi.state import ChannelState
from .base import Detection, Prior

MAX_POINTS = 256
MAX_ITERATIONS = 1000

# (received (1, antennas, M*N), channel, unknown (streams, M*N), levels) -> mean and variance,
# both shaped as `unknown`. The cells have mean 0, and those that are not unknown are 0.
DetectFrame = Callable[
    [np.ndarray, ChannelState, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]
]


def each_frame(
    detect: DetectFrame, received: np.ndarray, channel: ChannelState, prior: Prior
) -> Detection:
    """Run `detect` on each frame. The cells that are not known take every point equally often."""
    if prior.points is None or prior.points.size > MAX_POINTS:
        raise ValueError(f"mp and mrc need a constellation, of at most {MAX_POINTS} points")
    centre, known = prior.points.mean(), prior.known
    levels = axes_of(prior.points - centre)
    mean = np.where(known, prior.mean, centre).astype(np.complex64)
    variance = np.full(mean.shape, 1e-6, np.float32)
    residual = received - channel.apply(mean) if mean.any() else received
    residual = np.asarray(residual, np.complex64)
    for i, unknown in enumerate(~known):
        if unknown.any():
            estimate, error = detect(residual[i : i + 1], channel[i : i + 1], unknown, levels)
            mean[i][unknown] += estimate[unknown]
            variance[i][unknown] = np.maximum(error[unknown], 1e-6)
    return mean, variance


def axes_of(points: np.ndarray) -> np.ndarray:
    """Levels (axes, size) whose sums are the points: two axes for square QAM, else one."""
    real, imag = np.unique(points.real), np.unique(points.imag)
    is_square = real.size == imag.size and real.size**2 == np.unique(points).size == points.size
    return np.array([real, 1j * imag] if is_square else [points], np.complex64)


def power_of(levels: np.ndarray) -> float:
    """The mean power of the points."""
    return float(np.sum(np.mean(abs(levels) ** 2, axis=1)))


def unit_scale(gains: np.ndarray) -> np.float32:
    """The factor that makes the strongest gain about 1, for the sake of single precision."""
    return np.float32(1 / max(float(abs(gains.view(np.float32)).max()), 1e-30))
