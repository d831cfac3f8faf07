# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy files, and .npz files of several. Nothing is ever unpickled."""

import functools
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from . import arrays
from .arrays import Array
from .container import Container
from .dataset import Dataset, Opener, Unusable, parsing, span_blocks
from .sigmf_archive import zipped


def read(path: Path) -> Dataset:
    """Describe a .npy file."""
    with parsing(path, "a NumPy file"):
        if not (array := _array(functools.partial(open, path, "rb"))):
            raise Unusable(
                f"{path} holds Python objects or text, which are never loaded: "
                "save the samples alone, as one complex array"
            )
        dataset = arrays.describe(path, {"": array}, None)
    dataset.variable = None
    return dataset


def read_npz(path: Path, variable: str | None) -> Dataset:
    """Describe a .npz file."""
    with parsing(path, "a NumPy .npz file"), zipfile.ZipFile(path) as archive:
        found = {
            each.filename.removesuffix(".npy"): _array(functools.partial(zipped, path, each))
            for each in archive.infolist()
            if each.filename.endswith(".npy")
        }
        return arrays.describe(path, {name: a for name, a in found.items() if a}, variable)


def _array(opener: Opener) -> Array | None:
    """Read the header; None unless the array holds numbers."""
    with opener() as file:
        is_first_version = npy_format.read_magic(file) == (1, 0)
        shape, is_fortran, dtype = (
            npy_format.read_array_header_1_0(file)
            if is_first_version
            else npy_format.read_array_header_2_0(file)
        )
        first_byte = file.tell()
    if not arrays.is_numeric(dtype) or min(shape, default=0) < 0:
        return None
    stored = [size for size in (shape[::-1] if is_fortran else shape) if size != 1] or [1]
    # Long rows lie one after the other, and are read side by side.
    rows = stored[0] if 0 < stored[0] < max(stored) else 1
    width, row_bytes = stored[-1] if rows == 1 and stored[1:] else 1, max(stored) * dtype.itemsize

    def pieces(length: int) -> Iterator[np.ndarray]:
        step = width * dtype.itemsize
        spans = [
            span_blocks(opener, first_byte + row * row_bytes, width * row_bytes)(length * step)
            for row in range(rows)
        ]
        for blocks in zip(*spans, strict=False):
            if count := min(map(len, blocks)) // step:
                columns = [np.frombuffer(block, dtype, count * width) for block in blocks]
                yield np.column_stack(columns).reshape(count, -1)

    return Array(shape, arrays.is_complex(dtype), pieces)


class Npy(Container):
    """Writes a complex column for each channel; or integers in two columns, I and Q."""

    needs_file = True

    @property
    def holds_channels(self) -> bool:
        return self.dataset.sample_format.component.kind == "f"

    def header(self, byte_count: int) -> bytes:
        sample_format, header = self.dataset.sample_format, io.BytesIO()
        dtype, count = sample_format.component, byte_count // self.dataset.instant_bytes
        layout = {"descr": dtype.str, "shape": (count, 2), "fortran_order": False}
        if dtype.kind == "f":
            shape = (count, self.dataset.channels) if self.dataset.channels > 1 else (count,)
            layout |= {"descr": f"{dtype.str[0]}c{2 * dtype.itemsize}", "shape": shape}
        npy_format.write_array_header_1_0(header, layout)
        return header.getvalue()
