# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the samples and their rate among the named arrays of a NumPy, MATLAB or HDF5 file."""

import contextlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .dataset import Dataset, Unusable, plausible_hertz
from .sample_formats import FORMATS

_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate", "samplingfrequency", "rate", "sr")
_CENTRE_NAMES = ("fc", "centerfrequency", "centrefrequency", "centerfreq", "centrefreq")
_PAIR_NAMES = (("i", "q"), ("re", "im"), ("real", "imag"))
LINK_NAME = "otfs_link"
_MIN_VALUES = 64  # a shorter array is a setting, and is not chosen unless it is named
_MAX_LISTED = 20
_MAX_CHANNELS = 4  # more columns are likelier to be frames than antennas


class Array(NamedTuple):
    """A numeric array in a file. `pieces(n)` yields it n samples at a time, time running down."""

    shape: tuple[int, ...]
    is_complex: bool
    pieces: Callable[[int], Iterator[np.ndarray]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> int:
        """Values at each instant: time runs along the longest axis."""
        return self.size // max((*self.shape, 1))

    @property
    def is_matrix(self) -> bool:
        return sum(size > 1 for size in self.shape) == 2 and self.size > 0

    @property
    def is_iq(self) -> bool:
        return self.columns == (1 if self.is_complex else 2)


def sliced(values: Any, length: int) -> Iterator[np.ndarray]:
    """The `pieces` of anything that is indexed as an array is."""
    axis = int(np.argmax(values.shape)) if values.shape else 0
    for start in range(0, max(values.shape, default=1), length):
        index = (slice(None),) * axis + (slice(start, start + length),) if values.shape else ()
        yield np.moveaxis(np.atleast_1d(values[index]), axis, 0)


def is_numeric(dtype: np.dtype) -> bool:
    """Numbers, or records of two real numbers, as complex integers are kept."""
    if dtype.names:
        return len(dtype.names) == 2 and all(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.kind in "iufc"


def is_complex(dtype: np.dtype) -> bool:
    """Of a type that `is_numeric`."""
    return dtype.kind == "c" or bool(dtype.names)


def describe(path: Path, arrays: Mapping[str, Array], variable: str | None) -> Dataset:
    """Describe the samples in `variable`, which is "I,Q" for two, or in the only likely one."""
    names = _named(path, arrays, variable) if variable else _likely(path, arrays)
    parts = [arrays[name] for name in names]
    what = f"{','.join(names)!r} in {path}" if names[0] else str(path)
    dataset = Dataset(path, FORMATS["cf32"], format_is_certain=True, variable=",".join(names))
    values = sum(part.size * (1 + part.is_complex) for part in parts)
    dataset.byte_count = values // 2 * 8
    dataset.blocks = lambda size: _blocks(parts, max(size // dataset.instant_bytes, 1))
    if len(parts) == 2:
        if any(p.is_complex or p.columns != 1 or p.size != parts[0].size for p in parts):
            raise Unusable(f"{what} must be two real vectors of one length")
    elif parts[0].columns == 1 and not parts[0].is_complex:
        dataset.warnings.append(f"{what} is one real vector: it is read as I and Q in turn")
    elif parts[0].is_complex and parts[0].columns <= _MAX_CHANNELS and parts[0].is_matrix:
        dataset.channels = parts[0].columns
    elif parts[0].size and not parts[0].is_iq:
        raise Unusable(
            f"{what} is {_in_words(parts[0])}: save the samples as one complex vector, "
            f"as up to {_MAX_CHANNELS} complex columns, or as two real columns, I and Q"
        )
    scope = names[0].rpartition(".")[0]
    dataset.sample_rate = _setting(arrays, _RATE_NAMES, scope)
    dataset.tune(_setting(arrays, _CENTRE_NAMES, scope))
    return dataset


def json_object(text: str, key: str = "") -> dict[str, Any] | None:
    """The object that `text` is, or has under `key`, as `tx` writes it; None for any other."""
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        return {**(json.loads(text)[key] if key else json.loads(text))}
    return None


def listing(entries: Iterable[str]) -> str:
    """The first few, for a message."""
    entries = list(entries)
    return ", ".join(entries[:_MAX_LISTED] + (["..."] if entries[_MAX_LISTED:] else [])) or "none"


def _blocks(parts: list[Array], length: int) -> Iterator[bytes]:
    for pieces in zip(*(part.pieces(length) for part in parts), strict=False):
        yield np.column_stack([_components(piece) for piece in pieces]).tobytes()


def _components(piece: np.ndarray) -> np.ndarray:
    """Return float32 columns, where an integer's full scale is 1."""
    if names := piece.dtype.names:
        ordered = names[::-1] if names[0].lower() in ("q", "im", "imag") else names
        return np.column_stack([_components(piece[name]) for name in ordered])
    with np.errstate(all="ignore"):
        if piece.dtype.kind == "c":
            return np.ascontiguousarray(piece, np.complex64).reshape(-1, 1).view(np.float32)
        values = piece.astype(np.float32).reshape(len(piece), -1)
    if piece.dtype.kind in "iu" and piece.itemsize < 8:  # no converter fills 64 bits
        values = values / np.float32(2 ** (8 * piece.itemsize - 1)) - (piece.dtype.kind == "u")
    return values


def _named(path: Path, arrays: Mapping[str, Array], variable: str) -> list[str]:
    names = [variable] if variable in arrays else [n.strip() for n in variable.split(",", 1)]
    for name in names:
        if name not in arrays:
            raise Unusable(f"{path} has no array {name!r:.80}; it has {_list(arrays, arrays)}")
    return names


def _likely(path: Path, arrays: Mapping[str, Array]) -> list[str]:
    long = [name for name, array in arrays.items() if array.size >= _MIN_VALUES] or list(arrays)
    found = [name for name in long if arrays[name].is_iq]
    vectors = {name.lower(): name for name in long if not arrays[name].is_complex}
    pairs = [[vectors[i], vectors[q]] for i, q in _PAIR_NAMES if i in vectors and q in vectors]
    if pairs and not found:
        return pairs[0]
    found = found or long
    if not found:
        raise Unusable(f"{path} holds no array of numbers, either by itself or in a struct")
    if len(found) > 1:
        raise Unusable(
            f"{path} holds several arrays that could be the samples: {_list(found, arrays)}. "
            "Choose one with --variable NAME, or I and Q with --variable NAME,NAME"
        )
    return found


def _list(names: Iterable[str], arrays: Mapping[str, Array]) -> str:
    return listing(f"{name!r:.80} ({_in_words(arrays[name])})" for name in names)


def _in_words(array: Array) -> str:
    return f"{' x '.join(map(str, array.shape)) or 1} {'complex' if array.is_complex else 'real'}"


def _setting(arrays: Mapping[str, Array], names: tuple[str, ...], scope: str) -> float | None:
    """The scalar with the likeliest name, such as Fs or fs_hz; one beside the samples first."""
    found = []
    for name, array in arrays.items():
        parent, _, last = name.rpartition(".")
        word = last.lower().replace("_", "").removesuffix("hz")
        if word in names and array.size == 1 and not array.is_complex:
            values = (plausible_hertz(piece.item()) for piece in array.pieces(1))
            found += [(parent != scope, names.index(word), value) for value in values if value]
    return min(found)[2] if found else None
