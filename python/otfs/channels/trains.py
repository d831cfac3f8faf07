# SPDX-License-Identifier: GPL-3.0-or-later
"""The high-speed train of TS 38.101-4, Annex B.3."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..common.checks import real_number
from ..common.errors import naming
from .changing import Trace, TracedPaths, filter_energy, taps_needed
from .motion import LIGHT_M_S, Course, to_and_fro
from .paths import KERNEL_LATENCY, MAX_DELAY, TOO_LATE, phasors

# In metres: from mast to mast, and from the masts to the track.
TRAINS = {"hst": (300.0, 2.0), "hst-sfn": (700.0, 150.0)}
_HANDOVER_M = 1.0  # over which a far mast fades, where the standard has a step
_MEAN_FILTER_ENERGY = float(filter_energy(np.arange(64) / 64).mean())


@dataclass(frozen=True)
class HighSpeedTrain(TracedPaths):
    """A train that passes evenly spaced masts. There is no fading.

    Attributes:
        network: True for the four nearest masts at once; False for a single tap.
        start_m: how far it has gone at t = 0. The network's train sets out beside a mast, and the
            single tap's half way between two.
    """

    network: bool
    sample_rate: float
    speed_m_s: float
    carrier_hz: float
    mast_spacing_m: float
    mast_distance_m: float
    whole_delays: bool
    shape: tuple[int, int]
    start_m: float = 0.0

    def __post_init__(self) -> None:
        longest = float(self._delays(np.hypot(2 * self.mast_spacing_m, self.mast_distance_m)))
        if self.network and longest > MAX_DELAY - KERNEL_LATENCY:
            raise ValueError(naming(f"`mast_spacing_m` and `sample_rate` give {TOO_LATE}"))
        latency = KERNEL_LATENCY if self.network and not self.whole_delays else 0
        passing = 1 / min(self.mast_distance_m, _HANDOVER_M)
        cycles_per_m = max(self.carrier_hz, self.sample_rate) / LIGHT_M_S + passing
        object.__setattr__(self, "latency", latency)
        object.__setattr__(self, "length", taps_needed(longest if self.network else 0, latency))
        object.__setattr__(self, "fastest", cycles_per_m * self._step_m)

    def advanced(self, samples: float) -> "HighSpeedTrain":
        """See `ChangingPaths`."""
        gone_m = real_number("samples", samples) * self._step_m
        return dataclasses.replace(self, start_m=self.start_m + gone_m)

    def somewhere(self, rng: np.random.Generator) -> "HighSpeedTrain":
        """See `ChangingPaths`."""
        return dataclasses.replace(self, start_m=2 * self.mast_spacing_m * rng.random())

    def trace(self, times: np.ndarray) -> Trace:
        """See `TracedPaths`."""
        places, spacing = self.start_m + self._step_m * times[:, None], self.mast_spacing_m
        if self.network:
            beyond = places % spacing + spacing * np.arange(-2, 2)
            distances, slopes = self._course(beyond)
            amplitudes, delays = self._amplitudes(beyond, distances), self._delays(distances)
        else:
            distances, slopes = to_and_fro(self._course, places - spacing / 2, spacing / 2)
            amplitudes, delays = np.ones_like(places), np.zeros_like(places)
        cycles_per_m = -self.carrier_hz / LIGHT_M_S
        gains = amplitudes * phasors(cycles_per_m * distances)
        return Trace(gains, delays, cycles_per_m * slopes * self._step_m)

    @property
    def _step_m(self) -> float:
        return self.speed_m_s / self.sample_rate

    def _course(self, beyond_m: np.ndarray) -> Course:
        distances = np.hypot(beyond_m, self.mast_distance_m)
        return distances, beyond_m / distances

    def _delays(self, distances: np.ndarray) -> np.ndarray:
        delays = (distances - self.mast_distance_m) * self.sample_rate / LIGHT_M_S
        return np.rint(delays) if self.whole_delays else delays

    def _amplitudes(self, beyond_m: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Free-space loss, with the total power held at 1."""
        inside = np.minimum((2 * self.mast_spacing_m - np.abs(beyond_m)) / _HANDOVER_M, 1)
        amplitudes = np.sin(np.pi / 2 * inside) ** 2 / distances
        total = np.sum(amplitudes**2, axis=1, keepdims=True)
        return amplitudes / np.sqrt(total * (_MEAN_FILTER_ENERGY if self.latency else 1))
