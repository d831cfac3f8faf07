# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's bytes and symbols: header, CRC, scrambler and code."""

import binascii
import functools
import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coding.code import ChannelCode
from ..coding.constellation import error_power, map_bits, soft_bits
from ..coding.mcs import Mcs
from .layout import FrameLayout

FORMAT_VERSION = 2  # the latest that is read
SEQUENCES = 2**16
CRC_BYTES = 4
_HEADER_BYTES = 8
_HEADER_MODULATION = "qpsk"
_SCRAMBLER_SKIP = 4096


class OtherFormatError(ValueError):
    """A sound header of another air format."""


class Header(NamedTuple):
    """What a frame says about itself."""

    mcs: Mcs
    length: int  # of the payload, in bytes
    sequence: int
    first: bool = True  # whether the payload starts a packet
    last: bool = True  # whether it ends one
    version: int = 1  # of the air format

    def pack(self) -> bytes:
        """Version 4 bits, first 1, last 1, MCS 6, length 20, sequence 16, CRC 16."""
        flags = self.version << 8 | self.first << 7 | self.last << 6 | self.mcs.id
        fields = (flags << 36 | self.length << 16 | self.sequence).to_bytes(6, "big")
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")

    @classmethod
    def unpack(cls, data: bytes, layout: FrameLayout) -> "Header":
        """Undo `pack`. The ValueError says why a header is refused."""
        if len(data) != _HEADER_BYTES or binascii.crc_hqx(data, 0xFFFF):
            raise ValueError("its CRC is wrong")
        fields = int.from_bytes(data[:6], "big")
        if fields >> 44 != layout.version:
            raise OtherFormatError(f"it is of air format {fields >> 44}, not {layout.version}")
        mcs, length = Mcs.from_id(fields >> 36 & 63), fields >> 16 & 0xFFFFF
        if length > payload_capacity(layout, mcs):
            raise ValueError(f"its length of {length} bytes does not fit the frame")
        first, last = bool(fields >> 43 & 1), bool(fields >> 42 & 1)
        return cls(mcs, length, fields & 0xFFFF, first, last, layout.version)


class Frame(NamedTuple):
    """A header and its payload."""

    header: Header
    payload: bytes


@functools.lru_cache(maxsize=256)
def data_code(layout: FrameLayout, mcs: Mcs) -> ChannelCode:
    """The code of a frame's data cells."""
    return ChannelCode.for_symbols(mcs, layout.data_len)


@functools.lru_cache(maxsize=16)
def _header_code(layout: FrameLayout) -> ChannelCode:
    return ChannelCode(_HEADER_BYTES, 2 * layout.header_len, 2)


def payload_capacity(layout: FrameLayout, mcs: Mcs) -> int:
    """The most payload bytes that a frame holds."""
    capacity = data_code(layout, mcs).data_bytes - CRC_BYTES
    if capacity < 1:
        raise ValueError(f"the grid is too small for mcs {mcs}: choose a higher one, or more bins")
    return capacity


@functools.lru_cache(maxsize=64)
def _scrambler_bytes(length: int) -> np.ndarray:
    sequence = np.zeros(_SCRAMBLER_SKIP + 256 + length + 18, np.uint8)
    sequence[:23] = (167 * np.arange(23) + 13) % 256
    for i in range(23, sequence.size - 18, 18):
        sequence[i : i + 18] = sequence[i - 18 : i] ^ sequence[i - 23 : i - 5]
    return sequence[_SCRAMBLER_SKIP:]


def scramble(data: np.ndarray, sequence: int) -> np.ndarray:
    """Whiten bytes (..., length), or undo that."""
    length = data.shape[-1]
    return data ^ _scrambler_bytes(length)[sequence % 256 :][:length]


def crc32(*parts: bytes) -> bytes:
    """The CRC-32 of IEEE 802.3 over the parts in turn, low byte first."""
    return functools.reduce(lambda crc, part: zlib.crc32(part, crc), parts, 0).to_bytes(4, "little")


def data_block(layout: FrameLayout, frame: Frame) -> np.ndarray:
    """Payload, CRC and padding, scrambled: what the code is given."""
    block = frame.payload + crc32(frame.header.pack(), frame.payload)
    block = block.ljust(data_code(layout, frame.header.mcs).data_bytes, b"\0")
    return scramble(np.frombuffer(block, np.uint8), frame.header.sequence)


def checked_payload(header: Header, block: np.ndarray) -> bytes | None:
    """Undo `data_block`; None if the CRC is wrong."""
    data = scramble(block, header.sequence).tobytes()
    payload = data[: header.length]
    sent_crc = data[header.length : header.length + CRC_BYTES]
    return payload if sent_crc == crc32(header.pack(), payload) else None


def header_symbols(layout: FrameLayout, headers: Sequence[Header]) -> np.ndarray:
    """The symbols of F headers, shape (F, header_len). They must not be changed."""
    return _header_symbols(layout, tuple(headers))


@functools.lru_cache(maxsize=8)  # each turbo round asks again
def _header_symbols(layout: FrameLayout, headers: Sequence[Header]) -> np.ndarray:
    if not layout.header_len:
        return np.zeros((len(headers), 0), np.complex64)
    packed = np.frombuffer(b"".join(map(Header.pack, headers)), np.uint8).reshape(len(headers), -1)
    return map_bits(_HEADER_MODULATION, _header_code(layout).encode(scramble(packed, 0)))


def encode_frames(layout: FrameLayout, frames: Sequence[Frame]) -> np.ndarray:
    """The header and data symbols of F frames, shape (F, header_len + data_len)."""
    symbols = np.empty((len(frames), layout.cells.size), np.complex64)
    symbols[:, : layout.header_len] = header_symbols(layout, [frame.header for frame in frames])
    row = 0
    for mcs, run in itertools.groupby(frames, lambda frame: frame.header.mcs):
        blocks = np.stack([data_block(layout, frame) for frame in run])
        bits = data_code(layout, mcs).encode(blocks)
        symbols[row : row + len(blocks), layout.header_len :] = map_bits(mcs.modulation, bits)
        row += len(blocks)
    return symbols


def decode_headers(
    layout: FrameLayout, symbols: np.ndarray, error_var: np.ndarray | None = None
) -> list[Header | ValueError]:
    """The header of each of F frames of symbols, or why it has none.

    `error_var` is used if there is one for each symbol. One for a whole frame is measured instead.
    """
    received = np.ascontiguousarray(symbols[:, : layout.header_len])
    if error_var is None or error_var.shape[1] == 1:
        error_var = error_power(_HEADER_MODULATION, received)[:, None] + 1e-3
    else:
        error_var = error_var[:, : layout.header_len]
    llrs = soft_bits(_HEADER_MODULATION, received, error_var)
    headers: list[Header | ValueError] = []
    for packed in scramble(_header_code(layout).decode(llrs)[0], 0):
        try:
            headers.append(Header.unpack(packed.tobytes(), layout))
        except ValueError as error:
            headers.append(error.with_traceback(None))
    return headers
