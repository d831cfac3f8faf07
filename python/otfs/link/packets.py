# SPDX-License-Identifier: GPL-3.0-or-later
"""Splitting packets into frames, and joining them again."""

from collections import Counter, deque

from ..coding.mcs import Mcs
from .clock import BurstTiming
from .framing import CRC_BYTES, SEQUENCES, Frame, Header, crc32, payload_capacity
from .layout import Layout
from .losses import LOSSES as LOSSES
from .losses import LossLedger

MAX_PACKET_BYTES = 2**20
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
        self._pieces: list[bytes] = []  # of the packet that has begun
        self._first = self._size = 0  # the number of its first frame; its bytes so far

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
        self._follow(header, place, repeat)
        packet = payload if header.first and header.last else self._join(header, payload)
        if packet is not None:
            self.counters["packets"] += 1
            self.counters["bytes"] += len(packet)
        return packet

    def _follow(self, header: Header | None, place: BurstTiming | None, maybe_repeat: bool) -> None:
        if place and place.after_gap:
            self.losses.overrun()
        if header:
            self.losses.number(header.sequence, place, maybe_repeat)
        if place and place.cut:
            self.losses.overrun()

    def _join(self, header: Header, piece: bytes) -> bytes | None:
        """Pieces go by their numbers, so nothing that comes between two of them does harm."""
        pieces, index = self._pieces, (header.sequence - self._first) % SEQUENCES
        same_role = header.first == (index == 0) and not header.last
        if same_role and pieces[index : index + 1] == [piece]:
            return None
        if header.first:
            self._first, index = header.sequence, 0
        elif not 0 < index <= len(pieces):
            return None
        self._size += len(piece) - sum(map(len, pieces[index:]))
        pieces[index:] = [piece]
        fits = self._size <= MAX_PACKET_BYTES + CRC_BYTES
        if fits and not header.last:
            return None
        whole, self._pieces, self._size = b"".join(pieces), [], 0
        packet = whole[:-CRC_BYTES]
        return packet if fits and whole[-CRC_BYTES:] == crc32(packet) else None
