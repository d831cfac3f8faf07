# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured paths, replayed at any sample rate."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ..common.checks import real_number
from .changing import AnyPaths, Trace, TracedPaths, filter_energy, taps_needed
from .matrix import SteadyPaths, static_gains, steady_paths
from .path_files import Measurement
from .paths import KERNEL_LATENCY, MAX_DELAY, phasors

_BLEND = 0.1  # the share of its time in which a sounding gives way to the next


@dataclass(frozen=True, eq=False)
class Replay(TracedPaths):
    """S soundings in a loop. Each holds until the next, and blends into it at the end.

    Attributes:
        soundings: (S + 1, P), each as it is when it begins. The last is the first, a lap later.
        times: (S + 1,), when they begin, from 0.
        lap_cycles: by which all gains turn from one lap to the next.
        start: the time in the loop at t = 0.
    """

    soundings: Trace
    times: np.ndarray
    lap_cycles: float
    shape: tuple[int, int]
    length: int
    latency: int
    fastest: float
    start: float = 0.0

    def advanced(self, samples: float) -> "Replay":
        """See `ChangingPaths`."""
        return dataclasses.replace(self, start=self.start + real_number("samples", samples))

    def somewhere(self, rng: np.random.Generator) -> "Replay":
        """At the start of one of the soundings."""
        return dataclasses.replace(self, start=self.times[rng.integers(self.times.size - 1)])

    def trace(self, times: np.ndarray) -> Trace:
        """See `TracedPaths`."""
        laps, within = np.divmod(times + self.start, self.times[-1])
        pairs = np.add.outer(np.searchsorted(self.times[1:-1], within, "right"), [0, 1])
        elapsed = within[:, None] - self.times[pairs]
        left = elapsed[:, 1] / (elapsed[:, 1] - elapsed[:, 0])
        share = np.sin(np.pi / 2 * np.minimum(left / _BLEND, 1)) ** 2
        gains, delays, dopplers = (values[pairs] for values in self.soundings)
        cycles = dopplers * elapsed[..., None] + self.lap_cycles * laps[:, None, None]
        gains = gains * phasors(cycles) * np.stack([share, 1 - share], axis=1)[..., None]
        return Trace(*(values.reshape(times.size, -1) for values in (gains, delays, dopplers)))

    def synchronized(self, span: float) -> SteadyPaths:
        """The sounding at t = 0, held for the whole frame."""
        return self.at(0)


@functools.lru_cache(maxsize=4)
def replayed(
    table: Measurement, sample_rate: float, whole_delays: bool, shape: tuple[int, int]
) -> AnyPaths:
    """A channel of mean power 1 whose earliest path has no delay; steady for one sounding."""
    times, (gains, delays, dopplers) = _soundings(table, sample_rate, whole_delays)
    latency = KERNEL_LATENCY if (delays % 1).any() else 0
    powers = np.sum(np.abs(gains) ** 2 * filter_energy(delays), axis=1)
    if times.size == 1:
        gains = static_gains(shape)[..., None] * gains[0] / np.sqrt(powers[0])
        return steady_paths(gains, delays[0], dopplers[0])
    times = np.append(times, times[-1] + np.median(np.diff(times)))
    lasting = np.diff(times)
    if lasting.min() < 1:
        raise ValueError("time_s must put soundings at least a sample apart, at this sample_rate")
    gains = gains * phasors(-dopplers * delays) / np.sqrt(np.average(powers, weights=lasting))
    loop = Trace(*(np.concatenate([each, each[:1]]) for each in (gains, delays, dopplers)))
    turns = np.cumsum([0, *(_step(loop, index, span) for index, span in enumerate(lasting))])
    loop = loop._replace(gains=loop.gains * phasors(turns)[:, None])
    fastest = np.abs(dopplers).max() + 1 / (_BLEND * lasting.min())
    length = taps_needed(delays.max(), latency)
    return Replay(loop, times, turns[-1] % 1, shape, length, latency, fastest)


def _soundings(table: Measurement, rate: float, whole_delays: bool) -> tuple[np.ndarray, Trace]:
    """In samples, with a row for each sounding, which paths of gain 0 fill up."""
    time_s, delay_s, doppler_hz, real, imag = table.rows.T
    delays = np.round((delay_s - delay_s.min()) * rate, 0 if whole_delays else 9)
    if delays.max() > MAX_DELAY - KERNEL_LATENCY:
        raise ValueError(f"delay_s (seconds) and sample_rate give a delay past {MAX_DELAY} samples")
    if np.abs(doppler_hz).max() > rate / 2:
        raise ValueError(
            f"doppler_hz reaches {np.abs(doppler_hz).max():g}, and must be under half the "
            "sample_rate"
        )
    times, firsts, rows = np.unique(time_s, return_index=True, return_inverse=True)
    columns = np.arange(rows.size) - firsts[rows]
    size = (times.size, columns.max() + 1)
    filled = Trace(np.zeros(size, complex), np.zeros(size), np.zeros(size))
    for target, values in zip(filled, (real + 1j * imag, delays, doppler_hz / rate), strict=True):
        target[rows, columns] = values
    return (times - times[0]) * rate, filled


def _step(loop: Trace, index: int, span: float) -> float:
    """The cycles by which to turn the next sounding, so that it best continues this one.

    A sounder does not know the phase that all paths share, and a step in it would be a fade.
    """
    ending = loop.gains[index] * phasors(loop.dopplers[index] * span)
    overlap = np.sinc(np.subtract.outer(loop.delays[index], loop.delays[index + 1]))
    match = np.sum(ending[:, None] * overlap * loop.gains[index + 1].conj())
    return float(np.angle(match) / (2 * np.pi))
