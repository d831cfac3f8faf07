"""Fitting a few paths to an observation: a greedy search, and least squares after each find."""

import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from ..common.checks import whole_number

DEFAULT_MAX_PATHS = 16
MAP_STEPS = 4  # points of a map in each bin
_RANGE_DB = 35  # further below the strongest path, filters and oscillators pass for paths
_FALSE_ALARMS = 1e-4  # for each observation, were the map's bins independent
_STEP = 1e-4  # bins, for derivatives
_SETTLED = 2e-3  # bins
_LEAST_APART = 0.3  # bins; closer paths would cancel each other with huge gains


class SoundedPath(NamedTuple):
    """A path that adds gain * exp(j 2 pi doppler_hz (t - delay_s)) * s(t - delay_s) to r(t)."""

    delay_s: float
    doppler_hz: float
    gain: complex


class Observation(Protocol):
    """What was received of a known signal. Delays and Doppler shifts are in bins."""

    values: np.ndarray  # (K,), in white noise
    delays: np.ndarray  # (D,), where to search: MAP_STEPS to a bin
    delay_bin_s: float
    doppler_bin_hz: float

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """The values that each of P paths of gain 1 would give, shape (P, K)."""

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """The response at `delays` in each of N symbols, shape (N, D)."""


def response_map(
    observation: Observation, values: np.ndarray, weights: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Power over Doppler and delay (4 N, D), and its Doppler axis. `weights` is a window (N, 1)."""
    profiles = observation.profiles(values) * weights
    size = MAP_STEPS * len(profiles)
    spectrum = scipy.fft.fftshift(scipy.fft.fft(profiles, size, axis=0), axes=0)
    return np.abs(spectrum) ** 2, (np.arange(size) - size // 2) / MAP_STEPS


class _Fit(NamedTuple):
    places: np.ndarray  # (2, P): delays and Doppler shifts
    responses: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    error: float


def fit_paths(
    observation: Observation, max_paths: int = DEFAULT_MAX_PATHS, rounds: int = 8
) -> list[SoundedPath]:
    """Add paths until the next explains no more than noise would. The strongest comes first.

    `rounds` is the most steps of refinement after each find.
    """
    max_paths, values = whole_number("max_paths", max_paths, 1, 64), observation.values
    fit = _Fit(np.zeros((2, 0)), values[:0], values[:0], values, _energy(values))
    while fit.gains.size < min(max_paths, values.size // 4) and fit.error:
        power, dopplers = response_map(observation, fit.residual)
        for delay, doppler in fit.places.T:
            apart = np.hypot(observation.delays - delay, dopplers[:, None] - doppler)
            power[apart < _LEAST_APART] = 0
        row, column = np.unravel_index(power.argmax(), power.shape)
        places = np.column_stack([fit.places, [observation.delays[column], dopplers[row]]])
        trial = _refine(observation, _fit_gains(observation, places), rounds)
        noise_var = trial.error / (values.size - 2 * trial.gains.size)
        threshold = noise_var * math.log(power.size / _FALSE_ALARMS)
        floor = max(map(_energy, trial.gains[:, None] * trial.responses)) / 10 ** (_RANGE_DB / 10)
        if fit.error - trial.error <= max(threshold, floor):
            break
        fit = trial
    paths = [
        SoundedPath(delay * observation.delay_bin_s, doppler * observation.doppler_bin_hz, gain)
        for delay, doppler, gain in zip(*fit.places.tolist(), fit.gains.tolist(), strict=True)
    ]
    return sorted(paths, key=lambda path: -abs(path.gain))


def _fit_gains(observation: Observation, places: np.ndarray) -> _Fit:
    responses = observation.responses(*places)
    conjugate = responses.conj()
    gains = _solve(conjugate @ responses.T, conjugate @ observation.values, 1e-9)
    residual = observation.values - gains @ responses
    return _Fit(places, responses, gains, residual, _energy(residual))


def _refine(observation: Observation, fit: _Fit, rounds: int) -> _Fit:
    """Levenberg-Marquardt on every delay, Doppler shift and gain together."""
    damping = 1e-4
    for _ in range(rounds):
        moved = (observation.responses(*(fit.places + _STEP * axis[:, None])) for axis in np.eye(2))
        slopes = [fit.gains[:, None] / _STEP * (each - fit.responses) for each in moved]
        jacobian = np.concatenate([*slopes, fit.responses, 1j * fit.responses]).view(float)
        step = _solve(jacobian @ jacobian.T, jacobian @ fit.residual.view(float), damping)
        step = step[: fit.places.size].reshape(2, -1).clip(-0.5, 0.5)
        trial = _fit_gains(observation, fit.places + step)
        if trial.error < fit.error and not _crowded(trial.places):
            fit, damping = trial, damping / 10
        else:
            damping = max(30 * damping, 0.03)
        if np.abs(step).max() < _SETTLED:
            break
    return fit


def _solve(gram: np.ndarray, target: np.ndarray, damping: float) -> np.ndarray:
    return np.linalg.solve(gram + np.diag(damping * gram.diagonal() + 1e-200), target)


def _crowded(places: np.ndarray) -> bool:
    apart = np.hypot(*(places[:, :, None] - places[:, None]))
    return bool((apart < _LEAST_APART).sum() > len(apart))


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
