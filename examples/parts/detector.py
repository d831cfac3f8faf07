# SPDX-License-Identifier: GPL-3.0-or-later
"""A detector: MMSE with soft interference cancellation. Use it as `detector.py:detect`."""

import numpy as np


def detect(received, channel, prior, iterations=3):
    mean, variance = prior.mean, prior.variance  # (frames, streams, cells)
    for _ in range(iterations):
        # Cancel what is believed, and equalize what remains.
        power = variance.mean(axis=(1, 2), keepdims=True) + 1e-4
        step, gain = channel.solve(
            received - channel.apply(mean), channel.noise_var / power.ravel()
        )
        estimate, error = mean + step / gain, power * (1 / gain - 1) + 1e-6
        # Believe each point of the constellation as far as it explains the estimate.
        distance = abs(estimate[..., None] - prior.points) ** 2 / error[..., None]
        weight = np.exp(distance.min(axis=-1, keepdims=True) - distance)
        weight /= weight.sum(axis=-1, keepdims=True)
        mean = np.where(prior.known, prior.mean, np.sum(weight * prior.points, axis=-1))
        spread = np.sum(weight * abs(prior.points - mean[..., None]) ** 2, axis=-1)
        variance = np.where(prior.known, 0, spread)
    return estimate, error
