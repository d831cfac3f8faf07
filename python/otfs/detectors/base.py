# SPDX-License-Identifier: GPL-3.0-or-later
"""What every detector is given, and what it returns.

A detector is `detect(received, channel, prior) -> (mean, variance)`:

    received   (F, antennas, M*N) cells from the demodulator
    channel    their `ChannelState`
    prior      a `Prior`
    mean       (F, streams, M*N): each cell as sent, plus an error
    variance   of that error, broadcastable to `mean`; or None if it is not known
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..csi.state import ChannelState
from ..pilots.base import Pilots


@dataclass(frozen=True)
class Prior:
    """What is believed of the cells before the channel is heard.

    Attributes:
        mean: (F, streams, M*N).
        variance: broadcasts to `mean`. It is 0 for a cell that is known, such as a pilot.
        points: the constellation of the other cells.
    """

    mean: np.ndarray
    variance: np.ndarray
    points: np.ndarray | None = None
    is_blank: bool = False  # zero mean and unit variance, so that there is nothing to cancel

    @classmethod
    def of_frames(cls, values: np.ndarray, known: np.ndarray, points: np.ndarray | None) -> "Prior":
        """For frames whose `known` (M*N,) cells hold `values` (F, streams, M*N)."""
        centre, power = (0, 1) if points is None else (points.mean(), points.var())
        variance = np.where(known, 0, power).astype(np.float32)
        mean = np.where(known, values, centre).astype(np.complex64)
        return cls(mean, np.broadcast_to(variance, mean.shape), points)

    @property
    def known(self) -> np.ndarray:
        """Bool, shaped as `mean`: the cells that need no detecting."""
        return np.broadcast_to(self.variance == 0, self.mean.shape)


def blank_prior(frames: int, streams: int) -> Prior:
    """The prior that knows nothing."""
    ones = np.ones((frames, streams, 1), np.float32)
    return Prior(np.zeros((1, 1, 1), np.complex64), ones, is_blank=True)


def pilots_alone(pilots: Pilots, frames: int) -> Prior:
    """The prior of a linear detector, which knows of nothing but the pilots."""
    if pilots.is_weak and pilots.waveform.spread == "frame":
        return blank_prior(frames, pilots.streams)
    ones = np.ones((frames, pilots.streams, 1), np.float32)
    return Prior(np.broadcast_to(pilots.values, (*ones.shape[:2], pilots.known.size)), ones)


Detection = tuple[np.ndarray, np.ndarray | None]
Detect = Callable[[np.ndarray, ChannelState, Prior], Detection]
