# SPDX-License-Identifier: GPL-3.0-or-later
"""The few samples and symbols that a report draws."""

from dataclasses import dataclass, field

import numpy as np

from ..experiment.points import Point
from .plan import Plan
from .scoring import MeasuredFrame

SPECTRUM_BINS = 256
_MOST_KINDS, _MOST_LINKS = 6, 4
_FRAMES, _SYMBOLS_A_FRAME = 16, 200


@dataclass
class Exhibit:
    """Of the first frames that were found at a point."""

    snapshots: np.ndarray  # of the channel in the very first, (antennas, N + 1, taps)
    symbols: list[np.ndarray] = field(default_factory=list)
    spectra: list[np.ndarray] = field(default_factory=list)  # full scale spread evenly is 1


class Gallery:
    """Keeps exhibits for each MCS and speed, at the top gain and SNR, from the first receiver."""

    def __init__(self, plan: Plan, antennas: int) -> None:
        self._gain, top_snr = plan.gains[0], max(plan.settings.snr)
        kinds = [s for gain, s in plan.round if gain == self._gain and s[0].snr_db == top_snr]
        kinds.sort(key=lambda signals: -signals[0].speed_kmh)
        self.rows = [
            [
                point
                for signal in signals[:_MOST_LINKS]
                for point in plan.receivers(signal, antennas)[:1]
            ]
            for signals in kinds[:_MOST_KINDS]
        ]
        self.exhibits: dict[Point, Exhibit] = {}

    def add(self, frame: MeasuredFrame) -> None:
        """Look at a frame."""
        detail, point = frame.detail, frame.point
        if not (detail and frame.gain_db == self._gain and any(point in row for row in self.rows)):
            return
        exhibit = self.exhibits.setdefault(point, Exhibit(detail.heard.snapshots.copy()))
        if len(exhibit.symbols) < _FRAMES:
            exhibit.symbols.append(
                detail.counted.decisions.soft.symbols[0, :_SYMBOLS_A_FRAME].copy()
            )
            exhibit.spectra.append(_spectrum(detail.heard.hypothesis.burst.samples))


def _spectrum(samples: np.ndarray) -> np.ndarray:
    window = np.hanning(SPECTRUM_BINS)
    pieces = samples[..., : samples.shape[-1] // SPECTRUM_BINS * SPECTRUM_BINS]
    power = abs(np.fft.fft(pieces.reshape(-1, SPECTRUM_BINS) * window)) ** 2
    return np.fft.fftshift(power.mean(axis=0)) / np.sum(window**2)
