# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of one's own on the air: from the modulator to a radio, and on to the demodulator."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp.resample import Resampler
from ..link.own_format import Label, own_layout
from ..link.own_transmit import backoff_steps, own_burst
from ..link.settings import DEFAULT_AMPLITUDE, Link
from ..link.transmit import LeadIn, check_amplitude, check_radio_rate
from ..receivers.own_frames import FrameReceiver, ReceivedFrame, check_margin
from .base import StreamBlock, ends_on_error
from .burst_times import tag_for_lead_in
from .frame_ports import frame_port
from .messages import CHANNEL_KEY, FRAME_KEY, channel_to_pmt
from .modem import modulator
from .neighbours import check_same_frames, upstream
from .outbox import Outbox, Tag
from .pdus import TX_EOB, TX_SOB, split_first_send
from .radio_tags import read_radio_tags
from .runs import RunWatch
from .serial import plain_dict

_NOTABLE_BACKOFF_DB = 1.0  # random symbols now and then need a little
_NO_TRANSMITTER = (
    "it finds only the bursts of an OTFS Frame Transmitter: put one after the Modulator"
)
_BUFFER_BYTES = 2**23
_SAMPLES_AT_ONCE = 2**18


class _OutboxBlock(StreamBlock):
    """A block that needs no input while it has samples to write."""

    _outbox: Outbox
    _runs: RunWatch
    _frame_items = 1  # that it needs before it can do anything

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._runs.stop()
        return super().stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._outbox else self._frame_items]


class frame_transmitter(_OutboxBlock, gr.basic_block):
    """Sends each frame, whatever it holds, as a burst with a preamble, a number and probes.

    In: frames from the modulator. Out: one tagged burst for each. A frame's tags, such as
    `tx_time`, move to its burst's first sample.

    Args:
        link: an `otfs.Link` with any grid and guard, equal to the receiver's.
        amplitude: the root mean square of the preamble, and of cells of mean power 1; up to 0.35.
        length_tag: the tag that gives a burst's length to a USRP Sink. With "", bursts are marked
            by `tx_sob` and `tx_eob`.
        sample_rate: the radio's, if it is not `link.sample_rate`.
        plain_streams: whether the input carries single samples, in place of one vector a frame.
        lead_in_s: seconds of zeros, up to 1, before each burst, for a radio that is slow to start.
            A frame's `tx_time` is still that of its preamble.
    """

    def __init__(
        self,
        link: Link,
        amplitude: float = DEFAULT_AMPLITUDE,
        length_tag: str = "packet_len",
        *,
        sample_rate: float | None = None,
        plain_streams: bool = False,
        lead_in_s: float = 0.0,
    ) -> None:
        self.link, self._layout = link, own_layout(link)
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag must be a name such as 'packet_len', not {length_tag!r}")
        self.sample_rate = check_radio_rate(link, sample_rate)
        self._lead_in = LeadIn(lead_in_s, self.sample_rate)
        self.set_amplitude(amplitude)
        frames = frame_port(link.grid.frame_len, plain_streams)
        self._frame_items = link.grid.frame_len if plain_streams else 1
        gr.basic_block.__init__(self, "otfs_frame_transmitter", [frames], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._resampler = Resampler(link.sample_rate, self.sample_rate, link.occupied_hz)
        self._length_tag, self._outbox, self._runs = length_tag, Outbox(), RunWatch(self)
        self._number, self._sink_is_fresh = 0, True
        self.enlarge_buffers(max(_SAMPLES_AT_ONCE, 4 * self._frame_items) * 8)

    def set_amplitude(self, amplitude: float) -> None:
        """Change the root mean square to `amplitude`, up to 0.35, from the next frame on."""
        self._amplitude = check_amplitude(amplitude)

    def start(self) -> bool:
        """Called by the scheduler."""
        if self._runs.start() == "new":
            self._number = 0
        check_same_frames(self, self.link.grid, upstream(self, modulator))
        self._outbox.drop_begun()
        self._sink_is_fresh = True
        return super().start()

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._outbox:
            most = max(1, _SAMPLES_AT_ONCE // self._layout.burst_len)
            items = min(len(input_items[0]) // self._frame_items, most) * self._frame_items
            frames = input_items[0][:items].reshape(-1, self.link.grid.frame_len)
            for i, frame in enumerate(frames):
                burst = self._lead_in.before(self._burst(frame))
                self._outbox.put(burst, *self._tags(i, burst.size))
                if self._sink_is_fresh and not self._length_tag:
                    split_first_send(self, self.nitems_written(0) + burst.size)
                self._sink_is_fresh = False
            self.consume_each(items)
        return self._outbox.write(self, output_items)

    def _burst(self, frame: np.ndarray) -> np.ndarray:
        if not np.isfinite(frame).all():
            self.report("not_finite", f"frame {self._number} holds NaN or infinity; sent zeros")
            frame = np.zeros_like(frame)
        amplitude = self._amplitude
        label = Label(self._number, backoff_steps(frame, amplitude))
        if label.backoff_db > _NOTABLE_BACKOFF_DB:
            self.report(
                "scaled",
                f"frame {label.number} would be clipped, so it is sent {label.backoff_db:g} dB "
                f"weaker; the receiver undoes that, and so raises its noise. {_why_strong(frame)}",
            )
        self._number += 1
        self.counters["frames"] += 1
        burst = own_burst(self._layout, frame, label, amplitude)
        if self._resampler.step == 1:
            return burst
        burst = np.concatenate([self._resampler.push(burst), self._resampler.flush()])
        if np.abs(parts := burst.view(np.float32)).max() > 1:
            self.report("clipped", "a peak was clipped after resampling: lower the amplitude")
            np.clip(parts, -1, 1, out=parts)
        return burst

    def _tags(self, frame: int, size: int) -> list[Tag]:
        given = self.get_tags_in_window(0, *(self._frame_items * i for i in (frame, frame + 1)))
        marks = (self._length_tag, "tx_sob", "tx_eob")
        tags = [
            (0, tag.key, tag_for_lead_in(tag, self._lead_in.seconds))
            for tag in given
            if str(tag.key) not in marks
        ]
        if self._length_tag:
            return [(0, pmt.intern(self._length_tag), pmt.from_long(size)), *tags]
        return [(0, TX_SOB, pmt.PMT_T), *tags, (size - 1, TX_EOB, pmt.PMT_T)]


def _why_strong(frame: np.ndarray) -> str:
    power = float(np.mean(abs(frame.astype(complex)) ** 2))
    if power < 1.5:
        return "Its peaks are high, as when the symbols repeat or their mean is not 0"
    return (
        f"Its mean power is {power:.3g}, where 1 is expected: scale the symbols. GNU Radio's own "
        "QPSK constellation has power 4, so put a Multiply Const of 0.5 after its encoder"
    )


class frame_receiver(_OutboxBlock, gr.basic_block):
    """Finds the bursts of `otfs.frame_transmitter`; removes timing, frequency, DC and level.

    In: samples. Out: `grid.frame_len` samples for each frame, for the demodulator. The first has
    the tags `otfs_frame`, with the number and measures of `otfs.ReceivedFrame`, and `otfs_channel`,
    for the equalizer. A lost frame gives no samples.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        margin: the delay bin at which to put the earliest path.
        sample_rate: of the input, if that is not `link.sample_rate`. It is resampled inside.
        plain_streams: makes no difference, since both ports are plain streams.
    """

    def __init__(
        self,
        link: Link,
        margin: float = 0,
        *,
        sample_rate: float | None = None,
        plain_streams: bool = True,
    ) -> None:
        self.link = link
        self._core = FrameReceiver(link, margin, sample_rate, self.warn, self.counters)
        gr.basic_block.__init__(self, "otfs_frame_receiver", [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._outbox, self._runs = Outbox(), RunWatch(self)
        self.enlarge_buffers(_BUFFER_BYTES)

    def status(self) -> dict[str, int]:
        """Read the counters, as for a Function Probe.

        Returns:
            A copy of `counters`, whose keys docs/own-frames.md lists.
        """
        return dict(self.counters)

    def set_margin(self, margin: float) -> None:
        """Put the earliest path at the delay bin `margin`, from the next frame on."""
        self._core.margin = check_margin(self.link, margin)

    def start(self) -> bool:
        """Called by the scheduler."""
        senders = upstream(self, (modulator, frame_transmitter))
        if senders and all(isinstance(each, modulator) for each in senders):
            self.report("no_transmitter", _NO_TRANSMITTER)
        core = self._core
        if self._runs.start() == "resumed":
            core.finder.clock.interrupt(core.finder.pushed)
        elif core.finder.pushed:
            self._core = FrameReceiver(
                self.link, core.margin, core.sample_rate, self.warn, self.counters
            )
        self._outbox.drop_begun()
        return super().start()

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._outbox:
            core, samples, first = (
                self._core,
                input_items[0][:_SAMPLES_AT_ONCE],
                self.nitems_read(0),
            )
            tags = read_radio_tags(
                self, core.finder.clock, core.sample_rate, first, first + samples.size
            )
            for at, time in tags.times:
                core.set_time(core.finder.pushed + at - first, time)
            for frame in core.push(samples):
                channel = (0, CHANNEL_KEY, _channel_tag(frame))
                self._outbox.put(frame.samples, (0, FRAME_KEY, _frame_tag(frame)), channel)
            self.consume_each(samples.size)
        return self._outbox.write(self, output_items)


def _frame_tag(frame: ReceivedFrame) -> Any:
    fields = {name: it for name, it in vars(frame).items() if type(it) in (int, float, tuple)}
    return pmt.dict_add(plain_dict(fields), pmt.intern("gain"), pmt.from_complex(frame.gain))


def _channel_tag(frame: ReceivedFrame) -> Any:
    tag = channel_to_pmt(frame.paths)
    for name in ("noise_var", "paths_error"):
        tag = pmt.dict_add(tag, pmt.intern(name), pmt.from_double(min(getattr(frame, name), 1e30)))
    return tag
