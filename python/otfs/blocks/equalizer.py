# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer block."""

import itertools
import threading
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from ..channels.estimate import ChannelEstimate
from ..common.checks import one_of
from ..common.parts import inert
from ..detectors.equalizer import (
    SINGULAR_MESSAGE,
    Detector,
    check_channel,
    frames_at_once,
)
from ..dsp.grid import Grid, check_grid
from ..dsp.windows import Window
from .base import ends_on_error
from .frame_ports import FrameBlock, frame_port
from .messages import CHANNEL_KEY, channel_from_fields, read_fields


class _State(NamedTuple):
    channel: Any
    origin: int  # the frame at whose start t = 0


class equalizer(FrameBlock, gr.sync_block):
    """Doppler-delay equalizer.

    In: frames from the demodulator. Out: estimates of the frames sent.
    The newest channel holds, whether from the parameter, a message on port `channel` (t = 0 at
    the stream's start) or a tag `otfs_channel` (t = 0 at the tagged frame's start). Port `config`
    takes a dictionary or pair with `method`, `noise_var`, `window`, `unbiased` or `max_gain_db`
    (nil for no ceiling). A tag from the channel estimator brings its own noise variance.

    Args:
        grid: the demodulator's `otfs.Grid`.
        channel: `otfs.Paths`, the result of `otfs.extract_paths`, taps h(t, l) for every frame, or
            None to pass frames through until a channel arrives.
        method: "zf", "mmse", "one_tap", "ep", "mp", "mrc", `"my.py:name"` or a function; see
            `otfs.equalize`.
        noise_var: of one sample, before the window, where symbols have unit mean power.
        window: the demodulator's, as a name or N weights. It is undone first.
        unbiased: scale the estimates so that hard decisions need no correction.
        constellation: for "ep", "mp" and "mrc", as a name such as "qpsk" or an array of points.
        max_gain_db: a ceiling on zero forcing's noise gain, from 0 to 200. 30 suits fading
            channels; None is the exact inverse.
        plain_streams: whether both ports carry single values, frame after frame, in place of one
            vector a frame. Tags keep their places, and `otfs_channel` holds for all of its frame.
    """

    def __init__(
        self,
        grid: Grid,
        channel: Any = None,
        method: str = "zf",
        noise_var: float = 0.0,
        window: Window = "rect",
        *,
        unbiased: bool = False,
        constellation: Any = None,
        max_gain_db: float | None = None,
        plain_streams: bool = False,
    ) -> None:
        self.grid = check_grid(grid)
        cells, items = frame_port(grid.cells, plain_streams), grid.cells if plain_streams else 1
        gr.sync_block.__init__(self, "otfs_equalizer", [cells], [cells])
        self.set_frame_items(items, items, plain_streams)
        self._lock = threading.Lock()
        self._settings: dict[str, Any] = {
            "constellation": constellation,
            "max_gain_db": max_gain_db,
        }
        self._configure(method=method, noise_var=noise_var, window=window, unbiased=unbiased)
        self.set_channel(channel)
        for port, handler in (("channel", self._on_channel), ("config", self._on_config)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def set_channel(self, channel: Any) -> None:
        """Change the `channel`. Its t = 0 is the stream's first sample."""
        self._state = _State(None if channel is None else self._checked(channel), 0)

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

    def _configure(self, **changes: Any) -> None:
        with self._lock:
            self._detector = Detector(self.grid, **(self._settings | changes))
            self._settings |= changes

    def _checked(self, channel: Any) -> Any:
        channel = check_channel(self.grid, channel)
        if isinstance(channel, np.ndarray):
            if channel.ndim != 2:
                raise ValueError(f"channel must be one frame's taps, not of shape {channel.shape}")
            return channel.copy()
        return channel

    def _on_channel(self, message: Any) -> None:
        try:
            self.set_channel(channel_from_fields(self.grid, read_fields(message)))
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
            channel = channel_from_fields(self.grid, read_fields(tag.value))
            self._state = _State(self._checked(channel), frame)
        except ValueError as error:
            self.report("bad_tags", f"ignored the channel tag on frame {frame}: {error}")

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        frames: np.ndarray
        frames, out = (port[0].reshape(-1, self.grid.cells) for port in (input_items, output_items))
        frames = frames[: frames_at_once(self.grid, self._state.channel)]
        first = self.nitems_read(0) // self._decim
        tags = self.tags_by_frame(len(frames), CHANNEL_KEY)
        cuts = sorted({0, len(frames), *(frame for frame, _ in tags)})
        for start, end in itertools.pairwise(cuts):
            for frame, tag in tags:
                if frame == start:
                    self._on_tag(tag, first + frame)
            out[start:end] = self._equalize(frames[start:end], first + start)
        return len(frames) * self._interp

    def _equalize(self, frames: np.ndarray, first: int) -> np.ndarray:
        channel, origin = self._state
        if channel is None:
            self.report("no_channel", "no channel yet; frames pass unequalized", len(frames))
            return frames
        starts = (first - origin + np.arange(len(frames))) * self.grid.frame_len
        noise_var = channel.noise_var if isinstance(channel, ChannelEstimate) else None
        detector = self._detector
        estimates, singular = detector(frames, *detector.prepare(channel, starts), noise_var)
        if singular.any():
            self.report("singular_frames", SINGULAR_MESSAGE, int(singular.sum()))
        return estimates
