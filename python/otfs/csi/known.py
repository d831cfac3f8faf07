# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that a user knows, in any of its forms, and the state of frames that crossed it."""

from typing import Any

import numpy as np

from ..channels.measured import MeasuredPaths, as_measured
from ..channels.paths import Paths, SteadyPaths
from ..waveforms.base import Waveform
from .aligned import causal_solver, check_measured
from .banded import BandedChannel, as_tap_array, check_paths
from .state import ChannelState

KnownChannel = SteadyPaths | MeasuredPaths | ChannelState


class FramePaths(Paths):
    """The paths that are left in a frame of one's own, with the `waveform` of its cells."""

    def __init__(self, paths: Paths, waveform: Waveform) -> None:
        super().__init__(paths.gains, paths.delays, paths.dopplers)
        self.waveform = waveform


def check_channel(waveform: Waveform, given: Any, batch: tuple[int, ...] = ()) -> KnownChannel:
    """Refuse a channel that does not fit the waveform's grid.

    Taps h(t, l) become the state of one frame; or of each, if they have the leading axes `batch`.
    """
    grid, channel = waveform.grid, as_measured(given)
    if isinstance(channel, MeasuredPaths):
        check_measured(grid, channel)
    elif isinstance(channel, SteadyPaths):
        check_paths(grid, channel)
    elif not isinstance(channel, ChannelState):
        taps = as_tap_array(grid, channel)
        source = BandedChannel.from_taps(grid, _for_each_frame(taps, batch))
        return ChannelState(waveform, source, np.zeros(len(source.series.coefficients)))
    elif channel.grid != grid:
        raise ValueError(f"channel is the state of a grid of {channel.grid}, not of {grid}")
    return channel


def state_of(waveform: Waveform, channel: KnownChannel, frame_starts: np.ndarray) -> ChannelState:
    """The frames that start at those times. One frame's state holds for them all."""
    if isinstance(channel, ChannelState):
        is_each = len(channel) == len(frame_starts)
        return channel if is_each else channel[np.zeros(len(frame_starts), int)]
    if isinstance(channel, MeasuredPaths):
        source = causal_solver(waveform.grid, channel, frame_starts)
    else:
        source = BandedChannel.from_paths(waveform.grid, channel, frame_starts)
    return ChannelState(waveform, source, np.zeros(len(frame_starts)))


def _for_each_frame(taps: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    if taps.ndim == 2:
        return taps[None]
    try:
        return np.broadcast_to(taps, batch + taps.shape[-2:]).reshape(-1, *taps.shape[-2:])
    except ValueError:
        raise ValueError(
            f"channel must be one frame's taps, or its leading axes {taps.shape[:-2]} must match "
            f"the frames' {batch}"
        ) from None
