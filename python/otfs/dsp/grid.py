# SPDX-License-Identifier: GPL-3.0-or-later
"""The Doppler-delay grid, and where its symbols lie in a frame of samples."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import as_rows
from ..common.checks import numeric_array, one_of, whole_number
from ..common.errors import naming

GUARDS = ("cp", "rcp", "zp", "rzp")
MAX_BINS = 2**18
CELLS = naming("`delay_bins` * `doppler_bins`")
MAX_CELLS = 2**22


@dataclass(frozen=True)
class Grid:
    """An M x N frame and its guard. Cell (delay k, Doppler l) is at index l*M + k of a frame.

    Args:
        delay_bins: M, the number of subcarriers.
        doppler_bins: N, the number of OFDM symbols. M*N is at most 4,194,304.
        guard_len: G, from 0 to `block_len` samples. It must cover the channel's longest delay.
        guard: "cp" (a cyclic prefix before each symbol), "rcp" (one before the frame), "zp" (the
            last G delay rows are zero) or "rzp" (G zeros after the frame).
    """

    delay_bins: int = 512
    doppler_bins: int = 16
    guard_len: int = 36
    guard: str = "cp"

    def __post_init__(self) -> None:
        for name in ("delay_bins", "doppler_bins"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1, MAX_BINS))
        if self.cells > MAX_CELLS:
            raise ValueError(CELLS + f" must be at most {MAX_CELLS}, not {self.cells}")
        object.__setattr__(self, "guard", one_of("guard", self.guard, GUARDS))
        longest = self.block_len - (self.guard == "zp")
        object.__setattr__(self, "guard_len", whole_number("guard_len", self.guard_len, 0, longest))

    def __str__(self) -> str:
        """In brief, as GRC shows it on a block."""
        size = f"{self.delay_bins}x{self.doppler_bins}"
        return size if self.guard == "cp" else f"{size} {self.guard}"

    @functools.cached_property
    def cells(self) -> int:
        """M*N, the length of a Doppler-delay frame."""
        return self.delay_bins * self.doppler_bins

    @property
    def block_len(self) -> int:
        """The samples under one guard: M, or M*N with a guard for the whole frame."""
        return self.cells if self.guard in ("rcp", "rzp") else self.delay_bins

    @property
    def delay_span(self) -> int:
        """How many whole delays an estimate may have: M, or more under a guard that is as long."""
        rows, guard = self.delay_bins, self.guard_len
        return rows if guard < rows else min(rows + guard, self.block_len)

    @property
    def data_rows(self) -> int:
        """The delay rows that may be non-zero."""
        return self.delay_bins - (self.guard_len if self.guard == "zp" else 0)

    @property
    def symbol_len(self) -> int:
        """Samples from the start of one symbol to the start of the next."""
        return self.delay_bins + (self.guard_len if self.guard == "cp" else 0)

    @functools.cached_property
    def frame_len(self) -> int:
        """Samples sent for one frame."""
        once = self.guard_len if self.guard in ("rcp", "rzp") else 0
        return self.doppler_bins * self.symbol_len + once

    @property
    def symbol_starts(self) -> np.ndarray:
        """The first sample that the demodulator reads of each symbol, shape (N,)."""
        first = self.guard_len if self.guard in ("cp", "rcp") else 0
        return first + self.symbol_len * np.arange(self.doppler_bins)

    @property
    def block_starts(self) -> np.ndarray:
        """Those of them that begin a block."""
        return self.symbol_starts[: self.cells // self.block_len]


def check_grid(grid: Any) -> Grid:
    """Return `grid` if it is one."""
    if not isinstance(grid, Grid):
        raise ValueError(f"grid must be an otfs.Grid, not {type(grid).__name__}")
    return grid


def as_frames(grid: Grid, frames: Any, name: str = "frames") -> np.ndarray:
    """Return `frames` as complex64 of shape (..., M*N)."""
    return as_rows(name, frames, check_grid(grid).cells, "grid.cells")


def as_matrix(grid: Grid, frames: np.ndarray) -> np.ndarray:
    """View (..., M*N) as (..., N, M): the transpose of the paper's X."""
    return frames.reshape(*frames.shape[:-1], grid.doppler_bins, grid.delay_bins)


def one_frame(grid: Grid, frame: Any, name: str) -> np.ndarray:
    """Return one finite frame, given flat or as (N, M), as complex64 (M*N,)."""
    array = numeric_array(name, frame, np.complex64)
    is_matrix = array.shape == (grid.doppler_bins, grid.delay_bins)
    frame = as_frames(grid, array.ravel() if is_matrix else frame, name)
    if frame.size != grid.cells:
        raise ValueError(f"{name} must be one frame, not of shape {frame.shape}")
    if not np.isfinite(frame).all():
        raise ValueError(f"{name} must be finite")
    return frame.ravel()


def known_cells(grid: Grid, known: Any) -> np.ndarray:
    """Return a mask of one frame's cells as bool (M*N,)."""
    mask = one_frame(grid, known, "known")
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("known must be true or false for each cell: true where it holds no data")
    return mask == 1
