# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's File Meta Sink: segments of samples, each with a header that is a PMT dictionary.

The headers lie before their segments, or, if detached, together in a second file.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from .dataset import Dataset, Unusable, parsing, plausible_hertz, read_span, start_of
from .sample_formats import FORMATS, SampleFormat

DETACHED = ".hdr"
_FIXED_BYTES = 149  # of each header; the tags follow
_MAX_TAG_BYTES = 1 << 24
_SCALAR_TAGS = (0, 1, 3, 4, 11, 13)  # true, false, int32, double, uint64 and int64
_COMPLEX_FORMATS = {0: "sc8", 1: "sc16", 2: "sc32", 3: "sc32", 5: "cf32", 6: "cf64"}  # by "type"


def is_header(start: bytes) -> bool:
    """Whether a file begins with a header."""
    keys = (b"\x07\x02\x00\x04strt", b"\x07\x02\x00\x07rx_rate")
    return start[1:3] == b"\x07\x02" and all(key in start[:_FIXED_BYTES] for key in keys)


def detached_header(path: Path) -> Path | None:
    """Return the file of headers that lies beside these samples, if there is one."""
    headers = Path(f"{path}{DETACHED}")
    try:
        return headers if is_header(start_of(headers)) else None
    except OSError:
        return None


def read(path: Path) -> Dataset:
    """Describe the recording whose headers are in `path`."""
    inline = path.suffix != DETACHED
    data = path if inline else path.with_suffix("")
    if not data.is_file():
        raise ValueError(f"{data} is missing: {path.name} holds only headers. Copy it beside that")
    dataset, total, rate_changes = Dataset(data, FORMATS["cf32"], format_is_certain=True), 0, False
    with parsing(path, "a File Meta Sink's file"), open(path, "rb") as file:
        for header, byte_count in _segments(file, inline):
            if not total:
                dataset.sample_format = _sample_format(header, path)
                dataset.sample_rate = plausible_hertz(header["rx_rate"])
            elif plausible_hertz(header["rx_rate"]) != dataset.sample_rate:
                rate_changes = True
            first_sample = total // dataset.sample_format.sample_bytes
            dataset.tune(plausible_hertz(header["rx_freq"]), first_sample)
            total += byte_count
        unread = path.stat().st_size - file.tell()
        if not (total or file.tell()):
            raise EOFError("its first header is damaged")
    if rate_changes:
        dataset.warnings.append(f"{path}: the sample rate changes; the first is used throughout")
    if unread:
        dataset.warnings.append(f"{path} is truncated or damaged: it does not end with a segment")
    if inline:
        dataset.byte_count, dataset.blocks = total, lambda size: _inline_blocks(path, size)
    return dataset


def _inline_blocks(path: Path, size: int) -> Iterator[bytes]:
    with open(path, "rb") as file:
        for _, byte_count in _segments(file, inline=True):
            yield from read_span(file, byte_count, size)


def _segments(file: BinaryIO, inline: bool) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield each header and the bytes in its segment, with `file` just after the header."""
    end, start = file.seek(0, 2), file.seek(0)
    while header := _header(file):
        first_byte, byte_count = file.tell(), header["bytes"]
        if inline and not byte_count and not is_header(file.read(_FIXED_BYTES)):
            byte_count = end - first_byte  # the recorder was killed before it wrote the length
        file.seek(first_byte)
        yield header, min(byte_count, end - first_byte) if inline else byte_count
        start = file.seek(min(first_byte + byte_count * inline, end + 1))
    file.seek(start)


def _header(file: BinaryIO) -> dict[str, Any] | None:
    """Read the next header; None at the end of the file, or at damage."""
    data = file.read(_FIXED_BYTES)
    header = {
        key: _scalar(data, key) for key in ("rx_rate", "type", "cplx", "size", "bytes", "strt")
    }
    if len(data) < _FIXED_BYTES or None in header.values():
        return None
    if not all(isinstance(header[key], int) and header[key] >= 0 for key in ("bytes", "strt")):
        return None
    if not 0 <= header["strt"] - _FIXED_BYTES <= _MAX_TAG_BYTES:
        return None
    return header | {"rx_freq": _scalar(file.read(header["strt"] - _FIXED_BYTES), "rx_freq")}


def _scalar(dictionary: bytes, key: str) -> Any:
    """A number in a serialized dictionary, or None.

    PMT gets that number alone: in a whole dictionary, one damaged length makes it fill the memory.
    """
    import pmt

    value = dictionary.partition(b"\x07\x02\x00%c%b" % (len(key), key.encode()))[2][:9]
    if not value or value[0] not in _SCALAR_TAGS:
        return None
    return pmt.to_python(pmt.deserialize_str(value.ljust(9, b"\0")))


def _sample_format(header: dict[str, Any], path: Path) -> SampleFormat:
    """GRC marks only floats as complex: integers are taken as I and Q in turn."""
    name = _COMPLEX_FORMATS.get(header["type"])
    if name is None:
        raise Unusable(f"{path} holds items of type {header['type']!r}, which are not samples")
    sample_format = FORMATS[name]
    is_single = header["size"] < sample_format.sample_bytes
    if sample_format.component.kind == "f" and is_single and not header["cplx"]:
        raise Unusable(f"{path} holds real floats: record the complex stream, of I and Q")
    return sample_format
