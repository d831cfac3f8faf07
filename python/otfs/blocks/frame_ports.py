# SPDX-License-Identifier: GPL-3.0-or-later
"""Ports that carry whole frames, either as one vector each or as a plain stream."""

import math
from typing import Any

import numpy as np
import pmt

from .base import StreamBlock, vector

_BUFFER_BYTES = 2**21
_ITEM_BYTES = np.dtype(np.complex64).itemsize


def frame_port(length: int, plain_streams: bool) -> np.dtype:
    """The item type of a port for frames of `length` values."""
    if not isinstance(plain_streams, bool | np.bool_ | int):
        raise ValueError(f"plain_streams must be True or False, not {plain_streams!r}")
    return np.dtype(np.complex64) if plain_streams else vector(length)


class FrameBlock(StreamBlock):
    """A block that makes one frame from each frame, so its rate may be any fraction.

    `work` gets whole frames only. The items of an unfinished last frame are dropped.
    """

    plain_streams = False
    look_ahead = 0  # items after the last frame that `work` sees too

    def set_frame_items(self, taken: int, given: int, plain_streams: bool) -> None:
        """Call once from `__init__`, with the number of items in a frame on each side."""
        self.plain_streams = bool(plain_streams)
        self._decim, self._interp = taken, given
        if not plain_streams:
            self.enlarge_buffers()
            return
        self._buffer_frames = max(4, _BUFFER_BYTES // (_ITEM_BYTES * max(taken, given)))
        self.gateway.set_output_multiple(given)
        self.gateway.set_min_output_buffer(0, self._buffer_frames * given)
        self.set_max_noutput_items(self._buffer_frames * given)
        self._claim_input_buffer()

    def set_max_noutput_items(self, items: int) -> None:
        """At least a frame. A lower limit, its own or its flowgraph's, would stall the block."""
        self.gateway.set_max_noutput_items(max(items, self._interp))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Called by the scheduler."""
        return [self.fixed_rate_noutput_to_ninput(noutput_items)]

    def fixed_rate_noutput_to_ninput(self, noutput_items: int) -> int:
        """Called before `work`, for the length of its input."""
        return noutput_items // self._interp * self._decim + self.look_ahead

    def consume_items(self, nitems: int) -> None:
        """Called after `work`, with what that returned."""
        if nitems > 0:
            self.gateway.consume_each(nitems // self._interp * self._decim)

    def tags_by_frame(self, frames: int, *key: Any) -> list[tuple[int, Any]]:
        """The tags on this call's first `frames` frames, each after its frame's index."""
        tags = self.gateway.get_tags_in_window(0, 0, frames * self._decim, *key)
        return [((tag.offset - self.gateway.nitems_read(0)) // self._decim, tag) for tag in tags]

    def move_tags(self, frames: int, dropped: Any = None) -> None:
        """Put each tag on the first output item of its frame, but for those keyed `dropped`."""
        for frame, tag in self.tags_by_frame(frames):
            if dropped is None or not pmt.eq(tag.key, dropped):
                offset = self.gateway.nitems_written(0) + frame * self._interp
                self.gateway.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)

    def _claim_input_buffer(self) -> None:
        if not self.plain_streams:
            super()._claim_input_buffer()
            return
        # The block upstream sizes its buffer to twice our decimation times our output multiple.
        claim = self._buffer_frames * self._decim / (2 * self._interp)
        self.gateway.set_relative_rate(1, math.ceil(claim))
