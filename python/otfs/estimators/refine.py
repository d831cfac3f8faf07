# SPDX-License-Identifier: GPL-3.0-or-later
"""A better channel from soft decisions on the data."""

import functools

import numpy as np

from .. import _kernels
from ..channels.series import legendre_basis
from ..csi.banded import BandedChannel
from ..csi.state import ChannelState
from ..dsp.grid import Grid
from .smoother import Smoother


def refine(channel: ChannelState, received: np.ndarray, sent: np.ndarray) -> ChannelState:
    """Improve the channel of F frames, with soft decisions on all their cells as pilots.

    `received` is (F, antennas, M*N) and `sent` (F, streams, M*N). Each half of a symbol gives a
    snapshot: the present taps, plus what remains correlated with what was sent.
    """
    grid = channel.grid
    if not channel.source.is_smooth:
        return channel
    terms, symbols = channel.source.terms, channel.waveform.to_symbols(sent)
    residual = channel.waveform.to_symbols(received) - channel.apply_to_symbols(symbols)
    snapshots = np.empty((len(terms), grid.doppler_bins, 2, terms.shape[-1]), np.complex64)
    for frame in zip(residual, symbols, np.split(snapshots, len(sent)), strict=True):
        _kernels.correlate_halves(*frame)
    # Dividing by the energy of hard decisions shortens the step while decisions are poor.
    parts = snapshots.view(np.float32)
    parts *= np.float32(2 / grid.delay_bins)
    means, smoother = _tables(grid, terms.shape[2])
    parts += means @ terms.view(np.float32)
    smoothed = smoother(snapshots.reshape(len(terms), 2 * grid.doppler_bins, -1))
    source = BandedChannel.from_terms(grid, smoothed.terms, channel.source.shape)
    return channel.changed(source=source)


@functools.lru_cache(maxsize=16)
def _tables(grid: Grid, order: int) -> tuple[np.ndarray, Smoother]:
    """The mean of each Legendre term over each half of a symbol (2, order), and their smoother."""
    halves = np.hsplit(legendre_basis(order, grid.delay_bins), [grid.delay_bins // 2])
    times = grid.symbol_starts[:, None] + np.array([0.25, 0.75]) * grid.delay_bins - 0.5
    return np.stack([half.mean(axis=1) for half in halves]), Smoother(grid, times.ravel())
