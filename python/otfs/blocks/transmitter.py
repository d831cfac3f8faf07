# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter block."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from ..link.settings import DEFAULT_AMPLITUDE, Link, check_link
from ..link.transmit import BurstResampler, LeadIn, check_amplitude, check_radio_rate, make_bursts
from .base import WORK_DONE, ends_on_error
from .burst_times import BurstTimer, time_of_lead_in
from .bursts import Slot
from .outbox import Outbox
from .pacing import IdleFiller, fill_lead_s, unread_items
from .pdus import BurstSource, PacketSource, split_first_send
from .requests import Request


def stream_ports(link: Link) -> list[type]:
    """A transmitter's outputs."""
    return [np.complex64] * check_link(link).streams


class SampleSource(BurstSource):
    """A `BurstSource` that writes the samples for a radio."""

    def make_samples(
        self,
        link: Link,
        mcs: str,
        amplitude: float,
        length_tag: str,
        sample_rate: float | None,
        fill_idle: bool,
        clock: Callable[[], Any] | None,
        lead_in_s: float,
    ) -> None:
        """Call once, from `__init__`."""
        rate = self.sample_rate = check_radio_rate(check_link(link), sample_rate)
        if fill_idle not in (True, False):
            raise ValueError(f"fill_idle must be True or False, not {fill_idle!r}")
        if fill_idle and clock is not None:
            raise ValueError("clock cannot time bursts with fill_idle, which writes no tags")
        self.set_amplitude(amplitude)
        self.timer = None if clock is None else BurstTimer(clock, link.sample_rate)
        self.queue_packets(link, mcs, length_tag, fill_lead_s(rate), not fill_idle, self.timer)
        for port in range(1, link.streams):
            self.gateway.set_min_output_buffer(port, self.gateway.min_output_buffer(0))
        resampled = 0 if rate == link.sample_rate else link.streams
        self._resamplers = [BurstResampler(link, rate) for _ in range(resampled)]
        self._frame_len = self._resamplers[0].length(1) if resampled else link.burst_len
        self._filler = IdleFiller(self._clock, rate) if fill_idle else None
        self._outbox, self._sink_is_fresh = Outbox(), True
        self.set_lead_in(lead_in_s)

    def set_amplitude(self, amplitude: float) -> None:
        """Change the root mean square to `amplitude`, up to 0.35, from the next frame on."""
        self._amplitude = check_amplitude(amplitude)

    def set_lead_in(self, lead_in_s: float) -> None:
        """Change the zeros before each burst to `lead_in_s` seconds, while no packet waits."""
        lead_in, none = LeadIn(lead_in_s, self.sample_rate), LeadIn(0, self.sample_rate)
        # A stream that never pauses is one burst of the radio.
        self._stream_lead_in, self._lead_in = (lead_in, none) if self._filler else (none, lead_in)
        self._queue.lead_in_s = self._lead_in.seconds

    def start(self) -> bool:
        """Called by the scheduler."""
        self._sink_is_fresh = True
        if self._stream_lead_in.samples:
            zeros = np.zeros((self.link.streams, self._stream_lead_in.samples), np.complex64)
            self._outbox.appendleft((zeros, ()))
            self._clock.add(self._stream_lead_in.seconds)
        return super().start()

    @property
    def busy(self) -> bool:
        """Whether to stop now would lose part of a packet."""
        return bool(self._queue or self._outbox or (self._filler and self._filler.owed))

    def write(self, outs: list[np.ndarray]) -> int:
        """Fill the start of each output with what should go now. Return how many samples."""
        count = self._write_bursts(outs)
        if self._filler and count:
            self._filler.note_burst()
        elif self._filler:
            count = self._filler.take(len(outs[0]), unread_items(self.gateway))
            for out in outs:
                out[:count] = 0
        return count

    def _write_bursts(self, outs: list[np.ndarray]) -> int:
        if not self._outbox:
            layout, room = self.link.layout, len(outs[0]) // self._frame_len
            slots = self.next_slots(min(max(room, 1), layout.batch))
            if not slots:
                return 0
            offset, frames = self.gateway.nitems_written(0), [slot.frame for slot in slots]
            if self._sink_is_fresh and self._flagged:
                self._sink_is_fresh = False
                zeros = 0 if slots[0].opening is None else self._lead_in.samples
                split_first_send(self.gateway, offset + zeros + self._frame_len)
            has_zeros = self._lead_in.samples and any(slot.opening is not None for slot in slots)
            if self._resamplers or has_zeros:
                self._outbox.extend((each, ()) for each in self._for_the_radio(slots, offset))
            else:
                self.tag_slots(slots, offset, self._frame_len)
                if room and len(outs) == 1:
                    out = outs[0][: len(frames) * self._frame_len]
                    return make_bursts(layout, frames, self._amplitude, out).size
                self._outbox.put(make_bursts(layout, frames, self._amplitude))
        return self._outbox.write(self.gateway, outs)

    def _for_the_radio(self, slots: list[Slot], offset: int) -> Iterator[np.ndarray]:
        """Each frame's streams, resampled and led in. Tags them as written from `offset` on."""
        bursts = make_bursts(self.link.layout, [slot.frame for slot in slots], self._amplitude)
        frames = bursts.reshape(self.link.streams, len(slots), -1).swapaxes(0, 1)
        for slot, samples in zip(slots, frames, strict=True):
            length = slot.packet_frames * self._frame_len
            if self._resamplers:
                length = self._resamplers[0].length(slot.packet_frames)
                pairs = zip(self._resamplers, samples, strict=True)
                samples = np.stack([each.push(stream, slot.closes) for each, stream in pairs])
            if slot.opening is not None:
                self.tag_opening(offset, slot.opening, self._lead_in.samples + length)
                samples = self._lead_in.before(samples)
            offset += samples.shape[1]
            if slot.closes:
                self.tag_closing(offset)
            yield samples


class transmitter(SampleSource, PacketSource, gr.sync_block):
    """OTFS transmitter: coding, pilots, the modulator, preamble and pulse shaping.

    In: PDUs of up to 1 MiB on port `in`, whose metadata may hold `mcs`, `more`, `tx_time`,
    `tx_freq` and `tx_command`. Out: one tagged burst for each, and nothing in between;
    a port for each of the link's streams.

    Args:
        link: an `otfs.Link`, equal to the receiver's.
        mcs: modulation and code rate, such as "qpsk-1/2" or "64qam-uncoded".
        amplitude: root mean square of the samples, up to 0.35.
        length_tag: the tag that gives a burst's length to a USRP Sink. With "", bursts are
            marked by `tx_sob` and `tx_eob`, and metadata `more` joins a packet to the next,
            if that comes in time.
        sample_rate: the radio's, if it is not `link.sample_rate`.
        fill_idle: write zeros between bursts and no tags, for a radio that needs a steady stream.
            The zeros run 0.1 s ahead of the air.
        clock: a function that returns the radio's time, such as `usrp_sink.get_time_now`. Every
            burst then gets a `tx_time`, which a USRP needs to send two streams in step.
        lead_in_s: seconds of zeros, up to 1, before each burst, for a radio that is slow to start.
            A PDU's `tx_time` is still that of its preamble.
    """

    def __init__(
        self,
        link: Link,
        mcs: str = "qpsk-1/2",
        amplitude: float = DEFAULT_AMPLITUDE,
        length_tag: str = "packet_len",
        *,
        sample_rate: float | None = None,
        fill_idle: bool = False,
        clock: Callable[[], Any] | None = None,
        lead_in_s: float = 0.0,
    ) -> None:
        gr.sync_block.__init__(self, "otfs_transmitter", None, stream_ports(link))
        self.make_samples(
            link, mcs, amplitude, length_tag, sample_rate, fill_idle, clock, lead_in_s
        )
        self.take_pdus()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self.has_ended() and not self.busy:
            return WORK_DONE
        return self.write(output_items) or self.rest(polling=bool(self._queue or self._filler))

    def _obeyable(self, request: Request) -> Request:
        request = super()._obeyable(request)
        if "tx_time" in request.tags:
            request.tags["tx_time"] = time_of_lead_in(
                request.tags["tx_time"], self._lead_in.seconds
            )
        return request
