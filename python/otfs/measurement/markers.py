# SPDX-License-Identifier: GPL-3.0-or-later
"""The robust frames that tell a receiver the plan, and where in it the transmitter is."""

import enum
import struct
from typing import NamedTuple

from ..coding.mcs import Mcs
from ..link.framing import CRC_BYTES, Frame, Header, data_code
from ..link.layout import Layout
from ..link.packets import MARKER_MAGIC

MAX_PIECES = 255
MOST_IN_A_ROW = 4
_VERSION = 1
_HEAD = struct.Struct(">2sBBIIBBB")
_LEAST_PIECE = 12  # bytes
_ROBUST_FIRST = ("bpsk-1/3", "bpsk-1/2", "qpsk-1/3", "qpsk-1/2", "qpsk-3/4")
_MOST_RUNS = 8  # whose plans are gathered at once


class MarkerKind(enum.IntEnum):
    """Where a marker is sent."""

    START = 0  # before the first train
    OPENING = 1
    CLOSING = 2
    END = 3  # after the last
    PROBE = 4  # before a train, from the one channel that its `place` names


class Marker(NamedTuple):
    """The payload of one marker."""

    kind: MarkerKind
    run: int  # a random number that tells one measurement from another
    train: int  # counted from 0; in an END marker, how many there were
    place: int  # among the markers that are sent in a row
    piece: int
    pieces: int
    text: bytes  # that piece of the packed plan

    def pack(self) -> bytes:
        """The bytes on the air."""
        return _HEAD.pack(MARKER_MAGIC, _VERSION, *self[:-1]) + self.text

    @classmethod
    def unpack(cls, payload: bytes) -> "Marker | None":
        """Undo `pack`. None for any other payload."""
        if len(payload) < _HEAD.size:
            return None
        magic, version, kind, run, train, place, piece, pieces = _HEAD.unpack_from(payload)
        if (
            (magic, version) != (MARKER_MAGIC, _VERSION)
            or kind > max(MarkerKind)
            or piece >= pieces
        ):
            return None
        return cls(MarkerKind(kind), run, train, place, piece, pieces, payload[_HEAD.size :])

    def frame(self, layout: Layout) -> Frame:
        """The frame that carries it."""
        payload, (mcs, _) = self.pack(), marker_format(layout)
        return Frame(Header(mcs, len(payload), self.place, version=layout.version), payload)


def marker_format(layout: Layout) -> tuple[Mcs, int]:
    """The most robust MCS at which a marker fits a frame, and the bytes of plan that it holds."""
    for mcs in map(Mcs.parse, _ROBUST_FIRST):
        room = data_code(layout, mcs).data_bytes - CRC_BYTES - _HEAD.size
        if room >= _LEAST_PIECE:
            return mcs, room
    grid = layout.grid
    raise ValueError(
        f"a grid of {grid.delay_bins} x {grid.doppler_bins} is too small for the frames that carry "
        "a measurement's plan; 32 x 16 and anything larger will do"
    )


def markers_in_a_row(pieces: int) -> int:
    """At each end of a train: enough for it to carry a whole plan of the usual size."""
    return min(max(-(-pieces // 2), 2), MOST_IN_A_ROW)


def pieces_of(packed: bytes, layout: Layout) -> list[bytes]:
    """A packed plan, cut for the markers."""
    _, room = marker_format(layout)
    if len(packed) > MAX_PIECES * room:
        raise ValueError(
            f"the plan takes {len(packed)} bytes on the air, and this grid carries at most "
            f"{MAX_PIECES * room}: sweep fewer values"
        )
    return [packed[start : start + room] for start in range(0, len(packed), room)]


class Gatherer:
    """Puts plans together from their pieces, in bounded memory whatever is heard."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._runs: dict[tuple[int, int], dict[int, bytes]] = {}

    def take(self, marker: Marker) -> bytes | None:
        """The packed plan, if this marker completes it."""
        key = marker.run, marker.pieces
        pieces = self._runs.pop(key, {}) | {marker.piece: marker.text}
        if sum(map(len, pieces.values())) > self._most_bytes:
            return None
        if len(pieces) == marker.pieces:
            return b"".join(pieces[piece] for piece in range(marker.pieces))
        self._runs[key] = pieces
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return None
