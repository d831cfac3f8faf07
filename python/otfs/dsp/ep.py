"""Expectation propagation: block LMMSE and a denoiser for single symbols, in turn."""

from typing import Any

import numpy as np

from .checks import numeric_array
from .constellation import points
from .grid import Grid, as_matrix
from .modem import from_symbols, to_symbols
from .systems import Solver

ROUNDS = 5
MAX_POINTS = 4096
_DAMPING = 0.9  # the share of a new belief that is taken
_LEAST_VARIANCE = 1e-6
_DISTANCES_AT_ONCE = 2**18


def as_points(constellation: Any) -> np.ndarray:
    """A constellation's points, from its name or from the points themselves."""
    if constellation is None:
        raise ValueError("method 'ep' needs constellation=, such as 'qpsk' or an array of points")
    if isinstance(constellation, str):
        return points(constellation)
    given = numeric_array("constellation", constellation, np.complex64)
    finite = np.isfinite(given).all()
    if given.ndim != 1 or not finite or not 2 <= np.unique(given).size <= given.size <= MAX_POINTS:
        raise ValueError(f"constellation must be a name, or 2 to {MAX_POINTS} finite points")
    return given.copy()


def expectation_propagation(
    grid: Grid, solver: Solver, received: np.ndarray, noise_var: np.ndarray, alphabet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(F, N, M) samples -> unbiased estimates (F, M*N), and which frames were singular."""
    count, rows = len(received), grid.data_rows
    mean = np.zeros((count, grid.cells), np.complex64)
    as_matrix(grid, mean)[..., :rows] = alphabet.mean()
    variance = np.full(count, alphabet.var(), float)
    floor = _LEAST_VARIANCE * alphabet.var()
    for round_ in range(ROUNDS):
        residual = received - solver.apply(to_symbols(grid, mean))
        step, gains, null = solver.solve(residual, noise_var / variance, True)
        assert gains is not None
        gain = np.clip(gains[:, :rows].mean(axis=1), _LEAST_VARIANCE, 1)
        # What the channel says of each symbol, leaving out that symbol's own prior.
        estimates = mean + from_symbols(grid, step) / gain[:, None].astype(np.float32)
        error = np.maximum(variance * (1 - gain) / gain, floor)
        if round_ == 0:
            singular = null
        if round_ == ROUNDS - 1:
            break
        for frame in range(count):
            seen = as_matrix(grid, estimates[frame])[:, :rows]
            best, doubt = _denoise(seen, error[frame], alphabet)
            share = np.clip(doubt / error[frame], _LEAST_VARIANCE, 0.95)
            if np.isfinite(share):
                prior = as_matrix(grid, mean[frame])[:, :rows]
                prior += _DAMPING * ((best - share * seen) / (1 - share) - prior)
                fresh = max(error[frame] * share / (1 - share), floor)
                variance[frame] += _DAMPING * (fresh - variance[frame])
    return estimates, singular


def _denoise(seen: np.ndarray, noise_var: float, alphabet: np.ndarray) -> tuple[np.ndarray, float]:
    """The posterior mean of symbols seen in Gaussian noise, and their mean posterior variance."""
    flat = seen.ravel()
    best, doubt = np.empty_like(flat), 0.0
    step = max(1, _DISTANCES_AT_ONCE // alphabet.size)
    for start in range(0, flat.size, step):
        part = slice(start, start + step)
        distances = np.abs(flat[part] - alphabet[:, None]) ** 2
        weights = np.exp((distances.min(axis=0) - distances) / np.float32(noise_var))
        weights /= weights.sum(axis=0)
        best[part] = (weights * alphabet[:, None]).sum(axis=0)
        doubt += float(np.sum(weights * np.abs(best[part] - alphabet[:, None]) ** 2))
    return best.reshape(seen.shape), doubt / flat.size
