"""Expectation propagation: block LMMSE and a denoiser for single symbols, in turn."""

from typing import Any

import numpy as np

from ..channels.systems import Solver
from ..coding.constellation import points
from ..common.arrays import as_vector
from ..common.scalars import plain
from ..dsp.grid import Grid, as_matrix
from ..dsp.modem import from_symbols, to_symbols

ROUNDS = 7
MAX_POINTS = 4096
_DAMPING = 0.9  # the share of a new belief that is taken
# If the denoiser adds little, dividing out what it was given would blow up any misjudged variance.
_MOST_SHARE = 0.65
_LEAST_VARIANCE = 1e-6
_DISTANCES_AT_ONCE = 2**18


def as_points(constellation: Any) -> np.ndarray:
    """A constellation's points, from its name or from the points themselves."""
    if constellation is None:
        raise ValueError("method 'ep' needs constellation=, such as 'qpsk' or an array of points")
    if isinstance(name := plain(constellation), str):
        return points(name)
    given = as_vector("constellation", constellation, np.complex64)
    finite = np.isfinite(given).all()
    if given.ndim != 1 or not finite or not 2 <= np.unique(given).size <= given.size <= MAX_POINTS:
        raise ValueError(f"constellation must be a name, or 2 to {MAX_POINTS} finite points")
    return given.copy()


class Prior:
    """What is believed of the cells of F frames before the channel is heard: a mean (F, M*N), and
    one variance for each frame."""

    def __init__(self, mean: np.ndarray, variance: float) -> None:
        self.mean = mean
        self.variance = np.full(len(mean), variance, float)
        self._floor = _LEAST_VARIANCE * variance

    def extrinsic(
        self, grid: Grid, solver: Solver, received: np.ndarray, noise_var: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What (F, N, M) samples say of each cell, leaving out that cell's own prior.

        Returns unbiased estimates (F, M*N), their error variance, and which frames were singular.
        """
        residual = received - solver.apply(to_symbols(grid, self.mean))
        step, gains, singular = solver.solve(residual, noise_var / self.variance, True)
        assert gains is not None
        gain = np.clip(gains[:, : grid.data_rows].mean(axis=1), _LEAST_VARIANCE, 1)
        estimates = self.mean + from_symbols(grid, step) * (1 / gain[:, None]).astype(np.float32)
        return estimates, np.maximum(self.variance * (1 - gain) / gain, self._floor), singular

    def learn(
        self, frame: int, seen: np.ndarray, error: float, best: np.ndarray, doubt: float
    ) -> None:
        """Take in what a denoiser added: from `seen`, with variance `error`, it made `best`, with
        variance `doubt`."""
        share = float(np.clip(doubt / error, _LEAST_VARIANCE, _MOST_SHARE))
        if np.isfinite(share):
            self.mean[frame] += _DAMPING * ((best - share * seen) / (1 - share) - self.mean[frame])
            fresh = max(error * share / (1 - share), self._floor)
            self.variance[frame] += _DAMPING * (fresh - self.variance[frame])


def expectation_propagation(
    grid: Grid, solver: Solver, received: np.ndarray, noise_var: np.ndarray, alphabet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(F, N, M) samples -> unbiased estimates (F, M*N), and which frames were singular."""
    rows = grid.data_rows
    prior = Prior(np.zeros((len(received), grid.cells), np.complex64), float(alphabet.var()))
    as_matrix(grid, prior.mean)[..., :rows] = alphabet.mean()
    estimates, error, singular = prior.extrinsic(grid, solver, received, noise_var)
    for _ in range(ROUNDS - 1):
        for frame, seen in enumerate(estimates):
            best = np.zeros_like(seen)
            data = as_matrix(grid, seen)[:, :rows]
            as_matrix(grid, best)[:, :rows], doubt = _denoise(data, error[frame], alphabet)
            prior.learn(frame, seen, error[frame], best, doubt)
        estimates, error, _ = prior.extrinsic(grid, solver, received, noise_var)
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
