# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads text files however an editor saved them."""

import os
import re

from .streams import open_input

MAX_TEXT_BYTES = 32 << 20

# The first that fits: a byte-order mark, or else the zero bytes of a first character in ASCII.
_ENCODINGS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-32-le": rb"[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\0[^\0]",
    "utf-16-le": rb"[^\0]\0",
    "utf-16-be": rb"\0[^\0]",
    "utf-8": rb"",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """Return a UTF-8, -16 or -32 file of up to 32 MiB, with no byte-order mark and \\n endings."""
    try:
        with open_input(path) as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    return decode_text(data, str(path))


def decode_text(data: bytes, name: str) -> str:
    """Decode as `read_text` does; `name` says in messages where the bytes came from."""
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"{name} is over {MAX_TEXT_BYTES >> 20} MiB: is it the right file?")
    encoding = next(each for each, start in _ENCODINGS.items() if re.match(start, data))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{name} is not {encoding.upper()} text (line {line}, byte 0x{data[error.start]:02x}): "
            "save it as UTF-8, if it is the right file"
        ) from None
    if "\0" in text:
        raise ValueError(f"{name} holds binary data, not text: is it the right file?")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
