"""From received cells and the channel to estimates of the cells: one file for each detector."""

import functools
from typing import Any

import numpy as np

from ..channels.state import ChannelState
from ..common.parts import Part, part
from .base import Detect, Detection, Prior
from .ep import ep
from .linear import DEFAULT_MAX_GAIN_DB, mmse, one_tap, zf
from .mp import mp
from .mrc import mrc

# "turbo" is "ep" with the channel decoder in its loop, wherever there is one.
DETECTORS: dict[str, Any] = {
    "turbo": functools.partial(ep),
    "mmse": mmse,
    "zf": zf,
    "one_tap": one_tap,
    "ep": ep,
    "mp": mp,
    "mrc": mrc,
}
LINEAR = ("mmse", "zf", "one_tap")  # these need no constellation


def detector_part(given: Any) -> Part:
    """Look up a name, a user's `file.py:name`, or a function or class."""
    return part("detector", given, DETECTORS)


def make_detector(chosen: Part, max_gain_db: float | None = DEFAULT_MAX_GAIN_DB) -> Detect:
    """The function. A user's is named in any error, and its result is checked."""
    detect = chosen.build()
    if chosen.code is zf:
        detect = functools.partial(detect, **{"max_gain_db": max_gain_db} | dict(chosen.options))
    return (
        functools.partial(_checked, chosen, detect) if chosen.is_users or chosen.options else detect
    )


def _checked(
    chosen: Part, detect: Detect, received: np.ndarray, channel: ChannelState, prior: Prior
) -> Detection:
    with chosen.blamed():
        result: Any = detect(
            received.copy(), channel, Prior(prior.mean.copy(), prior.variance, prior.points)
        )
    shape = prior.mean.shape
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise chosen.fault(f"must return (mean, variance), not {type(result).__name__}")
    if np.shape(result[0]) != shape:
        raise chosen.fault(f"must return a mean of shape {shape}, not {np.shape(result[0])}")
    try:
        mean = np.ascontiguousarray(result[0], np.complex64)
        if result[1] is None:
            return mean, None
        variance = np.array(np.real(result[1]), np.float32, ndmin=3)
        np.broadcast_to(variance, shape)
    except (TypeError, ValueError):
        raise chosen.fault(
            f"must return numbers, with a variance that broadcasts to {shape}; its variance has "
            f"shape {np.shape(result[1])}"
        ) from None
    whole = (len(mean), 1, 1) if variance.shape[1:] == (1, 1) else shape
    return mean, np.maximum(np.broadcast_to(variance, whole), np.float32(1e-6))
