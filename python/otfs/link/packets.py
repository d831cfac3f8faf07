# SPDX-License-Identifier: GPL-3.0-or-later
"""Splitting packets into frames, and joining them again."""

from collections import Counter, deque

from ..coding.mcs import Mcs
from .clock import BurstTiming
from .framing import CRC_BYTES, SEQUENCES, Frame, Header, crc32, payload_capacity
from .layout import Layout
from .losses import LossLedger

MAX_PACKET_BYTES = 2**20
MARKER_MAGIC = b"\xd7M"  # begins the frames that `measure` sends between its trains
_REMEMBERED = 32  # frames, by which a duplicate is known


class Splitter:
    """Numbers the frames of a stream of packets."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sequence = 0

    def __call__(self, packet: bytes, mcs: Mcs) -> list[Frame]:
        """The frames of the next packet."""
        check_packet_size(len(packet))
        capacity = payload_capacity(self._layout, mcs)
        if len(packet) > capacity:  # so that pieces of two packets can never pass for one
            packet += crc32(packet)
        frames = []
        for start in range(0, max(len(packet), 1), capacity):
            piece = packet[start : start + capacity]
            last = start + capacity >= len(packet)
            header = Header(mcs, len(piece), self._sequence, not start, last, self._layout.version)
            frames.append(Frame(header, piece))
            self._sequence = (self._sequence + 1) % SEQUENCES
        return frames


def frame_count(size: int, capacity: int) -> int:
    """How many frames of `capacity` bytes a packet takes."""
    return 1 if size <= capacity else -(-(size + CRC_BYTES) // capacity)


def check_packet_size(size: int) -> None:
    """Refuse a packet past the limit."""
    if size > MAX_PACKET_BYTES:
        raise ValueError(f"a packet must be at most {MAX_PACKET_BYTES} bytes, not {size}")


class Joiner:
    """Takes frames in the order they were on the air, and counts into `counters`.

    `frames` are good frames and `packets` whole packets. A lost frame counts under one of LOSSES.
    A frame's `place` tells a long gap from a restart, and a loss to an overrun from any other.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self.counters, self.losses = counters, LossLedger(counters)
        self._recent: deque[tuple[int, bytes]] = deque(maxlen=_REMEMBERED)
        self._pieces: dict[int, Frame] = {}  # of packets that are not whole yet, by their numbers
        self._size = 0  # of those, in bytes
        self.out_of_step = False  # whether a late antenna may give frames after their time

    def lose(
        self, cause: str, header: Header | None = None, place: BurstTiming | None = None
    ) -> None:
        """Count a frame that was seen and lost, to `cause` unless an overrun cut it."""
        cause = "overrun" if place and place.cut else cause
        self.counters[cause] += 1
        if header is None:
            self.losses.lose_unnumbered(cause, 1)
        self._follow(header, place, maybe_repeat=True)

    def take(self, frame: Frame, place: BurstTiming | None = None) -> bytes | None:
        """Take a good frame, and return the packet that it completes, if any."""
        header, payload = frame
        self.counters["frames"] += 1
        if repeat := (header.sequence, payload) in self._recent:
            self.counters["duplicates"] += 1
        self._recent.append((header.sequence, payload))
        is_marker = payload.startswith(MARKER_MAGIC)
        self._follow(header, place, repeat or self.out_of_step, is_marker)
        packet = payload if header.first and header.last else self._join(frame)
        if packet is not None:
            self.counters["packets"] += 1
            self.counters["bytes"] += len(packet)
        return packet

    def _follow(
        self,
        header: Header | None,
        place: BurstTiming | None,
        maybe_repeat: bool,
        marker: bool = False,
    ) -> None:
        if place and place.after_gap:
            self.losses.overrun()
        if header:
            self.losses.number(header.sequence, place, maybe_repeat, marker)
        if place and place.cut:
            self.losses.overrun()

    def _join(self, frame: Frame) -> bytes | None:
        """Pieces go by their numbers, so they may come in any order and with others between."""
        pieces, number = self._pieces, frame.header.sequence
        old, pieces[number] = pieces.pop(number, None), frame
        self._size += len(frame.payload) - (len(old.payload) if old else 0)
        while self._size > 2 * MAX_PACKET_BYTES:
            self._size -= len(pieces.pop(next(iter(pieces))).payload)
        after = self._run(number, 1) if frame.header.last or not old else []
        run = after and self._run(number, -1)[::-1] + after[1:]
        whole = b"".join(pieces[each].payload for each in run)
        packet = whole[:-CRC_BYTES]
        if len(packet) > MAX_PACKET_BYTES or whole[-CRC_BYTES:] != crc32(packet):
            return None
        self._size -= sum(len(pieces.pop(each).payload) for each in set(run))
        return packet

    def _run(self, start: int, step: int) -> list[int]:
        """The numbers from one on to an end of its packet; none if a piece is missing."""
        for count in range(len(self._pieces)):
            if not (piece := self._pieces.get((start + step * count) % SEQUENCES)):
                break
            if piece.header.last if step > 0 else piece.header.first:
                return [(start + step * i) % SEQUENCES for i in range(count + 1)]
        return []
