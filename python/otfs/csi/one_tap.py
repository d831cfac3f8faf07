# SPDX-License-Identifier: GPL-3.0-or-later
"""One division for each subcarrier: exact only if the channel is still within each symbol."""

import numpy as np
import scipy.fft

from ..common.arrays import summed
from .solution import CEILING_LOADING, LEAST_GAIN, ON_THE_CEILING, SINGULAR_POWER, Solution


def frequency_response(taps: np.ndarray, subcarriers: int) -> np.ndarray:
    """(..., L) taps -> (..., K) gains. L may be K + 1, under a prefix as long as its block."""
    response = scipy.fft.fft(taps[..., :subcarriers], subcarriers)
    return response + taps[..., subcarriers:] if taps.shape[-1] > subcarriers else response


def unshared_power(powers: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """What each of two streams' `powers` (F, 2, ...) keeps, less what the other covers.

    `overlap` (F, ...) is |h0^H h1|^2.
    """
    return np.maximum(powers - overlap[:, None] / (powers[:, ::-1] + 1e-30), 1e-6 * powers)


def solve_one_tap(
    response: np.ndarray,
    spectra: np.ndarray,
    loading: np.ndarray,
    max_gain: float | None,
    unbiased: bool,
) -> Solution:
    """(H^H H + loading)^-1 H^H y on each subcarrier.

    Shapes: response (F, antennas, streams, symbols, M), spectra (F, antennas, symbols, M) and
    loading (F, streams) -> values and gains (F, streams, symbols, M). A `max_gain` takes the place
    of the loading, as in `BandedChannel.zero_force`, and leaves no gains; nor are there any
    unless they are needed to make the values `unbiased`.
    """
    matched = response.conj()
    power = summed((response * matched).real, 1)
    cross = np.sum(matched[:, :, 0] * response[:, :, 1], axis=1) if power.shape[1] == 2 else None

    def alone(powers: np.ndarray) -> np.ndarray:
        return powers if cross is None else unshared_power(powers, abs(cross) ** 2)

    loading = loading[..., None, None].astype(power.dtype)
    if max_gain:
        least = power.mean(axis=(1, 2, 3), keepdims=True) / max_gain
        weak = alone(power).min(axis=(1, 3), keepdims=True) < ON_THE_CEILING * least
        loading = CEILING_LOADING * least * weak
    loaded = power + loading
    kept = alone(loaded)
    null = kept <= SINGULAR_POWER * power.mean(axis=-1, keepdims=True)
    inverse = 1 / (np.where(null, np.inf, kept) if null.any() else kept)
    gains = (kept - loading if cross is not None else power) * inverse if unbiased else None
    if max_gain and gains is not None:
        inverse /= np.maximum(gains.mean(axis=-1, keepdims=True), LEAST_GAIN)
    if cross is not None:
        shares = np.stack([cross, cross.conj()], axis=1) / (loaded[:, ::-1] + 1e-30)
        matched = matched - shares[:, None] * matched[:, :, ::-1]
    weights = (matched * inverse[:, None]).astype(np.complex64, copy=False)
    values = summed(weights * spectra[:, :, None], 1)
    return Solution(values, None if max_gain else gains, null.any(axis=(1, 2, 3)))
