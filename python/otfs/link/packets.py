"""Splitting packets into frames, joining them again, and accounting for every frame lost."""

from collections import Counter

from .framing import CRC_BYTES, SEQUENCES, Frame, Header, crc32, payload_capacity
from .layout import Layout
from .mcs import Mcs

MAX_PACKET_BYTES = 2**20
LOSSES = ("not_detected", "header", "crc", "overrun", "overload")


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
            frames.append(Frame(Header(mcs, len(piece), self._sequence, not start, last), piece))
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

    `frames` are good frames and `packets` whole packets. A lost frame counts under one of LOSSES;
    those that left no trace are found from the gap in the sequence numbers.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self._expected: int | None = None
        self._unnumbered = 0  # frames counted as lost since the last header
        self._after_overrun = False
        self._partial: bytearray | None = None

    def overrun(self) -> None:
        """Note that samples vanished here."""
        self._after_overrun = True

    def skip(self, frames: int) -> None:
        """Note frames lost here that have been counted already."""
        self._unnumbered += frames

    def lose(self, cause: str, header: Header | None = None) -> None:
        """Count a frame that was seen and lost."""
        self.counters[cause] += 1
        self._partial = None
        if header:
            self._number(header.sequence)
        else:
            self._unnumbered += 1

    def take(self, frame: Frame) -> bytes | None:
        """Take a good frame, and return the packet that it completes, if any."""
        header, payload = frame
        self.counters["frames"] += 1
        self._number(header.sequence)
        if header.first and header.last:
            return self._deliver(payload)
        if header.first:
            self._partial = bytearray()
        if (
            self._partial is None
            or len(self._partial) + len(payload) > MAX_PACKET_BYTES + CRC_BYTES
        ):
            self._partial = None
            return None
        self._partial += payload
        if not header.last:
            return None
        whole, self._partial = bytes(self._partial), None
        packet = whole[:-CRC_BYTES]
        return self._deliver(packet) if whole[-CRC_BYTES:] == crc32(packet) else None

    def _deliver(self, packet: bytes) -> bytes:
        self._partial = None
        self.counters["packets"] += 1
        self.counters["bytes"] += len(packet)
        return packet

    def _number(self, sequence: int) -> None:
        gap = 0 if self._expected is None else (sequence - self._expected) % SEQUENCES
        if gap:
            self._partial = None
        restarted = gap >= SEQUENCES // 2
        if gap > self._unnumbered and not restarted:
            cause = "overrun" if self._after_overrun else "not_detected"
            self.counters[cause] += gap - self._unnumbered
        self._expected = (sequence + 1) % SEQUENCES
        self._unnumbered, self._after_overrun = 0, False
