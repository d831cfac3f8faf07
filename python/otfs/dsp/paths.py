"""A channel as a list of paths, each with a gain, a delay and a Doppler shift."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import numeric_array

MAX_DELAY = 16384
MAX_PATHS = 4096
# A fractional delay is a Kaiser-windowed sinc, kept short so that it costs little prefix.
KERNEL_TAPS = 8
KERNEL_LATENCY = KERNEL_TAPS // 2 - 1
_KAISER_BETA = 4.0


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """A doubly dispersive channel. A path adds g exp(j 2 pi v (t - d)) s(t - d) to r(t).

    Args:
        gains: g, complex, one for each path (at most 4096).
        delays: d in samples, from 0 to 16384. Whole delays are exact. If any is fractional, every
            path is interpolated over 8 taps and the whole output is 3 samples late (`latency`).
        dopplers: v in cycles per sample: hertz divided by the sample rate.
    """

    gains: np.ndarray
    delays: np.ndarray
    dopplers: np.ndarray

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        given = (
            ("gains", gains, complex),
            ("delays", delays, float),
            ("dopplers", dopplers, float),
        )
        for name, values, dtype in given:
            array = numeric_array(name, values, dtype).copy()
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Paths) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("gains", "delays", "dopplers")
        )

    @property
    def latency(self) -> int:
        """Samples by which interpolation delays the output: 3, or 0 if all delays are whole."""
        return _latency(self.delays)

    @property
    def length(self) -> int:
        """L, the number of taps. A guard must be at least L - 1 samples long."""
        return _length(self.delays)

    def advanced(self, samples: float) -> "Paths":
        """The same channel with t = 0 moved `samples` later."""
        return Paths(self.gains * phasors(self.dopplers * samples), self.delays, self.dopplers)

    def taps(self, times: ArrayLike) -> np.ndarray:
        """h(t, l) at the given sample times: shape (T,) -> (T, length), complex128."""
        delays, group = np.unique(self.delays, return_inverse=True)
        elapsed = np.asarray(times)[..., None] - self.delays - self.latency
        return (self.gains * phasors(self.dopplers * elapsed)) @ delay_filters(delays)[group]


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(j 2 pi cycles), accurate however many whole cycles have passed."""
    return np.exp(2j * np.pi * (cycles - np.rint(cycles)))


def delay_filters(delays: np.ndarray) -> np.ndarray:
    """The taps that realize each delay, latency included: (D,) -> (D, L)."""
    return _delay_filters(np.asarray(delays, float).tobytes())


@functools.lru_cache(maxsize=16)
def _delay_filters(packed: bytes) -> np.ndarray:
    delays = np.frombuffer(packed)
    offsets = np.arange(_length(delays)) - _latency(delays) - delays[:, None]
    filters = (offsets == 0).astype(float)
    near = (offsets % 1 != 0) & (np.abs(offsets) < KERNEL_TAPS / 2)
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offsets[near] / KERNEL_TAPS) ** 2))
    filters[near] = np.sinc(offsets[near]) * taper / np.i0(_KAISER_BETA)
    filters.flags.writeable = False
    return filters


def _latency(delays: np.ndarray) -> int:
    return KERNEL_LATENCY if (delays % 1).any() else 0


def _length(delays: np.ndarray) -> int:
    reach = np.floor(delays) + np.where(delays % 1, KERNEL_TAPS // 2, 0)
    return int(reach.max()) + _latency(delays) + 1
