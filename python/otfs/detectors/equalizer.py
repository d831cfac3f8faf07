# SPDX-License-Identifier: GPL-3.0-or-later
"""The Doppler-delay equalizer."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.measured import MeasuredPaths, as_measured
from ..channels.paths import Paths
from ..coding.constellation import as_points
from ..common.arrays import as_given
from ..common.checks import real_number
from ..common.parts import part
from ..csi.aligned import Alignment, aligned_solver, still_solver
from ..csi.banded import Solution, Systems, as_tap_array, check_paths
from ..csi.estimate import ChannelEstimate
from ..csi.one_tap import solve_one_tap, zero_force_one_tap
from ..csi.state import ChannelState
from ..dsp.grid import Grid, as_frames, as_matrix, check_grid, known_cells, one_frame
from ..dsp.modem import from_symbols, to_symbols
from ..dsp.windows import Window, invertible_weights
from ..waveforms.otfs import Otfs
from . import DETECTORS, LINEAR, make_detector
from .base import Prior
from .joint_equalizer import equalize_jointly, is_matrix
from .linear import DEFAULT_MAX_GAIN_DB as DEFAULT_MAX_GAIN_DB
from .linear import one_tap

METHODS = {name: code for name, code in DETECTORS.items() if name != "turbo"}
SINGULAR_MESSAGE = (
    "the channel is singular (it has a null 100 dB deep or more), so part of the frame is lost; "
    "set max_gain_db, or use method 'mmse' with the true noise_var"
)
_PILOT_OVER_DATA = 4  # in amplitude
_CELLS_AT_ONCE = 2**17
_TAP_VALUES_AT_ONCE = 2**23


class SingularChannelWarning(RuntimeWarning):
    """The channel has a null. The result is finite, but lacks what the null removed."""


class Detector:
    """An equalizer's checked settings. The arguments are those of `equalize`."""

    def __init__(
        self,
        grid: Grid,
        method: Any,
        noise_var: float,
        window: Window,
        unbiased: bool,
        constellation: Any,
        max_gain_db: float | None = None,
    ) -> None:
        self.grid = check_grid(grid)
        chosen = part("method", method, METHODS)
        self.method, is_linear = chosen.name, chosen.name in LINEAR and not chosen.is_users
        self._nonlinear = None if is_linear else make_detector(chosen)
        self.noise_var = real_number("noise_var", noise_var, 0, 1e30)
        self.unbiased = bool(unbiased)
        self.max_gain_db = check_max_gain_db(max_gain_db)
        self._max_gain = None if self.max_gain_db is None else 10 ** (self.max_gain_db / 10)
        weights = self.weights = invertible_weights(window, grid.doppler_bins)
        self._unwindow = None if (weights == 1).all() else 1 / weights[:, None]
        needed = not (is_linear or chosen.is_users) or constellation is not None
        self._alphabet = as_points(constellation) if needed else None
        self._given: tuple[np.ndarray, np.ndarray] | None = None  # known cells, and their values

    def take_as_known(self, known: ArrayLike | None, pilot: ArrayLike | None) -> None:
        """Name the cells that hold no data, as for `equalize`."""
        if known is None:
            raise ValueError("pilot needs known, which is true for the pilot and its guard cells")
        mask = known_cells(self.grid, known)
        self._given = mask, mask * (0 if pilot is None else one_frame(self.grid, pilot, "pilot"))

    def prepare(self, channel: Any, frame_starts: np.ndarray) -> tuple[Systems, Alignment | None]:
        """As `solver_for`, with what must be done to the samples first, if anything."""
        if isinstance(channel, MeasuredPaths):
            if self.method == "one_tap":
                return still_solver(self.grid, channel, frame_starts)
            noise_var = self.noise_var * (self.method != "zf")
            return aligned_solver(self.grid, channel, frame_starts, noise_var)
        return solver_for(self.grid, channel, frame_starts), None

    def __call__(
        self,
        frames: np.ndarray,
        solver: Systems,
        align: Alignment | None = None,
        noise_var: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Equalize (F, M*N) frames, each with its own `noise_var` if that is given.

        `solver` and `align` are from `prepare`. Also return which of them met a singular channel.
        """
        grid = self.grid
        noise = np.full(len(frames), self.noise_var if noise_var is None else noise_var)
        with np.errstate(invalid="ignore", over="ignore"):  # a NaN or infinity spoils its frame
            received = self.samples_of(frames)
            if align:
                received = align(received)
            if self._nonlinear:
                channel = ChannelState(Otfs(solver.grid), solver, noise)
                is_changed = align or self._unwindow is not None
                cells = (from_symbols(grid, received) if is_changed else frames)[:, None]
                known = np.arange(grid.cells) % grid.delay_bins >= grid.data_rows
                values = np.zeros_like(cells)
                if self._given:
                    known, values = known | self._given[0], values + self._given[1]
                elif align:
                    values = self._pilots_in(solver, received, noise)
                    known = known | (values != 0)
                prior = Prior.of_frames(values, known, self._alphabet)
                return self._nonlinear(cells, channel, prior)[0][:, 0], channel.singular
            solution = self._linear(solver, received, noise * (self.method != "zf"))
            estimates = from_symbols(grid, solution.symbols)
            if self.unbiased and solution.gains is not None:
                scale = 1 / np.maximum(solution.gains, 1e-6, dtype=np.float32)
                if scale.shape[1] > 1:
                    as_matrix(grid, estimates)[...] *= scale[:, None]
                else:  # as reals, which is several times faster
                    estimates.view(np.float32)[...] *= scale
        return estimates, solution.singular

    def jointly(self, frames: ArrayLike, paths: Any) -> tuple[np.ndarray, bool]:
        """Equalize several antennas' frames. Also return whether the channel is singular."""
        return equalize_jointly(
            self.grid,
            frames,
            paths,
            self.noise_var,
            method=self._nonlinear or (one_tap if self.method == "one_tap" else self.method),
            unwindow=self._unwindow,
            unbiased=self.unbiased,
            points=self._alphabet,
            max_gain=self._max_gain,
        )

    def _pilots_in(self, solver: Systems, received: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The cells (F, 1, M*N) that are far too strong for data, and zeros elsewhere.

        A long pulse carries a pilot beyond its guard. Decided as data, it would stay there.
        """
        cells = from_symbols(self.grid, solver.solve(received, noise, False).symbols)[:, None]
        largest = np.inf if self._alphabet is None else abs(self._alphabet).max()
        return np.where(abs(cells) > _PILOT_OVER_DATA * largest, cells, 0)

    def _linear(self, solver: Systems, received: np.ndarray, noise: np.ndarray) -> Solution:
        ceiling = None if noise.any() else self._max_gain  # noise is a ceiling of its own
        if self.method != "one_tap":
            if ceiling is None:
                return solver.solve(received, noise, self.unbiased)
            return solver.zero_force(received, ceiling, self.unbiased)
        if ceiling is None:
            solution = solve_one_tap(solver.mean_taps(), received, noise)
        else:
            solution = zero_force_one_tap(solver.mean_taps(), received, ceiling, self.unbiased)
        solution.symbols[..., self.grid.data_rows :] = 0
        return solution

    def samples_of(self, frames: np.ndarray) -> np.ndarray:
        """Undo the row DFTs and the window: (F, M*N) -> (F, N, M)."""
        received = to_symbols(self.grid, frames)
        if self._unwindow is not None:
            received *= self._unwindow
        return received


def equalize(
    grid: Grid,
    frames: ArrayLike,
    paths: Any,
    method: Any = "zf",
    noise_var: float = 0.0,
    window: Window = "rect",
    *,
    unbiased: bool = False,
    constellation: Any = None,
    max_gain_db: float | None = None,
    known: ArrayLike | None = None,
    pilot: ArrayLike | None = None,
) -> np.ndarray:
    """`otfs.equalize` on a grid."""
    detector = Detector(grid, method, noise_var, window, unbiased, constellation, max_gain_db)
    if known is not None or pilot is not None:
        if is_matrix(paths):
            raise ValueError("known and pilot are for one antenna, and paths has several")
        detector.take_as_known(known, pilot)
    if is_matrix(paths):
        estimates, is_singular = detector.jointly(frames, paths)
    else:
        estimates, is_singular = _equalize_one_antenna(detector, frames, paths)
    if is_singular:
        warnings.warn(SINGULAR_MESSAGE, SingularChannelWarning, stacklevel=3)
    return estimates


def _equalize_one_antenna(
    detector: Detector, frames: ArrayLike, paths: Any
) -> tuple[np.ndarray, bool]:
    grid = detector.grid
    cells = as_frames(grid, frames)
    batch = cells.shape[:-1]
    channel = check_channel(grid, paths)
    one_each = isinstance(channel, np.ndarray) and channel.ndim > 2
    if one_each:
        channel = _one_for_each_frame(channel, batch)
    flat = cells.reshape(-1, grid.cells)
    estimates, singular = np.empty_like(flat), np.zeros(len(flat), bool)
    step, solvers = frames_at_once(grid, channel), {}
    for start in range(0, len(flat), step):
        part = slice(start, start + step)
        count = len(flat[part])
        if one_each or count not in solvers:
            solvers = {
                count: detector.prepare(channel[part] if one_each else channel, np.zeros(count))
            }
        estimates[part], singular[part] = detector(flat[part], *solvers[count])
    return as_given(estimates.reshape(cells.shape), frames), bool(singular.any())


def frames_at_once(grid: Grid, channel: Any) -> int:
    """How many frames to give one solver, so that their taps take little memory."""
    taps = channel.length if isinstance(channel, Paths) else 1
    if isinstance(channel, MeasuredPaths):
        taps = channel.lags(grid).size
    return math.ceil(min(_CELLS_AT_ONCE, _TAP_VALUES_AT_ONCE / taps) / grid.cells)


def check_max_gain_db(max_gain_db: Any) -> float | None:
    """Return the ceiling on noise gain, or None if there is none."""
    return None if max_gain_db is None else real_number("max_gain_db", max_gain_db, 0, 200)


def check_channel(grid: Grid, channel: Any) -> Any:
    """Return a channel that fits the grid, with taps as an array."""
    channel = as_measured(channel)
    if isinstance(channel, MeasuredPaths):
        channel.check_fits(grid)
        return channel
    if isinstance(channel, Paths):
        check_paths(grid, channel)
        return channel
    if isinstance(channel, ChannelEstimate):
        return channel
    return as_tap_array(grid, channel)


def solver_for(grid: Grid, channel: Any, frame_starts: np.ndarray) -> Systems:
    """The solver of a checked channel, for frames that start at the given sample times."""
    if isinstance(channel, Paths):
        return Systems.from_paths(grid, channel, frame_starts)
    if isinstance(channel, MeasuredPaths):
        return channel.causal_solver(grid, frame_starts)
    if isinstance(channel, ChannelEstimate):
        return channel[np.zeros(len(frame_starts), int)].solver(grid)
    taps = np.broadcast_to(channel, (len(frame_starts), *channel.shape[-2:]))
    return Systems.from_taps(grid, taps)


def _one_for_each_frame(taps: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(taps, batch + taps.shape[-2:]).reshape(-1, *taps.shape[-2:])
    except ValueError:
        raise ValueError(
            f"channel has leading axes {taps.shape[:-2]}, which must match the frames' {batch}"
        ) from None
