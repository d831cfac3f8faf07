# SPDX-License-Identifier: GPL-3.0-or-later
"""Fitting a few paths to an observation: a greedy search, and least squares after each find."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from ..channels.measured import SoundedPath as SoundedPath
from ..common.checks import whole_number
from ..dsp.grid import Grid

DEFAULT_MAX_PATHS = 16
MAP_STEPS = 4  # points of a map in each bin
_MARGIN = 2  # bins searched on both sides of the guard
_CLEARLY = 10  # times the noise: a difference between two fits that chance does not make
_FINDS_AT_ONCE = 6  # between refinements, once there are many paths
_STEP = 1e-4  # bins, for derivatives
_SETTLED = 2e-3  # bins
_LEAST_APART = 0.3  # bins; closer paths would cancel each other with huge gains


@dataclass(frozen=True)
class SearchLimits:
    """When a search stops."""

    max_paths: int = DEFAULT_MAX_PATHS
    rounds: int = 8  # the most steps of refinement after each find
    range_db: float = 35  # further below the strongest path, filters and oscillators pass for paths
    false_alarms: float = 1e-4  # for each observation, were the map's bins independent
    least_noise: float = 0.0  # the variance to assume if what the paths leave is less

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_paths", whole_number("max_paths", self.max_paths, 1, 64))


class Observation(Protocol):
    """What was received of a known signal. Delays and Doppler shifts are in bins."""

    values: np.ndarray  # (K,), in white noise
    delays: np.ndarray  # (D,), where to search: MAP_STEPS to a bin

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """The values that each of P paths of gain 1 would give, shape (P, K)."""

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """The response at `delays` in each of N symbols, shape (N, D)."""


class ScaledObservation(Observation, Protocol):
    """One whose bins have sizes."""

    delay_bin_s: float
    doppler_bin_hz: float


def response_map(
    observation: Observation, values: np.ndarray, weights: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Power over Doppler and delay (4 N, D), and its Doppler axis. `weights` is a window (N, 1)."""
    profiles = observation.profiles(values) * weights
    size = MAP_STEPS * len(profiles)
    spectrum = scipy.fft.fftshift(scipy.fft.fft(profiles, size, axis=0), axes=0)
    return np.abs(spectrum) ** 2, (np.arange(size) - size // 2) / MAP_STEPS


def search_delays(grid: Grid, longest: int, span: int) -> np.ndarray:
    """Where to search for delays from 0 to `longest` bins: a little more, and at most `span`.

    If the guard is nearly that long, its last delays take the place of the negative ones.
    """
    first = np.clip(grid.guard_len + 1 - span, -_MARGIN, -1 / MAP_STEPS)
    return np.arange(MAP_STEPS * min(longest + 2 * _MARGIN, span)) / MAP_STEPS + first


class Fit(NamedTuple):
    """P paths, and what they leave of an observation."""

    places: np.ndarray  # (2, P): delays and Doppler shifts, in bins
    responses: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    error: float

    def paths(self, delay_bin_s: float, doppler_bin_hz: float) -> list[SoundedPath]:
        """The strongest comes first."""
        paths = [
            SoundedPath(delay * delay_bin_s, doppler * doppler_bin_hz, gain)
            for delay, doppler, gain in zip(*self.places.tolist(), self.gains.tolist(), strict=True)
        ]
        return sorted(paths, key=lambda path: -abs(path.gain))


def fit_paths(
    observation: ScaledObservation, max_paths: int = DEFAULT_MAX_PATHS, rounds: int = 8
) -> list[SoundedPath]:
    """`search`, with the result in seconds and hertz."""
    fit = search(observation, SearchLimits(max_paths, rounds))
    return fit.paths(observation.delay_bin_s, observation.doppler_bin_hz)


def search(
    observation: Observation,
    limits: SearchLimits,
    energies: np.ndarray | float = 1.0,
    start: Fit | None = None,
) -> Fit:
    """Add paths to `start` until the next explains no more than noise would.

    `energies` are those of the responses over the map, if they differ.
    """
    values = observation.values
    fit = start or fit_gains(observation, np.zeros((2, 0)))
    while fit.gains.size < min(limits.max_paths, values.size // 4) and fit.error:
        power, dopplers = response_map(observation, fit.residual)
        power /= energies
        for delay, doppler in fit.places.T:
            near = abs(observation.delays - delay) < _LEAST_APART
            apart = np.hypot(observation.delays[near] - delay, dopplers[:, None] - doppler)
            power[:, near] *= apart >= _LEAST_APART
        row, column = np.unravel_index(power.argmax(), power.shape)
        places = np.column_stack([fit.places, [observation.delays[column], dopplers[row]]])
        is_due = places.shape[1] <= DEFAULT_MAX_PATHS or places.shape[1] % _FINDS_AT_ONCE == 0
        trial = _refine(observation, fit_gains(observation, places), limits.rounds * is_due)
        trial = _unwrap_dopplers(observation, trial, len(dopplers) / MAP_STEPS, limits.rounds)
        if fit.error - trial.error <= _least_energies(trial, power.size, limits)[-1]:
            break
        fit = trial
    return fit


def revised(observation: Observation, places: np.ndarray, limits: SearchLimits) -> Fit:
    """Paths found in another observation, refined, without those that it does not need."""
    fit = fit_gains(observation, places)
    while fit.gains.size:
        fit = _refine(observation, fit, limits.rounds)
        inverse = _solve(fit.responses.conj() @ fit.responses.T, np.eye(fit.gains.size), 1e-9)
        losses = abs(fit.gains) ** 2 / abs(inverse.diagonal())
        losses /= _least_energies(fit, MAP_STEPS**2 * observation.values.size, limits) + 1e-300
        if losses.min() > 1:
            break
        fit = fit_gains(observation, np.delete(fit.places, losses.argmin(), axis=1))
    return fit


def _unwrap_dopplers(observation: Observation, fit: Fit, period: float, rounds: int) -> Fit:
    """The map's two ends meet, so a path near one is tried at the other too.

    It is left within the map unless it clearly fits better outside.
    """
    for path in np.flatnonzero(abs(fit.places[1]) > period / 2 - 0.5):
        places, doppler = fit.places.copy(), fit.places[1, path]
        places[1, path] -= math.copysign(period, doppler)
        other = _refine(observation, fit_gains(observation, places), rounds)
        allowance = math.copysign(_CLEARLY * _noise_var(fit), abs(doppler) - period / 2)
        if other.error < fit.error + allowance:
            fit = other
    return fit


def _noise_var(fit: Fit) -> float:
    return fit.error / (fit.residual.size - 2 * fit.gains.size)


def _least_energies(fit: Fit, map_size: int, limits: SearchLimits) -> np.ndarray:
    """What each path must explain."""
    faintest = abs(fit.gains).max() ** 2 / 10 ** (limits.range_db / 10)
    noise = max(_noise_var(fit), limits.least_noise) * math.log(map_size / limits.false_alarms)
    return np.maximum(noise, [faintest * _energy(response) for response in fit.responses])


def fit_gains(observation: Observation, places: np.ndarray) -> Fit:
    """The least-squares gains of paths at `places` (2, P)."""
    values = observation.values
    if not places.size:
        return Fit(places, values[:0].reshape(0, values.size), values[:0], values, _energy(values))
    responses = observation.responses(*places)
    conjugate = responses.conj()
    gains = _solve(conjugate @ responses.T, conjugate @ values, 1e-9)
    residual = values - gains @ responses
    return Fit(places, responses, gains, residual, _energy(residual))


def _refine(observation: Observation, fit: Fit, rounds: int) -> Fit:
    """Levenberg-Marquardt on every delay, Doppler shift and gain together."""
    damping = 1e-4
    for _ in range(rounds):
        moved = (observation.responses(*(fit.places + _STEP * axis[:, None])) for axis in np.eye(2))
        slopes = [fit.gains[:, None] / _STEP * (each - fit.responses) for each in moved]
        jacobian = np.concatenate([*slopes, fit.responses, 1j * fit.responses]).view(float)
        step = _solve(jacobian @ jacobian.T, jacobian @ fit.residual.view(float), damping)
        step = step[: fit.places.size].reshape(2, -1).clip(-0.5, 0.5)
        trial = fit_gains(observation, fit.places + step)
        gained = fit.error - trial.error
        if gained > 0 and not _crowded(trial.places):
            fit, damping = trial, damping / 10
        else:
            damping = max(30 * damping, 0.03)
        if np.abs(step).max() < _SETTLED or abs(gained) < 0.1 * _noise_var(fit):
            break
    return fit


def _solve(gram: np.ndarray, target: np.ndarray, damping: float) -> np.ndarray:
    return np.linalg.solve(gram + np.diag(damping * gram.diagonal() + 1e-200), target)


def _crowded(places: np.ndarray) -> bool:
    apart = np.hypot(*(places[:, :, None] - places[:, None]))
    return bool((apart < _LEAST_APART).sum() > len(apart))


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)
