# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs and dictionaries through PMT's serial form.

Building one with `pmt.dict_add` takes some thirty calls, and its bytes cross one at a time. This
takes one call. The form is that of GNU Radio's files and sockets, so it does not change.
"""

import functools
import struct
from typing import Any

import pmt

_PAIR, _ENTRY, _END = b"\x07", b"\x09\x07", b"\x06"
_BYTES = struct.Struct(">BBIBB")  # a uniform vector, of bytes; its length; one byte of padding


@functools.lru_cache(maxsize=256)
def _symbol(text: str) -> bytes:
    return pmt.serialize_str(pmt.intern(text))


_FROM_TYPE: dict[type, Any] = {
    str: _symbol,
    bool: lambda value: b"\x00" if value else b"\x01",
    int: functools.partial(struct.Struct(">Bq").pack, 0x0D),
    float: functools.partial(struct.Struct(">Bd").pack, 0x04),
    tuple: lambda time: struct.pack(">BIBQBd", 0x0C, 2, 0x0B, time[0], 0x04, time[1]),
}


def _dictionary(fields: dict[str, Any]) -> bytes:
    entries = [_ENTRY + _symbol(key) + _FROM_TYPE[type(each)](each) for key, each in fields.items()]
    return b"".join(entries) + _END


def plain_dict(fields: dict[str, Any]) -> Any:
    """A PMT dictionary of names, numbers, truth values, and times as UHD writes them."""
    return pmt.deserialize_str(_dictionary(fields))


def time_to_pmt(time: tuple[int, float]) -> Any:
    """Whole and fractional seconds, as UHD writes them."""
    return pmt.deserialize_str(_FROM_TYPE[tuple](time))


def make_pdu(data: bytes, fields: dict[str, Any]) -> Any:
    """A PDU of bytes, with metadata as for `plain_dict`."""
    vector = _BYTES.pack(0x0A, 0, len(data), 1, 0) + data
    return pmt.deserialize_str(_PAIR + _dictionary(fields) + vector)


def bytes_of(vector: Any) -> bytes:
    """The contents of a PMT vector of bytes."""
    return pmt.serialize_str(vector)[_BYTES.size :]
