# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling a gain that is too high or too low from the samples."""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernels

LOW_DBFS = -60.0  # two steps of a 12-bit converter
ADVICE = {
    "clipping": "clipping: the signal reaches full scale; lower the receive gain, or attenuate",
    "low": (
        f"low level: the signal is under {LOW_DBFS:.0f} dBFS; raise the gains, and check the "
        "frequency, the antenna port and the cable"
    ),
}
_SAMPLED = 2048
_FRAMES_A_PERIOD = 100  # at most: a loopback has no idle samples, and would take long to fill one


class Level(NamedTuple):
    """The size of some samples, where full scale is 1."""

    power: float
    peak: float  # of any real or imaginary part
    near_peak: float  # the share of those parts within 10% of the peak

    @property
    def dbfs(self) -> float:
        """The power in decibels."""
        return 10 * math.log10(self.power) if self.power > 0 else -math.inf

    def clipped(self, samples: int) -> bool:
        """Whether large values pile up. Of a Gaussian signal, some ten lie near the peak."""
        return self.peak > 0.6 and self.near_peak > max(0.004, 20 / samples)


def level_of(samples: np.ndarray) -> Level:
    """The level of samples that may hold a strong tone, whose crests pass for clipping."""
    level = Level(*_kernels.measure_level(samples))
    if level.clipped(samples.size):
        pieces = (samples - samples.mean())[: samples.size // 64 * 64].reshape(-1, 64)
        alike = abs(np.sum(pieces[:, 1:] * pieces[:, :-1].conj(), axis=1)).sum()
        if alike > 0.85 * np.sum(abs(pieces) ** 2):  # so it is narrow, at least for a time
            at_peak = np.abs(samples.view(np.float32)) > (1 - 1e-5) * level.peak
            return level._replace(near_peak=float(at_peak.mean()))
    return level


class LevelWatch:
    """Judges the gain over the last one or two periods: by frames, or without any by the stream.

    Silence is no fault after a frame that was loud enough, or if it is all zeros, as no radio's is.
    """

    def __init__(self, period: int) -> None:
        self._period = period
        self._seen = 0
        self._clipped_at = self._frame_at = self._loud_at = -math.inf
        self._is_idle = True
        self.dbfs = -math.inf

    def note_pause(self, samples: int) -> None:
        """Let the time of so many samples pass."""
        self._seen += samples

    def watch_stream(self, samples: np.ndarray) -> None:
        """Take the next samples. Only a few are looked at."""
        part = samples[:_SAMPLED]
        self._seen += samples.size
        if part.size >= 64 and self._seen - self._frame_at > self._period:
            self._note(level_of(part), part.size)
            if self._frame_at < 0:
                self._is_idle = self.dbfs == -math.inf

    def watch_frame(self, level: Level, samples: int) -> None:
        """Take the level of a frame of so many samples."""
        self._seen += self._period // _FRAMES_A_PERIOD
        self._frame_at, self._is_idle = self._seen, level.dbfs > LOW_DBFS
        self._note(level, samples)

    def _note(self, level: Level, samples: int) -> None:
        self.dbfs = level.dbfs
        if level.clipped(samples):
            self._clipped_at = self._seen
        if level.dbfs > LOW_DBFS:
            self._loud_at = self._seen

    def verdict(self, final: bool = False) -> str:
        """Either "ok" or a key of ADVICE. If `final`, of the whole stream, however short."""
        since = 0 if final else self._seen - self._period
        if self._clipped_at >= since:
            return "clipping"
        is_quiet = self._seen and self._loud_at < since >= 0
        return "low" if is_quiet and (final or not self._is_idle) else "ok"
