# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact equalizer against LAPACK, and how its cost grows with the frame."""

import functools
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.linalg import solveh_banded
from threadpoolctl import threadpool_limits

from ...channels.model import complex_noise
from ...channels.paths import Paths
from ...dsp.grid import Grid
from ...dsp.modem import demodulate, modulate
from ...modem import equalize
from ...reception.equalizer import SingularChannelWarning
from .modem import UNIT
from .timing import Row, best_seconds, label

TAPS = 24
NOISE_VAR = 0.01
DOPPLER = 1853 / 15e3  # in subcarriers: 500 km/h at 4 GHz
CHANNELS = 16  # a new one for each frame; the time is their mean
_LAPACK = "LAPACK, same system"


def _channels(grid: Grid, direct_gain: float = 0) -> list[Paths]:
    """Rayleigh taps of equal power, each with its own Doppler shift."""
    rng = np.random.default_rng(0)
    return [
        Paths(
            complex_noise(rng, (TAPS,), 1 / TAPS) + direct_gain * (np.arange(TAPS) == 0),
            np.arange(TAPS),
            DOPPLER / grid.delay_bins * np.cos(rng.uniform(0, np.pi, TAPS)),
        )
        for _ in range(CHANNELS)
    ]


def _equalize_each(grid: Grid, frame: np.ndarray, channels: list[Paths], method: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SingularChannelWarning)
        for paths in channels:
            alphabet = "qpsk" if method == "ep" else None
            equalize(grid, frame, paths, method, NOISE_VAR, constellation=alphabet)


def _lapack(grid: Grid, paths: Paths) -> Callable[[], None]:
    """Only the calls to the solver, on a ready-made H^H H + noise_var I.

    LAPACK has no cyclic band. To keep the wrapped corner, the unknowns are reordered 0, M - 1, 1,
    M - 2, ..., which doubles the band.
    """
    size = grid.delay_bins
    lags = np.correlate(paths.gains, paths.gains, "full")[TAPS - 1 :]
    lags[0] += NOISE_VAR
    column = np.concatenate([lags, np.zeros(size - 2 * TAPS + 1), lags[:0:-1].conj()])
    index = np.arange(size)
    order = np.where(index % 2, size - 1 - index // 2, index // 2)
    below = np.arange(2 * TAPS - 1)[:, None] + index
    band = np.asfortranarray(column[order[below % size] - order], np.complex64)
    right = complex_noise(np.random.default_rng(0), (size,), 1)

    def solve_frames() -> None:
        for _ in range(CHANNELS * grid.doppler_bins):
            solveh_banded(band, right, lower=True, check_finite=False)

    return solve_frames


def solvers(budget_s: float) -> Iterator[Row]:
    """`equalize` on one frame at a time, one thread."""
    for grid in (Grid(), Grid(256, 14, 23), Grid(256, 32, 23), Grid(128, 64, 23)):
        channels = _channels(grid)
        frame = complex_noise(np.random.default_rng(1), (grid.cells,), 1)
        ours: dict[str, Callable[[], object]] = {
            method: functools.partial(_equalize_each, grid, frame, channels, method)
            for method in ("zf", "mmse")
        }
        with threadpool_limits(1):
            seconds = best_seconds(ours | {_LAPACK: _lapack(grid, channels[0])}, 2 * budget_s)
        rate = {name: CHANNELS * grid.cells / each / 1e6 for name, each in seconds.items()}
        for method in ours:
            name = f"{label(grid)} {method}, {TAPS} taps"
            yield Row(name, rate[method], UNIT, _LAPACK, rate[_LAPACK])


def scaling(budget_s: float) -> Iterator[Row]:
    """Modulating, demodulating and equalizing ten times the frame, along either axis."""
    small, *large = Grid(), Grid(5120, 16, 36), Grid(512, 160, 36)
    for method in ("zf", "mmse", "ep"):
        calls = {label(grid): _whole_modem(grid, method) for grid in (small, *large)}
        seconds = best_seconds(calls, budget_s)
        memory = {grid: _in_new_process(_peak_megabytes, grid, method) for grid in (small, *large)}
        for grid in large:
            name, base = f"{label(grid)} modem with {method}", label(small)
            yield Row(f"{name}, time", 1e3 * seconds[label(grid)], "ms", base, 1e3 * seconds[base])
            yield Row(f"{name}, memory", memory[grid], "MB", base, memory[small])


def _in_new_process(function: Callable[..., float], *arguments: object) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _whole_modem(grid: Grid, method: str) -> Callable[[], object]:
    frame = complex_noise(np.random.default_rng(1), (grid.cells,), 1)
    # Without a direct path, long symbols are singular for ZF and take its slower fallback.
    channels = _channels(grid, direct_gain=3)
    return lambda: _equalize_each(
        grid, demodulate(grid, modulate(grid, frame)), channels[:1], method
    )


def _peak_megabytes(grid: Grid, method: str) -> float:
    """What one frame adds to the resident memory of a new process, at its peak."""
    _whole_modem(Grid(64, 2, 36), method)()
    before = resident_megabytes("VmRSS")
    _whole_modem(grid, method)()
    return resident_megabytes("VmHWM") - before


def resident_megabytes(field: str) -> float:
    """This process's memory, now ("VmRSS") or at its peak ("VmHWM")."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024
