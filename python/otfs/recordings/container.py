# SPDX-License-Identifier: GPL-3.0-or-later
"""How a file format wraps the samples that are written."""

import os
from pathlib import Path
from typing import BinaryIO

from .dataset import Dataset

_MOVED_BYTES = 1 << 22


class Container:
    """Bare samples. Each other format overrides what it does differently."""

    sample_formats: tuple[str, ...] = ()  # those that it holds, the usual one first; () for any
    needs_file = False  # a pipe will not do
    is_spooled = False  # the samples wait in a temporary file until `finish` packs them
    has_checksum = False

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    @property
    def paths(self) -> list[Path]:
        """The files that are written, that of the samples first."""
        return [self.dataset.path]

    @property
    def holds_channels(self) -> bool:
        """Whether it can hold several. Bare samples alternate, as they do in SigMF."""
        return type(self) is Container

    def check(self) -> None:
        """Refuse what the format cannot hold: now, and not after the last sample."""
        self.header(0)
        self.trailer(0)

    def header(self, byte_count: int) -> bytes:
        """What comes before so many bytes of samples."""
        return b""

    def trailer(self, byte_count: int) -> bytes:
        """What comes after them."""
        return b""

    def finish(self, files: list[BinaryIO], samples: BinaryIO, byte_count: int) -> None:
        """Complete the `files`, one for each of `paths`. `samples` is the first, or the spool."""
        if self.needs_file:
            header, first_byte = self.header(byte_count), len(self.header(0))
            if len(header) > first_byte:
                _move_back(samples, first_byte, len(header) - first_byte)
            samples.seek(0)
            samples.write(header)
            samples.seek(0, os.SEEK_END)
            samples.write(self.trailer(byte_count))

    def whole_rate(self, most: int) -> int:
        """The sample rate, for a header that holds it as an integer."""
        rate = self.dataset.sample_rate or 0
        if rate > most or abs(rate - round(rate)) > 1e-9 * rate:
            raise ValueError(
                f"{self.dataset.path} can only hold a sample rate that is a whole number up to "
                f"{most}, not {rate:.12g}: use --rate {min(round(rate), most)}"
            )
        return round(rate)


def _move_back(file: BinaryIO, first_byte: int, distance: int) -> None:
    """Make room for a header that has grown."""
    for end in range(file.seek(0, os.SEEK_END), first_byte, -_MOVED_BYTES):
        start = file.seek(max(end - _MOVED_BYTES, first_byte))
        data = file.read(end - start)
        file.seek(start + distance)
        file.write(data)
