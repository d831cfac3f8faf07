# SPDX-License-Identifier: GPL-3.0-or-later
"""A SigMF collection: recordings made side by side, which are read as the channels of one."""

import functools
import hashlib
import itertools
import json
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from ..common.text import read_text
from . import sigmf
from .dataset import MAX_CHANNELS, Dataset, span_blocks
from .sample_formats import FORMATS

# What the antennas of one receiver share.
_SHARED = {"sample_rate": "sample rate", "tunings": "centre frequency", "gaps": "lost samples"}


def read(path: Path) -> Dataset:
    """Describe a collection whose recordings lie beside it."""
    return joined(path, [(meta.stem, sigmf.read_pair(meta)) for meta in metadata_files(path)])


def metadata_files(path: Path) -> list[Path]:
    """That of each recording: under its name, or as an unpacked archive has it; never outside."""
    files = []
    for name in stream_names(read_text(path), path):
        stems = [name.name, f"{name.name}/{name.name}"]
        if not name.anchor and ".." not in name.parts:
            stems.insert(0, name.as_posix())
        places = [path.parent / f"{stem}{sigmf.META}" for stem in stems]
        files.append(next(filter(Path.exists, places), places[0]))
    return files


def stream_names(text: str, path: Path) -> list[PureWindowsPath]:
    """The recordings' base names in order, with either kind of slash."""
    try:
        streams = json.loads(text)["collection"]["core:streams"]
        # Before SigMF 1.2 each was a pair of name and hash.
        names = [each[0] if isinstance(each, list) else each["name"] for each in streams]
        if 0 < len(names) <= MAX_CHANNELS and all(str.isprintable(name) for name in names):
            return [PureWindowsPath(name.removesuffix(sigmf.META)) for name in names]
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise ValueError(
        f'{path} is not a SigMF collection: it must be JSON whose "collection" has a '
        f'"core:streams" that names 1 to {MAX_CHANNELS} recordings'
    )


def joined(path: Path, recordings: list[tuple[str, Dataset]]) -> Dataset:
    """One recording with the channels of all, each given with its name."""
    (first_name, first), parts = recordings[0], [part for _, part in recordings]
    for (name, part), (field, words) in itertools.product(recordings, _SHARED.items()):
        if getattr(part, field) != getattr(first, field):
            raise ValueError(
                f"{first_name!r:.80} and {name!r:.80} in {path} differ in their {words}, so they "
                "cannot be the antennas of one receiver: name one recording instead"
            )
    dataset = Dataset(path, FORMATS["cf32"], format_is_certain=True)
    dataset.sample_rate, dataset.tunings = first.sample_rate, first.tunings
    dataset.link_settings, dataset.gaps = first.link_settings, first.gaps
    dataset.channels = sum(part.channels for part in parts)
    dataset.bands = [band for part in parts for band in part.bands]
    dataset.warnings = [warning for part in parts for warning in part.warnings]
    lengths = [(part.byte_count or 0) // part.instant_bytes for part in parts]
    dataset.byte_count = max(lengths) * dataset.instant_bytes
    if min(lengths) < max(lengths):
        dataset.warnings.append(
            f"the recordings in {path} have {min(lengths)} to {max(lengths)} samples: they are "
            "taken to begin together, and zeros follow the shorter"
        )
    dataset.blocks = functools.partial(_side_by_side, dataset, recordings)
    return dataset


def _side_by_side(
    whole: Dataset, recordings: list[tuple[str, Dataset]], size: int
) -> Iterator[bytes]:
    length = max(size // whole.instant_bytes, 1)
    streams = [_pieces(name, part, length, whole.warnings) for name, part in recordings]
    ends = np.cumsum([part.channels for _, part in recordings])
    for pieces in itertools.zip_longest(*streams, fillvalue=np.zeros((0, 1))):
        block = np.zeros((max(map(len, pieces)), whole.channels), np.complex64)
        for piece, end in zip(pieces, ends, strict=True):
            block[: len(piece), end - piece.shape[1] : end] = piece
        yield block.tobytes()


def _pieces(name: str, part: Dataset, length: int, warnings: list[str]) -> Iterator[np.ndarray]:
    """Yield (length, channels) samples at a time, and then compare the checksum."""
    opener, digest = functools.partial(open, part.path, "rb"), hashlib.sha512()
    blocks = part.blocks or span_blocks(opener, part.first_byte, part.byte_count)
    for data in blocks(length * part.instant_bytes):
        if part.sha512:
            digest.update(data)
        whole = data[: len(data) - len(data) % part.instant_bytes]
        yield part.sample_format.decode(whole).reshape(-1, part.channels)
    changed = f"the recording {name!r:.80} does not match its checksum: it was truncated or changed"
    if part.sha512 not in (None, digest.hexdigest()) and changed not in warnings:
        warnings.append(changed)
