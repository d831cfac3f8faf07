# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of bytes over the link: the transmitter that takes one, and the block that gives it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..common.checks import whole_number
from ..link.framing import SEQUENCES
from ..link.packets import MAX_PACKET_BYTES, frame_count
from ..link.sequence import frames_missing
from ..link.settings import DEFAULT_AMPLITUDE, Link, check_link
from .base import Block, ends_on_error
from .bursts import GATHER_S
from .outbox import Outbox
from .pdus import IN, POLL_MS
from .requests import Request, failed_its_crc, split_pdu
from .transmitter import SampleSource, stream_ports

MAX_UNWRITTEN_BYTES = 2**28
PART_PACKET_S = 0.01  # after which whole units go, though they do not fill a packet
PART_UNIT_S = 0.5  # of silence from the source, after which part of a unit goes
_QUEUE_S = 2 * GATHER_S  # of air time, beyond which the source is held up
_PROBE_S = 0.05


class stream_transmitter(SampleSource, gr.basic_block):
    """The OTFS transmitter for a stream of bytes. It holds its source up, and so drops nothing.

    In: bytes. Out: bursts, as from `otfs.transmitter`. Each packet fills a frame, except when the
    source pauses or ends. After the receiver, `otfs.packets_to_stream` gives the stream back.

    Args:
        link: an `otfs.Link`, equal to the receiver's.
        mcs: modulation and code rate, such as "qpsk-1/2".
        amplitude: root mean square of the samples, up to 0.35.
        length_tag: the tag that gives a burst's length to a USRP Sink. With "", bursts are marked
            by `tx_sob` and `tx_eob`.
        sample_rate: the radio's, if it is not `link.sample_rate`.
        fill_idle: write zeros between bursts and no tags, for a radio that needs a steady stream.
        clock: a function that returns the radio's time, to give every burst a `tx_time`.
        unit_bytes: packets hold whole units of this size, so that a loss leaves the rest aligned.
            188 for MPEG transport streams.
        lead_in_s: seconds of zeros, up to 1, before each burst, for a radio that is slow to start.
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
        unit_bytes: int = 1,
        clock: Callable[[], Any] | None = None,
        lead_in_s: float = 0.0,
    ) -> None:
        gr.basic_block.__init__(self, "otfs_stream_transmitter", [np.uint8], stream_ports(link))
        self._unit = whole_number("unit_bytes", unit_bytes, 1, MAX_PACKET_BYTES)
        self.make_samples(
            link, mcs, amplitude, length_tag, sample_rate, fill_idle, clock, lead_in_s
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        if fill_idle:
            self.set_blkd_input_timer_value(POLL_MS)
        self._part = b""  # less than a packet
        self._in_unit = 0  # how much of the current unit has gone
        self._part_since = self._read_at = self._probed_at = 0.0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Asking for input lets the scheduler end the block, if the source has ended."""
        if self.busy or self._part:
            return [0]
        if self._filler:  # must go on unasked, so it asks only now and then
            if time.monotonic() < self._probed_at + _PROBE_S:
                return [0]
            if noutput_items == 1:  # the scheduler's last try
                self._probed_at = time.monotonic()
        return [1]

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        taken = self._cut_packets(input_items[0])
        self.consume_each(taken)
        count = self.write(output_items)
        if not (count or taken):
            time.sleep(POLL_MS / 1000)
        return count

    def _claim_input_buffer(self) -> None:
        """The usual buffer holds many frames' bytes; a larger would only delay a live source."""

    def _cut_packets(self, waiting: np.ndarray) -> int:
        """Queue what there is room for, and return how many of the waiting bytes that took."""
        now, unit, taken = time.monotonic(), self._unit, 0
        full = max(self.link.payload_bytes(self._mcs) // unit, 1) * unit
        while taken < waiting.size and self._queue.waiting_s < _QUEUE_S:
            size = full - self._in_unit
            if len(self._part) + self._in_unit < unit:
                self._part_since = now
            piece = waiting[taken : taken + max(size - len(self._part), 0)]
            self._part, self._read_at = self._part + piece.tobytes(), now
            taken += piece.size
            if len(self._part) >= size:
                self._send(size)
        # A short packet takes a whole frame, so it goes only when the air has nothing better.
        if self._part and not waiting.size and not self._queue.waiting_s:
            whole = (self._in_unit + len(self._part)) // unit * unit - self._in_unit
            if whole > 0 and now > self._part_since + PART_PACKET_S:
                self._send(whole)
            elif now > self._read_at + PART_UNIT_S:
                self._send(len(self._part))
        return taken

    def _send(self, size: int) -> None:
        self._queue.put(Request(self._part[:size], self._mcs, True, {}))
        self._part, self._in_unit = self._part[size:], (self._in_unit + size) % self._unit
        self.counters["bytes"] += size


class packets_to_stream(Block, gr.sync_block):
    """Joins received packets into a stream of bytes, and ends it when the receiver has ended.

    In: a receiver's PDUs on port `in`. Out: their bytes. Where frames were lost, the next byte has
    the tag `otfs_gap` with their number, which is logged and added to `counters["lost_frames"]`.

    Args:
        link: the receiver's.
    """

    def __init__(self, link: Link) -> None:
        gr.sync_block.__init__(self, "otfs_packets_to_stream", None, [np.uint8])
        self.link = check_link(link)
        self._outbox, self._unwritten_bytes = Outbox(), 0
        self._expected: int | None = None
        self.message_port_register_in(IN)
        self.set_msg_handler(IN, self._on_pdu)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        while self.finished() and self.nmsgs(IN):  # the notice of the end can overtake them
            self._on_pdu(self.delete_head_nowait(IN))
        count = self._outbox.write(self, output_items)
        self._unwritten_bytes -= count
        return count

    def _on_pdu(self, message: Any) -> None:
        try:
            fields, data = split_pdu(message)
            frames = self._frames_of(fields, len(data))
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")
            return
        if failed_its_crc(fields):  # it counts as lost, at the next
            return
        if self._unwritten_bytes + len(data) > MAX_UNWRITTEN_BYTES:
            self.report("dropped", "packets come faster than the stream is read; dropped one")
            return
        lost = 0 if frames is None else self._lost_before(*frames)
        if lost:
            self.report("lost_frames", f"data is missing at byte {self.counters['bytes']}", lost)
        gap = [(0, pmt.intern("otfs_gap"), pmt.from_long(lost))] if lost else []
        self._outbox.put(np.frombuffer(data, np.uint8), *gap)
        self._unwritten_bytes += len(data)
        self.counters.update(packets=1, bytes=len(data))

    def _frames_of(self, fields: dict[str, Any], size: int) -> tuple[int, int] | None:
        """The numbers of a packet's first frame and of the frame after its last, if it says."""
        sequence, mcs = fields.get("sequence"), fields.get("mcs")
        if sequence is None or mcs is None:
            return None
        if not (pmt.is_integer(sequence) and pmt.is_symbol(mcs)):
            raise ValueError("its sequence and mcs are not a receiver's")
        end = pmt.to_long(sequence) + 1
        return (end - frame_count(size, self.link.payload_bytes(str(mcs)))) % SEQUENCES, end

    def _lost_before(self, first: int, end: int) -> int:
        expected, self._expected = self._expected, end
        if expected is not None:
            gap = (first - expected) % SEQUENCES
            return frames_missing(gap, first, slots=None, pace=1, timed=False) or 0
        if first:
            message = "the stream's start was lost, or was sent before the receiver listened"
            self.report("missed_at_start", message, first)
        return 0
