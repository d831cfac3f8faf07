# SPDX-License-Identifier: GPL-3.0-or-later
"""The iterative maximal-ratio-combining detector of Thaj and Viterbo (IEEE Trans. Veh. Technol.
69(12), 2020), in its delay-time form, for a cyclic prefix on each symbol."""

import numpy as np


def nearest(values, points):
    return points[np.abs(values[..., None] - points).argmin(axis=-1)]


def detect(received, taps, start, points, weight=1.0, iterations=15):
    """Decide F frames: samples (F, N, M) and taps h (F, N, M, L) -> cells (F, N, M).

    Each delay row in turn combines its L echoes, from which all other rows have been cancelled,
    and is decided along Doppler. `start` is a first estimate of the cells, and `weight` is the
    share of the hard decision in what is fed back. A frame ends when its residual stops falling.
    """
    size, lags = received.shape[-1], np.arange(taps.shape[-1])
    decided = nearest(start, points)
    samples = np.fft.ifft(decided, axis=1, norm="ortho")
    residual = received - sum(taps[..., lag] * np.roll(samples, lag, axis=-1) for lag in lags)
    result, least = decided.copy(), np.full(len(received), np.inf)
    for _ in range(iterations):
        for row in range(size):
            echoes = (row + lags) % size
            gains = taps[:, :, echoes, lags]
            step = np.sum(gains.conj() * residual[..., echoes], axis=-1)
            combined = samples[..., row] + step / np.sum(np.abs(gains) ** 2, axis=-1)
            decided[..., row] = nearest(np.fft.fft(combined, norm="ortho"), points)
            hard = np.fft.ifft(decided[..., row], norm="ortho")
            fresh = weight * hard + (1 - weight) * combined
            residual[..., echoes] -= gains * (fresh - samples[..., row])[..., None]
            samples[..., row] = fresh
        energy = np.sum(np.abs(residual) ** 2, axis=(1, 2))
        falling = energy < least
        result[falling], least = decided[falling], np.where(falling, energy, -1)
        if not falling.any():
            break
    return result
