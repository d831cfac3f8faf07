# SPDX-License-Identifier: GPL-3.0-or-later
"""Shifts a stream in frequency."""

import numpy as np


class Mixer:
    """An oscillator whose phase runs on from one chunk to the next."""

    def __init__(self) -> None:
        self._phase = 0.0  # in cycles
        self._frequency = 0.0
        self._tone: np.ndarray = np.ones(0, np.complex64)

    def shifted(self, samples: np.ndarray, frequency: float) -> np.ndarray:
        """Return the next complex64 samples, moved up by `frequency` in cycles per sample."""
        if not frequency:
            return samples
        if frequency != self._frequency or len(samples) > len(self._tone):
            cycles = frequency * np.arange(len(samples))
            self._frequency, self._tone = frequency, np.exp(2j * np.pi * cycles).astype("c8")
        with np.errstate(all="ignore"):
            out = samples * self._tone[: len(samples)]
            out *= np.complex64(np.exp(2j * np.pi * self._phase))
        self._phase = (self._phase + frequency * len(samples)) % 1
        return out
