# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter's oscillator leak, in a frame of OFDM.

The leak meets the same channel as subcarrier 0, so to the detector it is one constant, added to
that cell of every symbol. At -30 dBc among 512 subcarriers, it has half a cell's power.
"""

import functools
import itertools

import numpy as np

from ..coding.constellation import nearest, points
from ..coding.mcs import Mcs
from ..link.layout import FrameLayout
from .soft_symbols import SoftSymbols

_LEAST_CELLS = 4
_LEAST_EVIDENCE = 12  # the rise in log-likelihood that chance seldom gives


def remove_leak(layout: FrameLayout, soft: SoftSymbols, mcs: Mcs, rows: list[int]) -> None:
    """Subtract the constant that puts those cells on the constellation, if one clearly does."""
    for places, row in itertools.product(_places(layout), rows):
        values, name = soft.symbols[row, places], mcs.modulation
        weights = 1 / np.broadcast_to(soft.variance[row], layout.data_len)[places]
        if not (unmoved := abs(values - nearest(name, values)) ** 2 @ weights) > _LEAST_EVIDENCE:
            continue
        # The surest cell is some point. The mean of the errors then corrects each guess.
        leaks = values[weights.argmax()] - points(name)[:, None]
        errors = values - nearest(name, values - leaks)
        leaks = np.average(errors, axis=1, weights=weights)
        costs = np.sum(abs(errors - leaks[:, None]) ** 2 * weights, axis=1)
        best = np.argmin(costs + abs(leaks) ** 2)  # of those that fit as well, the weakest
        if unmoved > 2 * costs[best] + _LEAST_EVIDENCE:
            soft.symbols[row, places] -= leaks[best]


@functools.lru_cache(maxsize=16)
def _places(layout: FrameLayout) -> list[np.ndarray]:
    """For each stream, which data symbols lie on subcarrier 0."""
    if layout.waveform.spread != "subcarrier":
        return []
    streams, cells = np.divmod(layout.cells[layout.header_len :], layout.grid.cells)
    at_zero = cells % layout.waveform.block_len == 0
    places = [np.flatnonzero(at_zero & (streams == each)) for each in range(layout.streams)]
    return [each for each in places if each.size >= _LEAST_CELLS]
