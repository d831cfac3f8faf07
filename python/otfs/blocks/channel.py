# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..channels.changing import AnyPaths, ChangingPaths
from ..channels.model import Channel, check_is_paths
from ..csi.banded import check_paths
from ..dsp.grid import Grid
from ..link.settings import Link, grid_of
from .base import StreamBlock, ends_on_error
from .messages import CHANNEL_KEY, channel_to_pmt
from .modem import modulator
from .neighbours import check_same_frames, upstream
from .outbox import Outbox


class channel_model(StreamBlock, gr.basic_block):
    """Doubly dispersive channel with white noise.

    In: samples, a port for each transmitting antenna. Out: samples, a port for each receiving
    antenna, with the channel's true state in tags if `grid` is given. A satellite scales the
    clock: the output is then a little longer or shorter, and tags move with their samples.

    Args:
        paths: `otfs.Paths`, or any channel from `otfs.fading_paths`.
        noise_var: variance of the noise added to each sample, independently at each antenna.
        seed: for the noise; None gives a new sequence each time.
        grid: if given, each frame's first sample gets the tag `otfs_channel` for the equalizer.
            A Link stands for its grid.
    """

    def __init__(
        self,
        paths: AnyPaths,
        noise_var: float = 0.0,
        seed: Any = 0,
        grid: Grid | Link | None = None,
    ) -> None:
        channel = Channel(paths, noise_var, seed)
        antennas, streams = channel.shape
        ports = [np.complex64] * streams, [np.complex64] * antennas
        gr.basic_block.__init__(self, "otfs_channel_model", *ports)
        self.enlarge_buffers()
        for port in range(1, antennas):
            self.set_min_output_buffer(port, self.min_output_buffer(0))
        self.grid = None if grid is None else grid_of(grid)
        self._channel, self._taken, self._outbox = channel, 0, Outbox()
        self.set_paths(paths)

    def set_paths(self, paths: AnyPaths) -> None:
        """Change the channel to `paths`, with the same antennas; with a grid, at the next frame."""
        check_is_paths(paths, self._channel.shape)
        if self.grid:
            check_can_tag(self.grid, paths)
        self._wanted = paths

    def set_noise_var(self, noise_var: float) -> None:
        """Change the variance of the noise in each sample to `noise_var`."""
        self._channel.set_noise_var(noise_var)

    def start(self) -> bool:
        """Called by the scheduler."""
        if self.grid:
            check_same_frames(self, self.grid, upstream(self, modulator))
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Called by the scheduler."""
        return [0 if self._outbox else noutput_items] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._outbox:
            count = self._begin(min(map(len, [*input_items, *output_items])))
            streams, slip = [items[:count] for items in input_items], self._slip()
            self._outbox.put(self._channel(streams if len(streams) > 1 else streams[0]))
            self._taken += count
            self._pass_tags(count, slip, self._slip())
            self.consume_each(count)
        return self._outbox.write(self, output_items)

    def _begin(self, count: int) -> int:
        """Take up new paths and tag the frames. Returns how many of `count` samples may follow."""
        channel = self._channel
        period = self.grid.frame_len if self.grid else 1
        to_next_frame = -channel.time % period
        if self._wanted is not channel.paths:
            if to_next_frame:
                count = min(count, to_next_frame)
            else:
                channel.set_paths(self._wanted)
        if self.grid:
            for offset in range(to_next_frame, count, period):
                self._tag_state(offset, period)
        return count

    def _slip(self) -> int:
        """By how many samples the output has become longer than the input."""
        return self._channel.time + self._channel.pending - self._taken

    def _pass_tags(self, count: int, before: int, after: int) -> None:
        """Copy the tags of `count` inputs, during which the slip went from `before` to `after`."""
        if before == after == 0:
            self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
            return
        self.set_tag_propagation_policy(gr.TPP_DONT)
        antennas, streams = self._channel.shape
        for stream in range(streams):
            for tag in self.get_tags_in_window(stream, 0, count):
                share = (tag.offset - self.nitems_read(stream)) / count
                offset = tag.offset + round(before + share * (after - before))
                for antenna in range(antennas):
                    self.add_item_tag(antenna, offset, tag.key, tag.value, tag.srcid)

    def _tag_state(self, offset: int, frame_len: int) -> None:
        paths, time = self._channel.paths, self._channel.time + offset
        now = (
            paths.at(time, frame_len) if isinstance(paths, ChangingPaths) else paths.advanced(time)
        )
        for antenna in range(self._channel.shape[0]):
            state = channel_to_pmt(now.pairs[antenna])
            self.add_item_tag(antenna, self.nitems_written(0) + offset, CHANNEL_KEY, state)


def check_can_tag(grid: Grid, paths: Any) -> None:
    """Refuse a channel whose frames no `Paths` can describe to the equalizer."""
    check_paths(grid, paths)
    if paths.shape[1] > 1:
        raise ValueError("grid must be None for two streams: a tag describes one")
    if isinstance(paths, ChangingPaths) and paths.scales_clock:
        raise ValueError(
            "grid must be None for a satellite that scales the clock, since frames then drift "
            "from their places; or give the paths clock_ppm=0"
        )
