# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads text files however an editor saved them."""

import codecs
import os

from .streams import open_input

MAX_TEXT_BYTES = 32 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of a first character in ASCII tell the encoding.
_ZERO_PATTERNS = (
    ("x000", "utf-32-le"),
    ("000x", "utf-32-be"),
    ("x0", "utf-16-le"),
    ("0x", "utf-16-be"),
)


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
    encoding = _encoding(data)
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


def _encoding(data: bytes) -> str:
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    found = [name for mark, name in _MARKS if data.startswith(mark)]
    found += [name for pattern, name in _ZERO_PATTERNS if zeros.startswith(pattern)]
    return found[0] if found else "utf-8"
