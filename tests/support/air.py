# SPDX-License-Identifier: GPL-3.0-or-later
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


def shifted(samples, cycles):
    """Moved in frequency by so many cycles a sample."""
    return (samples * np.exp(2j * np.pi * cycles * np.arange(samples.size))).astype(np.complex64)


def rays(rng, samples, rate, paths):
    """Paths of (power in dB, delay in seconds, Doppler in hertz), of random phase and power 1."""
    powers_db, delays, dopplers = np.array(paths, float).T
    gains = 10 ** (powers_db / 20) * np.exp(2j * np.pi * rng.random(len(paths)))
    copies = delayed(samples, delays * rate + rng.random())
    parts = zip(gains / np.linalg.norm(gains), copies, dopplers / rate, strict=True)
    return sum(shifted(gain * copy, cycles) for gain, copy, cycles in parts)


def tone(rng, size, cycles, over_db, signal_power=0.25**2):
    level = np.sqrt(signal_power * 10 ** (over_db / 10)) * np.exp(2j * np.pi * rng.random())
    return shifted(np.full(size, level), cycles)


def band_noise(rng, size, centre, width, over_db, signal_power=0.25**2):
    """Noise with a square spectrum; `centre` and `width` are in cycles a sample."""
    padded_size = scipy.fft.next_fast_len(size)
    inside = abs(scipy.fft.fftfreq(padded_size) - centre) < width / 2
    spectrum = noise(rng, padded_size, signal_power * 10 ** (over_db / 10) / inside.mean()) * inside
    return scipy.fft.ifft(spectrum, norm="ortho")[:size]


def gate(rng, size, length, duty):
    """True for `length` samples at a time, at random places, for the share `duty` of the time."""
    period = length / duty
    starts = np.arange(0, size, period) + rng.uniform(
        0, period - length, int(np.ceil(size / period))
    )
    on = np.zeros(size + int(period) + length + 1, bool)
    on[starts.astype(int)[:, None] + np.arange(length)] = True
    return on[:size]


def pulses(rng, size, length, over_db, duty=0.03, signal_power=0.25**2):
    """White noise that is `over_db` above the signal while it is on."""
    return noise(rng, size, signal_power * 10 ** (over_db / 10)) * gate(rng, size, length, duty)


def hopping(rng, size, dwell, width, over_db, signal_power=0.25**2):
    """Like Bluetooth: frequency shift keying that hops about the band, and is off half the time."""
    hops = np.repeat(rng.uniform(-0.28, 0.28, size // dwell + 1), dwell)[:size]
    bit = round(1 / width)
    keyed = np.repeat(rng.choice([-0.16, 0.16], size // bit + 1), bit)[:size] * width
    phase = np.cumsum(hops + np.convolve(keyed, np.hanning(bit + 2) * 2 / (bit + 1), "same"))
    on = np.repeat(rng.random(size // dwell + 1) < 0.5, dwell)[:size]
    level = np.sqrt(signal_power * 10 ** (over_db / 10))
    return (level * on * np.exp(2j * np.pi * phase)).astype(np.complex64)


def compressed(samples, backoff_db, signal_power=0.25**2):
    """Rapp's amplifier with smoothness 2, saturating `backoff_db` above the signal's power."""
    saturation = signal_power * 10 ** (backoff_db / 10)
    return samples / (1 + (abs(samples) ** 2 / saturation) ** 2) ** 0.25
