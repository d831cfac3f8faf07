# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel as detectors see it: a linear map from the cells sent to the cells received."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.paths import Paths
from ..channels.series import TapSeries, legendre_basis
from ..common.arrays import joined
from ..common.checks import numeric_array
from ..waveforms.base import Waveform
from .banded import Systems, check_paths, system_starts
from .estimate import TOLERANCE, ChannelEstimate
from .one_tap import frequency_response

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
        noise_var: (F,), of one received cell, where data cells are sent with unit power.
        singular: (F,), whether `solve` has met a null that it could not invert.
        tolerance: where `solve` iterates, the error that it may leave, as a share of the noise's.
        source: the taps in an internal form. Read them with `taps`.
    """

    antennas = streams = 1
    antenna_snrs: np.ndarray | None = None  # (F, antennas), if there are several

    def __init__(
        self,
        waveform: Waveform,
        source: Systems | ChannelEstimate,
        noise_var: np.ndarray,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.waveform, self.grid, self.noise_var = waveform, waveform.grid, noise_var
        self.source, self.singular = source, np.zeros(len(noise_var), bool)
        self.tolerance = tolerance

    @classmethod
    def from_paths(cls, waveform: Waveform, paths: Any, noise_var: float) -> "ChannelState":
        """The state of one frame, from a list of paths.

        Args:
            waveform: a `Waveform`, such as `pilots.waveform` in an estimator.
            paths: an `otfs.Paths` or `otfs.PathMatrix`. The frame starts at its t = 0.
            noise_var: of one received cell.

        Returns:
            A `ChannelState` with F = 1.
        """
        if not isinstance(paths, Paths):
            from .joint import JointState

            return JointState.of_paths(waveform, rows_of(paths), noise_var)
        grid = waveform.grid
        check_paths(grid, paths)
        noise = _noise(noise_var, 1)
        if grid.guard == "cp" and abs(paths.dopplers).max() * grid.delay_bins <= 2:
            return cls(waveform, ChannelEstimate.from_paths(grid, paths, noise[0]), noise)
        return cls(waveform, Systems.from_paths(grid, paths, np.zeros(1)), noise)

    @classmethod
    def from_taps(cls, waveform: Waveform, taps: ArrayLike, noise_var: ArrayLike) -> "ChannelState":
        """The state of F frames, from their taps h(t, l).

        Args:
            waveform: a `Waveform`, such as `pilots.waveform` in an estimator.
            taps: (F, antennas, streams, N, M, L), with L at most M. The axis of the M samples may
                have length 1, for a channel that is still within a symbol.
            noise_var: of one received cell, as a number, (F,) or (F, antennas).

        Returns:
            A `ChannelState`.
        """
        grid, taps = waveform.grid, numeric_array("taps", taps, np.complex64)
        symbols, samples = grid.doppler_bins, grid.delay_bins
        if (
            taps.shape[3:-1] not in ((symbols, 1), (symbols, samples))
            or not 0 < taps.shape[-1] <= samples
        ):
            raise ValueError(
                "taps must have the axes (frames, antennas, streams, symbols, samples, delays), "
                f"of which the last are ({symbols}, 1 or {samples}, at most {samples}); "
                f"not {taps.shape}"
            )
        by_antenna = taps.shape[1] > 1 and np.shape(noise_var) == taps.shape[:2]
        noise = _noise(noise_var, np.size(noise_var) if by_antenna else len(taps))
        for name, values in (("taps", taps), ("noise_var", noise)):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, and holds NaN or infinity")
        if taps.shape[1:3] != (1, 1):
            from .joint import JointState

            combiner = None
            if by_antenna:  # weight each, so that all have the noise of the quietest
                each = noise.reshape(taps.shape[:2]) + 1e-30
                noise = each.min(axis=1)
                weights = np.sqrt(noise[:, None] / each).astype(np.float32)
                taps = taps * weights.reshape(*weights.shape, 1, 1, 1, 1)
                combiner = weights[..., None] * np.eye(taps.shape[1], dtype=np.complex64)
            pairs = cls.from_taps(waveform, taps.reshape(-1, 1, 1, *taps.shape[3:]), 0)
            return JointState(pairs, taps.shape[1], taps.shape[2], noise, combiner)
        taps = taps[:, 0, 0].copy()
        if grid.guard == "cp" and taps.shape[2] == 1:
            return cls(waveform, ChannelEstimate(taps, noise), noise)
        every = np.broadcast_to(taps, (len(taps), symbols, samples, taps.shape[-1]))
        rows = every.reshape(len(taps), -1, waveform.block_len, taps.shape[-1])
        return cls(waveform, Systems(grid, TapSeries.from_array(rows)), noise)

    def __len__(self) -> int:
        return len(self.noise_var)

    def __getitem__(self, frames: Any) -> "ChannelState":
        return ChannelState(
            self.waveform, self.source[frames], self.noise_var[frames], self.tolerance
        )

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
        noise_var = self.noise_var + more_noise
        return ChannelState(
            self.waveform, source or self.source, noise_var, tolerance or self.tolerance
        )

    def iterative(self) -> "ChannelState":
        """Choose the fast, iterative solver, if the taps' form allows it.

        Returns:
            A `ChannelState` of the same channel.
        """
        series, grid = self.systems.series, self.grid
        is_smooth = (
            grid.guard == "cp"
            and series.coefficients.shape[2] == 1
            and series.basis.shape[1] == grid.delay_bins
        )
        if isinstance(self.source, ChannelEstimate) or not (is_smooth and self.noise_var.min() > 0):
            return self
        return self.changed(source=ChannelEstimate(series.coefficients[:, :, 0], self.noise_var))

    def frozen(self) -> "ChannelState":
        """Take an estimated channel to stand still within each symbol.

        Returns:
            A `ChannelState` in which the change within a symbol counts as noise.
        """
        assert isinstance(self.source, ChannelEstimate)
        terms = self.source.terms
        moving = terms[:, :, 1:].view(np.float32)
        powers = np.einsum("fnql,fnql->fq", moving, moving) / (2 * np.arange(1, terms.shape[2]) + 1)
        leak = powers.reshape(len(self), -1).sum(axis=1) / (terms.shape[1] * self.antennas)
        return self.changed(
            more_noise=leak, source=ChannelEstimate(terms[:, :, :1], self.source.noise_var)
        )

    def combined(self, received: np.ndarray) -> np.ndarray:
        """Weight the antennas so that their noise is white, as this channel expects.

        Args:
            received: cells from the demodulator, (F, antennas, M*N).

        Returns:
            y, of the same shape. A detector is given it with this already done.
        """
        return received

    @functools.cached_property
    def systems(self) -> Systems:
        """The same map on the samples, with the kernels behind it."""
        source = self.source
        return source if isinstance(source, Systems) else source.solver(self.grid, self.tolerance)

    def apply(self, cells: np.ndarray) -> np.ndarray:
        """Pass cells through the channel, with no noise.

        Args:
            cells: x, (F, streams, M*N).

        Returns:
            H x, complex64 (F, antennas, M*N).
        """
        return self._to_cells(self.systems.apply(self._to_symbols(cells, "cells")))

    def apply_to_symbols(self, symbols: np.ndarray) -> np.ndarray:
        """Pass samples through the channel, with no noise.

        Args:
            symbols: (F, streams, N, M), without their guards.

        Returns:
            complex64 (F, antennas, N, M).
        """
        return self.systems.apply(symbols[:, 0])[:, None]

    def adjoint(self, received: np.ndarray) -> np.ndarray:
        """Apply the channel's conjugate transpose, which is the matched filter.

        Args:
            received: y, (F, antennas, M*N).

        Returns:
            H^H y, complex64 (F, streams, M*N).
        """
        symbols = self._to_symbols(received, "received")
        rows = symbols.reshape(-1, self.waveform.block_len)[:, ::-1]
        backwards = self._reversed.apply(rows).reshape(rows.shape)
        return self._to_cells(backwards[:, ::-1].reshape(symbols.shape))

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
        loading = _noise(loading, len(self), "loading")
        evenly = self.waveform.spread == "frame"
        solved, gains, singular = self.systems.solve(
            self._to_symbols(received, "received"), loading, evenly
        )
        self.singular |= singular
        if gains is None or not evenly:
            gain = 1 - loading.astype(np.float32)[:, None, None] * self.inverse_powers(loading)
        elif gains.shape[1] > 1:
            gain = gains[:, None, : self.grid.data_rows].mean(axis=2, keepdims=True)
        else:
            gain = gains[:, None]
        return self._to_cells(solved), np.maximum(gain, np.float32(1e-6))

    def taps(self) -> np.ndarray:
        """The taps h(t, l) at each sample t of each symbol.

        Sample t receives h(t, l) times sample t - l. Under a cyclic prefix, t - l wraps round.

        Returns:
            complex64 (F, antennas, streams, N, M, L).
        """
        grid, taps = self.grid, self.systems.series.evaluate(self.waveform.block_len)
        return taps.reshape(len(self), 1, 1, grid.doppler_bins, grid.delay_bins, taps.shape[-1])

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
        length = self.waveform.block_len
        sent = self.waveform.to_symbols(np.eye(cells, dtype=np.complex64)).reshape(
            cells, -1, length
        )
        matrices = np.empty((len(self), cells, cells), np.complex64)
        for matrix, taps in zip(matrices, self._blocks_of_taps(), strict=True):
            heard = sum(np.roll(sent, lag, -1) * taps[..., lag] for lag in range(taps.shape[-1]))
            matrix[:] = self.waveform.from_symbols(
                np.reshape(heard, (cells, self.grid.doppler_bins, -1))
            ).T
        return matrices

    @functools.cached_property
    def subcarrier_responses(self) -> np.ndarray:
        """H(f) of one antenna at some instants under each guard: (F, guards, instants, f)."""
        series, length = self.systems.series, self.waveform.block_len
        if series.coefficients.shape[2] == 1:  # transforming the few terms is quicker
            terms = frequency_response(series.coefficients[:, :, 0], length)
            basis = legendre_basis(terms.shape[2], _INSTANTS).T
            return (basis @ terms.view(np.float32)).view(np.complex64)
        instants = (2 * np.arange(_INSTANTS) + 1) * length // (2 * _INSTANTS)
        return frequency_response(series.evaluate(length)[:, :, instants], length)

    @functools.cached_property
    def subcarrier_powers(self) -> np.ndarray:
        """The power of H(f), summed over antennas: (F, streams, guards, instants, subcarriers)."""
        response = self.subcarrier_responses[:, None]
        return response.real**2 + response.imag**2 + np.float32(_TINY)

    def inverse_powers(self, loading: ArrayLike) -> np.ndarray:
        """Approximate the diagonal of (H^H H + loading I)^-1 from the subcarriers' powers.

        Args:
            loading: a number or (F,).

        Returns:
            A real array that broadcasts to (F, streams, M*N).
        """
        loading = _noise(loading, len(self), "loading").astype(np.float32)
        return self.cell_means(1 / (self.subcarrier_powers + loading[:, None, None, None, None]))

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

    def _blocks_of_taps(self) -> np.ndarray:
        """(F, guards, samples, L), with zeros where a tap would reach before a guard of zeros."""
        length = self.waveform.block_len
        taps = self.systems.series.evaluate(length)
        if self.grid.guard in ("zp", "rzp"):
            taps = taps * (np.arange(length)[:, None] >= np.arange(taps.shape[-1]))
        return taps

    @functools.cached_property
    def _reversed(self) -> Systems:
        """H^H is a channel too, for samples that run backwards."""
        taps, length = self._blocks_of_taps(), system_starts(self.grid)[1]
        lags = np.arange(taps.shape[-1])
        times = (length - 1 - np.arange(length)[:, None] + lags) % length
        return Systems(self.grid, TapSeries.from_array(taps[:, :, times, lags].conj()))

    def _check(self, cells: np.ndarray, name: str, rows: int) -> None:
        if np.shape(cells) != (shape := (len(self), rows, self.grid.cells)):
            raise ValueError(f"{name} must have shape {shape}, not {np.shape(cells)}")

    def _to_symbols(self, cells: np.ndarray, name: str) -> np.ndarray:
        self._check(cells, name, 1)
        return self.waveform.to_symbols(np.asarray(cells)[:, 0])

    def _to_cells(self, symbols: np.ndarray) -> np.ndarray:
        return self.waveform.from_symbols(symbols)[:, None]


def concatenated(channels: Sequence[ChannelState]) -> ChannelState:
    """The frames of several states of one antenna and one waveform, in turn."""
    if len(channels) == 1:
        return channels[0]
    waveform, noise_var = channels[0].waveform, np.concatenate([it.noise_var for it in channels])
    terms = [it.source.terms for it in channels if isinstance(it.source, ChannelEstimate)]
    if len(terms) == len(channels):
        return ChannelState(waveform, ChannelEstimate(joined(terms), noise_var), noise_var)
    taps = joined([it.systems.series.evaluate(waveform.block_len) for it in channels])
    return ChannelState(waveform, Systems(waveform.grid, TapSeries.from_array(taps)), noise_var)


def rows_of(paths: Any) -> list[list[Paths]]:
    """A matrix of paths, or nested lists of them, as [antenna][stream]."""
    if len(getattr(paths, "shape", ())) == 2:
        rows = [[paths[a, s] for s in range(paths.shape[1])] for a in range(paths.shape[0])]
    elif isinstance(paths, list | tuple):
        rows = [list(row) if isinstance(row, list | tuple) else [row] for row in paths]
    else:
        rows = []
    if not (
        rows
        and rows[0]
        and all(
            len(row) == len(rows[0]) and all(isinstance(each, Paths) for each in row)
            for row in rows
        )
    ):
        raise ValueError("paths must be an otfs.Paths, or one for each antenna and stream")
    return rows


def _noise(values: ArrayLike, frames: int, name: str = "noise_var") -> np.ndarray:
    noise = numeric_array(name, values, np.float64).ravel()
    if noise.size not in (1, frames) or (noise < 0).any():
        raise ValueError(
            f"{name} must be one value of at least 0, or one for each of {frames} frames"
        )
    return noise if noise.size == frames else np.repeat(noise, frames)
