# SPDX-License-Identifier: GPL-3.0-or-later
"""`equalize` for several antennas, and for two streams."""

from typing import Any

import numpy as np

from ..common.checks import numeric_array
from ..csi.banded import Systems, check_paths
from ..csi.joint import JointState, stacked
from ..csi.state import ChannelState, rows_of
from ..dsp.grid import Grid
from ..waveforms.otfs import Otfs
from .base import Detect, Prior


def is_matrix(paths: Any) -> bool:
    """Whether `paths` has some for each antenna, and is not one channel or an array of taps."""
    return not isinstance(paths, np.ndarray) and len(getattr(paths, "shape", ())) == 2


def equalize_jointly(
    grid: Grid,
    frames: Any,
    paths: Any,
    noise_var: float,
    *,
    method: str | Detect,
    unwindow: np.ndarray | None,
    unbiased: bool,
    points: np.ndarray | None,
    max_gain: float | None,
) -> tuple[np.ndarray, bool]:
    """(..., antennas, M*N) -> (..., streams, M*N), or (..., M*N) of one stream; and if singular.

    `method` is "zf" or "mmse", which are exact, or a detector.
    """
    rows, waveform = rows_of(paths), Otfs(grid)
    antennas, streams = len(rows), len(rows[0])
    frames = numeric_array("frames", frames, np.complex64)
    if antennas == 1 and frames.shape[-2:] != (1, grid.cells):
        frames = frames[..., None, :]
    if frames.shape[-2:] != (antennas, grid.cells):
        raise ValueError(
            f"frames must end in the axes ({antennas}, {grid.cells}), a row for each of the "
            f"channel's antennas; not have shape {frames.shape}"
        )
    if antennas < streams and method == "zf":
        raise ValueError(f"too few antennas: zero forcing of {streams} streams needs as many")
    noise = np.array([noise_var])
    if isinstance(method, str):
        for each in (pairs := [each for row in rows for each in row]):
            check_paths(grid, each)
        exact = [
            ChannelState(waveform, Systems.from_paths(grid, each, np.zeros(1)), noise)
            for each in pairs
        ]
        channel = JointState(stacked(exact), antennas, streams, noise)
    else:
        channel = JointState.of_paths(waveform, rows, noise_var)
    loading = np.full((1, streams), noise_var * (method != "zf"))
    known = np.arange(grid.cells) % grid.delay_bins >= grid.data_rows
    flat = frames.reshape(-1, 1, antennas, grid.cells)
    estimates = np.empty((len(flat), 1, streams, grid.cells), np.complex64)
    for received, estimate in zip(flat, estimates, strict=True):
        symbols = waveform.to_symbols(received) * (1 if unwindow is None else unwindow)
        if isinstance(method, str):
            solved = channel.solve_exactly(symbols, loading, None if loading.any() else max_gain)
            estimate[:] = waveform.from_symbols(solved)
            if unbiased and loading.any():
                estimate /= 1 - loading[..., None] * channel.inverse_powers(loading)
        else:
            prior = Prior.of_frames(np.zeros_like(estimate), known, points)
            estimate[:] = method(waveform.from_symbols(symbols), channel, prior)[0]
    shape = (*frames.shape[:-2], *(streams,) * (streams > 1), grid.cells)
    return estimates.reshape(shape), bool(channel.singular.any())
