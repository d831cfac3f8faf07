# SPDX-License-Identifier: GPL-3.0-or-later
"""What the estimators that find paths share."""

from collections.abc import Sequence

import numpy as np

from ..channels.estimate import ChannelEstimate
from ..channels.paths import Paths
from ..channels.series import TapSeries
from ..channels.state import ChannelState
from ..channels.systems import Systems, system_starts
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
        terms = [ChannelEstimate.from_paths(grid, paths, 0).terms for paths, _ in frames]
        return ChannelState(pilots.waveform, ChannelEstimate(_joined(terms), noise_var), noise_var)
    each = [Systems.from_paths(grid, paths, np.zeros(1)) for paths, _ in frames]
    if len(each) == 1:
        return ChannelState(pilots.waveform, each[0], noise_var)
    taps = _joined([systems.series.evaluate(system_starts(grid)[1]) for systems in each])
    return ChannelState(pilots.waveform, Systems(grid, TapSeries.from_array(taps)), noise_var)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    """Along their first axis, with zeros to make the others equal."""
    shape = np.max([array.shape for array in arrays], axis=0)
    return np.concatenate([np.pad(a, [(0, more) for more in shape - a.shape]) for a in arrays])
