"""Packets as PDUs, and the source block that queues them for sending."""

from collections import deque
from typing import Any, NamedTuple

import pmt

from ..link.clock import Time
from ..link.framing import Frame, payload_capacity
from ..link.mcs import Mcs
from ..link.packets import Splitter, check_packet_size
from ..link.settings import Link, check_link
from .base import StreamBlock
from .messages import read_time
from .serial import bytes_of, time_to_pmt

IN, OUT = pmt.intern("in"), pmt.intern("out")
TX_TIME, TX_SOB, TX_EOB = map(pmt.intern, ("tx_time", "tx_sob", "tx_eob"))
MAX_QUEUED_BYTES = 2**25
MAX_QUEUED_PACKETS = 2**16
_KEYS = (pmt.intern("mcs"), TX_TIME, pmt.intern("more"))


class _Request(NamedTuple):
    data: bytes
    mcs: Mcs
    time: Time | None
    more: bool  # whether the burst goes on with the next packet


def _read_pdu(message: Any, mcs: Mcs) -> _Request:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError("it is not a PDU: a pair of a dictionary and a vector of bytes")
    check_packet_size(pmt.length(pmt.cdr(message)))
    if not pmt.is_dict(pmt.car(message)):
        raise ValueError("its metadata is not a dictionary")
    name, time, more = (pmt.dict_ref(pmt.car(message), key, pmt.PMT_NIL) for key in _KEYS)
    return _Request(
        bytes_of(pmt.cdr(message)),
        mcs if pmt.is_null(name) else Mcs.parse(str(name) if pmt.is_symbol(name) else ""),
        None if pmt.is_null(time) else read_time("tx_time", time),
        pmt.eq(more, pmt.PMT_T),
    )


class PacketSource(StreamBlock):
    """What the transmitter and the packet encoder share: PDUs wait here and leave as frames."""

    def take_packets(self, link: Link, mcs: str, length_tag: str, items_per_frame: int) -> None:
        """Call once, from `__init__`."""
        if not isinstance(length_tag, str):
            raise ValueError(f"length_tag must be a name such as 'packet_len', not {length_tag!r}")
        self.link = check_link(link)
        self.set_mcs(mcs)
        self._length_key = pmt.intern(length_tag) if length_tag else None
        self._items_per_frame = items_per_frame
        self._split = Splitter(link.layout)
        self._requests: deque[_Request] = deque()
        self._frames: deque[Frame] = deque()
        self._queued_bytes, self._more = 0, False
        self.gateway.message_port_register_in(IN)
        self.set_msg_handler(IN, self._on_pdu)  # type: ignore[attr-defined]
        self.enlarge_buffers()

    def set_mcs(self, mcs: str) -> None:
        """Change the modulation and code rate, for packets that arrive from now on."""
        chosen = Mcs.parse(mcs)
        payload_capacity(self.link.layout, chosen)
        self._mcs = chosen

    def _on_pdu(self, message: Any) -> None:
        try:
            request = _read_pdu(message, self._mcs)
            payload_capacity(self.link.layout, request.mcs)
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")
            return
        size = self._queued_bytes + len(request.data)
        if size > MAX_QUEUED_BYTES or len(self._requests) >= MAX_QUEUED_PACKETS:
            self.report("dropped", "packets come faster than the link carries them; dropped one")
        else:
            self._queued_bytes = size
            self._requests.append(request)

    def next_frames(self, most: int, offset: int) -> list[Frame]:
        """Take frames that will be written from item `offset` on, and tag the packets' starts."""
        frames: list[Frame] = []
        while len(frames) < most and (self._frames or self._requests):
            if not self._frames:
                self._begin_packet(offset + len(frames) * self._items_per_frame)
            frames.append(self._frames.popleft())
            if not (self._frames or self._length_key or self._more):
                last = offset + len(frames) * self._items_per_frame - 1
                self.gateway.add_item_tag(0, last, TX_EOB, pmt.PMT_T)
        self.counters["frames"] += len(frames)
        return frames

    def _begin_packet(self, offset: int) -> None:
        data, mcs, time, more = self._requests.popleft()
        self._queued_bytes -= len(data)
        self._frames.extend(self._split(data, mcs))
        self.counters["packets"] += 1
        if self._length_key:
            length = pmt.from_long(len(self._frames) * self._items_per_frame)
            self.gateway.add_item_tag(0, offset, self._length_key, length)
        elif not self._more:
            self.gateway.add_item_tag(0, offset, TX_SOB, pmt.PMT_T)
        self._more = more
        if time:
            self.gateway.add_item_tag(0, offset, TX_TIME, time_to_pmt(time))
