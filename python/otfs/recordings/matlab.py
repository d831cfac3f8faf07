# SPDX-License-Identifier: GPL-3.0-or-later
"""MATLAB's .mat files: versions 5 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import contextlib
import functools
import io
import json
import math
import os
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from . import arrays, hdf5
from .arrays import LINK_NAME, Array
from .container import Container
from .dataset import Dataset, Unusable, library, parsing, read_span

MAX_VALUES = 2**26  # before version 7.3 a variable is loaded whole: up to 2 GiB, while it loads
_MAX_SMALL_VALUES = 4096
_MAX_CHUNK_BYTES = 1 << 28  # HDF5 unpacks one whole chunk at a time
_NUMBERS = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {*range(1, 19)} - {8, 10, 11}
_HEADER_BYTES, _LISTING_BYTES = 128, 4096  # of a file; enough of a variable to list it


def read_v5(path: Path, variable: str | None) -> Dataset:
    """Describe a file of version 5, 6 or 7, and load its samples."""
    import scipy.io  # slow to import

    with parsing(path, "a MATLAB file"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sizes = {
            # A struct does not say what it holds. Samples take four bytes or more, even packed.
            name: byte_count // 4 if kind == "struct" else math.prod(shape)
            for name, shape, kind, byte_count in _variables(file)
            if kind in (*_NUMBERS, "struct") or name == LINK_NAME
        }
        file.seek(0)
        loaded = scipy.io.loadmat(file, variable_names=_to_load(path, sizes, variable))
        dataset = arrays.describe(path, dict(_loaded_arrays(loaded, "")), variable)
        if LINK_NAME in loaded:
            dataset.link_settings = arrays.json_object("".join(map(str, loaded[LINK_NAME])))
        return dataset


def _variables(file: BinaryIO) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """The name, shape, class and stored bytes of each variable that is not an object."""
    import scipy.io

    header = file.read(_HEADER_BYTES)
    for start, byte_count in _stored_spans(file):
        file.seek(start)
        alone = io.BytesIO(header + file.read(min(8 + byte_count, _LISTING_BYTES)))
        with contextlib.suppress(TypeError):  # SciPy cannot list an object, which has no shape
            for name, shape, kind in scipy.io.whosmat(alone):
                yield name, shape, kind, byte_count


def _stored_spans(file: BinaryIO) -> list[tuple[int, int]]:
    """Each variable's start and bytes. Checks each element's type: a wrong one crashes SciPy."""
    file.seek(126)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    spans, variable_end = [], file.tell()
    while len(data := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(data)
        if file.tell() > variable_end:
            spans.append((file.tell() - tag.size, size))
            variable_end = file.tell() + size
        if kind & 0xFFFF not in _ELEMENT_TYPES:
            raise ValueError("an element has no known type")
        if kind != _MATRIX and kind <= 0xFFFF:  # a matrix holds elements, a short one its own data
            file.seek(size if kind == _COMPRESSED else size + -size % 8, os.SEEK_CUR)
    return spans


def _to_load(path: Path, sizes: dict[str, int], variable: str | None) -> list[str]:
    """All variables if they fit in memory; else the chosen ones and the small ones."""
    large = {name: size for name, size in sizes.items() if size > _MAX_SMALL_VALUES}
    if sum(large.values()) <= MAX_VALUES:
        return list(sizes)
    chosen = {name.strip().partition(".")[0] for name in (variable or "").split(",")} & set(large)
    if chosen and sum(large[name] for name in chosen) <= MAX_VALUES:
        return [name for name in sizes if name in chosen or name not in large]
    fitting = [repr(name) for name, size in large.items() if size <= MAX_VALUES and not chosen]
    raise Unusable(
        f"{path} is too large: before version 7.3, at most {MAX_VALUES} values can be loaded. "
        "Save it with save(..., '-v7.3')"
        + (f", or choose with --variable one of {arrays.listing(fitting)}" if fitting else "")
    )


def _loaded_arrays(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if type(value) is not np.ndarray or name.startswith("__"):  # objects are of subclasses
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _loaded_arrays(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "iufc":
            pieces = functools.partial(arrays.sliced, value)
            yield prefix + name, Array(value.shape, value.dtype.kind == "c", pieces)


def read_hdf5(path: Path, variable: str | None) -> Dataset:
    """Describe a file of version 7.3, or any other HDF5 file."""
    with parsing(path, "a MATLAB 7.3 or HDF5 file"):
        h5py = library("h5py", hdf5.FILES)
        found: dict[str, Array] = {}

        def pieces(name: str, length: int) -> Iterator[np.ndarray]:
            with h5py.File(path, "r", locking=False, rdcc_nbytes=1 << 24) as file:
                yield from arrays.sliced(file[name], length)

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and not name.startswith("#") and _is_array(item):
                # MATLAB's first axis is HDF5's last.
                shape = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
                read = functools.partial(pieces, name)
                found[name.replace("/", ".")] = Array(shape, arrays.is_complex(item.dtype), read)

        with h5py.File(path, "r", locking=False) as file:
            file.visititems(note)
            dataset = arrays.describe(path, found, variable)
            text = file.get(LINK_NAME)
            if isinstance(text, h5py.Dataset) and text.size <= _MAX_SMALL_VALUES:
                letters = text[()].tobytes().decode("utf-16le", "replace")
                dataset.link_settings = arrays.json_object(letters)
        return dataset


def _is_array(item: Any) -> bool:
    """Numbers that are in this file, and are neither text nor truth values to MATLAB."""
    kind = item.attrs.get("MATLAB_class", "double")
    return (
        (kind.decode() if isinstance(kind, bytes) else kind) in _NUMBERS
        and "MATLAB_empty" not in item.attrs
        and item.shape is not None
        and arrays.is_numeric(item.dtype)
        and not (item.external or item.is_virtual)
        and math.prod(item.chunks or ()) * item.dtype.itemsize <= _MAX_CHUNK_BYTES
    )


class Mat(Container):
    """Writes the complex column `iq`, with `fs`, `fc` if it is known, and the link's settings.

    The version is 5, which every library reads, or 7.3 for more than MAX_VALUES samples.
    """

    sample_formats = ("cf32", "cf64")
    needs_file = is_spooled = True

    def check(self) -> None:
        library("h5py", hdf5.FILES)

    def finish(self, files: list[BinaryIO], samples: BinaryIO, byte_count: int) -> None:
        import scipy.io

        dataset, width = self.dataset, self.dataset.sample_format.sample_bytes
        link = json.dumps(dataset.link_settings)
        settings = {"fs": dataset.sample_rate, "fc": dataset.frequency_hz, LINK_NAME: link}
        known = {name: value for name, value in settings.items() if value is not None}
        samples.seek(0)
        if byte_count // width <= MAX_VALUES:
            column = np.frombuffer(samples.read(), f"<c{width}").reshape(-1, 1)
            scipy.io.savemat(files[0], {"iq": column, **known})
            return
        with hdf5.writing(files[0], for_matlab=True) as file:
            for name, value in known.items():
                hdf5.matlab_value(file, name, value)
            iq = hdf5.matlab_array(file, "iq", (1, byte_count // width), np.dtype(f"<c{width}"))
            for index, data in enumerate(read_span(samples, byte_count, width << 18)):
                iq[0, index << 18 : (index + 1) << 18] = np.frombuffer(data, iq.dtype)
