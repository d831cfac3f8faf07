# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays as users pass them, from NumPy or from MATLAB: read rightly, or refused with the cure."""

from typing import Any

import numpy as np

from .checks import numeric_array

_MOST_COLUMNS = 16  # a tall matrix this narrow is taken to have its signals in columns
_INTERLEAVED = "if I and Q alternate, give x[0::2] + 1j * x[1::2]"
_IQ_COLUMNS = "if its columns are I and Q, give x[:, 0] + 1j * x[:, 1]"


def as_vector(name: str, value: Any, dtype: type) -> np.ndarray:
    """`numeric_array`, with a row (1, n) or a column (n, 1) made flat. Other shapes are kept."""
    array = numeric_array(name, value, dtype)
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def scaled(values: np.ndarray, factor: Any) -> np.ndarray:
    """Complex `values` (..., n) times a real `factor`, (..., 1) or (..., n), as complex64."""
    if np.ndim(factor) and np.shape(factor)[-1] != 1:
        return values * factor
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)  # several times faster
    return np.multiply(parts, factor, dtype=np.float32).view(np.complex64)


def summed(values: np.ndarray, axis: int) -> np.ndarray:
    """The sum along an axis, with no copy if that has length 1."""
    return values.squeeze(axis) if values.shape[axis] == 1 else values.sum(axis=axis)


def joined(arrays: list[np.ndarray]) -> np.ndarray:
    """Along their first axis, with zeros to make the others equal."""
    shapes = {array.shape[1:] for array in arrays}
    if len(shapes) > 1:
        most = np.max(list(shapes), axis=0)
        arrays = [np.pad(a, [(0, 0), *((0, more) for more in most - a.shape[1:])]) for a in arrays]
    return np.concatenate(arrays)


def as_stream(name: str, value: Any) -> np.ndarray:
    """One signal, complex64 of shape (T,). It may be real, a row or a column."""
    array = as_vector(name, value, np.complex64)
    if array.ndim != 1:
        raise ValueError(
            f"{name} must be one stream, not of shape {array.shape}{_cure(value, array.shape)}"
        )
    return array


def as_received(name: str, value: Any) -> np.ndarray:
    """`as_stream` for what a radio received, which is never real unless it is silence."""
    check_complex(name, value)
    return as_stream(name, value)


def check_complex(name: str, value: Any) -> None:
    """Refuse real numbers, of any shape, in the place of a radio's complex samples."""
    array = value if isinstance(value, np.ndarray) else numeric_array(name, value, complex)
    real = array.dtype.kind in "biuf" if array is value else not array.imag.any()
    if real and array.any():
        cure = _cure(value, array.shape) if 2 in array.shape[:2] else f": {_INTERLEAVED}"
        raise ValueError(f"{name} must be complex, and these are real numbers{cure}")


def as_signals(name: str, value: Any, shortest: int = 0) -> np.ndarray:
    """Signals of any length, complex64 of shape (..., T). A column is one signal.

    A tall matrix is refused if its rows are too short to be meant as signals: of at most 16
    samples, or fewer than `shortest`.
    """
    array = numeric_array(name, value, np.complex64)
    if array.ndim > 1 and array.shape[-1] == 1:
        return array[..., 0]
    if array.ndim == 2:
        rows, columns = array.shape
        if 0 < 2 * columns <= rows and (columns <= _MOST_COLUMNS or columns < shortest):
            raise ValueError(
                f"{name} must have time along its last axis, and shape {array.shape} would be "
                f"{rows} signals of {columns} samples (for which, give x[None])"
                + _cure(value, array.shape)
            )
    return array


def as_rows(name: str, value: Any, length: int, meaning: str, dtype: type = np.complex64) -> Any:
    """An array of shape (..., length). A column is one row. `meaning` says what the length is."""
    array = numeric_array(name, value, dtype)
    if array.shape[-1] == length:
        return array
    if array.shape == (length, 1):
        return array.ravel()
    raise ValueError(
        f"{name} must have a last axis of {length} ({meaning}), not shape {array.shape}"
        + _cure(value, array.shape, length)
    )


def as_given(result: np.ndarray, given: Any) -> np.ndarray:
    """Make `result` a column or a row again, if `given` was one and has been made flat."""
    if result.ndim == (given.ndim if type(given) is np.ndarray else max(1, np.ndim(given))):
        return result
    return result[..., None] if np.shape(given)[-1] == 1 else result[None]


def _cure(value: Any, shape: tuple[int, ...], length: int | None = None) -> str:
    """What to do about a wrong shape, as the end of a sentence; "" if there is no guess."""
    size, real = int(np.prod(shape)), not np.iscomplexobj(value)
    if real and len(shape) == 2 and shape[1] == 2 and length in (None, shape[0]):
        return f": {_IQ_COLUMNS}"
    if real and len(shape) == 2 and shape[0] == 2 and length is None:
        return ": if its rows are I and Q, give x[0] + 1j * x[1]"
    if length and size == max(shape):
        if real and size == 2 * length:
            return f": {_INTERLEAVED}"
        return f": give x.reshape(-1, {length})" if size and size % length == 0 else ""
    if len(shape) != 2:
        return ""
    if size == length:
        return ": flatten an M x N matrix X, a symbol to a column, with X.ravel(order='F')"
    if shape[0] == length:
        return ": if each column is a frame, give x.T"
    if length is None and shape[0] > shape[1]:
        return ": give a column at a time, or x.ravel(order='F') if they follow each other"
    return ""
