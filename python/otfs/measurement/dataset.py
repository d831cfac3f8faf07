# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays with a row for each frame, written as .npz, .mat or HDF5 in constant memory."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ..common.errors import bad_setting
from ..recordings import hdf5
from ..recordings.dataset import library

KINDS = (".npz", ".mat", ".h5", ".hdf5")
MAT_5_BYTES = 2**25  # a larger .mat file is of version 7.3, which can be written in pieces
_PIECE_BYTES = 2**22


class _Column:
    def __init__(self, first: np.ndarray, folder: Path) -> None:
        self.shape, self.dtype = first.shape, first.dtype
        self.file: IO[bytes] = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self.row_bytes = self.dtype.itemsize * math.prod(self.shape)

    def pieces(self, rows: int, step: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        step = step or max(1, _PIECE_BYTES // self.row_bytes)
        self.file.seek(0)
        for start in range(0, rows, step):
            data = self.file.read(min(step, rows - start) * self.row_bytes)
            yield start, np.frombuffer(data, self.dtype).reshape(-1, *self.shape)


class DataSet:
    """Rows wait in nameless files beside `path`, until `write` packs them."""

    def __init__(self, path: str) -> None:
        self._kind, self._folder = Path(path).suffix.lower(), Path(path).resolve().parent
        if self._kind not in KINDS:
            raise bad_setting("dataset", f"must end in one of {', '.join(KINDS)}; not {path}")
        if self._kind != ".npz":
            library("h5py", "HDF5 and .mat files")
        self._columns: dict[str, _Column] = {}
        self.rows = 0

    def add(self, row: Mapping[str, Any]) -> None:
        """Append a frame. Every row has the names, shapes and types of the first."""
        for name, value in row.items():
            array = np.asarray(value)
            if name not in self._columns:
                self._columns[name] = _Column(array, self._folder)
            column = self._columns[name]
            column.file.write(array.astype(column.dtype).reshape(column.shape).tobytes())
        self.rows += 1

    def write(self, file: BinaryIO, fixed: Mapping[str, np.ndarray | str]) -> None:
        """Write the rows, and arrays and texts that belong to no frame."""
        size = sum(self.rows * each.row_bytes for each in self._columns.values())
        if self._kind == ".npz":
            self._write_npz(file, fixed)
        elif self._kind == ".mat" and size <= MAT_5_BYTES:
            self._write_mat_5(file, fixed)
        else:
            self._write_hdf5(file, fixed)

    def close(self) -> None:
        """Drop the rows."""
        while self._columns:
            self._columns.popitem()[1].file.raw.close()  # type: ignore[attr-defined]

    def _write_npz(self, file: BinaryIO, fixed: Mapping[str, np.ndarray | str]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, value in fixed.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, value)
            for name, column in self._columns.items():
                shape = (self.rows, *column.shape)
                header = {"descr": column.dtype.str, "fortran_order": False, "shape": shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    column.file.seek(0)
                    shutil.copyfileobj(column.file, member)

    def _write_hdf5(self, file: BinaryIO, fixed: Mapping[str, np.ndarray | str]) -> None:
        for_matlab = self._kind == ".mat"
        with hdf5.writing(file, for_matlab) as stored:
            store = hdf5.matlab_value if for_matlab else type(stored).__setitem__
            create = hdf5.matlab_array if for_matlab else type(stored).create_dataset
            for name, value in fixed.items():
                store(stored, name, value)
            for name, column in self._columns.items():
                item = create(stored, name, (self.rows, *column.shape), column.dtype)
                for start, rows in column.pieces(self.rows):
                    values = rows.view(item.dtype).reshape(-1, *item.shape[1:])
                    item[start : start + len(rows)] = values

    def _write_mat_5(self, file: BinaryIO, fixed: Mapping[str, np.ndarray | str]) -> None:
        """MATLAB's first axis is the one that varies fastest, so all are reversed."""
        import scipy.io

        arrays = {name: each if isinstance(each, str) else each.T for name, each in fixed.items()}
        for name, column in self._columns.items():
            arrays[name] = next(column.pieces(self.rows, self.rows))[1].T
        scipy.io.savemat(file, arrays, oned_as="row")
