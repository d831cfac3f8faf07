# SPDX-License-Identifier: GPL-3.0-or-later
"""The source blocks that queue PDUs for sending, and the tags of their bursts."""

from typing import Any

import pmt

from ..coding.mcs import Mcs
from ..link.framing import payload_capacity
from ..link.settings import Link, check_link
from .base import StreamBlock
from .burst_times import BurstTimer
from .bursts import BurstQueue, Slot
from .pacing import AirClock
from .requests import Request, read_pdu

IN, OUT = pmt.intern("in"), pmt.intern("out")
TX_SOB, TX_EOB, TX_COMMAND = map(pmt.intern, ("tx_sob", "tx_eob", "tx_command"))
MAX_QUEUED_BYTES = 2**25
MAX_QUEUED_PACKETS = 2**16
POLL_MS, _IDLE_MS = 2, 250  # the scheduler's waits after a call that wrote nothing
_HORIZON_S = 1.0
_SPLIT_SAMPLES = 32  # within a frame's closing silence


def split_first_send(block: Any, frame_end: int) -> None:
    """Make a USRP Sink send the first frame, which ends before sample `frame_end`, in two parts.

    Without a length tag the sink begins with an empty send. On an X310, N310 or X410, UHD then
    clears the end flag of the next. A sink starts a new send at a command, even an empty one.
    """
    tag_outputs(block, frame_end - _SPLIT_SAMPLES, TX_COMMAND, pmt.make_dict())


def tag_outputs(block: Any, offset: int, key: Any, value: Any) -> None:
    """Tag every output. A USRP Sink reads only its first input, but either may lead there."""
    for port in range(block.output_signature().max_streams()):
        block.add_item_tag(port, offset, key, value)


class BurstSource(StreamBlock):
    """A block in which packets wait, and from which they leave as frames in tagged bursts."""

    def queue_packets(
        self,
        link: Link,
        mcs: str,
        length_tag: str,
        lead_s: float = 0.0,
        tagged: bool = True,
        timer: BurstTimer | None = None,
    ) -> None:
        """Call once, from `__init__`. `lead_s` is how far ahead of the air it runs when idle."""
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag must be a name such as 'packet_len', not {length_tag!r}")
        self.link = check_link(link)
        self.set_mcs(mcs)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._tagged, self._flagged = tagged, tagged and not length_tag
        self._clock = AirClock(_HORIZON_S + lead_s)
        self._queue = BurstQueue(link, self._flagged, self._clock, timer)
        self._ending = False  # whether the last packet has come
        self.enlarge_buffers()

    def set_mcs(self, mcs: str) -> None:
        """Change the modulation and code rate to `mcs`, for packets that arrive from now on."""
        chosen = Mcs.parse(mcs)
        payload_capacity(self.link.layout, chosen)
        self._mcs = chosen

    def next_slots(self, most: int) -> list[Slot]:
        """Take the frames that should be written now."""
        slots = self._queue.take(most, self._ending)
        if slots:
            self.counters["frames"] += len(slots)
            self.counters["packets"] += sum(slot.frame.header.first for slot in slots)
        return slots

    def tag_opening(self, offset: int, tags: dict[str, Any], packet_items: int) -> None:
        """Mark the item at which a burst begins."""
        if self._flagged:
            tag_outputs(self.gateway, offset, TX_SOB, pmt.PMT_T)
        elif self._tagged:
            tag_outputs(self.gateway, offset, self._length_key, pmt.from_long(packet_items))
        for key, value in tags.items():
            tag_outputs(self.gateway, offset, pmt.intern(key), value)

    def tag_closing(self, end: int) -> None:
        """Mark the burst that ends before item `end`."""
        if self._flagged:
            tag_outputs(self.gateway, end - 1, TX_EOB, pmt.PMT_T)

    def tag_slots(self, slots: list[Slot], offset: int, frame_items: int) -> None:
        """Mark the bursts of frames that are written from item `offset` on."""
        for slot in slots:
            if slot.opening is not None:
                self.tag_opening(offset, slot.opening, slot.packet_frames * frame_items)
            offset += frame_items
            if slot.closes:
                self.tag_closing(offset)


class PacketSource(BurstSource):
    """A `BurstSource` whose packets are the PDUs on port `in`."""

    def take_pdus(self) -> None:
        """Call once, from `__init__`."""
        self.gateway.message_port_register_in(IN)
        self.set_msg_handler(IN, self._on_pdu)  # type: ignore[attr-defined]

    def start(self) -> bool:
        """Called by the scheduler."""
        self._ending &= bool(self._queue)  # unless it ended, and is being run again
        return super().start()

    def has_ended(self) -> bool:
        """Whether the last PDU has come. Ask in each `work`, and end once all is out."""
        gateway = self.gateway
        if gateway.finished():  # or the scheduler would end the block at its first pause
            gateway.clear_finished()
            self._ending = True
        return self._ending and not gateway.nmsgs(IN)

    def rest(self, polling: bool) -> int:
        """What `work` returns when it has nothing to write. `polling`: it may have, unasked."""
        self.gateway.set_blkd_input_timer_value(POLL_MS if polling else _IDLE_MS)
        return 0

    def _on_pdu(self, message: Any) -> None:
        try:
            request = self._obeyable(read_pdu(message, self._mcs))
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")
            return
        size = self._queue.waiting_bytes + len(request.data)
        if size > MAX_QUEUED_BYTES or len(self._queue) >= MAX_QUEUED_PACKETS:
            self.report(
                "dropped",
                "packets come faster than the link carries them; dropped one. "
                "The OTFS Stream Transmitter holds its source up instead",
            )
        else:
            self._queue.put(request)

    def _obeyable(self, request: Request) -> Request:
        payload_capacity(self.link.layout, request.mcs)
        if request.tags and not self._tagged:
            for key in request.tags.keys() - {"tx_time"}:
                raise ValueError(
                    f"{key} cannot be obeyed with fill_idle, which writes no tags; "
                    "send the setting to the sink's own message port"
                )
            self.report("untimed", "tx_time cannot be honoured with fill_idle; sent at once")
            request = request._replace(tags={})
        if request.unknown_keys:
            self.report(
                "ignored_keys",
                f"ignored the metadata {request.unknown_keys[0][:40]!r}: "
                "only tx_time, tx_freq and tx_command reach the radio",
            )
        return request
