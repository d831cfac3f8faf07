# SPDX-License-Identifier: GPL-3.0-or-later
"""Two tones in a frame of OFDM: the transmitter's oscillator leak, and the receiver's DC.

The leak adds one constant to subcarrier 0 of every symbol: half a cell's power, at -30 dBc among
512. The synchronizer may take it for DC, and so leave a tone as strong at minus the offset.
"""

import functools
from typing import Any

import numpy as np

from .. import _kernels
from ..channels.paths import phasors
from ..coding.constellation import nearest, points
from ..coding.mcs import Mcs
from ..csi.state import ChannelState
from ..detectors.base import blank_prior
from ..detectors.linear import mmse
from ..link.layout import FrameLayout
from .soft_symbols import SoftSymbols, in_order

_LEAST_EVIDENCE = 12  # the rise in log-likelihood that chance seldom gives


def remove_tones(
    layout: FrameLayout, soft: SoftSymbols, mcs: Mcs, rows: list[int], batch: Any = None
) -> list[int]:
    """Subtract tones that clearly put the cells on the constellation, and return those rows.

    With the frames' `FrameBatch`, which takes much longer, DC is sought as well as the leak.
    """
    name, size, changed = mcs.modulation, layout.grid.block_len, []
    for row in rows if layout.waveform.spread == "subcarrier" else ():
        offset = batch.bodies.frequencies.item(row) if batch else 0
        near, tones = _beneath(layout, round(-offset * size) % size)
        values, variances = soft.symbols[row], np.broadcast_to(soft.variance[row], layout.data_len)
        unmoved = abs(values[near] - nearest(name, values[near])) ** 2 @ (1 / variances[near])
        if not unmoved > near.size + _LEAST_EVIDENCE:
            continue
        tones = np.vstack([tones, _dc(layout, batch.channel, row, offset)]) if batch else tones
        values = _kernels.without_tones(values, variances, tones, points(name), 3 * near.size)
        moved = abs(values[near] - nearest(name, values[near])) ** 2 @ (1 / variances[near])
        if unmoved > 1.5 * moved + _LEAST_EVIDENCE:
            soft.symbols[row] = values
            changed.append(row)
    return changed


def _dc(layout: FrameLayout, channel: ChannelState, row: int, offset: float) -> np.ndarray:
    """What DC at each antenna, with the power of one cell, adds to the data symbols."""
    each = channel[[row] * channel.antennas]
    cells = layout.pilots.cells_of(phasors(-offset * np.arange(layout.body_len)))
    heard = np.eye(len(each), dtype=np.complex64)[..., None] * cells / layout.grid.block_len**0.5
    equalized = mmse(each.combined(heard), each, blank_prior(len(each), layout.streams))[0]
    return in_order(layout, equalized, None)[0][:, layout.header_len :]


@functools.lru_cache(maxsize=16)
def _beneath(layout: FrameLayout, subcarrier: int) -> tuple[np.ndarray, np.ndarray]:
    """Which data symbols lie on that subcarrier or on 0, and what each stream's leak adds."""
    streams, cells = np.divmod(layout.cells[layout.header_len :], layout.grid.cells)
    subcarriers = cells % layout.grid.block_len
    leaks = (subcarriers == 0) & (streams == np.arange(layout.streams)[:, None])
    return np.flatnonzero(np.isin(subcarriers, (0, subcarrier))), leaks.astype(np.complex64)
