# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as packets that each say where they belong, and the file put together again."""

import bisect
import math
import os
import secrets
import stat
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from ..common.terminal import log
from ..common.units import with_prefix
from .packets import frame_count

MAX_FILE_BYTES = 2**44
HEADER_BYTES = 18
_CHECKED, _UNCHECKED = b"\xd7F", b"\xd7P"
_UNKNOWN_SIZE = 2**48 - 1
_LEAST_PIECE = 128


class Piece(NamedTuple):
    """Part of a file."""

    checked: bool  # whether `name` is the file's CRC-32, and not a random number
    name: int
    size: int | None  # of the file; a pipe's is known only in its last piece
    offset: int
    data: bytes

    def pack(self) -> bytes:
        """Mark 2 bytes, name 4, size 6, offset 6, data."""
        size = _UNKNOWN_SIZE if self.size is None else self.size
        numbers = (self.name << 96 | size << 48 | self.offset).to_bytes(16, "big")
        return (_CHECKED if self.checked else _UNCHECKED) + numbers + self.data

    @classmethod
    def unpack(cls, packet: bytes) -> "Piece | None":
        """Undo `pack`; None for any other packet."""
        if len(packet) < HEADER_BYTES or packet[:2] not in (_CHECKED, _UNCHECKED):
            return None
        name, size, offset = (
            int.from_bytes(packet[start:end], "big") for start, end in ((2, 6), (6, 12), (12, 18))
        )
        known, data = None if size == _UNKNOWN_SIZE else size, packet[HEADER_BYTES:]
        if not offset + len(data) <= (MAX_FILE_BYTES if known is None else known) <= MAX_FILE_BYTES:
            return None
        return cls(packet[:2] == _CHECKED, name, known, offset, data)


class FileSender:
    """Cuts a file or a pipe into packets that fill frames of `frame_bytes`."""

    def __init__(self, file: BinaryIO, frame_bytes: int) -> None:
        self._file = file
        status = os.fstat(file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) and status.st_size else None
        if (self.size or 0) > MAX_FILE_BYTES:
            raise ValueError(f"a file must be at most {MAX_FILE_BYTES} bytes, not {self.size}")
        self._name = secrets.randbits(32) if self.size is None else checksum(file)
        self._piece_bytes = max(frame_bytes - HEADER_BYTES, _LEAST_PIECE)
        self._frame_bytes = frame_bytes
        self.bytes_read = 0

    def frames(self) -> int:
        """How many frames the file takes; 0 for a pipe."""
        whole, rest = divmod(self.size or 0, self._piece_bytes)
        each, last = (
            frame_count(HEADER_BYTES + size, self._frame_bytes)
            for size in (self._piece_bytes, rest)
        )
        return whole * each + (last if rest else 0)

    def packets(self) -> Iterator[tuple[bytes, bool]]:
        """The whole file once more, and whether more follows. Even an empty file has a packet."""
        if self._file.seekable():
            self._file.seek(0)
        offset, data = 0, self._file.read(self._piece_bytes)
        while True:
            following, end = self._file.read(self._piece_bytes), offset + len(data)
            if self.size is not None and (end >= self.size if following else end != self.size):
                raise ValueError(f"{self._file.name} changed its size while it was being sent")
            self.bytes_read += len(data)
            size = self.size if following else end
            yield (
                Piece(self.size is not None, self._name, size, offset, data).pack(),
                bool(following),
            )
            if not following:
                return
            offset, data = end, following


def checksum(file: BinaryIO) -> int:
    """The CRC-32 of a whole file."""
    file.seek(0)
    crc = 0
    while block := file.read(1 << 20):
        crc = zlib.crc32(block, crc)
    return crc


def free_bytes(file: BinaryIO) -> float:
    """The room on a file's disk; infinite if its file system does not say."""
    disk = os.fstatvfs(file.fileno())
    return disk.f_bavail * disk.f_frsize if disk.f_blocks else math.inf


class Collector:
    """Writes the pieces of the first file that it hears, each at its offset.

    `ignored` counts "other_packets", pieces of "other_files", and pieces that claim a place in a
    file "too_large" for the disk.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._first: Piece | None = None
        self._edges: list[int] = []  # start, end, start, end... of what has arrived
        self.size: int | None = None
        self.ignored: Counter[str] = Counter()
        self.refusal = ""  # why the first piece that was too large was passed over

    @property
    def started(self) -> bool:
        """Whether any piece has come."""
        return self._first is not None

    @property
    def complete(self) -> bool:
        """Whether every byte has come."""
        return self.size is not None and self._edges == ([0, self.size] if self.size else [])

    @property
    def received(self) -> int:
        """How many bytes have."""
        edges = self._edges.copy()
        return sum(edges[1::2]) - sum(edges[::2])

    @property
    def unbroken(self) -> int:
        """How many have come before the first gap."""
        edges = self._edges[:2]
        return edges[1] if edges and not edges[0] else 0

    @property
    def extent(self) -> int:
        """The offset after the last byte that has come."""
        return sum(self._edges[-1:])

    def missing(self) -> list[tuple[int, int | None]]:
        """Each gap's first byte and the one after its last; None if the size is not known."""
        edges = [0, *self._edges]
        ends = [*edges[1::2], self.size]
        return [(start, end) for start, end in zip(edges[::2], ends, strict=True) if start != end]

    def take(self, packet: bytes) -> None:
        """Take any packet."""
        piece = Piece.unpack(packet)
        if piece is None:
            self.ignored["other_packets"] += 1
        elif not self._belongs(piece):
            self.ignored["other_files"] += 1
        elif (size := self._new_extent(piece)) and size - self.received > free_bytes(self._file):
            self.ignored["too_large"] += 1
            if not self.refusal:
                self.refusal = (
                    f"a file of {with_prefix(size, 'B')} was passed over: "
                    f"only {with_prefix(free_bytes(self._file), 'B')} of the disk is free"
                )
                log.warning("%s", self.refusal)
        else:
            self._file.seek(piece.offset)
            self._file.write(piece.data)
            self._file.flush()  # so that nothing counts as received that a full disk did not take
            self._add(piece.offset, piece.offset + len(piece.data))
            self._first = self._first or piece
            self.size = self.size if piece.size is None else piece.size

    def finish(self) -> bool:
        """Give the file its full size. Return False if it is complete but not what was sent."""
        self._file.flush()
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            return True
        if self.size is not None:
            self._file.truncate(self.size)
        first = self._first
        return not (self.complete and first and first.checked) or checksum(self._file) == first.name

    def _belongs(self, piece: Piece) -> bool:
        if self._first is None:
            return True
        size = self.size if piece.size is None else piece.size
        end = max(piece.offset + len(piece.data), self.extent)
        fits = size is None or (end <= size and self.size in (None, size))
        return piece[:2] == self._first[:2] and fits

    def _new_extent(self, piece: Piece) -> int:
        """The size that a piece claims for the file, if that is news and is more than it brings."""
        end = piece.offset + len(piece.data)
        claimed = end if piece.size is None else piece.size
        only_appends = claimed == end and piece.offset <= self.extent
        return 0 if self.size is not None or only_appends or claimed <= self.extent else claimed

    def _add(self, start: int, end: int) -> None:
        if start < end:
            low = bisect.bisect_left(self._edges, start)
            high = bisect.bisect_right(self._edges, end)
            self._edges[low:high] = [at for at, i in ((start, low), (end, high)) if i % 2 == 0]
