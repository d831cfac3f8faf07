# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel as detectors see it: a linear map from the cells sent to the cells received."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.matrix import MAX_ANTENNAS, MAX_STREAMS
from ..channels.paths import Paths
from ..channels.series import TapSeries, legendre_basis
from ..common.arrays import scaled, summed
from ..common.checks import numeric_array
from ..waveforms.base import Waveform
from .banded import BandedChannel, check_paths, moving_power
from .one_tap import frequency_response, unshared_power
from .solution import Solution

TOLERANCE = 0.02  # of the noise power: what an iterative solver may leave unsolved
MAX_MATRIX_CELLS = 4096
_INSTANTS = 8  # under one guard, at which the subcarriers' gains are sampled
_TINY = 1e-12


class ChannelState:
    """The channel H and the noise of F frames, with received cells y = H x + noise.

    Cells sent have shape (F, streams, M*N), and cells received (F, antennas, M*N). Make one with
    `from_taps` or `from_paths`. `len(channel)` is F, and `channel[i:j]` has some of the frames.

    Attributes:
        waveform: the link's `Waveform`.
        grid: the link's `Grid`.
        antennas: how many receive.
        streams: how many are sent at once.
        shape: those two numbers.
        noise_var: (F,), of one received cell, where data cells are sent with unit power.
        singular: (F,), whether `solve` has met a null that it could not invert.
        tolerance: where `solve` iterates, the error that it may leave, as a share of the noise's.
        source: the taps in an internal form. Read them with `taps`.
        combiner: (F, antennas, antennas) or None: what `combined` does to the antennas.
        refinable: whether turbo rounds go on to improve the taps from the data.
    """

    def __init__(
        self,
        waveform: Waveform,
        source: BandedChannel,
        noise_var: np.ndarray,
        tolerance: float = TOLERANCE,
        combiner: np.ndarray | None = None,
        refinable: bool = False,
    ) -> None:
        self.waveform, self.grid, self.noise_var = waveform, source.grid, noise_var
        self.source, self.singular = source, np.zeros(len(noise_var), bool)
        self.tolerance, self.combiner, self.refinable = tolerance, combiner, refinable
        self.antennas, self.streams = self.shape = source.shape
        if not (0 < self.antennas <= MAX_ANTENNAS and 0 < self.streams <= MAX_STREAMS):
            raise ValueError(
                f"a channel has 1 to {MAX_ANTENNAS} antennas and 1 or {MAX_STREAMS} streams, "
                f"not {self.antennas} and {self.streams}"
            )

    @classmethod
    def from_paths(cls, waveform: Waveform, paths: Any, noise_var: float) -> "ChannelState":
        """The state of one frame, from a list of paths.

        Args:
            waveform: a `Waveform`, such as `pilots.waveform` in an estimator; or a `Link`.
            paths: an `otfs.Paths` or `otfs.PathMatrix`. The frame starts at its t = 0.
            noise_var: of one received cell.

        Returns:
            A `ChannelState` with F = 1.
        """
        waveform, (pairs, shape) = _as_waveform(waveform), _pairs_of(paths)
        grid, parts = waveform.grid, []
        for pair in pairs:
            check_paths(grid, pair)
            if grid.guard == "cp" and abs(pair.dopplers).max() * grid.delay_bins <= 2:
                parts.append(BandedChannel.smooth_from_paths(grid, pair))
            else:
                parts.append(BandedChannel.from_paths(grid, pair, np.zeros(1)))
        source = parts[0] if len(parts) == 1 else BandedChannel.joined(parts, shape)
        return cls(waveform, source, _noise(noise_var, 1))

    @classmethod
    def from_taps(cls, waveform: Waveform, taps: ArrayLike, noise_var: ArrayLike) -> "ChannelState":
        """The state of F frames, from their taps h(t, l).

        Args:
            waveform: a `Waveform`, such as `pilots.waveform` in an estimator; or a `Link`.
            taps: (F, antennas, streams, N, M, L), with L at most `grid.delay_span`. The axis of the
                M samples may have length 1, for a channel that is still within a symbol.
            noise_var: of one received cell, as a number, (F,) or (F, antennas).

        Returns:
            A `ChannelState`.
        """
        waveform = _as_waveform(waveform)
        grid, taps = waveform.grid, numeric_array("taps", taps, np.complex64)
        symbols, samples = grid.doppler_bins, grid.delay_bins
        if (
            taps.shape[3:-1] not in ((symbols, 1), (symbols, samples))
            or not 0 < taps.shape[-1] <= grid.delay_span
        ):
            raise ValueError(
                "taps must have the axes (frames, antennas, streams, symbols, samples, delays), "
                f"of which the last are ({symbols}, 1 or {samples}, at most {grid.delay_span}); "
                f"not {taps.shape}"
            )
        by_antenna = taps.shape[1] > 1 and np.shape(noise_var) == taps.shape[:2]
        noise = _noise(noise_var, np.size(noise_var) if by_antenna else len(taps))
        for name, values in (("taps", taps), ("noise_var", noise)):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, and holds NaN or infinity")
        pairs, shape = taps.reshape(-1, *taps.shape[3:]).copy(), (taps.shape[1], taps.shape[2])
        if grid.guard == "cp" and pairs.shape[2] == 1:
            source = BandedChannel.from_terms(grid, pairs, shape)
        else:
            every = np.broadcast_to(pairs, (len(pairs), symbols, samples, taps.shape[-1]))
            rows = every.reshape(len(pairs), -1, waveform.block_len, taps.shape[-1])
            source = BandedChannel(grid, TapSeries.from_array(rows), shape)
        if not by_antenna:
            return cls(waveform, source, noise)
        each = noise.reshape(taps.shape[:2]) + 1e-30  # weighted to have the noise of the quietest
        return weighted(waveform, source, np.sqrt(each.min(axis=1)[:, None] / each), each.min(1))

    def __len__(self) -> int:
        return len(self.noise_var)

    def __getitem__(self, frames: Any) -> "ChannelState":
        combiner = None if self.combiner is None else self.combiner[frames]
        taken = self.source[frames], self.noise_var[frames], self.tolerance, combiner
        return ChannelState(self.waveform, *taken, self.refinable)

    def changed(
        self, *, more_noise: Any = 0.0, tolerance: float | None = None, source: Any = None
    ) -> "ChannelState":
        """A copy with other settings.

        Args:
            more_noise: a variance to add to `noise_var`, as a number or (F,).
            tolerance: the new `tolerance`. With 1e-7, `solve` is all but exact.
            source: other taps, as another state's `source`.

        Returns:
            A `ChannelState`.
        """
        new = source or self.source, self.noise_var + more_noise, tolerance or self.tolerance
        return ChannelState(self.waveform, *new, self.combiner, self.refinable)

    def iterative(self) -> "ChannelState":
        """Choose the fast, iterative solver, if the taps' form allows it.

        Returns:
            A `ChannelState` of the same channel.
        """
        source, grid = self.source, self.grid
        is_one_series = grid.guard == "cp" and source.series.basis.shape[1] == grid.delay_bins
        if source.is_smooth or not (is_one_series and self.noise_var.min() > 0):
            return self
        return self.changed(source=BandedChannel.from_terms(grid, source.terms, source.shape))

    def frozen(self) -> "ChannelState":
        """Take an estimated channel to stand still within each symbol.

        Returns:
            A `ChannelState` in which the change within a symbol counts as noise.
        """
        assert self.source.is_smooth
        leak = moving_power(self.source.terms).reshape(len(self), -1).sum(axis=1) / self.antennas
        still = BandedChannel.from_terms(self.grid, self.source.terms[:, :, :1], self.shape)
        return self.changed(more_noise=leak, source=still)

    def combined(self, received: np.ndarray) -> np.ndarray:
        """Weight the antennas so that their noise is white, as this channel expects.

        Args:
            received: cells from the demodulator, (F, antennas, M*N).

        Returns:
            y, of the same shape. A detector is given it with this already done.
        """
        return received if self.combiner is None else combine(self.combiner, received)

    @property
    def systems(self) -> BandedChannel:
        """Another name for `source`."""
        return self.source

    def apply(self, cells: np.ndarray) -> np.ndarray:
        """Pass cells through the channel, with no noise.

        Args:
            cells: x, (F, streams, M*N).

        Returns:
            H x, complex64 (F, antennas, M*N).
        """
        symbols = self._to_symbols(cells, "cells", self.streams)
        return self.waveform.from_symbols(self.apply_to_symbols(symbols))

    def apply_to_symbols(self, symbols: np.ndarray) -> np.ndarray:
        """Pass samples through the channel, with no noise.

        Args:
            symbols: (F, streams, N, M), without their guards.

        Returns:
            complex64 (F, antennas, N, M).
        """
        return self._through(self.source, symbols[:, None], 2)

    def adjoint(self, received: np.ndarray) -> np.ndarray:
        """Apply the channel's conjugate transpose, which is the matched filter.

        Args:
            received: y, (F, antennas, M*N).

        Returns:
            H^H y, complex64 (F, streams, M*N).
        """
        symbols = self._to_symbols(received, "received", self.antennas)
        rows = symbols.reshape(len(self), self.antennas, 1, -1, self.waveform.block_len)
        backwards = self._through(self._reversed, rows[..., ::-1], 1)[..., ::-1]
        return self.waveform.from_symbols(backwards.reshape(len(self), -1, *symbols.shape[2:]))

    def solve(self, received: np.ndarray, loading: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Equalize: (H^H H + loading I)^-1 H^H y.

        Args:
            received: y, (F, antennas, M*N).
            loading: a number, or one for each frame or stream. `noise_var` gives the MMSE solution,
                and 0 zero forcing.

        Returns:
            Those cells (F, streams, M*N), and a gain that broadcasts to them. Each cell is the gain
            times the cell that was sent, plus an error.
        """
        loading, evenly = self._loading(loading), self.waveform.spread == "frame"
        symbols = self._to_symbols(received, "received", self.antennas)
        solution = self.source.solve(symbols, loading, evenly, self.tolerance)
        return self._cells_of(solution), self._gain(solution, loading, by_rows=False)

    def equalize(
        self, received: np.ndarray, loading: ArrayLike, max_gain: float | None, unbiased: bool
    ) -> np.ndarray:
        """`solve` as the paper has it, with no gain worked out unless it is needed.

        Args:
            received: y, (F, antennas, M*N).
            loading: as for `solve`.
            max_gain: with no loading, a ceiling on the gain of the noise's power; or None.
            unbiased: whether to divide each cell by its gain.

        Returns:
            The cells, (F, streams, M*N).
        """
        loading = self._loading(loading)
        symbols = self._to_symbols(received, "received", self.antennas)
        if max_gain and not loading.any():
            return self._cells_of(self.source.zero_force(symbols, max_gain, unbiased))
        solution = self.source.solve(symbols, loading, unbiased, self.tolerance)
        if not unbiased:
            return self._cells_of(solution)
        gain = self._gain(solution, loading, self.waveform.keeps_rows)
        return scaled(self._cells_of(solution), 1 / gain)

    def taps(self) -> np.ndarray:
        """The taps h(t, l) at each sample t of each symbol.

        Sample t receives h(t, l) times sample t - l. Under a cyclic prefix, t - l wraps round.

        Returns:
            complex64 (F, antennas, streams, N, M, L).
        """
        taps, grid = self.source.by_pair(self.source.taps()), self.grid
        return taps.reshape(*taps.shape[:3], grid.doppler_bins, grid.delay_bins, taps.shape[-1])

    def matrix(self) -> np.ndarray:
        """H itself, for frames of up to 4096 cells.

        Returns:
            complex64 (F, antennas * M*N, streams * M*N).
        """
        cells = self.grid.cells
        if cells > MAX_MATRIX_CELLS:
            raise ValueError(
                f"a matrix is made for frames of up to {MAX_MATRIX_CELLS} cells, not {cells}: "
                "use apply, adjoint, solve or taps, or a smaller grid"
            )
        sent = self.waveform.to_symbols(np.eye(cells, dtype=np.complex64))
        blocks = sent.reshape(cells, -1, self.grid.block_len)
        matrices = np.empty((len(self) * self.antennas * self.streams, cells, cells), np.complex64)
        for matrix, taps in zip(matrices, self.source.circular_taps(), strict=True):
            heard = sum(np.roll(blocks, lag, -1) * taps[..., lag] for lag in range(taps.shape[-1]))
            matrix[:] = self.waveform.from_symbols(np.reshape(heard, sent.shape)).T
        by_antenna = self.source.by_pair(matrices).swapaxes(2, 3)
        return by_antenna.reshape(len(self), -1, self.streams * cells)

    @functools.cached_property
    def subcarrier_responses(self) -> np.ndarray:
        """H(f) at some instants under each guard: (F * antennas * streams, guards, instants, f)."""
        series, length = self.source.series, self.waveform.block_len
        if series.coefficients.shape[2] == 1:  # transforming the few terms is quicker
            terms = frequency_response(series.coefficients[:, :, 0], length)
            basis = legendre_basis(terms.shape[2], _INSTANTS).T
            return (basis @ terms.view(np.float32)).view(np.complex64)
        instants = (2 * np.arange(_INSTANTS) + 1) * length // (2 * _INSTANTS)
        return frequency_response(series.evaluate(length)[:, :, instants], length)

    @functools.cached_property
    def subcarrier_powers(self) -> np.ndarray:
        """The power of H(f), summed over antennas: (F, streams, guards, instants, subcarriers)."""
        response = self.subcarrier_responses
        powers = self.source.by_pair(response.real**2 + response.imag**2 + np.float32(_TINY))
        return summed(powers, 1)

    @functools.cached_property
    def overlap(self) -> np.ndarray:
        """|h0^H h1|^2 of two streams, shaped as one stream's `subcarrier_powers`."""
        responses = self.source.by_pair(self.subcarrier_responses)
        cross = np.sum(responses[:, :, 0] * responses[:, :, 1].conj(), axis=1)
        return cross.real**2 + cross.imag**2

    def inverse_powers(self, loading: ArrayLike) -> np.ndarray:
        """Approximate the diagonal of (H^H H + loading I)^-1 from the subcarriers' powers.

        Args:
            loading: as for `solve`.

        Returns:
            A real array that broadcasts to (F, streams, M*N).
        """
        loading = self._loading(loading).astype(np.float32)
        loaded = self.subcarrier_powers + loading[..., None, None, None]
        if self.streams == 2:
            loaded = unshared_power(loaded, self.overlap)
        return self.cell_means(1 / loaded)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Average a quantity over the times and subcarriers in which each cell's energy lies.

        Args:
            values: shaped as `subcarrier_powers`.

        Returns:
            An array that broadcasts to (F, streams, M*N).
        """
        if self.waveform.spread == "frame":
            return values.mean(axis=(2, 3, 4))[..., None]
        means = values.mean(axis=3)
        if self.waveform.spread == "symbol":
            means = self.waveform.over_cells(means)
        return means.reshape(*values.shape[:2], -1)

    def _gain(self, solution: Solution, loading: np.ndarray, by_rows: bool) -> np.ndarray:
        """The solver's own, for the frame or for each delay row; or else the subcarriers'."""
        gain = solution.gains
        if gain is None or self.waveform.spread != "frame":
            gain = 1 - loading[..., None].astype(np.float32) * self.inverse_powers(loading)
        elif gain.shape[-1] > 1 and by_rows:
            gain = np.tile(gain, self.grid.doppler_bins)
        elif gain.shape[-1] > 1:
            gain = gain[..., : self.grid.data_rows].mean(axis=2, keepdims=True)
        return np.maximum(gain, np.float32(1e-6))

    def _through(self, source: BandedChannel, samples: np.ndarray, summed_axis: int) -> np.ndarray:
        """Each pair's channel on `samples`, which broadcast to (F, antennas, streams, ...)."""
        shape = len(self), self.antennas, self.streams, *samples.shape[3:]
        every = samples if samples.shape == shape else np.broadcast_to(samples, shape)
        return summed(source.apply(every), summed_axis)

    @functools.cached_property
    def _reversed(self) -> BandedChannel:
        """H^H is a channel too, for samples that run backwards."""
        taps, length = self.source.circular_taps(), self.waveform.block_len
        lags = np.arange(taps.shape[-1])
        times = (length - 1 - np.arange(length)[:, None] + lags) % length
        return BandedChannel(self.grid, TapSeries.from_array(taps[:, :, times, lags].conj()))

    def _loading(self, loading: ArrayLike) -> np.ndarray:
        values, shape = numeric_array("loading", loading, np.float64), (len(self), self.streams)
        if values.size not in (1, len(self), len(self) * self.streams) or (values < 0).any():
            raise ValueError(
                f"loading must be one value of at least 0, or one for each of {len(self)} frames, "
                "or for each of their streams"
            )
        values = values.reshape(min(values.size, len(self)), -1)
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def _to_symbols(self, cells: np.ndarray, name: str, rows: int) -> np.ndarray:
        if np.shape(cells) != (shape := (len(self), rows, self.grid.cells)):
            raise ValueError(f"{name} must have shape {shape}, not {np.shape(cells)}")
        return self.waveform.to_symbols(np.asarray(cells))

    def _cells_of(self, solution: Solution) -> np.ndarray:
        self.singular |= solution.singular
        return self.waveform.from_symbols(solution.values)


def combine(combiner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mix the antennas of `values` (F, antennas, n) by matrices (F, antennas, antennas)."""
    mixed = values * np.diagonal(combiner, axis1=1, axis2=2)[..., None]
    for row, column in zip(*np.nonzero(combiner.any(axis=0)), strict=True):
        if row != column:  # and not by a product of matrices, which would start BLAS's threads
            mixed[:, row] += combiner[:, row, column, None] * values[:, column]
    return mixed


def weighted(
    waveform: Waveform, source: BandedChannel, weights: np.ndarray, noise_var: np.ndarray
) -> ChannelState:
    """The state behind antennas that `weights` (F, antennas) bring to one `noise_var` (F,)."""
    combiner = weights.astype(np.float32)[..., None] * np.eye(weights.shape[1], dtype=np.complex64)
    return ChannelState(waveform, source.scaled(weights), noise_var, combiner=combiner)


def concatenated(channels: Sequence[ChannelState]) -> ChannelState:
    """The frames of several states of one waveform, which have no combiner, in turn."""
    first, noise_var = channels[0], np.concatenate([each.noise_var for each in channels])
    if len(channels) == 1:
        return first
    source = BandedChannel.joined([each.source for each in channels], first.source.shape)
    return ChannelState(first.waveform, source, noise_var, refinable=first.refinable)


def _as_waveform(given: Any) -> Waveform:
    waveform = given.frame_layout.waveform if hasattr(type(given), "frame_layout") else given
    if not isinstance(waveform, Waveform):
        raise ValueError(
            "waveform must be the link itself, or pilots.waveform in an estimator; "
            f"not {given!r:.40}. link.waveform is only a name, which knows no grid"
        )
    return waveform


def _pairs_of(paths: Any) -> tuple[Sequence[Paths], tuple[int, int]]:
    """Each antenna's and stream's in turn, also from nested lists; and the numbers of those."""
    if not isinstance(paths, list | tuple):
        pairs, shape = getattr(paths, "pairs", ()), getattr(paths, "shape", (1, 1))
    else:
        rows = [row if isinstance(row, list | tuple) else [row] for row in paths]
        pairs, shape = [it for row in rows for it in row], (len(rows), max(map(len, [(), *rows])))
    if not (0 < len(pairs) == math.prod(shape) and all(isinstance(it, Paths) for it in pairs)):
        raise ValueError("paths must be an otfs.Paths, or one for each antenna and stream")
    return pairs, shape


def _noise(values: ArrayLike, frames: int) -> np.ndarray:
    noise = numeric_array("noise_var", values, np.float64).ravel()
    if noise.size not in (1, frames) or (noise < 0).any():
        raise ValueError(
            f"noise_var must be one value of at least 0, or one for each of {frames} frames"
        )
    return noise if noise.size == frames else np.repeat(noise, frames)
