# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel between several antennas."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import numeric_array
from .paths import Paths, SteadyPaths

MAX_ANTENNAS = 4
MAX_STREAMS = 2
# TS 36.101, Annex B.2.3: between the outermost antennas of the transmitter, and of the receiver.
CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "high": (0.9, 0.9)}


@dataclass(frozen=True, init=False, eq=False)
class PathMatrix(SteadyPaths):
    """Paths with a gain for each pair of antennas. `matrix[receive, transmit]` is a `Paths`.

    Args:
        gains: complex, (antennas, streams, paths), for 1 to 4 receiving antennas and 1 or 2
            transmitting ones.
        delays: (paths,), in samples, from 0 to 16384. All pairs share them.
        dopplers: (paths,), in cycles per sample. All pairs share them.
    """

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
        strongest = Paths(abs(array).max(axis=(0, 1)), delays, dopplers)  # which checks them all
        vars(self).update(vars(strongest), gains=array)

    def __getitem__(self, pair: tuple[int, int]) -> Paths:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise TypeError(f"index a PathMatrix with [receive, transmit], not with {pair!r}")
        return self._as(Paths, self.gains[operator.index(pair[0]), operator.index(pair[1])])

    def __repr__(self) -> str:
        return f"PathMatrix(shape={self.shape}, paths={self.delays.size})"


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
