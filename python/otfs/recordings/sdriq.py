# SPDX-License-Identifier: GPL-3.0-or-later
"""SDRangel's .sdriq files: a header of 32 bytes, then integers of 16 bits, or of 24 in 32."""

import struct
import time
import zlib
from pathlib import Path

from .container import Container
from .dataset import Dataset, plausible_hertz, start_of
from .sample_formats import FORMATS, PADDED_24

# The sample rate, the centre in hertz, the time in milliseconds, the bits, a gap; then a CRC-32.
_FIELDS = struct.Struct("<IQQI4x")
_HEADER_BYTES = _FIELDS.size + 4
_FORMATS = {16: FORMATS["sc16"], 24: PADDED_24}


def is_header(start: bytes) -> bool:
    """The format has no signature, but a checksum."""
    return start[:_HEADER_BYTES] == _sealed(start[: _FIELDS.size]) and has_sample_size(start)


def read(path: Path) -> Dataset:
    """Describe a .sdriq file."""
    header = start_of(path)
    byte_count = path.stat().st_size - _HEADER_BYTES
    dataset = Dataset(path, _FORMATS[_bits(header)], _HEADER_BYTES, byte_count)
    rate, centre, *_ = _FIELDS.unpack_from(header)
    dataset.sample_rate, dataset.format_is_certain = plausible_hertz(rate), True
    dataset.tune(plausible_hertz(centre))
    if not is_header(header):
        dataset.warnings.append(f"the header of {path} fails its checksum: its rate may be wrong")
    return dataset


def has_sample_size(start: bytes) -> bool:
    """Whether this can be a header whose checksum is wrong."""
    return len(start) >= _HEADER_BYTES and _bits(start) in _FORMATS


def _bits(start: bytes) -> int:
    return int.from_bytes(start[20:24], "little")


def _sealed(fields: bytes) -> bytes:
    return fields + zlib.crc32(fields).to_bytes(4, "little")


class Sdriq(Container):
    """Writes 16 bits, which SDRangel reads however it was built."""

    sample_formats = ("sc16",)

    def header(self, byte_count: int) -> bytes:
        rate, centre = self.whole_rate(2**32 - 1), round(self.dataset.frequency_hz or 0)
        return _sealed(_FIELDS.pack(rate, centre, time.time_ns() // 10**6, 16))
