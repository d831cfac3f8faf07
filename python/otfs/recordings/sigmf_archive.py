# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF archives: a recording or a collection in a tar or zip file. Nothing is ever extracted."""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import shutil
import tarfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, BinaryIO, NamedTuple

from ..common.text import MAX_TEXT_BYTES, decode_text
from . import sigmf, sigmf_collection
from .container import Container
from .dataset import Dataset, Opener, parsing, span_blocks, start_of
from .sigmf import ARCHIVE, COLLECTION, DATA, META

# By their first bytes: how to open each, and the program that unpacks it.
_COMPRESSIONS: dict[bytes, tuple[Any, str]] = {
    b"\x1f\x8b\x08": (gzip.open, "gzip"),
    b"\xfd7zXZ\x00": (lzma.open, "xz"),
    b"BZh": (bz2.open, "bzip2"),
}
_MAX_MEMBERS = 1000


class _Member(NamedTuple):
    opener: Opener
    first_byte: int
    size: int


def read_tar(path: Path) -> Dataset:
    """Describe a plain archive. The samples are read where they lie."""
    members = _tar_members(functools.partial(open, path, "rb"))
    if not members:
        raise ValueError(
            f"{path} is not a SigMF archive (a tar file): is it empty, cut short, "
            "or raw samples under the wrong name?"
        )
    return _described(path, members, in_place=True)


def read_compressed(path: Path) -> Dataset:
    """Describe a compressed tar file, which takes one pass through it."""
    start = start_of(path)
    open_as, program = next(how for magic, how in _COMPRESSIONS.items() if start.startswith(magic))
    opener = functools.partial(open_as, path, "rb")
    if members := _tar_members(opener):
        return _described(path, members)
    with parsing(path, f"a {program} file"), opener() as file:
        file.read(tarfile.BLOCKSIZE)
    raise ValueError(
        f"{path} is compressed, and is no SigMF archive: unpack it with '{program} -d', "
        "and name what comes out"
    )


def read_zip(path: Path) -> Dataset:
    """Describe a zip file that holds the pair, or a plain archive."""
    with parsing(path, "a zip file"), zipfile.ZipFile(path) as archive:
        members = {
            each.filename: _Member(functools.partial(zipped, path, each), 0, each.file_size)
            for each in archive.infolist()
            if not _is_litter(each.filename)
        }
    archives = [member for name, member in members.items() if name.endswith(ARCHIVE)]
    members = _tar_members(archives[0].opener) if len(archives) == 1 else members
    return _described(path, members)


@contextlib.contextmanager
def zipped(path: Path, member: zipfile.ZipInfo) -> Iterator[Any]:
    """Open one file in a zip file."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield file


def _tar_members(opener: Opener) -> dict[str, _Member]:
    """List the files, as far as the first damage."""
    members = {}
    with contextlib.suppress(Exception), opener() as file, tarfile.open(None, "r:", file) as tar:
        for _, member in zip(range(_MAX_MEMBERS), tar, strict=False):
            is_plain = member.isfile() and not member.issparse() and member.size >= 0
            if is_plain and not _is_litter(member.name):
                members[member.name] = _Member(opener, member.offset_data, member.size)
    return members


def _is_litter(name: str) -> bool:
    return Path(name).name.startswith("._")  # macOS adds those


def _described(path: Path, members: dict[str, _Member], in_place: bool = False) -> Dataset:
    """The only recording, or those of a collection. Samples not `in_place` come unpacked."""

    def recording(stem: str) -> Dataset:
        metadata, data = sigmf.parse(_text(path, members[stem + META]), path), members[stem + DATA]
        lost = max(data.first_byte + data.size - path.stat().st_size, 0) if in_place else 0
        dataset = sigmf.describe(metadata, path, path, data.first_byte, data.size - lost)
        if lost:
            dataset.warnings.append(f"{path} is truncated: {lost} bytes of samples are lost")
        if not in_place:
            dataset.blocks = span_blocks(data.opener, dataset.first_byte, dataset.byte_count)
        return dataset

    stems = [name.removesuffix(META) for name in members if name.endswith(META)]
    pairs = [stem for stem in stems if stem + DATA in members]
    collections = [member for name, member in members.items() if name.endswith(COLLECTION)]
    if len(collections) == 1 and len(pairs) > 1:
        names = sigmf_collection.stream_names(_text(path, collections[0]), path)
        return sigmf_collection.joined(
            path, [(name.name, recording(_stem_of(name, pairs, path))) for name in names]
        )
    if len(pairs) == 1:
        return recording(pairs[0])
    is_half = not pairs and all(name.endswith((META, DATA)) for name in members)
    raise ValueError(
        f"{path} must hold one pair of {META} and {DATA} files, but holds {len(pairs)}: "
        + ("was it cut short?" if is_half else "unpack it, and name one recording in it")
    )


def _stem_of(name: PurePath, stems: list[str], path: Path) -> str:
    """Where in the archive a collection's recording lies."""
    for ending in name.as_posix(), name.name:
        if len(found := [stem for stem in stems if f"/{stem}".endswith(f"/{ending}")]) == 1:
            return found[0]
    raise ValueError(
        f"{path} does not hold exactly one {name.name!r:.80}, which its collection names: "
        "was it cut short?"
    )


def _text(path: Path, member: _Member) -> str:
    with parsing(path, "a SigMF archive"), member.opener() as file:
        file.seek(member.first_byte)
        data = file.read(min(member.size, MAX_TEXT_BYTES + 1))
    return decode_text(data, f"the metadata in {path}")


class Tar(Container):
    """Writes the samples in place, behind a header that gets their size at the end."""

    needs_file = has_checksum = holds_channels = True

    def header(self, byte_count: int) -> bytes:
        return self._member_header(DATA, byte_count)

    def trailer(self, byte_count: int) -> bytes:
        metadata = self._metadata()
        return (
            bytes(-byte_count % tarfile.BLOCKSIZE)
            + self._member_header(META, len(metadata))
            + metadata
            + bytes(-len(metadata) % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE)
        )

    def _metadata(self) -> bytes:
        return sigmf.metadata_text(self.dataset).encode()

    def _member(self, suffix: str, size: int) -> tarfile.TarInfo:
        name = self.dataset.path.name
        stem = name[: name.lower().rindex(ARCHIVE)] or "recording"
        member = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
        member.mtime, member.size = int(time.time()), size
        return member

    def _member_header(self, suffix: str, size: int) -> bytes:
        member = self._member(suffix, size if size < 8**11 else 0)
        member.pax_headers = {"size": f"{size:020d}"}  # the same length for any size
        return member.tobuf(tarfile.PAX_FORMAT)


class Compressed(Tar):
    """Packs at the end, at the fastest setting: samples hardly shrink. The metadata goes first,
    so that an archive that is cut short can still be read."""

    is_spooled = True

    def header(self, byte_count: int) -> bytes:
        return b""

    def finish(self, files: list[BinaryIO], samples: BinaryIO, byte_count: int) -> None:
        metadata, suffix = self._metadata(), self.dataset.path.name.lower().rpartition(".")[2]
        samples.seek(0)
        parts = [
            (self._member(META, len(metadata)), io.BytesIO(metadata)),
            (self._member(DATA, byte_count), samples),
        ]
        if suffix == "zip":
            with zipfile.ZipFile(files[0], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for member, source in parts:
                    with archive.open(member.name, "w", force_zip64=True) as target:
                        shutil.copyfileobj(source, target)
            return
        fastest: dict[str, Any] = {"compresslevel": 1} if suffix == "gz" else {"preset": 0}
        mode: Any = f"w:{suffix}"
        with tarfile.open(self.dataset.path.name, mode, files[0], **fastest) as tar:
            for member, source in parts:
                tar.addfile(member, source)
