# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel between several antennas."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import numeric_array, real_number
from .paths import Paths, phasors

MAX_ANTENNAS = 4
MAX_STREAMS = 2
# TS 36.101, Annex B.2.3: between the outermost antennas of the transmitter, and of the receiver.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}


@dataclass(frozen=True, init=False, eq=False)
class PathMatrix:
    """Paths with a gain for each pair of antennas. `matrix[receive, transmit]` is a `Paths`.

    Args:
        gains: complex, (antennas, streams, paths), for 1 to 4 receiving antennas and 1 or 2
            transmitting ones.
        delays: (paths,), in samples, from 0 to 16384. All pairs share them.
        dopplers: (paths,), in cycles per sample. All pairs share them.
    """

    gains: np.ndarray
    delays: np.ndarray
    dopplers: np.ndarray
    _pairs: tuple[tuple[Paths, ...], ...]

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        array = numeric_array("gains", gains, complex).copy()
        if not (
            array.ndim == 3
            and 1 <= array.shape[0] <= MAX_ANTENNAS
            and 1 <= array.shape[1] <= MAX_STREAMS
        ):
            raise ValueError(
                f"gains must have shape (antennas, streams, paths), with 1 to {MAX_ANTENNAS} "
                f"antennas and 1 to {MAX_STREAMS} streams, not {array.shape}"
            )
        array.flags.writeable = False
        pairs = tuple(tuple(Paths(each, delays, dopplers) for each in row) for row in array)
        object.__setattr__(self, "gains", array)
        object.__setattr__(self, "delays", pairs[0][0].delays)
        object.__setattr__(self, "dopplers", pairs[0][0].dopplers)
        object.__setattr__(self, "_pairs", pairs)

    def __getitem__(self, pair: tuple[int, int]) -> Paths:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise TypeError(f"index a PathMatrix with [receive, transmit], not with {pair!r}")
        return self._pairs[pair[0]][pair[1]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PathMatrix) and self._pairs == other._pairs

    def __repr__(self) -> str:
        return f"PathMatrix(shape={self.shape}, paths={self.delays.size})"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of receiving and of transmitting antennas."""
        return self.gains.shape[0], self.gains.shape[1]

    @property
    def pairs(self) -> tuple[Paths, ...]:
        """The paths to the first antenna from each stream, then those to the second, and so on."""
        return tuple(pair for row in self._pairs for pair in row)

    @property
    def latency(self) -> int:
        """Samples by which interpolation delays the output: 3, or 0 if all delays are whole."""
        return self[0, 0].latency

    @property
    def length(self) -> int:
        """L, the number of taps. A guard must be at least L - 1 samples long."""
        return self[0, 0].length

    def advanced(self, samples: float) -> "PathMatrix":
        """The same channel, starting later.

        Args:
            samples: the time, in samples, that becomes t = 0.

        Returns:
            A `PathMatrix` whose gains have turned by exp(j 2 pi dopplers samples).
        """
        turns = phasors(self.dopplers * real_number("samples", samples))
        return PathMatrix(self.gains * turns, self.delays, self.dopplers)


SteadyPaths = Paths | PathMatrix


def steady_paths(gains: np.ndarray, delays: ArrayLike, dopplers: ArrayLike) -> SteadyPaths:
    """`Paths` for gains of shape (P,) or (1, 1, P), and a `PathMatrix` for more antennas."""
    if gains.size == gains.shape[-1]:
        return Paths(gains.ravel(), delays, dopplers)
    return PathMatrix(gains, delays, dopplers)


def static_gains(shape: tuple[int, int]) -> np.ndarray:
    """The gains (antennas, streams) of a channel with no fading, after TS 36.101, Annex B.1."""
    return np.array([[1, 1j], [1, -1j]] * 2)[: shape[0], : shape[1]]


def correlated(fades: np.ndarray, correlation: str) -> np.ndarray:
    """Give independent fades (antennas, streams, P) a correlation. Pair [0, 0] stays as it is."""
    at_transmitter, at_receiver = CORRELATIONS[correlation]
    receive = _correlation_root(fades.shape[0], at_receiver)
    transmit = _correlation_root(fades.shape[1], at_transmitter)
    return np.einsum("ab,st,btp->asp", receive, transmit, fades)


def _correlation_root(count: int, outermost: float) -> np.ndarray:
    """The Cholesky factor for a row of antennas, whose correlation is Gaussian in distance."""
    places = np.linspace(0, 1, count)
    return np.linalg.cholesky(outermost ** np.subtract.outer(places, places) ** 2)
