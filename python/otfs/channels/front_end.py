# SPDX-License-Identifier: GPL-3.0-or-later
"""What the analogue parts of two radios do to a stream of samples."""

from typing import Any

import numpy as np

from ..common.checks import random_generator, real_number
from .radio_faults import Interferers, compress


class FrontEnd:
    """Every fault of `otfs.radio_model` but the clock offset. The arguments are that block's.

    `set` changes any of them, also between two calls.
    """

    def __init__(
        self, sample_rate: float, signal_level: float, full_scale: float, seed: Any, **faults: Any
    ) -> None:
        self._rate = real_number("sample_rate", sample_rate, 1e-3)
        self._signal_power = real_number("signal_level", signal_level, 1e-6, 1e6) ** 2
        self._full_scale = real_number("full_scale", full_scale, 1e-6)
        self._rng, self._phase = random_generator(seed), 0.0
        self._cycles = self._wander = self._dc = self._saturation = 0.0
        self._tilt = self._gain = 1.0
        self._others = Interferers(self._rng)
        for name, value in faults.items():
            self.set(name, value)

    def set(self, name: str, value: Any) -> None:
        """Change one fault."""
        rate, others = self._rate, self._others
        match name:
            case "frequency_offset_hz":
                self._cycles = self._as_cycles(name, value)
            case "linewidth_hz":
                self._wander = (real_number(name, value, 0, rate) / rate / (2 * np.pi)) ** 0.5
            case "iq_imbalance_db":
                self._tilt = 10 ** (real_number(name, value, -20, 20) / 40)
            case "dc_offset":
                self._dc = real_number(name, value, -1, 1)
            case "gain_db":
                self._gain = 10 ** (real_number(name, value, -200, 200) / 20)
            case "backoff_db":
                self._saturation = self._as_power(name, value)
            case "tone_db" | "band_db" | "pulse_db":
                setattr(others, name.replace("_db", "_power"), self._as_power(name, value))
            case "tone_hz" | "band_hz":
                setattr(others, name.replace("_hz", "_cycles"), self._as_cycles(name, value))
            case "band_duty" | "pulse_duty":
                setattr(others, name, real_number(name, value, 0, 1))
            case "band_width_hz":
                width = rate / 16 if value is None else value
                others.band_width = real_number(name, width, rate / 200, rate) / rate
            case "on_time_s":
                seconds = 64 / rate if value is None else value
                others.on_samples = real_number(name, seconds, 1 / rate) * rate
            case _:
                raise ValueError(f"a radio has no fault named {name}")

    def amplify(self, samples: np.ndarray) -> np.ndarray:
        """The transmitter's part: its amplifier's compression."""
        saturation = self._saturation
        return compress(samples, saturation) if saturation else samples

    def receive(self, samples: np.ndarray, out: np.ndarray) -> None:
        """The rest, from the oscillators to the converter. `out` is another complex64 array."""
        steps = np.full(len(out), self._cycles)
        if self._wander:
            steps += self._wander * self._rng.standard_normal(len(out))
        phase = self._phase + np.cumsum(steps)
        phase -= np.rint(phase)
        self._phase, angle = phase[-1], (2 * np.pi * phase).astype(np.float32)
        out.real, out.imag = np.cos(angle), np.sin(angle)
        out *= samples
        self._others.add_to(out)
        out.real = (out.real * self._tilt + self._dc) * self._gain
        out.imag *= self._gain / self._tilt
        parts = out.view(np.float32)
        np.clip(parts, -self._full_scale, self._full_scale, out=parts)

    def _as_power(self, name: str, db: float | None) -> float:
        if db is None:
            return 0.0
        return self._signal_power * 10 ** (real_number(name, db, -100, 100) / 10)

    def _as_cycles(self, name: str, hz: float) -> float:
        return real_number(name, hz, -self._rate / 2, self._rate / 2) / self._rate
