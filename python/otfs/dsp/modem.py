# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's fused modulator and demodulator."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..common.arrays import as_given, as_rows
from .grid import Grid, as_frames, as_matrix, check_grid
from .windows import Window, window_weights


@functools.lru_cache(maxsize=64)
def modem_kernel(grid: Grid) -> "_kernels.Modem":
    """The kernel for a grid: for callers that have checked their arrays and own the output."""
    first = int(grid.symbol_starts[0])
    return _kernels.Modem(
        grid.delay_bins, grid.doppler_bins, first, grid.symbol_len, grid.frame_len
    )


def _empty_like(array: np.ndarray, length: int) -> np.ndarray:
    # For a single frame, building a shape tuple is a measurable part of the whole call.
    return np.empty(length if array.ndim == 1 else (*array.shape[:-1], length), array.dtype)


def modulate(grid: Grid, frames: ArrayLike) -> np.ndarray:
    """S = A_CP X F_N^H, a unitary IDFT of each delay row and the guard: (..., M*N) -> (..., T)."""
    cells = as_frames(grid, frames)
    if grid.guard == "zp" and as_matrix(grid, cells)[..., grid.data_rows :].any():
        raise ValueError(
            f"frames must be zero in delay rows {grid.data_rows} to {grid.delay_bins - 1}, "
            "which guard 'zp' keeps empty"
        )
    samples = _empty_like(cells, grid.frame_len)
    modem_kernel(grid).modulate(cells, samples)
    return samples if cells is frames else as_given(samples, frames)


def demodulate(grid: Grid, samples: ArrayLike, window: Window = "rect") -> np.ndarray:
    """Drop the guard, scale symbol n by w[n], take a DFT of each row: (..., T) -> (..., M*N)."""
    rows = as_rows("samples", samples, check_grid(grid).frame_len, "grid.frame_len")
    frames = _empty_like(rows, grid.cells)
    modem_kernel(grid).demodulate(rows, window_weights(window, grid.doppler_bins), frames)
    return frames if rows is samples else as_given(frames, samples)


def demodulate_view(grid: Grid, samples: np.ndarray) -> np.ndarray:
    """`demodulate`, with no copy of frames that were sliced out of longer rows."""
    is_slice = isinstance(samples, np.ndarray) and samples.strides[-1:] == (8,)
    if not (is_slice and samples.dtype == np.complex64 and samples.shape[-1] == grid.frame_len):
        return demodulate(grid, samples)
    frames, window = _empty_like(samples, grid.cells), window_weights("rect", grid.doppler_bins)
    modem_kernel(grid).demodulate_rows(samples.reshape(-1, grid.frame_len), window, frames)
    return frames


@functools.lru_cache(maxsize=64)
def _unguarded(grid: Grid) -> Grid:
    return Grid(grid.delay_bins, grid.doppler_bins, 0)


def to_symbols(grid: Grid, frames: np.ndarray) -> np.ndarray:
    """X F_N^H with no guard: (..., M*N) -> (..., N, M) samples, a symbol to a row."""
    return as_matrix(grid, modulate(_unguarded(grid), frames))


def from_symbols(grid: Grid, symbols: np.ndarray) -> np.ndarray:
    """Undo `to_symbols`: (..., N, M) -> (..., M*N)."""
    return demodulate(_unguarded(grid), symbols.reshape(*symbols.shape[:-2], grid.cells))
