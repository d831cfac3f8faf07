# SPDX-License-Identifier: GPL-3.0-or-later
"""The banded systems y = H x into which the row DFT splits the paper's H_BC.

With a guard for each symbol there are N systems of size M; with one for the frame, one of size MN.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kernels
from ..channels.paths import Paths, SteadyPaths
from ..channels.series import PathSeries, TapSeries, legendre_basis, legendre_fit
from ..common.arrays import joined
from ..common.checks import numeric_array
from ..common.errors import bad_setting, naming
from ..dsp.grid import Grid
from .joint_solver import solve_jointly
from .solution import CEILING_LOADING, LEAST_GAIN, ON_THE_CEILING, Solution

MAX_TAPS = 1025
MAX_BAND = 2**25  # samples in one system, times taps
MAX_ORDER = 16  # of a smooth channel's series


def check_length(grid: Grid, taps: int, note: str = "") -> None:
    """Refuse a channel that the guard does not cover, or that is too large to solve."""
    if taps - 1 > grid.guard_len:
        raise ValueError(
            naming(f"the prefix is shorter than the channel: `guard_len` is {grid.guard_len}, and ")
            + naming(f"the channel's {taps} taps{note} need a `guard_len` of at least {taps - 1}")
        )
    most = min(MAX_TAPS, MAX_BAND // grid.block_len)
    if taps > most:
        raise bad_setting("channel", f"has {taps} taps; the limit on this grid is {most}")


def node_times(grid: Grid, order: int) -> np.ndarray:
    """The times at which `legendre_fit` samples each symbol, shape (N, order)."""
    return grid.symbol_starts[:, None] + (legendre_fit(order)[0] + 1) * grid.delay_bins / 2 - 0.5


def check_paths(grid: Grid, paths: SteadyPaths) -> None:
    """Refuse paths that are too long for the grid."""
    note = " (fractional delays add up to 7)" if paths.latency else ""
    check_length(grid, paths.length, note)


def as_tap_array(grid: Grid, channel: Any) -> np.ndarray:
    """Check h(t, l) of shape (..., frame_len, L), or h(l) of a still channel."""
    wanted = f"an otfs.Paths, or taps h(t, l) of shape ({grid.frame_len}, L)"
    try:
        taps = numeric_array("channel", channel, np.complex64)
    except ValueError:
        raise bad_setting("channel", f"must be {wanted}, not {type(channel).__name__}") from None
    if taps.ndim == 2 and 1 in taps.shape and len(taps) != grid.frame_len:
        taps = taps.ravel()  # h(l) as a row or a column
    if taps.shape[-1] == 0 or (taps.ndim > 1 and taps.shape[-2] != grid.frame_len):
        raise bad_setting("channel", f"must be {wanted}, not of shape {taps.shape}")
    if not np.isfinite(taps.view(np.float32)).all():
        raise bad_setting("channel", "must hold finite taps")
    if taps.shape[-1] > grid.guard_len + 1:
        used = np.flatnonzero(taps.any(axis=tuple(range(taps.ndim - 1))))
        taps = taps[..., : used.max(initial=0) + 1]
    check_length(grid, taps.shape[-1])
    return np.broadcast_to(taps, (grid.frame_len, taps.size)) if taps.ndim == 1 else taps


@dataclass(frozen=True)
class BandedChannel:
    """The taps of F frames, and their solvers.

    Attributes:
        series: with the leading axes (F * antennas * streams, systems).
        shape: the numbers of antennas and of streams.
        is_smooth: whether the taps are one Legendre series over each symbol, under guard "cp".
            MMSE then iterates until what remains is far below the noise, at a fraction of the cost.
    """

    grid: Grid
    series: TapSeries
    shape: tuple[int, int] = (1, 1)
    is_smooth: bool = False

    @classmethod
    def from_paths(
        cls, grid: Grid, paths: SteadyPaths, frame_starts: np.ndarray
    ) -> "BandedChannel":
        """The frames that start at the given sample times."""
        repeats = len(frame_starts) if np.ptp(frame_starts) == 0 else 1
        starts = frame_starts[::repeats, None] + grid.block_starts
        pairs = [PathSeries(pair, grid.block_len).at(starts) for pair in paths.pairs]
        values = np.stack([pair.coefficients for pair in pairs], axis=1)
        values = np.repeat(values, repeats, axis=0) if repeats > 1 else values
        series = TapSeries(values.reshape(-1, *values.shape[2:]), pairs[0].basis)
        return cls(grid, series, paths.shape)

    @classmethod
    def from_taps(cls, grid: Grid, taps: np.ndarray) -> "BandedChannel":
        """From h(t, l) of shape (F, frame_len, L)."""
        rows = np.take(taps, grid.block_starts[:, None] + np.arange(grid.block_len), axis=1)
        return cls(grid, TapSeries.from_array(rows))

    @classmethod
    def from_terms(
        cls, grid: Grid, terms: np.ndarray, shape: tuple[int, int] = (1, 1)
    ) -> "BandedChannel":
        """A smooth channel, from its `terms`."""
        basis = legendre_basis(terms.shape[2], grid.delay_bins)
        return cls(grid, TapSeries(terms[:, :, None], basis), shape, True)

    @classmethod
    def smooth_from_paths(cls, grid: Grid, paths: Paths) -> "BandedChannel":
        """One frame that starts at t = 0, with Doppler shifts of up to two subcarriers."""
        cycles = float(np.abs(paths.dopplers).max()) * grid.delay_bins
        order = min(MAX_ORDER, 4 + int(5 * cycles))
        terms = legendre_fit(order)[1] @ paths.taps(node_times(grid, order))
        return cls.from_terms(grid, terms[None].astype(np.complex64))

    @classmethod
    def joined(cls, parts: Sequence["BandedChannel"], shape: tuple[int, int]) -> "BandedChannel":
        """The pairs of several in turn, as frames of that `shape`."""
        grid = parts[0].grid
        if all(part.is_smooth for part in parts):
            return cls.from_terms(grid, joined([part.terms for part in parts]), shape)
        return cls(grid, TapSeries.from_array(joined([part.taps() for part in parts])), shape)

    def __getitem__(self, frames: Any) -> "BandedChannel":
        values = self.by_pair(self.series.coefficients)[frames]
        return self._with(values.reshape(-1, *values.shape[3:]))

    def by_pair(self, values: np.ndarray) -> np.ndarray:
        """(F * antennas * streams, ...) -> (F, antennas, streams, ...)."""
        return values.reshape(-1, *self.shape, *values.shape[1:])

    def scaled(self, weights: np.ndarray) -> "BandedChannel":
        """With each antenna's taps times `weights` (F, antennas). A zero clears even a NaN."""
        weights = np.repeat(weights.ravel(), self.shape[1]).astype(np.float32)
        values = self.series.coefficients * weights[:, None, None, None, None]
        values[weights == 0] = 0
        return self._with(values)

    def _with(self, coefficients: np.ndarray) -> "BandedChannel":
        series = TapSeries(coefficients, self.series.basis)
        return BandedChannel(self.grid, series, self.shape, self.is_smooth)

    @property
    def terms(self) -> np.ndarray:
        """Of a smooth channel: (pairs, N, order, L).

        h(t, l) in symbol n is the sum over q of P_q(x) * terms[pair, n, q, l], where x runs from
        -1 to 1 over the symbol's M samples.
        """
        return self.series.coefficients[:, :, 0]

    def taps(self) -> np.ndarray:
        """h(t, l) at each sample of each system: (pairs, systems, samples, L)."""
        return self.series.evaluate(self.grid.block_len)

    def circular_taps(self) -> np.ndarray:
        """`taps`, as if each system were cyclic: zero where they reach into a guard of zeros."""
        taps = self._wrapped(self.taps())
        return taps if self._cyclic else np.tril(taps)

    @property
    def _cyclic(self) -> bool:
        return self.grid.guard in ("cp", "rcp")

    def _rows(self, symbols: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(symbols, np.complex64).reshape(-1, self.grid.block_len)

    def _wrapped(self, taps: np.ndarray) -> np.ndarray:
        """Under a guard as long as its system, the longest delay wraps onto delay 0."""
        if taps.shape[-1] > self.grid.block_len:
            last, taps = taps[..., -1], taps[..., :-1].copy()
            taps[..., 0] += last * self._cyclic
        return taps

    @property
    def _coefficients(self) -> np.ndarray:
        terms = self._wrapped(self.series.coefficients)
        return np.ascontiguousarray(terms).reshape(-1, *terms.shape[2:])

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """Each pair's channel on its own samples, (pairs, N, M)."""
        rows, terms = self._rows(symbols), self._coefficients
        history = rows[:, rows.shape[1] - terms.shape[-1] + 1 :]
        padded = np.hstack([history if self._cyclic else np.zeros_like(history), rows])
        out = np.empty_like(rows)
        _kernels.apply_channel(terms, self.series.basis, padded, padded.shape[1], out)
        return out.reshape(symbols.shape)

    def solve(
        self, received: np.ndarray, loading: np.ndarray, gains: bool, tolerance: float
    ) -> Solution:
        """(H^H H + loading I)^-1 H^H y: samples (F, antennas, N, M) -> (F, streams, N, M).

        `loading` is (F, streams). The gains are (F, streams, 1 or M), for each delay row.
        """
        if self.is_smooth and loading.min() > 0 and _kernels.can_iterate(self.grid.delay_bins):
            return self._iterate(received, loading, tolerance)
        if self.shape != (1, 1):
            return self._solve_jointly(received, loading, None)
        rows = self._rows(received)
        terms, each = self._coefficients, len(rows) // len(received)
        values, diagonal, singular = self._solve_rows(terms, rows, loading.repeat(each), gains)
        return Solution(
            values.reshape(received.shape),
            None if diagonal is None else diagonal.reshape(received.shape).mean(axis=2),
            singular.reshape(len(received), -1).any(axis=1),
        )

    def zero_force(self, received: np.ndarray, max_gain: float, unbiased: bool) -> Solution:
        """H^-1 y, with no direction's noise gain above `max_gain` over the frame's mean power P.

        A system whose singular values s all have s^2 >= P / max_gain is inverted exactly. Any other
        is loaded by 2 P / max_gain, which holds its gain to an eighth of the ceiling. That leaves
        room for `unbiased` to scale the estimates up.
        """
        rows, frames = self._rows(received), len(received)
        if self.shape != (1, 1):
            return self._solve_jointly(received, np.zeros((frames, self.shape[1])), max_gain)
        terms = self._coefficients
        power: np.ndarray = _mean_power(terms, self.series.basis, rows.shape[1]).reshape(frames, -1)
        power = np.repeat(power.mean(axis=1), power.shape[1])
        # A power of two changes no digit, and brings the loading within single precision's range.
        scale = np.ldexp(np.float32(1), np.clip(-np.frexp(power)[1] // 2, -126, 126))
        terms, rows = terms * scale[:, None, None, None], rows * scale[:, None]
        least = np.where(power > 0, power * scale * scale, 1) / max_gain
        weak = self._solve_rows(terms, rows, -ON_THE_CEILING * least, False)[2]
        loading = CEILING_LOADING * least * weak
        estimates, diagonal, singular = self._solve_rows(terms, rows, loading, unbiased)
        if diagonal is not None:
            estimates /= np.maximum(diagonal, LEAST_GAIN)
        singular = (singular | (power == 0)).reshape(frames, -1).any(axis=1)
        return Solution(estimates.reshape(received.shape), None, np.asarray(singular))

    def _iterate(self, received: np.ndarray, loading: np.ndarray, tolerance: float) -> Solution:
        values = np.empty((*loading.shape, *received.shape[2:]), np.complex64)
        gains = np.empty(loading.shape, np.float32)
        _kernels.solve_iteratively(
            self._coefficients,
            self.series.basis,
            np.ascontiguousarray(received, np.complex64),
            np.ascontiguousarray(loading, np.float32),
            tolerance,
            values,
            gains,
        )
        return Solution(values, gains[..., None], np.zeros(len(received), bool))

    def _solve_jointly(
        self, received: np.ndarray, loading: np.ndarray, max_gain: float | None
    ) -> Solution:
        values = np.empty((*loading.shape, *received.shape[2:]), np.complex64)
        singular = np.empty(len(received), bool)
        for i, heard in enumerate(received):
            [taps] = self.by_pair(self[i : i + 1].taps())
            blocks = heard.reshape(len(heard), *taps.shape[2:4])
            solved, singular[i] = solve_jointly(
                self.grid, taps, blocks, np.nan_to_num(loading[i]), max_gain
            )
            values[i] = solved.reshape(values.shape[1:])
        return Solution(values, None, singular)

    def _solve_rows(
        self, terms: np.ndarray, rows: np.ndarray, loading: np.ndarray, gains: bool
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Each system's estimates, their gains if asked for, and whether it is singular.

        Negative loadings only ask the last: whether some direction has less power than that.
        """
        estimates, singular = np.empty_like(rows), np.empty(len(rows), bool)
        diagonal = np.empty(rows.shape, np.float32) if gains else None
        _kernels.solve_banded(
            terms,
            self.series.basis,
            self.grid.data_rows if self.grid.guard == "zp" else rows.shape[1],
            self._cyclic,
            rows,
            loading.astype(np.float32),
            estimates,
            diagonal,
            singular,
        )
        return estimates, diagonal, singular

    def mean_taps(self) -> np.ndarray:
        """The taps averaged over each symbol, shape (pairs, N, L)."""
        grid, series = self.grid, self.series
        if series.coefficients.shape[1:3] == (grid.doppler_bins, 1):
            return series.basis.mean(axis=1) @ series.coefficients[:, :, 0]
        taps = self.taps()
        return taps.reshape(len(taps), grid.doppler_bins, grid.delay_bins, -1).mean(axis=2)


def moving_power(terms: np.ndarray) -> np.ndarray:
    """Of each pair of a smooth channel's `terms`: the power of its change within a symbol."""
    moving, weights = terms[:, :, 1:].view(np.float32), 1 / (2 * np.arange(1, terms.shape[2]) + 1)
    return np.sum(np.einsum("fnql,fnql->fq", moving, moving) * weights, axis=1) / terms.shape[1]


def _mean_power(terms: np.ndarray, basis: np.ndarray, length: int) -> np.ndarray:
    """The mean over t of the sum over l of |h(t, l)|^2: (S, segments, order, L) -> (S,)."""
    parts, basis = terms.view(np.float32).astype(float), basis.astype(float)
    last = basis[:, : length - (terms.shape[1] - 1) * basis.shape[1]]  # may be cut short
    products = np.einsum("sgql,sgrl->sgqr", parts, parts)
    whole = (products[:, :-1] * (basis @ basis.T)).sum(axis=(1, 2, 3))
    return (whole + (products[:, -1] * (last @ last.T)).sum(axis=(1, 2))) / length
