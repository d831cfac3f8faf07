# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation for two streams of BPSK.

Its symbols lie on a line, so each received cell is two real equations for half as many unknowns.
Solving them as such (widely linear MMSE) separates streams that the complex solver cannot.
"""

from collections.abc import Callable

import numpy as np

from ..csi.state import ChannelState
from .base import Detection, Prior

_DAMPING = 0.8
_MOST_SHARE = 0.65
_ITERATIONS = 12
_TOLERANCE = 1e-4  # of the squared residual


def suits(channel: ChannelState, points: np.ndarray) -> bool:
    """Whether this detector is the one to use."""
    is_bpsk = points.size == 2 and points[0] == -points[1]
    return bool(is_bpsk and channel.streams == 2 and channel.waveform.spread == "frame")


def real_ep(received: np.ndarray, channel: ChannelState, prior: Prior, rounds: int) -> Detection:
    """A detector, for a channel and `prior.points` that it `suits`."""
    assert prior.points is not None
    axis, unknown = np.complex64(prior.points[0]), ~prior.known
    counts = np.maximum(unknown.sum(axis=2, keepdims=True, dtype=np.float32), 1)

    def correlate(cells: np.ndarray) -> np.ndarray:
        return (channel.adjoint(cells) * axis.conj()).real * unknown

    def gram(values: np.ndarray) -> np.ndarray:
        return correlate(channel.apply(values * axis))

    def mean_of(values: np.ndarray) -> np.ndarray:
        return np.sum(values * unknown, axis=2, keepdims=True) / counts

    heard = correlate(received - channel.apply(prior.mean * prior.known))
    # Random signs, sent through the same solver, measure its gain.
    signs = np.array([-1, 1], np.float32)
    probe = np.random.default_rng(0).choice(signs, unknown.shape[1:]) * unknown
    probed = gram(probe)
    noise_var = np.maximum(channel.noise_var, 1e-9).astype(np.float32)[:, None, None] / 2
    mean, variance = np.zeros_like(heard), np.ones_like(counts)
    for _ in range(rounds):
        loading = noise_var / variance
        gain = np.clip(mean_of(probe * _solve(gram, loading, probed)), 1e-9, 1 - 1e-6)
        estimate = mean + _solve(gram, loading, heard - gram(mean)) / gain
        error = variance * (1 / gain - 1)
        posterior = np.tanh(estimate / error)
        share = np.clip(mean_of(1 - posterior**2) / error, 1e-6, _MOST_SHARE)
        mean += _DAMPING * ((posterior - share * estimate) / (1 - share) - mean)
        variance += _DAMPING * (error * share / (1 - share) - variance)
    cells = np.where(unknown, estimate * axis, prior.mean).astype(np.complex64)
    return cells, (2 * abs(axis) ** 2 * error).astype(np.float32)


def _solve(
    gram: Callable[[np.ndarray], np.ndarray], loading: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """(gram + loading)^-1 target, by conjugate gradients for each frame."""

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sum(a * b, axis=(1, 2), keepdims=True) + np.float32(1e-30)

    solution, residual, direction = np.zeros_like(target), target, target
    energy = first = dot(target, target)
    for _ in range(_ITERATIONS):
        image = gram(direction) + loading * direction
        step = energy / dot(direction, image)
        solution, residual = solution + step * direction, residual - step * image
        energy, previous = dot(residual, residual), energy
        if (energy < _TOLERANCE * first).all():
            break
        direction = residual + energy / previous * direction
    return solution
