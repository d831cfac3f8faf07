# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact solution for several antennas or streams, in double precision."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from ..dsp.grid import Grid
from .solution import CEILING_LOADING, ON_THE_CEILING, SINGULAR_POWER


def solve_jointly(
    grid: Grid, taps: np.ndarray, received: np.ndarray, loading: np.ndarray, max_gain: float | None
) -> tuple[np.ndarray, bool]:
    """(H^H H + loading)^-1 H^H y for one frame, and whether it is singular.

    Shapes: taps (antennas, streams, guards, length, L), received (antennas, guards, length) and
    loading (streams,) -> (streams, guards, length). `max_gain` is as for `zero_force`.
    """
    _, streams, guards, length, _ = taps.shape
    unknowns = grid.data_rows if grid.guard == "zp" else length
    # Counting from both ends in turn brings the wrapped corner into the band.
    places = np.arange(length)
    if grid.guard in ("cp", "rcp"):
        places = np.where(2 * places < length, 2 * places, 2 * (length - places) - 1)
    power = float(np.sum(abs(taps.astype(complex)) ** 2)) / (streams * guards * length)
    solved, singular = np.zeros((streams, guards, length), np.complex64), not 0 < power < np.inf
    for guard in range(0 if singular else guards):
        matrix = _sparse(grid, taps[:, :, guard], places)[:, : streams * unknowns]
        adjoint = matrix.conj().T
        band = _lower_band(adjoint @ matrix)
        band[0] += np.tile(loading, unknowns)
        least = power * (ON_THE_CEILING / max_gain if max_gain else SINGULAR_POWER)
        if loading.min() < least and not _is_above(band, least):
            band[0] += CEILING_LOADING * least
            singular |= not max_gain
        heard = adjoint @ received[:, guard].T.ravel()
        values = cho_solve_banded(
            (cholesky_banded(band, lower=True), True), heard, check_finite=False
        )
        solved[:, guard, :unknowns] = values.reshape(unknowns, streams)[places[:unknowns]].T
    return solved, singular


def _sparse(grid: Grid, taps: np.ndarray, places: np.ndarray) -> Any:
    """H, with rows by time and then antenna, and columns by place and then stream."""
    from scipy.sparse import csc_matrix  # slow to import

    antennas, streams, length, _ = taps.shape
    antenna, stream, time, lag = np.nonzero(taps)
    values = taps[antenna, stream, time, lag].astype(complex)
    if grid.guard in ("zp", "rzp"):
        values *= time >= lag
    indices = time * antennas + antenna, places[(time - lag) % length] * streams + stream
    matrix = csc_matrix((values, indices), (length * antennas, length * streams))
    matrix.eliminate_zeros()
    return matrix


def _lower_band(matrix: Any) -> np.ndarray:
    entries = matrix.tocoo()
    below = entries.row - entries.col
    band = np.zeros((below.max(initial=0) + 1, matrix.shape[0]), complex)
    band[below[below >= 0], entries.col[below >= 0]] = entries.data[below >= 0]
    return band


def _is_above(band: np.ndarray, power: float) -> bool:
    """Whether every direction has more than that power."""
    lowered = band.copy()
    lowered[0] -= power
    try:
        cholesky_banded(lowered, lower=True)
    except LinAlgError:
        return False
    return True
