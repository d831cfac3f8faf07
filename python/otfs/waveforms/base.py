# SPDX-License-Identifier: GPL-3.0-or-later
"""What every waveform is."""

from typing import Any

import numpy as np

from ..dsp.grid import Grid, as_matrix


class Waveform:
    """A unitary map between a frame's cells and its samples. Subclass it to write your own.

    Define `to_time` and `from_time`. Both take and give arrays of shape (..., N, M): for cells, N
    Doppler bins of M delay bins; for samples, N symbols of M samples. The guard is added for you.

    Args:
        grid: the frame's shape and guard.

    Attributes:
        spread: over what one cell's energy is spread evenly: the whole "frame", one "symbol", or
            one "subcarrier" of one symbol. Detectors take each cell's variance from it.
        keeps_rows: whether delay row m reaches only sample m of each symbol.
        pilots: the pilot scheme to use unless another is chosen.
    """

    spread = "frame"
    pilots: Any = "periodic"
    keeps_rows = False

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def to_time(self, cells: np.ndarray) -> np.ndarray:
        """Modulate, with no guard. A subclass defines it.

        Args:
            cells: (..., N, M), Doppler bins by delay bins.

        Returns:
            Samples (..., N, M), a symbol to a row, with the energy of the cells.
        """
        raise NotImplementedError("a waveform must define to_time")

    def from_time(self, symbols: np.ndarray) -> np.ndarray:
        """The inverse of `to_time`. A subclass defines it.

        Args:
            symbols: samples (..., N, M), a symbol to a row.

        Returns:
            Cells (..., N, M).
        """
        raise NotImplementedError("a waveform must define from_time")

    def _is_a(self, kind: type) -> bool:
        """Whether its cells are those of that class, through any wrapper."""
        return isinstance(self, kind)

    @property
    def block_len(self) -> int:
        """The samples under one guard: M, or M*N with a guard for the whole frame."""
        return self.grid.block_len

    def over_cells(self, values: np.ndarray) -> np.ndarray:
        """Average a quantity over the subcarriers that each cell of a symbol meets.

        Args:
            values: (..., M), one for each of that symbol's subcarriers.

        Returns:
            An array (..., M), one for each cell.
        """
        return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)

    def to_symbols(self, frames: np.ndarray) -> np.ndarray:
        """`to_time` for flat frames.

        Args:
            frames: cells (..., M*N).

        Returns:
            Samples, complex64 (..., N, M), with no guard.
        """
        return np.ascontiguousarray(self.to_time(as_matrix(self.grid, frames)), np.complex64)

    def from_symbols(self, symbols: np.ndarray) -> np.ndarray:
        """Undo `to_symbols`.

        Args:
            symbols: samples (..., N, M), with no guard.

        Returns:
            Cells, complex64 (..., M*N).
        """
        cells = np.ascontiguousarray(self.from_time(symbols), np.complex64)
        return cells.reshape(*symbols.shape[:-2], self.grid.cells)

    def modulate(self, frames: np.ndarray) -> np.ndarray:
        """Modulate, and add the guard.

        Args:
            frames: cells (..., M*N).

        Returns:
            Samples, complex64 (..., grid.frame_len).
        """
        grid, batch = self.grid, frames.shape[:-1]
        blocks = self.to_symbols(frames).reshape(
            *batch, grid.cells // self.block_len, self.block_len
        )
        ends = blocks[..., self.block_len - grid.guard_len :]
        pieces = {"zp": [blocks], "rzp": [blocks, np.zeros_like(ends)]}.get(
            grid.guard, [ends, blocks]
        )
        return np.concatenate(pieces, axis=-1).reshape(*batch, grid.frame_len)

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        """Drop the guard, and demodulate.

        Args:
            samples: (..., grid.frame_len).

        Returns:
            Cells, complex64 (..., M*N).
        """
        return self.from_symbols(without_guard(self.grid, samples))


def without_guard(grid: Grid, samples: np.ndarray) -> np.ndarray:
    """Samples (..., grid.frame_len) -> symbols (..., N, M)."""
    if grid.guard == "cp":
        symbols = samples.reshape(*samples.shape[:-1], grid.doppler_bins, grid.symbol_len)
        return symbols[..., grid.guard_len :]
    first = int(grid.symbol_starts[0])
    return as_matrix(grid, samples[..., first : first + grid.cells])
