# SPDX-License-Identifier: GPL-3.0-or-later
"""One division for each subcarrier: exact only if the channel is still within each symbol."""

import numpy as np
import scipy.fft

from .banded import CEILING_LOADING, LEAST_GAIN, ON_THE_CEILING, Solution

_SINGULAR_POWER = 1e-10  # as in the exact solver: 100 dB under the mean


def frequency_response(taps: np.ndarray, subcarriers: int) -> np.ndarray:
    """(..., L) taps -> (..., M) gains. L may exceed M, as it does when the prefix is M long."""
    response = scipy.fft.fft(taps[..., :subcarriers], subcarriers)
    if taps.shape[-1] > subcarriers:
        response += frequency_response(taps[..., subcarriers:], subcarriers)
    return response


def solve_one_tap(mean_taps: np.ndarray, received: np.ndarray, noise_var: np.ndarray) -> Solution:
    """Divide (F, N, M) samples by the response of (F, N, L) taps: MMSE, or ZF if no noise."""
    response = frequency_response(mean_taps.astype(complex), received.shape[-1])
    power = np.abs(response) ** 2
    loaded = power + noise_var[:, None, None]
    null = loaded <= _SINGULAR_POWER * power.mean(axis=-1, keepdims=True)
    loaded[null] = np.inf
    weights = (response.conj() / loaded).astype(np.complex64)
    symbols = scipy.fft.ifft(scipy.fft.fft(received) * weights, overwrite_x=True)
    return Solution(symbols, (power / loaded).mean(axis=(1, 2))[:, None], null.any(axis=(1, 2)))


def zero_force_one_tap(
    mean_taps: np.ndarray, received: np.ndarray, max_gain: float, unbiased: bool
) -> Solution:
    """`Systems.zero_force`, with the subcarriers' gains for singular values."""
    response = frequency_response(mean_taps.astype(complex), received.shape[-1])
    power = np.abs(response) ** 2
    least = power.mean(axis=(1, 2), keepdims=True) / max_gain
    weak = power.min(axis=2, keepdims=True) < ON_THE_CEILING * least
    loaded = power + CEILING_LOADING * least * weak + (least == 0)
    if unbiased:
        loaded *= np.maximum((power / loaded).mean(axis=2, keepdims=True), LEAST_GAIN)
    weights = (response.conj() / loaded).astype(np.complex64)
    symbols = scipy.fft.ifft(scipy.fft.fft(received) * weights, overwrite_x=True)
    return Solution(symbols, None, least.ravel() == 0)
