# SPDX-License-Identifier: GPL-3.0-or-later
"""What the estimators that find paths share."""

from collections.abc import Sequence

import numpy as np

from ..channels.paths import Paths
from ..common.arrays import joined
from ..csi.banded import Systems
from ..csi.estimate import ChannelEstimate
from ..csi.state import ChannelState, concatenated
from ..pilots.base import Pilots

_LEAST_NOISE = 1e-6  # of the channel's power, as single precision has it


def only_antenna(estimator: str, samples: np.ndarray) -> np.ndarray:
    """Bodies (F, 1, body_len) -> (F, body_len)."""
    if samples.shape[1] != 1:
        raise ValueError(f"the estimator {estimator} takes one antenna, not {samples.shape[1]}")
    return samples[:, 0]


def channel_of(pilots: Pilots, frames: Sequence[tuple[Paths, float]]) -> ChannelState:
    """The state of F frames, from each one's paths of whole delays and its noise variance."""
    grid = pilots.grid
    floors = [_LEAST_NOISE * np.sum(abs(paths.gains) ** 2) + 1e-20 for paths, _ in frames]
    noise_var = np.maximum([noise for _, noise in frames], floors)
    if grid.guard == "cp":
        sources = [ChannelEstimate.from_paths(grid, paths, 0).terms for paths, _ in frames]
        return ChannelState(pilots.waveform, ChannelEstimate(joined(sources), noise_var), noise_var)
    return concatenated(
        [
            ChannelState(pilots.waveform, Systems.from_paths(grid, paths, np.zeros(1)), noise)
            for (paths, _), noise in zip(frames, noise_var[:, None], strict=True)
        ]
    )
