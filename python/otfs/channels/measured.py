# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths as they were measured, and the taps that they stand for.

Unlike those of `Paths`, these delays hold no latency and may be a little negative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..common.checks import numeric_array, one_of
from ..dsp.grid import Grid
from ..dsp.pulse import HALF_SPAN, raised_cosine
from .paths import KERNEL_LATENCY, MAX_DELAY, MAX_PATHS, Paths, kaiser_sinc, phasors

_NEGLIGIBLE = 1e-5  # of the channel's power: the taps left out at each end
_LONGEST_TAIL = 64  # taps on each side of the paths
_TAIL_VALUES = 2**21  # that length times the cells of a frame


# What a path leaves in the samples around its delay: with `Paths`, between the link's two filters,
# and with an ideal band limit. They differ only for delays that are not whole.
PULSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "kaiser": kaiser_sinc,
    "raised_cosine": raised_cosine,
    "sinc": np.sinc,
}


class _PathFields(NamedTuple):
    delay_s: float
    doppler_hz: float
    gain: complex


class SoundedPath(_PathFields):
    """A path that adds gain * exp(j 2 pi doppler_hz (t - delay_s)) * s(t - delay_s) to r(t).

    It is a tuple of those three. One that was measured on a frame also has that frame's
    `sample_rate`, and the name of the `pulse` that fitted best, so that it can be equalized.
    """

    sample_rate: float | None = None
    pulse = "sinc"

    def on_frame(self, sample_rate: float | None, pulse: str) -> "SoundedPath":
        """A copy with those two attributes."""
        path = SoundedPath(*self)
        path.sample_rate, path.pulse = sample_rate, pulse
        return path

    def _replace(self, **changes: Any) -> "SoundedPath":  # type: ignore[misc, override]
        return SoundedPath(**self._asdict() | changes).on_frame(self.sample_rate, self.pulse)


@dataclass(frozen=True, eq=False)
class MeasuredPaths:
    """Gains, delays in samples and Doppler shifts in cycles a sample, each (P,), and a pulse."""

    gains: np.ndarray
    delays: np.ndarray
    dopplers: np.ndarray
    pulse: str
    shape: ClassVar = (1, 1)

    @classmethod
    def checked(cls, gains: Any, delays: Any, dopplers: Any, pulse: Any) -> "MeasuredPaths":
        """From values that a user may have changed, or a message has brought."""
        delays = numeric_array("delays", delays, float).ravel()
        if not (abs(delays) <= MAX_DELAY).all():
            raise ValueError(f"delays must be finite, and at most {MAX_DELAY} samples")
        paths = Paths(gains, abs(delays), dopplers)
        return cls(paths.gains, delays, paths.dopplers, one_of("pulse", pulse, PULSES))

    def filters(self, lags: np.ndarray) -> np.ndarray:
        """Each path's taps at whole delays, for a gain of 1: (L,) -> (P, L)."""
        return PULSES[self.pulse](lags - self.delays[:, None])

    def profile(self, lags: np.ndarray) -> np.ndarray:
        """The power at whole delays, with the paths taken to be independent: (L,) -> (L,)."""
        return abs(self.gains) ** 2 @ self.filters(lags) ** 2

    @property
    def power(self) -> float:
        """The sum of `profile` over all delays."""
        lags = np.arange(-_LONGEST_TAIL * 16, _LONGEST_TAIL * 16)
        energies = np.sum(PULSES[self.pulse](lags - self.delays[:, None] % 1) ** 2, axis=1)
        return float(abs(self.gains) ** 2 @ energies)

    def lags(self, grid: Grid) -> np.ndarray:
        """The run of whole delays that holds the channel's power, as far as a solver can afford."""
        tail = max(min(_LONGEST_TAIL, _TAIL_VALUES // grid.cells), HALF_SPAN)
        reach = np.clip(self.delays, -KERNEL_LATENCY, grid.guard_len + KERNEL_LATENCY)
        lags = np.arange(int(reach.min()) - tail, int(reach.max()) + tail + 1)
        before = np.cumsum(np.append(0, self.profile(lags)))
        first, end = np.searchsorted(before, before[-1] * np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
        first = max(first - 1, 0)
        count = int(np.clip(end - first, 1, grid.delay_span))
        if count < end - first:
            first = np.argmax(before[count:] - before[:-count])
        return lags[first : first + count]

    def causal(self, grid: Grid) -> tuple[Paths, float]:
        """The taps from delay 0 on, as paths of whole delays; and the power that they lack."""
        lags = self.lags(grid)
        lags = np.arange(max(lags[0], 0), np.clip(lags[-1] + 1, 1, grid.delay_span))
        offsets, filters = lags - self.delays[:, None], self.filters(lags)
        gains = self.gains[:, None] * filters * phasors(self.dopplers[:, None] * offsets)
        sizes = abs(gains).ravel()
        kept = np.argsort(-sizes)[: np.clip(np.sum(sizes > 1e-4 * sizes.max()), 1, MAX_PATHS)]
        path, lag = np.unravel_index(kept, gains.shape)
        early = self.profile(np.arange(-_LONGEST_TAIL, 0))
        return Paths(gains[path, lag], lags[lag], self.dopplers[path]), float(early.sum())


def as_measured(channel: Any) -> Any:
    """Turn the result of `extract_paths`, or part of it, into `MeasuredPaths`; pass all else."""
    paths = [channel] if isinstance(channel, SoundedPath) else channel
    if not isinstance(paths, list | tuple):
        return channel
    if not paths:
        raise ValueError(
            "the list of paths is empty: extract_paths found none above the noise. If the frame "
            "holds data beside the pilot, give it known=; otherwise the pilot is too weak"
        )
    if not _holds_paths(paths):
        return channel
    if not all(isinstance(path, SoundedPath) and path.sample_rate for path in paths):
        raise ValueError(
            "only one frame's paths from extract_paths can be equalized. Those of sound_channel "
            "are relative to the earliest path and have an unknown phase, and other tuples have no "
            "sample rate: call extract_paths on the frame, or make an otfs.Paths"
        )
    delays_s, dopplers_hz, gains = map(np.array, zip(*paths, strict=True))
    rates = np.array([path.sample_rate for path in paths])
    return MeasuredPaths.checked(gains, delays_s * rates, dopplers_hz / rates, paths[0].pulse)


def _holds_paths(value: Any, depth: int = 3) -> bool:
    """Whether there is a path in it, even within a list of soundings."""
    if isinstance(value, SoundedPath):
        return True
    is_list = depth > 0 and isinstance(value, list | tuple)
    return is_list and any(_holds_paths(each, depth - 1) for each in value[:1] + value[-1:])
