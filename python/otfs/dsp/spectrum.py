# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds signals of a known width in a spectrum."""

import numpy as np

_BINS_ACROSS = 128  # a signal
_GUARD = 0.2  # of its width, on either side: what it is compared with
_LEAST_CONTRAST = 0.1  # the natural logarithm of a power ratio: 0.4 dB
_MAX_BANDS = 8


def find_bands(samples: np.ndarray, width: float) -> list[float]:
    """Return the centres of the bands that stand out, the clearest first, in cycles per sample.

    Powers are compared as logarithms, so that a strong tone counts for little.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import

    size = 1 << int(np.ceil(np.log2(_BINS_ACROSS / width))) if width < 1 / (1 + _GUARD) else 0
    if not 0 < 2 * size <= len(samples):
        return []
    segments = samples[: len(samples) // size * size].reshape(-1, size)
    power = np.mean(abs(np.fft.fft(segments * np.hanning(size))) ** 2, axis=0)
    if not 0 < power.max() < np.inf:
        return []
    inner, outer = (int(share * width * size) | 1 for share in (1, 1 + 2 * _GUARD))
    # A floor under each band makes its edges, and not its far skirts, decide where it is.
    floor = 0.01 * np.exp(uniform_filter1d(np.log(power + 1e-6 * power.max()), inner, mode="wrap"))
    level = np.log(power + floor)
    inside, both = (uniform_filter1d(level, bins, mode="wrap") for bins in (inner, outer))
    contrast = (inside - both) * outer / (outer - inner)
    centres: list[float] = []
    while len(centres) < _MAX_BANDS and contrast.max() > _LEAST_CONTRAST:
        peak = int(contrast.argmax())
        centres.append((peak / size + 0.5) % 1 - 0.5)
        contrast[np.arange(peak - inner // 4, peak + inner // 4 + 1) % size] = 0
    return centres
