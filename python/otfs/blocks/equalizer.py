# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block."""

import itertools
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..common.checks import one_of, real_number
from ..common.parts import inert
from ..csi.known import KnownChannel, check_channel
from ..csi.state import ChannelState, concatenated
from ..dsp.grid import Grid
from ..dsp.windows import Window
from ..link.settings import Link, grid_of
from ..receivers.link_modem import NO_KNOWN_CHANNEL, ceiling_for, equalizer_for
from ..receivers.own_frames import MOST_PATHS_ERROR, TOO_FAST
from ..reception.equalizer import SINGULAR_MESSAGE, frames_at_once
from .base import ends_on_error
from .frame_ports import FrameBlock, frame_port
from .messages import CHANNEL_KEY, channel_from_fields, read_fields
from .modem import carries_pilots, demodulator, modulator
from .neighbours import check_same_frames, upstream

_NO_CHANNEL = (
    "no channel yet; frames pass unequalized. Give the Modulator, the Demodulator and the "
    "Equalizer one Link in place of the Grid, and they find the channel from its pilots. Or tell "
    "it: by the OTFS Channel Model's 'Tag frames of grid', or this block's Channel"
)
_NO_ESTIMATE = (
    "a frame came with no channel, and passes unequalized: give the Demodulator the same Link, "
    "and let its tags reach this block"
)
_OTHER_WINDOW = (
    "its Window is not that of the demodulator before it, so the symbols are wrong: give both the "
    "same Window"
)
_PILOTS_AS_DATA = (
    "it has a Grid, so the pilots of the Link before it come out among the symbols: give the "
    "Modulator, the Demodulator and the Equalizer the same Link"
)
_WINDOW_GRACE_S = 0.5  # in which a change reaches both blocks


class _Current(NamedTuple):
    channel: KnownChannel | None
    origin: int = 0  # the frame at whose start t = 0
    noise_var: float = 0.0  # that came with it


class equalizer(FrameBlock, gr.sync_block):
    """Doppler-delay equalizer.

    In: frames from the demodulator. Out: estimates of the frames sent; with a Link, of the
    `link.data_cells` symbols that the modulator was given.
    The newest channel holds, whether from the parameter, a message on port `channel` (t = 0 at
    the stream's start) or a tag `otfs_channel` (t = 0 at the tagged frame's start). Port `config`
    takes a dictionary or pair with `method`, `noise_var`, `window`, `unbiased` or `max_gain_db`
    (nil for no ceiling). A tag from the channel estimator brings its own noise variance.

    Args:
        grid: the demodulator's `otfs.Grid` or `otfs.Link`.
        channel: `otfs.Paths`, the result of `otfs.extract_paths`, taps h(t, l) for every frame, or
            None to pass frames through until a channel arrives. A Link's pilots leave it None.
        method: "zf", "mmse", "one_tap", "ep", "mp", "mrc", `"my.py:name"` or a function; see
            `otfs.equalize`.
        noise_var: of one sample, before the window, where symbols have unit mean power. With a
            Link the pilots tell it, and this is the least to assume.
        window: the demodulator's, as a name or N weights. It is undone first.
        unbiased: scale the estimates so that hard decisions need no correction. With a Link they
            always are.
        constellation: for "ep", "mp" and "mrc", as a name such as "qpsk" or an array of points.
        max_gain_db: a ceiling on zero forcing's noise gain, from 0 to 200. 30 suits fading
            channels; None is the exact inverse. "usual" is None with a Grid, and 30 with a Link.
        plain_streams: whether both ports carry single values, frame after frame, in place of one
            vector a frame. Tags keep their places, and `otfs_channel` holds for all of its frame.
            With a Link a tag moves to the first symbol of its frame.
    """

    def __init__(
        self,
        grid: Grid | Link,
        channel: Any = None,
        method: str = "zf",
        noise_var: float = 0.0,
        window: Window = "rect",
        *,
        unbiased: bool = False,
        constellation: Any = None,
        max_gain_db: float | str | None = "usual",
        plain_streams: bool = False,
    ) -> None:
        self.grid, self.link = grid_of(grid), grid if isinstance(grid, Link) else None
        self._has_pilots = carries_pilots(self)
        lengths = self.grid.cells, self.link.data_cells if self.link else self.grid.cells
        ports = ([frame_port(length, plain_streams)] for length in lengths)
        gr.sync_block.__init__(self, "otfs_equalizer", *ports)
        self.set_frame_items(*(lengths if plain_streams else (1, 1)), plain_streams)
        if self.link:
            self.set_tag_propagation_policy(gr.TPP_DONT)
        self._demodulators: list[Any] = []
        self._windows_met = 0.0  # when those had this block's window last
        self._lock = threading.Lock()
        self._settings: dict[str, Any] = {
            "constellation": constellation,
            "max_gain_db": ceiling_for(grid, max_gain_db),
        }
        self._configure(method=method, noise_var=noise_var, window=window, unbiased=unbiased)
        self.set_channel(channel)
        for port, handler in (("channel", self._on_channel), ("config", self._on_config)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def set_channel(self, channel: Any) -> None:
        """Change the `channel`. Its t = 0 is the stream's first sample."""
        if channel is not None and self._has_pilots:
            raise ValueError(NO_KNOWN_CHANNEL)
        self._state = _Current(None if channel is None else self._checked(channel))

    def set_method(self, method: str) -> None:
        """Change the `method`, to any that the block takes."""
        self._configure(method=method)

    def set_noise_var(self, noise_var: float) -> None:
        """Change the variance of the noise in one sample to `noise_var`."""
        self._configure(noise_var=noise_var)

    def set_window(self, window: Window) -> None:
        """Change the `window` that is undone, a name or N weights."""
        self._configure(window=window)

    def set_max_gain_db(self, max_gain_db: float | None) -> None:
        """Change zero forcing's ceiling on noise gain to `max_gain_db`. None takes it away."""
        self._configure(max_gain_db=max_gain_db)

    def start(self) -> bool:
        """Called by the scheduler."""
        self._demodulators, self._windows_met = upstream(self, demodulator), 0.0
        check_same_frames(self, self.link or self.grid, self._demodulators)
        before = upstream(self, modulator) or self._demodulators
        if not self.link and before and all(map(carries_pilots, before)):
            self.report("other_grid", _PILOTS_AS_DATA)
        return super().start()

    def _configure(self, **changes: Any) -> None:
        with self._lock:
            self._equalizer = equalizer_for(self.link or self.grid, **self._settings | changes)
            self._settings |= changes

    def _checked(self, given: Any) -> KnownChannel:
        channel = check_channel(self._equalizer.waveform, given)
        if channel.shape != (1, 1) or (isinstance(channel, ChannelState) and len(channel) > 1):
            raise ValueError("channel must be that of one antenna, one stream and one frame")
        return channel

    def _on_channel(self, message: Any) -> None:
        try:
            self.set_channel(channel_from_fields(self._equalizer.waveform, read_fields(message)))
        except ValueError as error:
            self.report("bad_messages", f"ignored a channel message: {error}")

    def _on_config(self, message: Any) -> None:
        try:
            names = ("method", "noise_var", "window", "unbiased", "max_gain_db")
            fields = read_fields(message).items()
            changes = {one_of("a setting", name, names): inert(value) for name, value in fields}
            self._configure(**changes)
        except ValueError as error:
            self.report("bad_messages", f"ignored a config message: {error}")

    def _on_tag(self, tag: Any, frame: int) -> None:
        try:
            fields = read_fields(tag.value)
            channel = self._checked(channel_from_fields(self._equalizer.waveform, fields))
            noise_var = real_number("noise_var", fields.get("noise_var", 0), 0, 1e30)
            if real_number("paths_error", fields.get("paths_error", 0)) > MOST_PATHS_ERROR:
                self.report("too_fast", TOO_FAST)
            self._state = _Current(channel, frame, noise_var)
        except ValueError as error:
            self.report("bad_tags", f"ignored the channel tag on frame {frame}: {error}")

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        frames: np.ndarray = input_items[0].reshape(-1, self.grid.cells)
        out = output_items[0].reshape(len(frames), -1)
        frames = frames[: frames_at_once(self.grid, self._state.channel)]
        self._check_window(len(frames))
        for rows, state in _joined(self._runs(len(frames))):
            estimates = self._equalize(frames[rows], rows.start, state)
            out[rows] = self.link.frame_layout.from_grid(estimates) if self.link else estimates
        if self.link:
            self.move_tags(len(frames))
        return len(frames) * self._interp

    def _check_window(self, frames: int) -> None:
        mine, now = self._equalizer.weights, time.monotonic()
        theirs = [it._weights for it in self._demodulators if it._weights.size == mine.size]
        if not theirs or any(each is mine or np.allclose(each, mine, rtol=1e-4) for each in theirs):
            self._windows_met = now
        elif now - self._windows_met > _WINDOW_GRACE_S:
            self.report("other_window", _OTHER_WINDOW, frames)

    def _runs(self, frames: int) -> list[tuple[slice, _Current]]:
        """This call's frames, cut where a tag brings another channel; each with its `_Current`."""
        first, tags = self.nitems_read(0) // self._decim, self.tags_by_frame(frames, CHANNEL_KEY)
        cuts = {0, frames, *(range(frames) if self._has_pilots else (frame for frame, _ in tags))}
        runs = []
        for start, end in itertools.pairwise(sorted(cuts)):
            if self._has_pilots:  # an estimate holds for its own frame only
                self._state = _Current(None)
            for frame, tag in tags:
                if frame == start:
                    self._on_tag(tag, first + frame)
            runs.append((slice(start, end), self._state))
        return runs

    def _equalize(self, frames: np.ndarray, row: int, state: _Current) -> np.ndarray:
        equalizer, count = self._equalizer, len(frames)
        if state.channel is None:
            self.report("no_channel", _NO_ESTIMATE if self._has_pilots else _NO_CHANNEL, count)
            return frames
        first = self.nitems_read(0) // self._decim + row - state.origin
        starts = (first + np.arange(count)) * self.grid.frame_len
        channel, align = equalizer.prepare(state.channel, starts, state.noise_var)
        estimates = equalizer(frames[:, None], channel, align)[:, 0]
        if channel.singular.any():
            self.report("singular_frames", SINGULAR_MESSAGE, int(channel.singular.sum()))
        return estimates


def _joined(runs: list[tuple[slice, _Current]]) -> Iterator[tuple[slice, _Current]]:
    """Frames that each have an estimate of their own go together, for speed."""

    def is_estimate(run: tuple[slice, Any]) -> bool:
        channel, is_one = run[1].channel, run[0].stop - run[0].start == 1
        return is_one and isinstance(channel, ChannelState) and channel.source.is_smooth

    for together, group in itertools.groupby(runs, is_estimate):
        each: list[Any] = list(group)
        if together:
            channel = concatenated([state.channel for _, state in each])
            each = [(slice(each[0][0].start, each[-1][0].stop), _Current(channel))]
        yield from each
