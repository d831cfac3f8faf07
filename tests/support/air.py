"""What happens between two radios, written without any code of the module."""

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline

# TS 36.101 table B.2.1-3
EVA_DELAYS_NS = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_POWERS_DB = np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9])


def delayed(samples, delays):
    """One copy of the samples for each delay, by a phase ramp on the spectrum."""
    size = scipy.fft.next_fast_len(samples.size + 256)
    spectrum, frequencies = scipy.fft.fft(samples, size), scipy.fft.fftfreq(size)
    for delay in delays:
        ramp = np.exp(np.float32(-2 * np.pi * delay) * 1j * frequencies.astype(np.float32))
        yield scipy.fft.ifft(spectrum * ramp)[: samples.size]


def eva(rng, samples, rate, speed_kmh=500, carrier_hz=4e9, rays=32):
    """Rayleigh fading of mean power 1 with Clarke's spectrum on each of EVA's paths."""
    doppler = speed_kmh / 3.6 * carrier_hz / 299_792_458 / rate
    powers = 10 ** (EVA_POWERS_DB / 10)
    times, knots = np.arange(samples.size), np.arange(0, samples.size + 16, 16)
    out = np.zeros(samples.size, np.complex64)
    for copy, power in zip(delayed(samples, EVA_DELAYS_NS * 1e-9 * rate), powers, strict=True):
        shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, rays))
        phases = (2 * np.pi * (knots[:, None] * shifts + rng.random(rays))).astype(np.float32)
        gain = np.cos(phases).sum(axis=1) + 1j * np.sin(phases).sum(axis=1)
        out += copy * np.interp(times, knots, gain * np.sqrt(power / powers.sum() / rays))
    return out


def noise(rng, size, power):
    return (rng.standard_normal(2 * size, np.float32) * float(power / 2) ** 0.5).view(np.complex64)


def with_noise(rng, samples, snr_db, signal_power=0.25**2):
    """The signal fills half the sampled band, so half of the noise counts."""
    return samples + noise(rng, samples.size, 2 * signal_power / 10 ** (snr_db / 10))


def resampled(samples, start, ppm):
    """As a clock that is `ppm` fast and starts at the fractional time `start` sees them."""
    fine = scipy.fft.fft(samples, scipy.fft.next_fast_len(samples.size))
    half = fine.size // 2
    fine = 4 * scipy.fft.ifft(np.concatenate([fine[:half], np.zeros(3 * fine.size), fine[half:]]))
    times = np.arange(start, samples.size - 1, 1 / (1 + ppm * 1e-6))
    spline = make_interp_spline(np.arange(fine.size) / 4, fine, 3)
    return spline(times).astype(np.complex64)


def radios(rng, samples, rate, snr_db, offset_hz, ppm, gain_db=0.0, linewidth_hz=10.0):
    """Two real radios: clocks, oscillators, noise, IQ imbalance, DC at -10 dBc, and a gain."""
    samples = resampled(samples, rng.random(), ppm)
    wander = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth_hz / rate), samples.size))
    samples = samples * np.exp(
        1j * (2 * np.pi * offset_hz / rate * np.arange(samples.size) + wander)
    )
    samples = with_noise(rng, samples, snr_db)
    samples = samples.real * 10 ** (0.25 / 20) + 1j * samples.imag * 10 ** (-0.25 / 20)
    samples += 0.25 * 10 ** (-10 / 20) * np.exp(2j * np.pi * rng.random())
    return (samples * 10 ** (gain_db / 20)).astype(np.complex64)


def padded(rng, samples, most=3000):
    """With silence of a random length before and after."""
    return np.pad(samples, rng.integers(300, most, 2))
