# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel as a list of paths, each with a gain, a delay and a Doppler shift."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import as_vector
from ..common.checks import numeric_array, real_number

MAX_DELAY = 16384
TOO_LATE = f"a delay past {MAX_DELAY} samples"
MAX_PATHS = 4096
MAX_PHASORS = 2**30  # paths times instants, for one array of taps
MAX_TAP_VALUES = 2**28  # in one array of taps
_VALUES_AT_ONCE = 2**20
# A fractional delay is a Kaiser-windowed sinc, kept short so that it costs little prefix.
KERNEL_TAPS = 8
KERNEL_LATENCY = KERNEL_TAPS // 2 - 1
_KAISER_BETA = 4.0

Steady = TypeVar("Steady", bound="SteadyPaths")


@dataclass(frozen=True, init=False, eq=False)
class SteadyPaths:
    """P delays and Doppler shifts that never change, with gains (P,) or (antennas, streams, P)."""

    gains: np.ndarray
    delays: np.ndarray
    dopplers: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SteadyPaths) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("gains", "delays", "dopplers")
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of receiving and of transmitting antennas."""
        antennas, streams = self.gains.shape[:-1] or (1, 1)
        return antennas, streams

    @property
    def pairs(self) -> tuple["Paths", ...]:
        """The paths to the first antenna from each stream, then those to the second, and so on."""
        return tuple(self._as(Paths, each) for each in self.gains.reshape(-1, self.delays.size))

    @functools.cached_property
    def latency(self) -> int:
        """Samples by which interpolation delays the output: 3, or 0 if all delays are whole."""
        return delay_groups(self.delays).latency

    @functools.cached_property
    def length(self) -> int:
        """L, the number of taps. A guard must be at least L - 1 samples long."""
        return delay_groups(self.delays).length

    def advanced(self: Steady, samples: float) -> Steady:
        """The same channel, starting later.

        Args:
            samples: the time, in samples, that becomes t = 0.

        Returns:
            The paths, whose gains have turned by exp(j 2 pi dopplers samples).
        """
        turns = phasors(self.dopplers * real_number("samples", samples))
        return self._as(type(self), self.gains * turns)

    def _as(self, kind: type[Steady], gains: np.ndarray) -> Steady:
        """The same delays and shifts with other gains, which are not checked again."""
        gains.flags.writeable = False
        vars(paths := object.__new__(kind)).update(vars(self), gains=gains)
        return paths


@dataclass(frozen=True, init=False, eq=False)
class Paths(SteadyPaths):
    """A doubly dispersive channel. A path adds g exp(j 2 pi v (t - d)) s(t - d) to r(t).

    Args:
        gains: g, complex, one for each path (at most 4096).
        delays: d in samples, from 0 to 16384. Whole delays are exact. If any is fractional, every
            path is interpolated over 8 taps and the whole output is 3 samples late (`latency`).
        dopplers: v in cycles per sample: hertz divided by the sample rate.
    """

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        for name, values in ("gains", gains), ("delays", delays), ("dopplers", dopplers):
            array = as_vector(name, values, complex if name == "gains" else float).copy()
            if array.ndim != 1 or not 1 <= array.size <= MAX_PATHS:
                raise ValueError(
                    f"{name} must list 1 to {MAX_PATHS} paths, not have shape {array.shape}"
                )
            if not np.isfinite(array).all():
                raise ValueError(f"{name} must be finite")
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if not self.gains.size == self.delays.size == self.dopplers.size:
            raise ValueError(
                "gains, delays and dopplers must have one length, not "
                f"{self.gains.size}, {self.delays.size} and {self.dopplers.size}"
            )
        if np.abs(self.gains).max() > 1e30:
            raise ValueError("gains must be at most 1e30 in size: they are amplitudes")
        if self.delays.min() < 0 or self.delays.max() > MAX_DELAY:
            raise ValueError(f"delays must be from 0 to {MAX_DELAY} samples")
        if np.abs(self.dopplers).max() > 0.5:
            raise ValueError(
                "dopplers must be from -0.5 to 0.5 cycles per sample: "
                "divide hertz by the sample rate"
            )

    def __len__(self) -> int:
        return self.gains.size

    def taps(self, times: ArrayLike) -> np.ndarray:
        """The taps h(t, l), with r(t) = sum over l of h(t, l) s(t - l).

        Args:
            times: t in samples, (T,). T * length may be at most 2^28, and T times the number of
                paths at most 2^30.

        Returns:
            complex128 (T, length).
        """
        instants, length = numeric_array("times", times, float).reshape(-1, 1), self.length
        check_tap_cost(len(instants) * len(self), len(instants) * length)
        if len(self) * length <= _VALUES_AT_ONCE:
            delays, group = np.unique(self.delays, return_inverse=True)
            filters = delay_filters(delays)[group]
        else:
            filters = sparse_delay_filters(self.delays)
        taps = np.empty((len(instants), length), complex)
        step = _VALUES_AT_ONCE // max(len(self), length)
        for start in range(0, len(taps), step):
            elapsed = instants[start : start + step] - self.delays - self.latency
            taps[start : start + step] = (self.gains * phasors(self.dopplers * elapsed)) @ filters
        return taps.reshape(*np.shape(times), length)


def check_tap_cost(phasor_count: int, tap_values: int) -> None:
    """Refuse an array of taps that would take minutes to compute, or gigabytes to hold."""
    if phasor_count > MAX_PHASORS or tap_values > MAX_TAP_VALUES:
        raise ValueError(
            f"paths would need {tap_values:,} tap values from {phasor_count:,} phase terms; the "
            f"limits are {MAX_TAP_VALUES:,} and {MAX_PHASORS:,}. Use fewer samples at a time, or "
            "fewer paths with less delay and Doppler"
        )


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(j 2 pi cycles), accurate however many whole cycles have passed."""
    return np.exp(2j * np.pi * (cycles - np.rint(cycles)))


class DelayGroups(NamedTuple):
    """What follows from the delays alone, which every draw of a profile shares."""

    order: np.ndarray  # of the paths, by delay
    distinct: np.ndarray  # delays
    firsts: np.ndarray  # the place of each of those in that order
    latency: int
    length: int


def delay_groups(delays: np.ndarray) -> DelayGroups:
    """Sort float64 delays (P,) into groups."""
    return _delay_groups(delays.tobytes())


@functools.lru_cache(maxsize=16)
def _delay_groups(packed: bytes) -> DelayGroups:
    delays = np.frombuffer(packed)
    order = np.argsort(delays, kind="stable")
    distinct, firsts = np.unique(delays[order], return_index=True)
    return DelayGroups(order, distinct, firsts, _latency(delays), _length(delays))


def delay_filters(delays: np.ndarray) -> np.ndarray:
    """The taps that realize each delay, latency included: (D,) -> (D, L)."""
    return _delay_filters(np.asarray(delays, float).tobytes())


def sparse_delay_filters(delays: np.ndarray) -> Any:
    """`delay_filters` as a sparse matrix, for many long delays."""
    from scipy.sparse import csr_matrix  # slow to import, and most channels do without

    rows, lags, weights = _filter_entries(delays)
    return csr_matrix((weights, (rows, lags)), (delays.size, _length(delays)))


@functools.lru_cache(maxsize=16)
def _delay_filters(packed: bytes) -> np.ndarray:
    delays = np.frombuffer(packed)
    rows, lags, weights = _filter_entries(delays)
    filters = np.zeros((delays.size, _length(delays)))
    filters[rows, lags] = weights
    filters.flags.writeable = False
    return filters


def _filter_entries(delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each tap that is not zero: which delay it serves, its lag, and its weight."""
    lags = np.floor(delays)[:, None] + np.arange(KERNEL_TAPS) - KERNEL_LATENCY
    offsets = lags - delays[:, None]
    used = (offsets == 0) | (delays % 1 != 0)[:, None]
    weights = kaiser_sinc(offsets[used])
    return np.nonzero(used)[0], lags[used].astype(int) + _latency(delays), weights


def kaiser_sinc(offsets: np.ndarray) -> np.ndarray:
    """What a path leaves in the samples at these offsets from its delay."""
    inside = 1 - (2 * offsets / KERNEL_TAPS) ** 2
    taper = np.i0(_KAISER_BETA * np.sqrt(np.maximum(inside, 0)))
    return np.where(inside > 0, np.sinc(offsets) * taper / np.i0(_KAISER_BETA), 0)


def _latency(delays: np.ndarray) -> int:
    return KERNEL_LATENCY if (delays % 1).any() else 0


def _length(delays: np.ndarray) -> int:
    reach = np.floor(delays) + np.where(delays % 1, KERNEL_TAPS // 2, 0)
    return int(reach.max()) + _latency(delays) + 1
