# SPDX-License-Identifier: GPL-3.0-or-later
"""The .bb files of MATLAB's comm.BasebandFileWriter. The layout is inferred from such files."""

import struct
from pathlib import Path

from .dataset import Dataset, Unusable, parsing, plausible_hertz
from .sample_formats import FORMATS

_VERSION = b"BasebandVer1."
# The version, the rate, the size of the centre frequency, that frequency, and 0 for no metadata.
_HEAD = struct.Struct("<20sdIIdI")
# The type of the numbers, the bytes in a sample, the samples, and 1.
_LAYOUT = struct.Struct("<BIII")
_SEEN = {(1, 16): "cf64", (4, 4): "sc16"}  # by the first two of those
_MAX_METADATA_BYTES = 1 << 16


def read(path: Path) -> Dataset:
    """Describe a file of one complex channel."""
    with parsing(path, "a MATLAB baseband file"), open(path, "rb") as file:
        version, rate, rows, columns, centre, has_metadata = _HEAD.unpack(file.read(_HEAD.size))
        rest, size = file.read(_MAX_METADATA_BYTES), path.stat().st_size
        dataset = None
        if version.startswith(_VERSION) and rows == columns == 1:
            dataset = (_after_metadata if has_metadata else _after_header)(path, rest, size)
        if dataset is None:
            raise Unusable(
                f"{path} is a MATLAB baseband file of a kind that is not read, such as one with "
                "several channels or real samples: load it with comm.BasebandFileReader, and save "
                "the samples as a .mat file"
            )
    dataset.sample_rate = plausible_hertz(rate)
    dataset.tune(plausible_hertz(centre))
    return dataset


def _described(path: Path, layout: tuple[int, ...]) -> Dataset | None:
    """The code for singles has not been seen, so the reader checks that they look like floats."""
    kind, width, count, channels = layout
    seen = _SEEN.get((kind, width))
    if channels != 1 or not (seen or (width == 8 and kind != 1)):
        return None
    sample_format = FORMATS[seen or "cf32"]
    return Dataset(path, sample_format, byte_count=count * width, format_is_certain=bool(seen))


def _after_header(path: Path, rest: bytes, size: int) -> Dataset | None:
    if dataset := _described(path, _LAYOUT.unpack_from(rest)):
        dataset.first_byte = _HEAD.size + _LAYOUT.size
        stated, dataset.byte_count = dataset.byte_count, size - dataset.first_byte
        if stated != dataset.byte_count:
            dataset.warnings.append(
                f"{path} has {dataset.byte_count} bytes of samples, and its header says {stated}: "
                "was it cut short, or its writer not released? It is read to its end"
            )
    return dataset


def _after_metadata(path: Path, rest: bytes, size: int) -> Dataset | None:
    """The samples end the file. Their layout is known by its fitting what is left."""
    for at in range(len(rest) - _LAYOUT.size):
        dataset = _described(path, _LAYOUT.unpack_from(rest, at))
        if dataset and dataset.byte_count:
            dataset.first_byte = size - dataset.byte_count
            after = _HEAD.size + at + _LAYOUT.size
            if dataset.first_byte == after or (at == 0 and dataset.first_byte > after):
                return dataset
    return None
