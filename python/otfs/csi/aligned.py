# SPDX-License-Identifier: GPL-3.0-or-later
"""Solving for measured paths, whose pulses may reach to negative delays and beyond the guard.

A solver takes delays from 0 on, so the samples received are first made later by as many as lack.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..channels.measured import MeasuredPaths
from ..channels.paths import KERNEL_LATENCY, phasors
from ..channels.series import TapSeries, legendre_basis
from ..dsp.grid import Grid
from .banded import BandedChannel, check_length

_PADDING_SUFFICES = 0.999  # of the channel's power
_NOTABLE = 0.05  # of the channel's power: what may not lie out of a solver's reach


class Realignment(NamedTuple):
    """What to do to received samples before they are solved for."""

    shift: int  # samples later
    is_cyclic: bool  # round each block; or else along the frame
    weights: np.ndarray  # (block,), less than 1 where the taps leave something unexplained

    def __call__(self, symbols: np.ndarray) -> np.ndarray:
        """(F, N, M) -> (F, N, M)."""
        length = self.weights.size if self.is_cyclic else symbols[0].size
        rows = np.roll(symbols.reshape(-1, length), self.shift, axis=1)
        if not self.is_cyclic:
            rows[:, : self.shift] = 0
        return (rows.reshape(-1, self.weights.size) * self.weights).reshape(symbols.shape)


def check_measured(grid: Grid, paths: MeasuredPaths) -> None:
    """Refuse paths that the guard does not cover."""
    powers, delays = abs(paths.gains) ** 2, paths.delays
    if powers[delays > grid.guard_len + 1].sum() > _NOTABLE * powers.sum():
        check_length(grid, int(np.ceil(delays.max())) + 1)
    if powers[delays < -KERNEL_LATENCY].sum() > _NOTABLE * powers.sum():
        raise ValueError(
            f"a path arrives {-delays.min():.1f} samples before the frame starts, and at "
            f"most {KERNEL_LATENCY} can be equalized: cut the frame that much earlier"
        )
    check_length(grid, min(paths.lags(grid).size, grid.guard_len + 1))


def causal_solver(grid: Grid, paths: MeasuredPaths, frame_starts: np.ndarray) -> BandedChannel:
    """The systems for samples as they are. Refuses a channel that is not causal."""
    causal, lacking = paths.causal(grid)
    if lacking > _NOTABLE * paths.power:
        raise ValueError(
            "much of this channel arrives before the frame starts, which only otfs.equalize "
            "and the equalizer block can undo: cut the frame a few samples earlier"
        )
    return BandedChannel.from_paths(grid, causal, frame_starts)


def aligned_solver(
    grid: Grid, paths: MeasuredPaths, frame_starts: np.ndarray, noise_var: float
) -> tuple[BandedChannel, Realignment | None]:
    """The systems of the frames that start at those times, and what their samples need first."""
    lags = paths.lags(grid)
    if lags[0] >= 0 and lags[-1] <= grid.guard_len:
        return causal_solver(grid, paths, frame_starts), None
    shift, is_cyclic = min(max(-int(lags[0]), 0), grid.delay_bins - 1), True
    if grid.guard == "zp":
        within, share = _shift_within_padding(grid, paths, shift)
        if share > _PADDING_SUFFICES or not noise_var:  # a cyclic system would have no inverse
            shift, is_cyclic = within, False
    starts, length = grid.block_starts, grid.block_len
    lags = np.arange(-shift, min(max(lags[-1] + 1, 1), grid.delay_span - shift))
    times = (np.arange(length) - shift) % length if is_cyclic else np.arange(length) - shift
    sources = times[:, None] - lags
    # Beyond a block and its guard lie other blocks' samples, which count as noise.
    modelled = (sources >= -grid.guard_len) & (sources < length)
    stray = np.maximum(paths.power - modelled @ paths.profile(lags), 0)
    weights = (1 + stray / (noise_var or np.inf)).astype(np.float32) ** -0.5
    if grid.guard in ("zp", "rzp"):
        modelled &= (sources >= 0) & (sources % grid.delay_bins < grid.data_rows)
    turns = phasors(paths.dopplers * (times[:, None] - paths.delays)) * weights[:, None]
    gains = paths.gains * phasors((frame_starts[:, None] + starts)[..., None] * paths.dopplers)
    filters = gains[..., None] * paths.filters(lags)
    taps = turns.astype(np.complex64) @ filters.astype(np.complex64)
    taps *= modelled
    if is_cyclic:
        grid = replace(grid, guard="cp" if grid.guard in ("cp", "zp") else "rcp")
    else:
        taps[:, 0, :shift] = 0
    return BandedChannel(grid, TapSeries.from_array(taps)), Realignment(shift, is_cyclic, weights)


def still_solver(
    grid: Grid, paths: MeasuredPaths, frame_starts: np.ndarray
) -> tuple[BandedChannel, Realignment]:
    """The same for a one-tap equalizer, which takes each symbol to be cyclic and its taps still."""
    rows, lags = grid.delay_bins, paths.lags(grid)
    within = phasors(paths.dopplers * (np.arange(rows)[:, None] - paths.delays)).mean(axis=0)
    starts = frame_starts[:, None, None] + grid.symbol_starts[:, None]
    taps = (paths.gains * within * phasors(starts * paths.dopplers)) @ paths.filters(lags)
    series = TapSeries(taps[:, :, None, None].astype(np.complex64), legendre_basis(1, rows))
    return BandedChannel(grid, series), Realignment(-int(lags[0]), True, np.ones(rows, np.float32))


def _shift_within_padding(grid: Grid, paths: MeasuredPaths, most: int) -> tuple[int, float]:
    """The shift that brings most of the power within the guard, and that share of it."""
    before = np.cumsum(np.append(0, paths.profile(np.arange(-most, grid.guard_len + 1))))
    held = (before[grid.guard_len + 1 :] - before[: most + 1])[::-1]
    return int(held.argmax()), float(held.max() / paths.power)
