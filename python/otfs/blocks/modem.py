# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator and demodulator blocks. A frame is one vector item, or part of a plain stream."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..csi.state import ChannelState
from ..dsp.grid import Grid, as_matrix
from ..dsp.modem import modem_kernel
from ..dsp.windows import Window, window_weights
from ..link.settings import Link, grid_of
from ..receivers.link_modem import NO_ESTIMATOR, LinkDemodulator, has_pilots, modem_layout
from .base import ends_on_error
from .frame_ports import FrameBlock, frame_port
from .messages import CHANNEL_KEY, FRAME_KEY, channel_to_pmt
from .neighbours import check_same_frames, upstream
from .transmit_stages import grid_mapper

_NO_PILOTS = (
    "its Link looks for pilots, but the modulator before it has a Grid and adds none: give both "
    "the Link"
)


def carries_pilots(block: Any) -> bool:
    """Whether a block of the modem was given a Link that has pilots."""
    return bool(block.link and has_pilots(block.link.frame_layout))


class modulator(FrameBlock, gr.sync_block):
    """OTFS modulator: an IDFT of each delay row, then the guard.

    In: frames of M*N symbols; with a Link, of `link.data_cells`. Out: frames of `grid.frame_len`
    samples.

    Args:
        grid: an `otfs.Grid`. With guard "zp", whatever is in the guard rows is zeroed and counted.
            Or an `otfs.Link`, whose pilots are added and whose waveform is used.
        plain_streams: whether both ports carry single values, frame after frame, in place of one
            vector a frame. A tag then moves to the first sample of its frame.
    """

    def __init__(self, grid: Grid | Link, *, plain_streams: bool = False) -> None:
        self.grid, self.link = grid_of(grid), grid if isinstance(grid, Link) else None
        self._layout = self.link and modem_layout(self.link)
        lengths = self.link.data_cells if self.link else self.grid.cells, self.grid.frame_len
        ports = ([frame_port(length, plain_streams)] for length in lengths)
        gr.sync_block.__init__(self, "otfs_modulator", *ports)
        self.set_frame_items(*(lengths if plain_streams else (1, 1)), plain_streams)
        if plain_streams:
            self.set_tag_propagation_policy(gr.TPP_DONT)
        self._kernel = modem_kernel(self.grid)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples = output_items[0].reshape(-1, self.grid.frame_len)
        frames = input_items[0].reshape(len(samples), -1)
        if self._layout:
            samples[...] = self._layout.waveform.modulate(self._layout.to_grid(frames))
        else:
            self._kernel.modulate(frames, samples)
            if self.grid.guard == "zp":
                self._empty_guard(frames, samples)
        if self.plain_streams:
            self.move_tags(len(frames))
        return len(output_items[0])

    def _empty_guard(self, frames: np.ndarray, samples: np.ndarray) -> None:
        rows = self.grid.data_rows
        if spoiled := int(as_matrix(self.grid, frames)[..., rows:].any(axis=(1, 2)).sum()):
            as_matrix(self.grid, samples)[..., rows:] = 0
            message = f"guard 'zp' keeps delay rows {rows} and up empty; their data is not sent"
            self.report("data_in_guard", message, spoiled)


class demodulator(FrameBlock, gr.decim_block):
    """OTFS demodulator: drop the guard, apply the window, then a DFT of each delay row.

    In: samples, starting at a frame's first. Out: frames of M*N cells.

    Args:
        grid: an `otfs.Grid`. Or an `otfs.Link`, whose pilots give the timing and the channel: the
            stream may then be a little early or late, and each frame gets the tag `otfs_channel`
            for the equalizer. A frame comes out once the next has begun, or at once if it is from
            `otfs.frame_receiver`.
        window: a name such as "hann", or N weights.
        plain_streams: whether the output carries single cells, frame after frame, in place of one
            vector a frame. A tag then moves to the first cell of its frame.
        estimator: with a Link, a name, `"my.py:name"` or a function. None is that of its pilots.
    """

    def __init__(
        self,
        grid: Grid | Link,
        window: Window = "rect",
        *,
        plain_streams: bool = False,
        estimator: Any = None,
    ) -> None:
        self.grid, self.link = grid_of(grid), grid if isinstance(grid, Link) else None
        self._layout = self.link and modem_layout(self.link)
        self._reader = None
        if self.link and carries_pilots(self):
            self._reader = LinkDemodulator(self.link, estimator, self.report)
        elif estimator is not None:
            raise ValueError(NO_ESTIMATOR)
        cells, frame_len = self.grid.cells, self.grid.frame_len
        port = frame_port(cells, plain_streams)
        gr.decim_block.__init__(self, "otfs_demodulator", [np.complex64], [port], frame_len)
        self.set_frame_items(frame_len, cells if plain_streams else 1, plain_streams)
        # The scheduler would round offsets, moving tags in a frame's second half to the next.
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._kernel = modem_kernel(self.grid)
        self.set_window(window)

    def set_window(self, window: Window) -> None:
        """Change the `window`, a name or N weights, from the next frame on."""
        self._weights = window_weights(window, self.grid.doppler_bins)

    def start(self) -> bool:
        """Called by the scheduler."""
        sources = upstream(self, modulator)
        check_same_frames(self, self.link or self.grid, sources)
        if self._reader:
            if sources and not any(it.link or upstream(it, grid_mapper) for it in sources):
                self.report("other_grid", _NO_PILOTS)
            self._reader.restart()
        self.look_ahead = 0
        return super().start()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples, frames = input_items[0], output_items[0].reshape(-1, self.grid.cells)
        if not self._layout:
            self._kernel.demodulate(samples, self._weights, frames)
            self.move_tags(len(frames))
            return len(output_items[0])
        if self._reader and not self.look_ahead and not self.tags_by_frame(1, FRAME_KEY):
            self.look_ahead = self._reader.after  # no Frame Receiver has cut this stream up
            return 0
        frames = frames[: self._layout.batch]
        symbols, channel = self._read(samples, len(frames))
        with np.errstate(invalid="ignore"):
            frames[...] = self._layout.waveform.from_symbols(symbols * self._weights[:, None])
        self.move_tags(len(frames), None if channel is None else CHANNEL_KEY)
        for i in range(0 if channel is None else len(frames)):
            offset = self.nitems_written(0) + i * self._interp
            self.add_item_tag(0, offset, CHANNEL_KEY, self._tag_of(channel, i))
        return len(frames) * self._interp

    def _read(self, samples: np.ndarray, count: int) -> tuple[np.ndarray, ChannelState | None]:
        """The symbols (F, N, M) of the next frames, and their channel if the pilots show it."""
        assert self._layout
        frames = samples[: count * self.grid.frame_len].reshape(count, -1)
        if self._reader and self.look_ahead:
            return self._reader.stream(samples, count)
        if self._reader and self._reader.reads_separate_frames:
            return self._reader.separate(frames)
        pilots = self._layout.pilots
        return pilots.symbols_of(np.pad(frames, [(0, 0), (pilots.lead, pilots.tail)])), None

    @staticmethod
    def _tag_of(channel: Any, frame: int) -> Any:
        """Samples that are not finite leave no channel, and the frame's tag says so."""
        one = channel[frame : frame + 1]
        return channel_to_pmt(one) if np.isfinite(one.noise_var[0]) else pmt.PMT_NIL
