"""The channel block."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..channels.model import Channel, check_is_paths
from ..channels.paths import Paths
from ..channels.systems import check_paths
from ..dsp.grid import Grid, check_grid
from .base import StreamBlock, ends_on_error
from .messages import CHANNEL_KEY, channel_to_pmt


class channel_model(StreamBlock, gr.sync_block):
    """Doubly dispersive channel with white noise.

    In: samples. Out: samples, with the channel's true state in tags if `grid` is given.

    Args:
        paths: `otfs.Paths`, your own or from `otfs.fading_paths`.
        noise_var: variance of the noise added to each sample.
        seed: for the noise; None gives a new sequence each time.
        grid: if given, each frame's first sample gets the tag `otfs_channel` for the equalizer.
    """

    def __init__(
        self, paths: Paths, noise_var: float = 0.0, seed: Any = 0, grid: Grid | None = None
    ) -> None:
        gr.sync_block.__init__(self, "otfs_channel_model", [np.complex64], [np.complex64])
        self.enlarge_buffers()
        self.grid = None if grid is None else check_grid(grid)
        self.set_paths(paths)
        self._channel = Channel(paths, noise_var, seed)

    def set_paths(self, paths: Paths) -> None:
        """Change the channel: with a grid, from the next frame on."""
        check_is_paths(paths)
        if self.grid:
            check_paths(self.grid, paths)
        self._wanted = paths

    def set_noise_var(self, noise_var: float) -> None:
        """Change the noise variance."""
        self._channel.set_noise_var(noise_var)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        channel, count = self._channel, len(output_items[0])
        period = self.grid.frame_len if self.grid else 1
        to_next_frame = -channel.time % period
        if self._wanted is not channel.paths:
            if to_next_frame:
                count = min(count, to_next_frame)
            else:
                channel.set_paths(self._wanted)
        if self.grid:
            for offset in range(to_next_frame, count, period):
                state = channel_to_pmt(channel.paths.advanced(channel.time + offset))
                self.add_item_tag(0, self.nitems_written(0) + offset, CHANNEL_KEY, state)
        output_items[0][:count] = channel(input_items[0][:count])
        return count
