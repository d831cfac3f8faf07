# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured paths, replayed at any sample rate."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ..common.checks import real_number
from ..common.errors import naming, setting
from .changing import AnyPaths, Trace, TracedPaths, filter_energy, taps_needed
from .matrix import static_gains, steady_paths
from .path_files import PathTable
from .paths import KERNEL_LATENCY, MAX_DELAY, TOO_LATE, SteadyPaths, phasors

_BLEND = 0.1  # the share of its time in which a sounding gives way to the next
_FASTEST_GLIDE = 1e-3  # samples of delay in a sample; a path that moves faster is faded across


@dataclass(frozen=True, eq=False)
class ReplayedPaths(TracedPaths):
    """S soundings in a loop. Each holds until the next, and blends into it at the end.

    Attributes:
        soundings: (S + 1, P), each as it is when it begins. The last is the first, a lap later.
            A column is one path, as far as that can be told.
        glides: (S, P), by how much each path changes in the blend. `gains` has cycles of phase.
        times: (S + 1,), when they begin, from 0.
        lap_cycles: by which all gains turn from one lap to the next.
        start: the time in the loop at t = 0.
    """

    soundings: Trace
    glides: Trace
    times: np.ndarray
    lap_cycles: float
    shape: tuple[int, int]
    length: int
    latency: int
    fastest: float
    start: float = 0.0

    def advanced(self, samples: float) -> "ReplayedPaths":
        """See `ChangingPaths`."""
        return dataclasses.replace(self, start=self.start + real_number("samples", samples))

    def somewhere(self, rng: np.random.Generator) -> "ReplayedPaths":
        """At the start of one of the soundings."""
        return dataclasses.replace(self, start=self.times[rng.integers(self.times.size - 1)])

    def trace(self, times: np.ndarray) -> Trace:
        """See `TracedPaths`."""
        laps, within = np.divmod(times + self.start, self.times[-1])
        pairs = np.add.outer(np.searchsorted(self.times[1:-1], within, "right"), [0, 1])
        elapsed = within[:, None] - self.times[pairs]
        blend = _BLEND * (elapsed[:, :1] - elapsed[:, 1:])
        # How far each sounding has gone towards the other, so that both copies of a path agree.
        ramp = np.add([1, 0], np.maximum(elapsed[:, 1:] / blend, -1))[..., None]
        eased = np.sign(ramp) * np.sin(np.pi / 2 * ramp) ** 2
        gains, delays, dopplers = (values[pairs] for values in self.soundings)
        slips, moves, sweeps = (values[pairs[:, :1]] for values in self.glides)
        cycles = dopplers * elapsed[..., None] + self.lap_cycles * laps[:, None, None]
        cycles += sweeps * (blend[..., None] * ramp**2 / 2) + slips * eased
        gains = gains * phasors(cycles) * (1 - abs(eased))
        delays, dopplers = np.round(delays + moves * eased, 9), dopplers + sweeps * ramp
        return Trace(*(values.reshape(times.size, -1) for values in (gains, delays, dopplers)))

    def synchronized(self, span: float) -> SteadyPaths:
        """The sounding at t = 0, held for the whole frame."""
        return self.at(0)


@functools.lru_cache(maxsize=4)
def replayed(
    table: PathTable, sample_rate: float, whole_delays: bool, shape: tuple[int, int]
) -> AnyPaths:
    """A channel of mean power 1 whose earliest path has no delay; steady for one sounding."""
    times, (gains, delays, dopplers) = _soundings(table, sample_rate, whole_delays)
    powers = np.sum(np.abs(gains) ** 2 * filter_energy(delays), axis=1)
    if times.size == 1:
        gains = static_gains(shape)[..., None] * gains[0] / np.sqrt(powers[0])
        return steady_paths(gains, delays[0], dopplers[0])
    times = np.append(times, times[-1] + np.median(np.diff(times)))
    lasting = np.diff(times)
    if lasting.min() < 1:
        raise ValueError(
            naming("time_s must put soundings at least a sample apart, at this `sample_rate`")
        )
    gains = gains * phasors(-dopplers * delays) / np.sqrt(np.average(powers, weights=lasting))
    loop = Trace(*(np.concatenate([each, each[:1]]) for each in (gains, delays, dopplers)))
    _line_up(loop)
    turns, glides = _glides(loop, lasting[:, None], 0 if whole_delays else _FASTEST_GLIDE)
    loop = loop._replace(gains=loop.gains * phasors(turns)[:, None])
    fastest = np.abs(dopplers).max() + np.max((1 + abs(glides.delays.T)) / (_BLEND * lasting))
    latency = KERNEL_LATENCY if (delays % 1).any() or glides.delays.any() else 0
    length = taps_needed(delays.max(), latency)
    return ReplayedPaths(loop, glides, times, turns[-1] % 1, shape, length, latency, fastest)


def _soundings(table: PathTable, rate: float, whole_delays: bool) -> tuple[np.ndarray, Trace]:
    """In samples, with a row for each sounding, which paths of gain 0 fill up."""
    times = np.unique(table.rows[:, 0])
    time_s, delay_s, doppler_hz, real, imag = table.paths.T
    delays = np.round((delay_s - delay_s.min()) * rate, 0 if whole_delays else 9)
    if delays.max() > MAX_DELAY - KERNEL_LATENCY:
        raise ValueError(naming(f"delay_s (seconds) and `sample_rate` give {TOO_LATE}"))
    if np.abs(doppler_hz).max() > rate / 2:
        raise ValueError(
            f"doppler_hz reaches {np.abs(doppler_hz).max():g}, and must be under half the "
            + setting("sample_rate")
        )
    rows = np.searchsorted(times, time_s)
    columns = np.arange(rows.size) - np.searchsorted(time_s, time_s)
    size = (times.size, columns.max() + 1)
    filled = Trace(np.zeros(size, complex), np.zeros(size), np.zeros(size))
    for target, values in zip(filled, (real + 1j * imag, delays, doppler_hz / rate), strict=True):
        target[rows, columns] = values
    return (times - times[0]) * rate, filled


def _line_up(loop: Trace) -> None:
    """Put each path in the column of the nearest in the sounding before: by delay, then shift."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    columns = np.arange(loop.gains.shape[1])
    for row in range(1, len(loop.gains)) if columns.size > 1 else ():
        old, new = np.flatnonzero(loop.gains[row - 1]), np.flatnonzero(loop.gains[row])
        places = loop.delays[row - 1 : row + 1] + 1e3j * loop.dopplers[row - 1 : row + 1]
        ends, begins = linear_sum_assignment(abs(places[0, old, None] - places[1, new]) ** 2)
        order = np.full(columns.size, -1)
        order[old[ends]] = new[begins]
        order[order < 0] = np.delete(columns, new[begins])
        for values in loop:
            values[row] = values[row, order]


def _glides(loop: Trace, lasting: np.ndarray, fastest_move: float) -> tuple[np.ndarray, Trace]:
    """The cycles by which to turn each sounding, (S + 1,), and `ReplayedPaths.glides`.

    A sounder does not know the phase that all paths share, so that is chosen to go on smoothly.
    """
    blend, goes_on = _BLEND * lasting, (loop.gains[:-1] != 0) & (loop.gains[1:] != 0)
    moves, sweeps = (np.diff(values, axis=0) * goes_on for values in loop[1:])
    ending = loop.gains[:-1] * phasors(loop.dopplers[:-1] * lasting + sweeps * blend / 2)
    matches = ending * loop.gains[1:].conj()
    steps = np.angle(matches.sum(axis=1)) / (2 * np.pi)
    slips = np.angle(matches.conj() * phasors(steps)[:, None]) / (2 * np.pi) * goes_on
    moves *= abs(moves) <= fastest_move * blend
    return np.cumsum([0, *steps]), Trace(slips, moves, sweeps)
