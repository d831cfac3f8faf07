# SPDX-License-Identifier: GPL-3.0-or-later
"""What every file format tells the reader and the writer about a recording."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..common.bundled import import_library
from ..common.packages import install_command
from .sample_formats import SampleFormat

MAX_CHANNELS = 64
_START_BYTES = 1 << 14

Opener = Callable[[], Any]  # opens a binary file that can seek
Blocks = Callable[[int], Iterator[bytes]]  # yields the samples, in pieces of about so many bytes

_PIP = "in a virtual environment made with --system-site-packages"
_CURES = {
    "sigmf": f"install gr-otfs with ./quickstart.sh, or run 'pip install sigmf' {_PIP}",
    "soundfile": f"run '{install_command('python3-soundfile')}'",
    "h5py": f"run '{install_command('python3-h5py')}'",
}


class CentreFrequency(NamedTuple):
    """The frequency at the centre of a recording, from one sample on."""

    first_sample: int
    frequency_hz: float

    def offset_hz(self, carrier_hz: float) -> float:
        """How far a carrier lies above the centre."""
        return carrier_hz - self.frequency_hz


class MarkedBand(NamedTuple):
    """Where the metadata marks a signal: at radio frequency, or relative to the centre."""

    centre_hz: float
    width_hz: float


@dataclass
class Dataset:
    """Where a recording's samples lie, and what is known about them.

    The samples come from `blocks` if there is one, and else from `first_byte` on in `path`.
    """

    path: Path
    sample_format: SampleFormat
    first_byte: int = 0
    byte_count: int | None = None  # None: up to the end
    blocks: Blocks | None = None
    format_is_certain: bool = False  # the file says it in a way that nobody edits by hand
    channels: int = 1  # whose samples alternate
    sample_rate: float | None = None
    tunings: list[CentreFrequency] = field(default_factory=list)
    bands: list[MarkedBand] = field(default_factory=list)
    link_settings: dict[str, Any] | None = None
    sha512: str | None = None
    variable: str | None = None  # the array that is read, of a file that names its arrays
    warnings: list[str] = field(default_factory=list)
    annotations: list[dict[str, Any]] = field(default_factory=list)  # SigMF's, to be written
    gaps: list[tuple[int, int]] = field(default_factory=list)  # a sample, and those lost before it

    @property
    def instant_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.channels * self.sample_format.sample_bytes

    @property
    def frequency_hz(self) -> float | None:
        """The centre frequency at the start."""
        return self.tunings[0].frequency_hz if self.tunings else None

    def tune(self, frequency_hz: float | None, first_sample: int = 0) -> None:
        """Note the centre frequency from a sample on, if it is known and new."""
        latest = self.tunings[-1].frequency_hz if self.tunings else None
        if frequency_hz is not None and frequency_hz != latest:
            self.tunings.append(CentreFrequency(first_sample, frequency_hz))


def plausible_hertz(value: Any) -> float | None:
    """Return a header's rate or frequency, or None for what recorders write when they know none."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and 1 <= value <= 1e12 else None


def read_span(file: Any, byte_count: int | None, size: int) -> Iterator[bytes]:
    """Yield the next `byte_count` bytes of `file`, or all that it has, `size` at a time."""
    while data := file.read(size if byte_count is None else min(size, byte_count)):
        byte_count = None if byte_count is None else byte_count - len(data)
        yield data


def span_blocks(opener: Opener, first_byte: int, byte_count: int | None) -> Blocks:
    """The blocks of samples that lie in one run of bytes."""

    def blocks(size: int) -> Iterator[bytes]:
        with opener() as file:
            if first_byte:
                file.seek(first_byte)
            yield from read_span(file, byte_count, size)

    return blocks


def start_of(path: Path) -> bytes:
    """The first bytes; none of a pipe, which can be read only once."""
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(_START_BYTES)


def library(name: str, files: str) -> Any:
    """Import a package that only some `files` need, or say how to get it."""
    try:
        return import_library(name)
    except (ImportError, OSError):
        raise Unusable(f"{files} need the {name} package: {_CURES[name]}") from None


class Unusable(ValueError):
    """A refusal that already names its cause."""


@contextlib.contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file, which can be anything, into a message."""
    try:
        yield
    except Unusable as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        cause = f"{error!s:.200}" or type(error).__name__
        raise ValueError(f"cannot read {path} as {kind} ({cause}): is it cut short?") from None
