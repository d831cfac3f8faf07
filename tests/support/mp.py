# SPDX-License-Identifier: GPL-3.0-or-later
"""The message passing of Raviteja, Phan, Hong and Viterbo (IEEE Trans. Wireless Commun. 17(10),
2018) on a dense matrix, with a whole vector of probabilities along each edge."""

import numpy as np
from scipy.special import softmax


def detect(y, h, noise_var, points, damping=0.7, iterations=20):
    """The probabilities (cells, points) at the iteration that the stopping rule chooses."""
    messages = np.full((*h.shape, points.size), 1 / points.size)
    best = -1
    for _ in range(iterations):
        means = h * (messages @ points)
        variances = abs(h) ** 2 * (messages @ abs(points) ** 2) - abs(means) ** 2
        mean = means.sum(axis=1, keepdims=True) - means
        variance = variances.sum(axis=1, keepdims=True) - variances + noise_var
        errors = (y[:, None] - mean)[..., None] - h[..., None] * points
        logs = -(abs(errors) ** 2) / variance[..., None]
        messages += damping * (softmax(logs.sum(axis=0) - logs, axis=-1) - messages)
        probabilities = softmax(logs.sum(axis=0), axis=-1)
        convergence = np.mean(probabilities.max(axis=1) >= 0.99)
        if convergence >= best:
            best, result = convergence, probabilities
        if convergence == 1 or convergence < best - 0.2:
            break
    return result
