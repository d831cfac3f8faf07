# SPDX-License-Identifier: GPL-3.0-or-later
"""The banded systems y = H x into which the row DFT splits the paper's H_BC.

With a guard for each symbol there are N systems of size M; with one for the frame, one of size MN.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from ..channels.paths import Paths
from ..channels.series import PathSeries, TapSeries
from ..common.checks import numeric_array
from ..dsp.grid import Grid

MAX_TAPS = 1025
MAX_BAND = 2**25  # samples in one system, times taps
ON_THE_CEILING = 1 - 1e-5  # a direction that meets the ceiling, to rounding, is inverted
CEILING_LOADING = 2.0  # with 1, QPSK on EVA at 20 dB has 1.6 times the errors; 4 costs 64-QAM more
LEAST_GAIN = (4 * CEILING_LOADING) ** -0.5  # to divide by less would pass the ceiling


class Solution(NamedTuple):
    """What a linear solver finds for F frames."""

    symbols: np.ndarray  # (F, N, M) estimates of the samples sent
    gains: np.ndarray | None  # (F, M or 1): how much of a cell of each delay row its estimate holds
    singular: np.ndarray  # (F,) bool


def system_starts(grid: Grid) -> tuple[np.ndarray, int]:
    """The time of each system's first sample, and the samples in a system."""
    if grid.guard in ("cp", "zp"):
        return grid.symbol_starts, grid.delay_bins
    return grid.symbol_starts[:1], grid.cells


def check_length(grid: Grid, taps: int, note: str = "") -> None:
    """Refuse a channel that the guard does not cover, or that is too large to solve."""
    if taps - 1 > grid.guard_len:
        raise ValueError(
            f"the prefix is shorter than the channel: guard_len is {grid.guard_len}, and the "
            f"channel's {taps} taps{note} need a guard_len of at least {taps - 1}"
        )
    most = min(MAX_TAPS, MAX_BAND // system_starts(grid)[1])
    if taps > most:
        raise ValueError(f"channel has {taps} taps; the limit on this grid is {most}")


def check_paths(grid: Grid, paths: Paths) -> None:
    """Refuse paths that are too long for the grid."""
    note = " (fractional delays add up to 7)" if paths.latency else ""
    check_length(grid, paths.length, note)


def as_tap_array(grid: Grid, channel: Any) -> np.ndarray:
    """Check h(t, l) of shape (..., frame_len, L), or h(l) of a still channel."""
    wanted = f"an otfs.Paths, or taps h(t, l) of shape ({grid.frame_len}, L)"
    try:
        taps = numeric_array("channel", channel, np.complex64)
    except ValueError:
        raise ValueError(f"channel must be {wanted}, not {type(channel).__name__}") from None
    if taps.ndim == 2 and 1 in taps.shape and len(taps) != grid.frame_len:
        taps = taps.ravel()  # h(l) as a row or a column
    if taps.shape[-1] == 0 or (taps.ndim > 1 and taps.shape[-2] != grid.frame_len):
        raise ValueError(f"channel must be {wanted}, not of shape {taps.shape}")
    if not np.isfinite(taps.view(np.float32)).all():
        raise ValueError("channel must hold finite taps")
    if taps.shape[-1] > grid.guard_len + 1:
        used = np.flatnonzero(taps.any(axis=tuple(range(taps.ndim - 1))))
        taps = taps[..., : used.max(initial=0) + 1]
    check_length(grid, taps.shape[-1])
    return np.broadcast_to(taps, (grid.frame_len, taps.size)) if taps.ndim == 1 else taps


@dataclass(frozen=True)
class Systems:
    """The exact solver. `series` has the leading axes (F, systems)."""

    grid: Grid
    series: TapSeries

    @classmethod
    def from_paths(cls, grid: Grid, paths: Paths, frame_starts: np.ndarray) -> "Systems":
        """The systems of the frames that start at the given sample times."""
        starts, length = system_starts(grid)
        repeats = len(frame_starts) if np.ptp(frame_starts) == 0 else 1
        series = PathSeries(paths, length).at(frame_starts[::repeats, None] + starts)
        if repeats > 1:
            series = TapSeries(np.repeat(series.coefficients, repeats, axis=0), series.basis)
        return cls(grid, series)

    @classmethod
    def from_taps(cls, grid: Grid, taps: np.ndarray) -> "Systems":
        """The systems of h(t, l) of shape (F, frame_len, L)."""
        starts, length = system_starts(grid)
        rows = np.take(taps, starts[:, None] + np.arange(length), axis=1)
        return cls(grid, TapSeries.from_array(rows))

    def __getitem__(self, frames: Any) -> "Systems":
        return replace(self, series=TapSeries(self.series.coefficients[frames], self.series.basis))

    @property
    def _cyclic(self) -> bool:
        return self.grid.guard in ("cp", "rcp")

    def _rows(self, symbols: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(symbols, np.complex64).reshape(-1, system_starts(self.grid)[1])

    def _coefficients(self, length: int) -> np.ndarray:
        terms = self.series.coefficients
        if terms.shape[-1] > length:  # with G = M, a delay of M wraps onto delay 0
            wrapped, terms = terms[..., length], terms[..., :length].copy()
            terms[..., 0] += wrapped * self._cyclic
        return np.ascontiguousarray(terms).reshape(-1, *terms.shape[2:])

    def apply(self, symbols: np.ndarray) -> np.ndarray:
        """H x, for samples of shape (F, N, M)."""
        rows = self._rows(symbols)
        terms = self._coefficients(rows.shape[1])
        history = rows[:, rows.shape[1] - terms.shape[-1] + 1 :]
        padded = np.hstack([history if self._cyclic else np.zeros_like(history), rows])
        out = np.empty_like(rows)
        _kernels.apply_channel(terms, self.series.basis, padded, padded.shape[1], out)
        return out.reshape(symbols.shape)

    def solve(self, received: np.ndarray, noise_var: np.ndarray, gains: bool) -> Solution:
        """(H^H H + noise_var I)^-1 H^H y, for samples of shape (F, N, M)."""
        rows = self._rows(received)
        loading = np.repeat(noise_var, len(rows) // len(received))
        terms = self._coefficients(rows.shape[1])
        estimates, diagonal, singular = self._solve_rows(terms, rows, loading, gains)
        return Solution(
            estimates.reshape(received.shape),
            None if diagonal is None else diagonal.reshape(received.shape).mean(axis=1),
            np.asarray(singular.reshape(len(received), -1).any(axis=1)),
        )

    def zero_force(self, received: np.ndarray, max_gain: float, unbiased: bool) -> Solution:
        """H^-1 y, with no direction's noise gain above `max_gain` over the frame's mean power P.

        A system whose singular values s all have s^2 >= P / max_gain is inverted exactly. Any other
        is loaded by 2 P / max_gain, which holds its gain to an eighth of the ceiling. That leaves
        room for `unbiased` to scale the estimates up.
        """
        rows, frames = self._rows(received), len(received)
        terms = self._coefficients(rows.shape[1])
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
        """The taps averaged over each symbol, shape (F, N, L)."""
        grid, series = self.grid, self.series
        if series.coefficients.shape[1:3] == (grid.doppler_bins, 1):
            return series.basis.mean(axis=1) @ series.coefficients[:, :, 0]
        taps = series.evaluate(system_starts(grid)[1])
        return taps.reshape(len(taps), grid.doppler_bins, grid.delay_bins, -1).mean(axis=2)


def _mean_power(terms: np.ndarray, basis: np.ndarray, length: int) -> np.ndarray:
    """The mean over t of the sum over l of |h(t, l)|^2: (S, segments, order, L) -> (S,)."""
    parts, basis = terms.view(np.float32).astype(float), basis.astype(float)
    last = basis[:, : length - (terms.shape[1] - 1) * basis.shape[1]]  # may be cut short
    products = np.einsum("sgql,sgrl->sgqr", parts, parts)
    whole = (products[:, :-1] * (basis @ basis.T)).sum(axis=(1, 2, 3))
    return (whole + (products[:, -1] * (last @ last.T)).sum(axis=(1, 2))) / length
