# SPDX-License-Identifier: GPL-3.0-or-later
"""What `mp` and `mrc` share: one frame at a time, with all that is known cancelled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..csi.state import ChannelState
from .base import Detection, Prior

MAX_POINTS = 256
MAX_ITERATIONS = 1000


class OneFrame(NamedTuple):
    """Its cells have mean 0, and those that are not unknown are 0."""

    received: np.ndarray  # (1, antennas, M*N)
    channel: ChannelState
    unknown: np.ndarray  # (streams, M*N), as are the mean and variance that a detector returns
    levels: np.ndarray  # (axes, size), whose sums are the points: two axes for square QAM, else one
    power: float  # of the points


def each_frame(
    detect: Callable, received: np.ndarray, channel: ChannelState, prior: Prior, *options: Any
) -> Detection:
    """Run `detect(frame, *options)` on each. Unknown cells take every point equally often."""
    if prior.points is None or prior.points.size > MAX_POINTS:
        raise ValueError(f"mp and mrc need a constellation, of at most {MAX_POINTS} points")
    centre, known = prior.points.mean(), prior.known
    levels, power = _axes_of(prior.points - centre), float(prior.points.var())
    mean = np.where(known, prior.mean, centre).astype(np.complex64)
    variance = np.full(mean.shape, 1e-6, np.float32)
    residual = received - channel.apply(mean) if mean.any() else received
    residual = np.asarray(residual, np.complex64)
    for i, unknown in enumerate(~known):
        if unknown.any():
            frame = OneFrame(residual[i : i + 1], channel[i : i + 1], unknown, levels, power)
            estimate, error = (each.reshape(unknown.shape) for each in detect(frame, *options))
            mean[i][unknown] += estimate[unknown]
            variance[i][unknown] = np.maximum(error[unknown], 1e-6)
    return mean, variance


def _axes_of(points: np.ndarray) -> np.ndarray:
    real, imag = np.unique(points.real), np.unique(points.imag)
    is_square = real.size == imag.size and real.size**2 == np.unique(points).size == points.size
    return np.array([real, 1j * imag] if is_square else [points], np.complex64)


def unit_scale(gains: np.ndarray) -> float:
    """The factor that makes the strongest gain about 1, for the sake of single precision."""
    return 1 / max(float(abs(gains.view(np.float32)).max()), 1e-30)
