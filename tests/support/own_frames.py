# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of one's own, and a plain way for them to travel."""

import numpy as np
from support import air


def qpsk(rng, grid, count):
    """Frames (count, M*N), with zeros in the rows of guard "zp"."""
    cells = np.exp(2j * np.pi * (rng.integers(4, size=(count, grid.cells)) + 0.5) / 4)
    cells.reshape(count, -1, grid.delay_bins)[..., grid.data_rows :] = 0
    return cells.astype(np.complex64)


def over_one_path(rng, link, samples, snr_db=30, offset_hz=20e3, ppm=0):
    """With a fractional start, an offset, noise, a gain of 0.3j, and DC 11 dB under the signal."""
    samples = air.resampled(air.padded(rng, samples), rng.random(), ppm)
    samples = air.with_noise(rng, air.shifted(samples, offset_hz / link.sample_rate), snr_db)
    return (0.3j * samples + 0.02).astype(np.complex64)


def error_db(received, sent):
    return 10 * np.log10(np.mean(abs(received - sent) ** 2))
