# SPDX-License-Identifier: GPL-3.0-or-later
"""What an amplifier and the neighbours in a band do to a stream of samples."""

import numpy as np

from .model import complex_noise

_BAND_TAPS = 513


def compress(samples: np.ndarray, saturation_power: float) -> np.ndarray:
    """Rapp's model of a transistor amplifier, with smoothness 2."""
    load = (samples.real**2 + samples.imag**2) / np.float32(saturation_power)
    return samples / np.sqrt(np.sqrt(1 + load * load))


class Gate:
    """On for `length` samples at a time and for the share `duty` of the time, with random gaps."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._switches: np.ndarray = np.zeros(0)  # on, off, on...: from the next sample
        self._settings = (0.0, 0.0)

    def __call__(self, count: int, length: float, duty: float) -> np.ndarray:
        """Whether it is on during each of the next `count` samples."""
        if not 0 < duty < 1:
            return np.full(count, duty >= 1)
        if (length, duty) != self._settings:
            self._settings, self._switches = (length, duty), np.zeros(0)
        while not self._switches.size or self._switches[-1] < count:
            lengths = np.full((int(count * duty / length) + 2, 2), length, float)
            lengths[:, 0] *= (1 / duty - 1) * self._rng.uniform(0, 2, len(lengths))
            last = self._switches[-1] if self._switches.size else 0.0
            self._switches = np.append(self._switches, last + np.cumsum(lengths))
        passed = np.searchsorted(self._switches, np.arange(count), "right")
        self._switches = self._switches[passed[-1] // 2 * 2 :] - count
        return passed % 2 == 1


class Interferers:
    """A tone, noise in part of the band, and wideband pulses. Any may be changed between calls.

    Powers hold while the interferer is on, and 0 turns it off. Frequencies are in cycles a sample,
    and `on_samples` is how long a pulse lasts, or a band that comes and goes.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.tone_power = self.band_power = self.pulse_power = 0.0
        self.tone_cycles = self.band_cycles = 0.0
        self.band_width, self.band_duty, self.pulse_duty, self.on_samples = 1 / 16, 1.0, 0.03, 64.0
        self._rng, self._phase = rng, 0.0
        self._band_gate, self._pulse_gate = Gate(rng), Gate(rng)
        self._history = np.zeros(0, np.complex64)

    def add_to(self, samples: np.ndarray) -> None:
        """Add the next stretch of each to complex64 samples."""
        count = samples.size
        if self.tone_power:
            phase = (self._phase + self.tone_cycles * np.arange(count + 1)) % 1
            self._phase = phase[-1]
            samples += self.tone_power**0.5 * np.exp(2j * np.pi * phase[:-1].astype(np.float32))
        if self.band_power:
            samples += self._band(count) * self._band_gate(count, self.on_samples, self.band_duty)
        if self.pulse_power:
            on = self._pulse_gate(count, self.on_samples, self.pulse_duty)
            samples[on] += complex_noise(self._rng, (int(on.sum()),), self.pulse_power)

    def _band(self, count: int) -> np.ndarray:
        from scipy.signal import oaconvolve  # slow to import

        times = np.arange(_BAND_TAPS) - _BAND_TAPS // 2
        taps = np.sinc(self.band_width * times) * np.hanning(_BAND_TAPS)
        taps = taps * np.exp(2j * np.pi * self.band_cycles * times) / np.linalg.norm(taps)
        fresh = complex_noise(self._rng, (count + _BAND_TAPS - 1 - self._history.size,), 1.0)
        white = np.concatenate([self._history, fresh])
        self._history = white[count:]
        return oaconvolve(white, (self.band_power**0.5 * taps).astype(np.complex64), "valid")
