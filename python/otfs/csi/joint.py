# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel state of several antennas, or of two streams."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..channels.paths import Paths
from ..channels.series import TapSeries
from ..common.checks import numeric_array
from ..waveforms.base import Waveform
from .banded import Systems
from .estimate import ChannelEstimate
from .joint_solver import solve_jointly
from .state import ChannelState

MAX_ANTENNAS, MAX_STREAMS = 4, 2


class JointState(ChannelState):
    """`pairs` holds the channel from each stream to each antenna: F * antennas * streams frames.

    Args:
        noise_var: (F,), the same at each antenna and independent between them.
        combiner: (F, antennas, antennas), which made it so. `pairs` is the channel behind it.
        antenna_snrs: (F, antennas), of each antenna before that.
    """

    def __init__(
        self,
        pairs: ChannelState,
        antennas: int,
        streams: int,
        noise_var: np.ndarray,
        combiner: np.ndarray | None = None,
        antenna_snrs: np.ndarray | None = None,
    ) -> None:
        if not (1 <= antennas <= MAX_ANTENNAS and 1 <= streams <= MAX_STREAMS):
            raise ValueError(
                f"a channel has 1 to {MAX_ANTENNAS} antennas and 1 or {MAX_STREAMS} streams, "
                f"not {antennas} and {streams}"
            )
        super().__init__(pairs.waveform, pairs.source, noise_var, pairs.tolerance)
        self.pairs, self.antennas, self.streams = pairs, antennas, streams
        self.combiner, self.antenna_snrs = combiner, antenna_snrs

    @classmethod
    def of_paths(
        cls, waveform: Waveform, rows: Sequence[Sequence[Paths]], noise_var: float
    ) -> "JointState":
        """One frame, from the paths [antenna][stream]."""
        states = [
            ChannelState.from_paths(waveform, paths, noise_var) for row in rows for paths in row
        ]
        return cls(stacked(states), len(rows), len(rows[0]), states[0].noise_var)

    def __getitem__(self, frames: Any) -> "JointState":
        rows = np.arange(len(self.pairs)).reshape(len(self), -1)[frames].ravel()
        extras = (
            None if each is None else each[frames] for each in (self.combiner, self.antenna_snrs)
        )
        pairs = self.pairs[rows]
        return JointState(pairs, self.antennas, self.streams, self.noise_var[frames], *extras)

    def changed(
        self, *, more_noise: Any = 0.0, tolerance: float | None = None, source: Any = None
    ) -> "JointState":
        pairs = self.pairs.changed(tolerance=tolerance, source=source)
        shape = self.antennas, self.streams
        return JointState(
            pairs, *shape, self.noise_var + more_noise, self.combiner, self.antenna_snrs
        )

    def combined(self, received: np.ndarray) -> np.ndarray:
        return received if self.combiner is None else combine(self.combiner, received)

    def apply(self, cells: np.ndarray) -> np.ndarray:
        return self.waveform.from_symbols(
            self.apply_to_symbols(self._symbols(cells, "cells", self.streams))
        )

    def apply_to_symbols(self, symbols: np.ndarray) -> np.ndarray:
        every = np.broadcast_to(symbols[:, None], (*self._axes, *symbols.shape[2:]))
        heard = self.pairs.systems.apply(every.reshape(-1, *symbols.shape[2:]))
        return heard.reshape(every.shape).sum(axis=2)

    def adjoint(self, received: np.ndarray) -> np.ndarray:
        self._check(received, "received", self.antennas)
        every = np.broadcast_to(np.asarray(received)[:, :, None], (*self._axes, self.grid.cells))
        return (
            self.pairs.adjoint(every.reshape(-1, 1, self.grid.cells))
            .reshape(every.shape)
            .sum(axis=1)
        )

    def solve(self, received: np.ndarray, loading: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        loading, symbols = (
            self._loading(loading),
            self._symbols(received, "received", self.antennas),
        )
        gain = None
        if isinstance(self.source, ChannelEstimate) and loading.min() > 0 and self._can_iterate:
            solved, gain = self.pairs.systems.iterate(symbols, loading, self.streams)  # type: ignore[attr-defined]
        else:
            solved = self.solve_exactly(symbols, loading)
        if gain is None or self.waveform.spread != "frame":
            gain = 1 - loading[..., None].astype(np.float32) * self.inverse_powers(loading)
        return self.waveform.from_symbols(solved), np.maximum(np.atleast_3d(gain), np.float32(1e-6))

    def solve_exactly(
        self, symbols: np.ndarray, loading: np.ndarray, max_gain: float | None = None
    ) -> np.ndarray:
        """Samples (F, antennas, N, M) -> (F, streams, N, M), with a `loading` (F, streams)."""
        solved = np.empty((len(self), self.streams, *symbols.shape[2:]), np.complex64)
        blocks = symbols.reshape(len(self), self.antennas, -1, self.waveform.block_len)
        for i in range(len(self)):
            taps = self[i : i + 1].taps()[0]
            taps = taps.reshape(self.antennas, self.streams, *blocks.shape[2:], taps.shape[-1])
            values, singular = solve_jointly(
                self.grid, taps, blocks[i], np.nan_to_num(loading[i]), max_gain
            )
            solved[i] = values.reshape(solved.shape[1:])
            self.singular[i] |= singular
        return solved

    def taps(self) -> np.ndarray:
        taps = self.pairs.taps()
        return taps.reshape(*self._axes, *taps.shape[3:])

    def matrix(self) -> np.ndarray:
        cells = self.grid.cells
        blocks = self.pairs.matrix().reshape(*self._axes, cells, cells).swapaxes(2, 3)
        return blocks.reshape(len(self), self.antennas * cells, self.streams * cells)

    @functools.cached_property
    def subcarrier_powers(self) -> np.ndarray:
        powers = self.pairs.subcarrier_powers
        return powers.reshape(*self._axes, *powers.shape[2:]).sum(axis=1)

    @functools.cached_property
    def overlap(self) -> np.ndarray:
        """|h0^H h1|^2 of the two streams, shaped as one stream's `subcarrier_powers`."""
        responses = self.pairs.subcarrier_responses
        responses = responses.reshape(*self._axes, *responses.shape[1:])
        cross = np.sum(responses[:, :, 0] * responses[:, :, 1].conj(), axis=1)
        return cross.real**2 + cross.imag**2

    def inverse_powers(self, loading: ArrayLike) -> np.ndarray:
        loaded = (
            self.subcarrier_powers
            + self._loading(loading).astype(np.float32)[..., None, None, None]
        )
        if self.streams == 2:  # each stream keeps what the other does not cover
            loaded = np.maximum(loaded - self.overlap[:, None] / loaded[:, ::-1], 1e-6 * loaded)
        return self.cell_means(1 / loaded)

    @property
    def _axes(self) -> tuple[int, int, int]:
        return len(self), self.antennas, self.streams

    @property
    def _can_iterate(self) -> bool:
        return bool(_kernels.can_iterate(self.grid.delay_bins))

    def _loading(self, loading: ArrayLike) -> np.ndarray:
        values = numeric_array("loading", loading, np.float64)
        if values.size not in (1, len(self), len(self) * self.streams) or (values < 0).any():
            raise ValueError(
                "loading must be at least 0: one value, or one for each frame or stream"
            )
        return np.broadcast_to(
            values.reshape(min(values.size, len(self)), -1), (len(self), self.streams)
        )

    def _symbols(self, cells: np.ndarray, name: str, rows: int) -> np.ndarray:
        self._check(cells, name, rows)
        return self.waveform.to_symbols(np.asarray(cells))


def combine(combiner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mix the antennas of `values` (F, antennas, n) by matrices (F, antennas, antennas)."""
    mixed = values * np.diagonal(combiner, axis1=1, axis2=2)[..., None]
    for row, column in zip(*np.nonzero(combiner.any(axis=0)), strict=True):
        if row != column:  # and not by a product of matrices, which would start BLAS's threads
            mixed[:, row] += combiner[:, row, column, None] * values[:, column]
    return mixed


def stacked(states: Sequence[ChannelState]) -> ChannelState:
    """The frames of several states of one antenna, in turn."""
    first, noise_var = states[0], np.concatenate([each.noise_var for each in states])
    if all(isinstance(each.source, ChannelEstimate) for each in states):
        terms = _padded([each.source.terms for each in states])  # type: ignore[union-attr]
        return ChannelState(first.waveform, ChannelEstimate(terms, noise_var), noise_var)
    taps = _padded([each.systems.series.evaluate(first.waveform.block_len) for each in states])
    return ChannelState(first.waveform, Systems(first.grid, TapSeries.from_array(taps)), noise_var)


def _padded(arrays: list[np.ndarray]) -> np.ndarray:
    shape = np.max([each.shape for each in arrays], axis=0)
    widths = [[(0, 0), *((0, more) for more in shape[1:] - each.shape[1:])] for each in arrays]
    return np.concatenate([np.pad(each, width) for each, width in zip(arrays, widths, strict=True)])
