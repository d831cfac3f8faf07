# SPDX-License-Identifier: GPL-3.0-or-later
"""The delay of the earliest path, from a few measurements of the impulse response.

The pulse's side lobes come before its peak, and close paths merge, so the first bump is no answer.
Paths are fitted, the strongest first, until nothing early is left unexplained.
"""

import numpy as np

from ..dsp.pulse import raised_cosine

WEAKEST = 10**-2.1  # of the strongest's power: fainter paths may be ripple in the radios' filters
_UNEXPLAINED = WEAKEST / 2
_MOST_PATHS = 12
_MOST_STEPS = 8
_NEAR = 4.0  # chips within which a path that is not fitted would pull at the earliest
_TIMES = np.linspace(-12, 12, 24 * 64 + 1)
_PULSE = raised_cosine(_TIMES)
_SLOPE = np.gradient(_PULSE, _TIMES)


def earliest_delay(responses: np.ndarray, delays: np.ndarray, visible: float) -> float:
    """The delay, in chips, of the first path that is neither faint nor noise.

    Args:
        responses: (delays, measurements). The paths' gains may differ between measurements.
        delays: in chips, half a chip apart.
        visible: the mean power that noise does not reach.
    """
    left = np.mean(abs(responses) ** 2, axis=1)
    strongest, paths = left.max(), np.zeros(0)
    earliest = delays[left.argmax()]
    while paths.size < _MOST_PATHS:
        paths, powers, left = _fit(responses, delays, np.append(paths, delays[left.argmax()]))
        earliest = min(paths[powers > max(WEAKEST * strongest, visible)], default=earliest)
        if not left[delays < earliest + _NEAR].max() > max(_UNEXPLAINED * strongest, visible):
            break
    return float(earliest)


def _fit(
    responses: np.ndarray, delays: np.ndarray, paths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Newton on the paths' delays. Returns them, their powers, and the power left over."""
    loading = 1e-4 * np.eye(paths.size)
    for _ in range(_MOST_STEPS):
        times = delays[:, None] - paths
        pulses, slopes = np.interp(times, _TIMES, _PULSE), -np.interp(times, _TIMES, _SLOPE)
        fit = np.linalg.solve(pulses.T @ pulses + loading, pulses.T)
        gains = fit @ responses
        left = responses - pulses @ gains
        slopes -= pulses @ (fit @ slopes)
        curvature = slopes.T @ slopes * (gains @ gains.conj().T).real
        pull = np.sum(gains.conj() * (slopes.T @ left), axis=1).real
        step = np.linalg.solve(curvature + loading * (curvature.max() + 1e-30), pull)
        paths = np.clip(paths + np.clip(step, -0.25, 0.25), delays[0], delays[-1])
        if abs(step).max() < 0.02:
            break
    return paths, np.mean(abs(gains) ** 2, axis=1), np.mean(abs(left) ** 2, axis=1)
