# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel from OFDM's comb: least squares on each symbol, then smoothing in time.

A channel that changes within a symbol carries data into the pilots: inter-carrier interference
(ICI). A first estimate equalizes the data, whose ICI is then taken out for a second.
"""

import functools
from typing import Any

import numpy as np

from ..common.parts import Part, declare
from ..csi.banded import BandedChannel, moving_power
from ..csi.state import ChannelState, combine
from ..dsp.grid import Grid
from ..pilots.comb import Comb
from .antennas import for_each_antenna
from .base import Estimation, check_needs, smoothed_estimation, snapshots_between
from .smoother import Smoother
from .streams import separated

_NOTABLE_ICI = 0.1  # of the noise
_TOLERANCE = 0.1  # of the equalizer, as `ChannelState.tolerance`
_SLOPE_ERROR = 4  # measured: the relative error of the taps' slopes, over that of the taps


@declare(pilots=Comb, batched=True, partial_frames=True)
def comb(samples: np.ndarray, pilots: Comb) -> Estimation:
    """The estimator."""
    check_needs(Part("estimator", "comb", comb), pilots)
    first = _from_pilots(samples, pilots, left=1)
    rows = first.channel.frozen().noise_var > (1 + _NOTABLE_ICI) * first.channel.noise_var
    if not rows.any():
        return first
    samples, left = samples.copy(), np.ones(len(samples))
    symbols = pilots.symbols_of(samples)
    symbols[rows], left[rows] = _without_ici(symbols[rows], first.channel[rows])
    return _from_pilots(samples, pilots, left=left.repeat(samples.shape[1] * pilots.streams))


def _without_ici(symbols: np.ndarray, channel: ChannelState) -> tuple[np.ndarray, Any]:
    """Samples (F, antennas, N, M), and the share (F,) of the ICI that the data's errors leave."""
    flat, terms = symbols.reshape(*symbols.shape[:2], -1), channel.source.terms.copy()
    loading = channel.noise_var[:, None].repeat(channel.streams, axis=1)
    heard = channel.combined(flat).reshape(symbols.shape)
    sent, gains, _ = channel.source.solve(heard, loading, True, _TOLERANCE)
    terms[:, :, 0] = terms[:, :, 2] / 2  # which leaves the change from the middle of the symbol
    moving = channel.changed(source=BandedChannel.from_terms(channel.grid, terms, channel.shape))
    ici = moving.apply_to_symbols(sent).reshape(flat.shape)
    ici = ici if channel.combiner is None else combine(np.linalg.pinv(channel.combiner), ici)
    return symbols - ici.reshape(symbols.shape), 0 if gains is None else 1 - gains.mean((1, 2))


@for_each_antenna
def _from_pilots(samples: np.ndarray, pilots: Comb, left: np.ndarray) -> Estimation:
    """The ICI, of which the share `left` is still there, is no noise to a detector."""
    heard, noise, count = pilots.repeats(samples[:, 0]), None, pilots.sequence.size
    if pilots.streams > 1:
        heard, noise = separated(heard)
        heard, noise = heard.reshape(-1, *heard.shape[2:]), noise / count
    to_taps, smoother = _tables(pilots.grid)
    smoothed = smoother(heard @ to_taps, noise)
    error, ici = smoothed.error, moving_power(smoothed.terms)
    total = count * smoothed.snapshot_noise + error
    ici *= np.minimum(left + _SLOPE_ERROR * error * (1 + ici / total) / smoothed.power, 1)
    ici = ici.reshape(-1, pilots.streams).sum(axis=1).repeat(pilots.streams)
    noise_var = np.maximum(total - ici, error)
    heard_noise = np.maximum(noise_var - error, error / 2) + 1e-30
    snapshots = snapshots_between(smoothed.terms[:, :, 0], pilots.taps)
    return smoothed_estimation(pilots, smoothed, snapshots, noise_var, heard_noise)


@functools.lru_cache(maxsize=16)
def _tables(grid: Grid) -> tuple[np.ndarray, Smoother]:
    pilots = Comb(grid)
    turns = np.outer(np.arange(pilots.taps), pilots.subcarriers) / grid.delay_bins
    to_taps = np.linalg.pinv(np.exp(-2j * np.pi * turns) * pilots.sequence).astype(np.complex64)
    return to_taps, Smoother(grid, grid.symbol_starts + (grid.delay_bins - 1) / 2)
