# SPDX-License-Identifier: GPL-3.0-or-later
"""Calling a user's detector, so that it can spoil neither its arguments nor the decoder."""

from typing import Any

import numpy as np

from ..common.checks import numeric_array
from ..common.parts import Part
from ..csi.state import ChannelState
from .base import Detect, Detection, Prior

_LEAST_VARIANCE, _MOST_VARIANCE = np.float32(1e-6), np.float32(1e12)
_ROUNDING = 1e-3  # by which a variance may fall below zero


def checked(
    chosen: Part, detect: Detect, received: np.ndarray, channel: ChannelState, prior: Prior
) -> Detection:
    """`detect` on copies of its arguments. Any fault in it or in its result names the part."""
    shape = len(channel), channel.streams, channel.grid.cells
    mean, variance = (np.broadcast_to(each, shape) for each in (prior.mean, prior.variance))
    points = None if prior.points is None else prior.points.copy()
    own = channel.changed()
    # Samples that are not finite spoil their own frame, which is no fault of the detector's.
    is_sound = np.isfinite(received).all(axis=(1, 2)) & np.isfinite(channel.noise_var)
    is_sound &= np.isfinite(mean).all(axis=(1, 2)) & np.isfinite(variance).all(axis=(1, 2))
    with chosen.blamed():  # its result too, which may be a buffer that the next call fills
        result = detect(
            received.copy(), own, Prior(mean.copy(), variance.copy(), points, prior.is_blank)
        )
        channel.singular |= own.singular
        return _result(chosen, result, Prior(mean, variance), is_sound)


def _result(chosen: Part, result: Any, prior: Prior, is_sound: np.ndarray) -> Detection:
    shape, matters = prior.mean.shape, ~prior.known & is_sound[:, None, None]
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise chosen.fault(f"must return (mean, variance), not {type(result).__name__}")
    mean = _numbers(chosen, "mean", result[0])
    if mean.shape != shape:
        raise chosen.fault(f"must return a mean of shape {shape}, not {np.shape(result[0])}")
    if ((spoiled := ~np.isfinite(mean)) & matters).any():
        raise chosen.fault("returned a mean that is NaN or infinite")
    mean = np.where(spoiled & prior.known, prior.mean, mean).astype(np.complex64, copy=False)
    if result[1] is None:
        return mean, None
    variance = np.array(_numbers(chosen, "variance", result[1]).real, ndmin=3)
    if variance.ndim > 3 or any(
        n not in (1, m) for n, m in zip(variance.shape, shape, strict=True)
    ):
        raise chosen.fault(
            f"must return a variance that broadcasts to {shape}, not of shape {np.shape(result[1])}"
        )
    if (~(variance >= -_ROUNDING) & matters).any():
        raise chosen.fault("returned a variance that is negative or NaN")
    whole = (*shape[:2], 1) if variance.shape[-1] == 1 else shape
    variance = np.fmin(np.fmax(variance, _LEAST_VARIANCE), _MOST_VARIANCE)
    return mean, np.broadcast_to(variance, whole).copy()


def _numbers(chosen: Part, name: str, value: Any) -> np.ndarray:
    try:
        return numeric_array(name, value, np.complex64)
    except ValueError:
        raise chosen.fault(f"must return numbers as its {name}, not {value!r:.40}") from None
