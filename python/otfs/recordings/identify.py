# SPDX-License-Identifier: GPL-3.0-or-later
"""Which file format a recording has: by its first bytes to read it, by its name to write it."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from . import baseband, file_meta, matlab, npy, sdriq, sigmf, sigmf_archive, wav
from .container import Container
from .dataset import Dataset


class Kind(NamedTuple):
    """A file format that is more than bare samples."""

    name: str
    begins: Callable[[bytes], Any]  # whether a file that starts so is one
    read: Callable[..., Dataset]  # takes the path, and the variable if it `has_variables`
    has_variables: bool = False


def _like(pattern: bytes) -> Callable[[bytes], Any]:
    return re.compile(pattern, re.DOTALL).match


def _refusal(name: str, pattern: bytes, cure: str) -> Kind:
    def refuse(path: Path) -> Dataset:
        raise ValueError(f"{path} is {name}, which is not read: {cure}")

    return Kind(name, _like(pattern), refuse)


_KINDS = (
    Kind("a WAV file", _like(rb"(RIFF|RIFX|RF64).{4}WAVE|riff\x2e\x91\xcf\x11|fLaC\0"), wav.read),
    Kind("a NumPy file", _like(rb"\x93NUMPY"), npy.read),
    Kind("a NumPy file", _like(rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy"), npy.read_npz, True),
    Kind("an HDF5 file", _like(rb"\x89HDF\r\n|MATLAB .{117}\0\x02IM"), matlab.read_hdf5, True),
    Kind(
        "a MATLAB file", _like(rb"MATLAB |[ -~]{16}.{108}(\0\x01IM|\x01\0MI)"), matlab.read_v5, True
    ),
    Kind("a MATLAB baseband file", _like(rb"BasebandVer\d"), baseband.read),
    Kind("an SDRangel file", sdriq.is_header, sdriq.read),
    Kind("a File Meta Sink's file", file_meta.is_header, file_meta.read),
    Kind("a SigMF archive", _like(rb".{257}ustar"), sigmf_archive.read_tar),
    Kind(
        "a compressed file",
        _like(rb"\x1f\x8b\x08[\0-\x1f].{4}[\0\x02\x04]|\xfd7zXZ\0|BZh[1-9]1AY&SY"),
        sigmf_archive.read_compressed,
    ),
    Kind("a zip file", _like(rb"PK\x03\x04"), sigmf_archive.read_zip),
    _refusal("a file of Octave's own", rb"# Created by Octave|Octave-1-", "save it with -v7"),
    _refusal("compressed with zstd", rb"\x28\xb5\x2f\xfd", "unpack it with 'zstd -d'"),
)

CONTAINERS: dict[str, type[Container]] = {
    sigmf.META: sigmf.Pair,
    sigmf.DATA: sigmf.Pair,
    sigmf.ARCHIVE: sigmf_archive.Tar,
    **dict.fromkeys(sigmf.COMPRESSED, sigmf_archive.Compressed),
    ".wav": wav.Wav,
    ".npy": npy.Npy,
    ".mat": matlab.Mat,
    ".sdriq": sdriq.Sdriq,
}
# Names that promise a format which is not written. Bare samples under one would mislead.
_NOT_WRITTEN = re.compile(
    r"\.(gz|xz|bz2|zst|lz4|zip|7z|tar|tgz|txz|npz|pkl|pickle|pt|h5|hdf5?|nc|parquet|tdms"
    r"|csv|tsv|txt|json|xml|ya?ml|xlsx?|hdr|sigmf-\w+|bb|blue|vrt|pcap"
    r"|wave|rf64|w64|flac|ogg|opus|mp3|aiff?|au|caf|(sc|cs|ci)(4|12|24|64)|[cf][cf]16)$"
)


def identify(start: bytes) -> Kind | None:
    """Return the format of a file that begins with `start`; None for bare samples."""
    return next((kind for kind in _KINDS if kind.begins(start)), None)


def promised_suffix(path: Path) -> str | None:
    """Return the end of the name, if that stands for more than bare samples."""
    name = path.name.lower()
    other = _NOT_WRITTEN.search(name)
    return next((suffix for suffix in CONTAINERS if name.endswith(suffix)), other and other[0])
