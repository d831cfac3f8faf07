# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing HDF5 files, and MATLAB's of version 7.3, which are such files."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from .dataset import library

FILES = "MATLAB 7.3 and HDF5 files"
_MATLAB_HEADER = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"


class _Unfailing:
    """A file that keeps its first error to itself: HDF5 crashes on closing after a failed write."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return functools.partial(self._call, getattr(self._file, name))

    def _call(self, method: Any, *args: Any) -> Any:
        try:
            return method(*args)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextlib.contextmanager
def writing(file: BinaryIO, for_matlab: bool) -> Iterator[Any]:
    """An `h5py.File` in `file`. A full disk raises its OSError when the block ends."""
    quiet = _Unfailing(file)
    try:
        with library("h5py", FILES).File(quiet, "w", userblock_size=512 * for_matlab) as stored:
            yield stored
    finally:
        if quiet.error:
            raise quiet.error
    if for_matlab:
        file.seek(0)
        file.write(_MATLAB_HEADER)


def matlab_array(stored: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """A variable to fill with values viewed as its own `dtype`. It has two axes at least."""
    part = np.empty(0, dtype).real.dtype
    kept = np.dtype([("real", part), ("imag", part)]) if dtype.kind == "c" else dtype
    item = stored.create_dataset(name, (*shape, 1, 1)[: max(len(shape), 2)], kept)
    names = {"float32": "single", "float64": "double"}
    item.attrs["MATLAB_class"] = np.bytes_(names.get(part.name, part.name))
    return item


def matlab_value(stored: Any, name: str, value: Any) -> None:
    """Store a text, a number or a whole array."""
    is_text = isinstance(value, str)
    array = np.frombuffer(value.encode("utf-16le"), "<u2") if is_text else np.atleast_1d(value)
    item = matlab_array(stored, name, array.shape, array.dtype)
    item[...] = array.view(item.dtype).reshape(item.shape)
    if is_text:
        item.attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
