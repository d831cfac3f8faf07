# SPDX-License-Identifier: GPL-3.0-or-later
"""What the estimators that find paths share."""

from collections.abc import Callable

import numpy as np

from ..channels.paths import Paths
from ..csi.banded import BandedChannel
from ..csi.state import ChannelState
from ..pilots.base import Pilots
from .base import Estimation, described

_LEAST_NOISE = 1e-6  # of the channel's power, as single precision has it


def frame_by_frame(
    find: Callable[[np.ndarray], tuple[Paths, float]], samples: np.ndarray, pilots: Pilots
) -> Estimation:
    """Of one antenna, where `find` gives a frame's paths of whole delays and its noise variance."""
    grid, bodies = pilots.grid, samples[:, 0]
    frames = [find(cells) for cells in pilots.cells_of(np.where(np.isfinite(bodies), bodies, 0))]
    floors = [_LEAST_NOISE * np.sum(abs(paths.gains) ** 2) + 1e-20 for paths, _ in frames]
    noise_var = np.maximum([noise for _, noise in frames], floors)
    parts = [
        BandedChannel.smooth_from_paths(grid, paths)
        if grid.guard == "cp"
        else BandedChannel.from_paths(grid, paths, np.zeros(1))
        for paths, _ in frames
    ]
    source = parts[0] if len(parts) == 1 else BandedChannel.joined(parts, (1, 1))
    return described(ChannelState(pilots.waveform, source, noise_var), pilots)
