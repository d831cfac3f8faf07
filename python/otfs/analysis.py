# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's analysis, an equation to a function, in double precision and with no shortcuts.

Frames are vec(X), as everywhere in the module. Matrices have the paper's M x N orientation.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .channels.paths import Paths
from .common.arrays import as_given, as_rows
from .common.checks import numeric_array
from .csi.banded import as_tap_array, check_paths
from .dsp.grid import Grid, as_frames, as_matrix, check_grid
from .dsp.windows import Window, window_weights

__all__ = [
    "channel_blocks",
    "channel_matrix",
    "doppler_delay_response",
    "inverse_sfft",
    "multiplications",
    "sfft",
    "symbol_matrices",
    "unfused_demodulate",
    "unfused_modulate",
]

MAX_ENTRIES = 2**26  # of any dense result: 1 GiB


def inverse_sfft(symbols: ArrayLike) -> np.ndarray:
    """The inverse symplectic finite Fourier transform, Y = F_M X F_N^H, with unitary DFTs.

    Args:
        symbols: X, (..., M, N), delay bins by Doppler bins.

    Returns:
        Y, complex128 (..., M, N), subcarriers by symbols.
    """
    matrix = _as_matrices("symbols", symbols)
    return np.fft.ifft(np.fft.fft(matrix, axis=-2, norm="ortho"), axis=-1, norm="ortho")


def sfft(samples: ArrayLike) -> np.ndarray:
    """The symplectic finite Fourier transform, X = F_M^H Z F_N, with unitary DFTs.

    Args:
        samples: Z, (..., M, N), subcarriers by symbols.

    Returns:
        X, complex128 (..., M, N), delay bins by Doppler bins.
    """
    matrix = _as_matrices("samples", samples)
    return np.fft.fft(np.fft.ifft(matrix, axis=-2, norm="ortho"), axis=-1, norm="ortho")


def unfused_modulate(grid: Grid, frames: ArrayLike) -> np.ndarray:
    """S = A_CP F_M^H Y: the inverse SFFT and then an OFDM modulator. It equals `otfs.modulate`.

    Args:
        grid: an `otfs.Grid` with guard "cp".
        frames: (..., M*N) cells.

    Returns:
        Samples, complex128 (..., grid.frame_len).
    """
    matrix = as_matrix(_cp(grid), as_frames(grid, frames)).swapaxes(-1, -2).astype(complex)
    symbols = np.fft.ifft(inverse_sfft(matrix), axis=-2, norm="ortho")
    prefix = symbols[..., grid.delay_bins - grid.guard_len :, :]
    return as_given(_vec(np.concatenate([prefix, symbols], axis=-2)), frames)


def unfused_demodulate(
    grid: Grid, samples: ArrayLike, window: Window = "rect", frequency_window: Window = "rect"
) -> np.ndarray:
    """F_M^H (W^c Z W^r) F_N: an OFDM demodulator that gives Z, the windows, and the SFFT.

    Args:
        grid: an `otfs.Grid` with guard "cp".
        samples: (..., grid.frame_len).
        window: w^r, along time, as a name or N weights.
        frequency_window: w^c, along the subcarriers in DFT order, as a name or M weights.

    Returns:
        The received cells, complex128 (..., M*N).
    """
    rows = as_rows("samples", samples, _cp(grid).frame_len, "grid.frame_len", complex)
    symbols = rows.reshape(*rows.shape[:-1], grid.doppler_bins, grid.symbol_len)
    received = np.fft.fft(symbols[..., grid.guard_len :], norm="ortho").swapaxes(-1, -2)
    along_frequency = window_weights(frequency_window, grid.delay_bins)[:, None]
    cells = sfft(along_frequency * received * window_weights(window, grid.doppler_bins))
    return as_given(_vec(cells), samples)


def symbol_matrices(grid: Grid, channel: Paths | ArrayLike) -> np.ndarray:
    """H_n = R_CP H A_CP, the channel that symbol n meets.

    Args:
        grid: an `otfs.Grid` with guard "cp".
        channel: `otfs.Paths`, or one frame's taps h(t, l) of shape (grid.frame_len, L).

    Returns:
        complex128 (N, M, M). Matrix n maps symbol n as sent to symbol n as received.
    """
    _check_size(_cp(grid).cells * grid.delay_bins)
    taps = _symbol_taps(grid, channel)
    matrices = np.zeros((grid.doppler_bins, grid.delay_bins, grid.delay_bins), complex)
    rows = np.arange(grid.delay_bins)
    for delay in range(taps.shape[-1]):
        matrices[:, rows, (rows - delay) % grid.delay_bins] += taps[..., delay]
    return matrices


def channel_blocks(grid: Grid, channel: Paths | ArrayLike, window: Window = "rect") -> np.ndarray:
    """The blocks of H_BC. Block k is (1/N) sum over i of w_i H_i exp(-j 2 pi k i / N).

    Args:
        grid: an `otfs.Grid` with guard "cp".
        channel: `otfs.Paths`, or one frame's taps h(t, l) of shape (grid.frame_len, L).
        window: w, as a name or N weights.

    Returns:
        complex128 (N, M, M). Block k maps each Doppler column to the one k bins further on.
    """
    return _along_doppler(grid, symbol_matrices(grid, channel), window)


def channel_matrix(grid: Grid, channel: Paths | ArrayLike, window: Window = "rect") -> np.ndarray:
    """The block circulant H_BC, with received = H_BC @ sent.

    Args:
        grid: an `otfs.Grid` with guard "cp" and at most 8192 cells.
        channel: `otfs.Paths`, or one frame's taps h(t, l) of shape (grid.frame_len, L).
        window: that of the demodulator, as a name or N weights.

    Returns:
        complex128 (M*N, M*N).
    """
    _check_size(_cp(grid).cells ** 2)
    index = np.arange(grid.doppler_bins)
    blocks = channel_blocks(grid, channel, window)[index[:, None] - index]
    return blocks.swapaxes(1, 2).reshape(grid.cells, grid.cells)


def doppler_delay_response(
    grid: Grid,
    channel: Paths | ArrayLike,
    window: Window = "rect",
    frequency_window: Window = "rect",
) -> np.ndarray:
    """H_DD,w, what an impulse in cell (0, 0) becomes.

    If the channel is still within each symbol, a received frame is its 2D circular convolution
    with the frame sent.

    Args:
        grid: an `otfs.Grid` with guard "cp".
        channel: `otfs.Paths`, or one frame's taps h(t, l) of shape (grid.frame_len, L).
        window: along time, as a name or N weights.
        frequency_window: along the subcarriers in DFT order, as a name or M weights.

    Returns:
        complex128 (M, N), delay by Doppler. Negative shifts are the last columns, as in a DFT.
    """
    taps = _symbol_taps(_cp(grid), channel)
    first_columns = np.zeros((grid.doppler_bins, grid.delay_bins), complex)
    for delay in range(taps.shape[-1]):
        row = delay % grid.delay_bins
        first_columns[:, row] += taps[:, row, delay]
    spectra = np.fft.fft(first_columns) * window_weights(frequency_window, grid.delay_bins)
    return _along_doppler(grid, np.fft.ifft(spectra), window).T


def multiplications(grid: Grid) -> dict[str, dict[str, float]]:
    """The paper's table of complex multiplications for one frame.

    Args:
        grid: an `otfs.Grid`.

    Returns:
        For each of "unfused", "ofdm" and "fused", the counts of "modulator" and "demodulator".
    """
    half = check_grid(grid).cells / 2
    columns, rows = half * math.log2(grid.delay_bins), half * math.log2(grid.doppler_bins)
    return {
        "unfused": {"modulator": 2 * columns + rows, "demodulator": 2 * columns + rows + half},
        "ofdm": {"modulator": columns, "demodulator": columns},
        "fused": {"modulator": rows, "demodulator": rows + half},
    }


def _cp(grid: Grid) -> Grid:
    if check_grid(grid).guard != "cp":
        raise ValueError(f"grid.guard must be 'cp' for the paper's analysis, not {grid.guard!r}")
    return grid


def _check_size(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"grid gives a dense result of {entries} entries; the limit is {MAX_ENTRIES}"
        )


def _as_matrices(name: str, value: ArrayLike) -> np.ndarray:
    array = numeric_array(name, value, complex)
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise ValueError(
            f"{name} must be an M x N matrix, not of shape {array.shape}: "
            "make one of a frame x with x.reshape(M, N, order='F')"
        )
    return array


def _vec(matrix: np.ndarray) -> np.ndarray:
    return matrix.swapaxes(-1, -2).reshape(*matrix.shape[:-2], math.prod(matrix.shape[-2:]))


def _symbol_taps(grid: Grid, channel: Paths | ArrayLike) -> np.ndarray:
    """h(t, l) at the samples that the demodulator reads: (N, M, L)."""
    times = grid.symbol_starts[:, None] + np.arange(grid.delay_bins)
    if isinstance(channel, Paths):
        check_paths(grid, channel)
        _check_size(grid.cells * channel.length)
        return channel.taps(times)
    taps = as_tap_array(grid, channel)
    if taps.ndim != 2:
        raise ValueError(f"channel must be the taps of one frame, not of shape {taps.shape}")
    _check_size(grid.cells * taps.shape[1])
    return taps[times]


def _along_doppler(grid: Grid, by_symbol: np.ndarray, window: Window) -> np.ndarray:
    weighted = (by_symbol.T * window_weights(window, grid.doppler_bins)).T
    return np.fft.fft(weighted, axis=0) / grid.doppler_bins
