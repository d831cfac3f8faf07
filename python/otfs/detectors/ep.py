# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation: block LMMSE and a denoiser for single symbols, in turn."""

import functools
from typing import Any

import numpy as np

from .. import _kernels
from ..common.arrays import scaled
from ..common.parts import declare
from ..csi.state import ChannelState
from .base import Detect, Detection, Prior
from .linear import mmse
from .real_ep import real_ep, suits

ROUNDS = 7
_DAMPING = 0.9  # the share of a new belief that is taken
# If the denoiser adds little, dividing out what it was given would blow up any misjudged variance.
_MOST_SHARE = 0.65
_LAST_TOLERANCE = 1e-3  # the usual one would cost 0.1 dB
_LEAST_SHARE = 1e-6


def _own_loop(channel: ChannelState, points: np.ndarray, rounds: int) -> Detect | None:
    return functools.partial(real_ep, rounds=rounds) if suits(channel, points) else None


@declare(needs_constellation=True, iterative="constellation", step=mmse, own_loop=_own_loop)
def ep(received: np.ndarray, channel: ChannelState, prior: Prior) -> Detection:
    """A detector for symbols from `prior.points`, with no code in the loop."""
    assert prior.points is not None
    channel = channel.iterative()
    if detect := _own_loop(channel, prior.points, ROUNDS):
        return detect(received, channel, prior)
    points, unknown, given = prior.points, ~prior.known, prior.mean
    belief = Prior(given, np.full((*given.shape[:2], 1), points.var(), np.float32))
    for done in range(ROUNDS):
        solving = channel.changed(tolerance=_LAST_TOLERANCE) if done == ROUNDS - 1 else channel
        estimate, error = mmse(received, solving, belief)
        assert error is not None
        if done + 1 < ROUNDS:
            posterior, variance = given.copy(), np.empty_like(belief.variance)
            for row in np.ndindex(given.shape[:2]):
                cells: Any = slice(None) if unknown[row].all() else unknown[row]
                noise = error[row] if error.shape[-1] == 1 else error[row][cells]
                posterior[row][cells], variance[row] = denoise(estimate[row][cells], noise, points)
            belief = next_prior(belief, estimate, error, posterior, variance)
    return estimate, error


@declare(needs_constellation=True, iterative=True, step=mmse)
def turbo(received: np.ndarray, channel: ChannelState, prior: Prior) -> Detection:
    """`ep`, with the channel decoder in its loop wherever there is one."""
    return ep(received, channel, prior)


def next_prior(
    prior: Prior,
    estimate: np.ndarray,
    error: np.ndarray,
    posterior_mean: np.ndarray,
    posterior_variance: np.ndarray,
) -> Prior:
    """Take in what a denoiser added to a detector's `estimate`, whose variance was `error`.

    `posterior_variance` is the mean over each stream, (F, streams, 1). Where all its cells have
    the same `error`, they share their noise too, and that is divided out of the posterior.
    """
    if error.shape[-1] != 1:
        return Prior(posterior_mean, np.maximum(posterior_variance, np.float32(1e-4)), prior.points)
    share = np.fmin(np.fmax(posterior_variance / error, _LEAST_SHARE), _MOST_SHARE).astype(
        np.float32
    )
    weight = np.float32(_DAMPING) / (1 - share)
    mean = scaled(posterior_mean, weight)
    mean += scaled(prior.mean, 1 - _DAMPING)
    mean -= scaled(estimate, weight * share)
    variance = (1 - _DAMPING) * prior.variance + weight * share * error
    return Prior(mean, variance.astype(np.float32), prior.points)


def denoise(
    estimate: np.ndarray, noise_var: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, float]:
    """The posterior mean of symbols (n,) in Gaussian noise, and their mean posterior variance."""
    symbols, noise = (
        np.ascontiguousarray(estimate, np.complex64),
        np.ascontiguousarray(noise_var, np.float32),
    )
    mean, variance = _kernels.denoise(symbols, noise, points.tolist())
    return mean, variance / max(estimate.size, 1)
