# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels of four separated paths at 20 dB, and what path extraction makes of them."""

import numpy as np
from gnuradio import otfs
from support import air

RATE = 7.68e6
GAINS = np.array([0.8, 0.5j, -0.3 + 0.1j, 0.15 - 0.1j])


def draw(rng, latest, doppler_bins):
    """Delays and Doppler shifts in bins: paths at least two bins apart in one or the other."""
    while True:
        delays = rng.uniform(0, latest, GAINS.size)
        dopplers = rng.uniform(-0.3, 0.3, GAINS.size) * doppler_bins
        apart = np.maximum(abs(delays - delays[:, None]), abs(dopplers - dopplers[:, None]))
        if (apart < 2).sum() == GAINS.size:
            return delays, dopplers, GAINS * np.exp(2j * np.pi * rng.random(GAINS.size))


def through(samples, delays, dopplers, gains):
    """Delays in samples, Doppler in cycles per sample."""
    times = np.arange(samples.size)
    copies = zip(air.delayed(samples, delays), delays, dopplers, gains, strict=True)
    return sum(g * np.exp(2j * np.pi * v * (times - d)) * copy for copy, d, v, g in copies)


def qpsk(rng, grid):
    frame = np.exp(
        0.5j * np.pi * (rng.integers(4, size=(grid.doppler_bins, grid.delay_bins)) + 0.5)
    )
    frame[:, grid.data_rows :] = 0
    return frame.ravel()


def columns(paths):
    return map(np.array, zip(*paths, strict=True))


def sound_frame(rng, grid, window="rect"):
    """The true and the found paths, each as (delays in bins, Doppler shifts in bins, gains)."""
    delays, dopplers, gains = draw(rng, grid.guard_len, grid.doppler_bins)
    sent, span = qpsk(rng, grid), grid.doppler_bins * grid.symbol_len
    samples = through(otfs.modulate(grid, sent), delays, dopplers / span, gains)
    received = otfs.demodulate(grid, samples + air.noise(rng, samples.size, 0.01), window)
    delays_s, dopplers_hz, found = columns(otfs.extract_paths(grid, sent, received, RATE, window))
    return (delays, dopplers, gains), (delays_s * RATE, dopplers_hz / RATE * span, found)


def sound_burst(rng, link, latest):
    """The same from a burst, which starts at sample 500; and the sounding itself."""
    delays, dopplers, gains = draw(rng, latest, link.grid.doppler_bins / 2)
    bin_hz = link.chip_rate / (link.grid.doppler_bins * link.grid.symbol_len)
    dopplers_hz = dopplers * bin_hz + rng.uniform(-0.005, 0.005) * link.chip_rate
    burst = np.pad(otfs.transmit(link, [rng.bytes(100)]), 500)
    samples = through(burst, 2 * delays, dopplers_hz / link.sample_rate, gains)
    (sounding,) = otfs.sound_channel(link, 0.1 * air.with_noise(rng, samples, 20))
    delays_s, found_hz, found = columns(sounding.paths)
    true = delays, dopplers_hz / bin_hz, gains
    return true, (delays_s * link.chip_rate, found_hz / bin_hz, found), sounding
