# SPDX-License-Identifier: GPL-3.0-or-later
"""The signal model written out with dense matrices. Uses nothing from the module but its data."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs

ROOT = Path(__file__).resolve().parents[2]


def dft(size):
    index = np.arange(size)
    return np.exp(-2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)


def guard_matrices(grid):
    """What adds the guard to MN samples, and what removes it."""
    m, n, g = grid.delay_bins, grid.doppler_bins, grid.guard_len
    if grid.guard == "zp":
        return np.eye(m * n), np.eye(m * n)
    if grid.guard == "rzp":
        return np.eye(m * n + g, m * n), np.eye(m * n, m * n + g)
    size, copies = (m, n) if grid.guard == "cp" else (m * n, 1)
    add = np.vstack([np.eye(size)[size - g :], np.eye(size)])
    return np.kron(np.eye(copies), add), np.kron(np.eye(copies), np.eye(size + g)[g:])


def modulator(grid):
    return guard_matrices(grid)[0] @ np.kron(dft(grid.doppler_bins).conj(), np.eye(grid.delay_bins))


def demodulator(grid, weights=1):
    rows = np.kron(dft(grid.doppler_bins) * weights, np.eye(grid.delay_bins))
    return rows @ guard_matrices(grid)[1]


def whole_delay_taps(paths, length, start=0):
    taps = np.zeros((length, int(paths.delays.max()) + 1), complex)
    time = start + np.arange(length)
    for gain, delay, doppler in zip(paths.gains, paths.delays, paths.dopplers, strict=True):
        taps[:, int(delay)] += gain * np.exp(2j * np.pi * doppler * (time - delay))
    return taps


def convolution(taps):
    return sum(np.diag(taps[lag:, lag], -lag) for lag in range(taps.shape[1]))


def system(grid, taps, weights=1):
    """The MN x MN map from the frame sent to the frame demodulated."""
    return demodulator(grid, weights) @ convolution(taps) @ modulator(grid)


def data_cells(grid):
    rows = grid.delay_bins - (grid.guard_len if grid.guard == "zp" else 0)
    return np.arange(grid.cells) % grid.delay_bins < rows


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_frames(rng, grid, *batch):
    return (gaussian(rng, *batch, grid.cells) * data_cells(grid)).astype(np.complex64)


def qpsk(rng, *shape):
    signs = rng.choice([-1, 1], (2, *shape))
    return ((signs[0] + 1j * signs[1]) / np.sqrt(2)).astype(np.complex64)


def random_paths(rng, longest, doppler=0.003, first_gain=None):
    gains = gaussian(rng, longest + 1) / np.sqrt(longest + 1)
    if first_gain:
        gains[0] = first_gain
    return otfs.Paths(gains, np.arange(longest + 1), rng.uniform(-doppler, doppler, longest + 1))


def error(actual, expected):
    """The relative root-mean-square difference."""
    assert np.shape(actual) == np.shape(expected)
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def reference_vector(guard):
    path = ROOT.parent / "shared" / "vectors" / f"{guard}.npz"
    if not path.exists():
        pytest.skip("the reference frames from another implementation are not beside the checkout")
    return np.load(path)
