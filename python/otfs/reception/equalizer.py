# SPDX-License-Identifier: GPL-3.0-or-later
"""The Doppler-delay equalizer: any detector, on frames whose channel is known or estimated."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.measured import MeasuredPaths
from ..coding.constellation import as_points
from ..common.checks import real_number
from ..common.errors import naming
from ..common.parts import part
from ..csi.aligned import Realignment, aligned_solver, still_solver
from ..csi.known import KnownChannel, state_of
from ..csi.state import ChannelState
from ..detectors import METHODS, Detector
from ..detectors.base import Prior, blank_prior, pilots_alone
from ..detectors.linear import check_max_gain_db
from ..dsp.grid import Grid, known_cells, one_frame
from ..dsp.windows import Window, invertible_weights
from ..pilots.base import Pilots
from ..waveforms.base import Waveform

SINGULAR_MESSAGE = naming(
    "the channel is singular (it has a null 100 dB deep or more), so part of the frame is lost; "
    "set `max_gain_db`, or use method 'mmse' with the true noise_var"
)
_PILOT_OVER_DATA = 4  # in amplitude
_CELLS_AT_ONCE = 2**17
_TAP_VALUES_AT_ONCE = 2**23


class SingularChannelWarning(RuntimeWarning):
    """The channel has a null. The result is finite, but lacks what the null removed."""


class Equalizer:
    """The checked settings of `equalize`, and their work.

    Args:
        waveform: of the frames.
        pilots: a link's, whose frames are treated as by its receiver. None for a bare grid, on
            which the linear methods are the paper's to the letter.
    """

    def __init__(
        self,
        waveform: Waveform,
        pilots: Pilots | None,
        method: Any,
        noise_var: float,
        window: Window,
        unbiased: bool,
        constellation: Any,
        max_gain_db: float | None,
    ) -> None:
        self.waveform, self._pilots, grid = waveform, pilots, waveform.grid
        settings = {"max_gain_db": check_max_gain_db(max_gain_db)}
        settings |= {} if pilots else {"exact": True, "unbiased": bool(unbiased)}
        self._detector = Detector(part("method", method, METHODS), **settings)
        self._noise_var = real_number("noise_var", noise_var, 0, 1e30)
        self.weights = invertible_weights(window, grid.doppler_bins)
        self._has_window = (self.weights != 1).any()
        needed = self._detector.needs_constellation or constellation is not None
        self._points = as_points(constellation) if needed else None
        self._known: tuple[np.ndarray, Any] | None = None  # cells, and their values

    def take_as_known(self, known: ArrayLike | None, pilot: ArrayLike | None) -> None:
        """Name the cells that hold no data, as for `equalize`."""
        if self._pilots:
            raise ValueError("known and pilot are for a Grid: a Link knows its own pilots")
        if known is None:
            raise ValueError("pilot needs known, which is true for the pilot and its guard cells")
        grid = self.waveform.grid
        mask = known_cells(grid, known)
        self._known = mask, mask * (0 if pilot is None else one_frame(grid, pilot, "pilot"))

    def prepare(
        self, channel: KnownChannel, frame_starts: np.ndarray, noise_var: float = 0.0
    ) -> tuple[ChannelState, Realignment | None]:
        """The state of the frames that start at those times, and what their samples need first.

        `noise_var` came with the channel. A bare grid takes only that of an estimate.
        """
        grid, align, frames = self.waveform.grid, None, len(frame_starts)
        if not isinstance(channel, MeasuredPaths):
            state = state_of(self.waveform, channel, frame_starts)
        else:
            if self._detector.ignores_motion and grid.delay_span == grid.delay_bins:
                source, align = still_solver(grid, channel, frame_starts)
            else:
                assumed = 0 if self._detector.ignores_noise else self._noise_var
                source, align = aligned_solver(grid, channel, frame_starts, assumed)
            state = ChannelState(self.waveform, source, np.zeros(frames))
        if self._pilots:
            least = max(self._noise_var, noise_var)
        else:
            least = 0 if state.source.is_smooth else self._noise_var
        return state.changed(more_noise=np.maximum(least - state.noise_var, 0)), align

    def __call__(
        self, cells: np.ndarray, channel: ChannelState, align: Realignment | None
    ) -> np.ndarray:
        """Cells (F, antennas, M*N) -> (F, streams, M*N), with what `prepare` gave."""
        if self._detector.ignores_noise and channel.antennas < channel.streams:
            raise ValueError(
                f"too few antennas: zero forcing of {channel.streams} streams needs as many"
            )
        if self._known and channel.streams > 1:
            raise ValueError("known and pilot are for one stream, and paths has two")
        with np.errstate(all="ignore"):  # a NaN or infinity spoils its frame
            if align or self._has_window:
                symbols = self.waveform.to_symbols(cells)
                symbols *= 1 / self.weights[:, None]
                cells = self.waveform.from_symbols(align(symbols) if align else symbols)
            cells = channel.combined(cells)
            estimates = self._detector(cells, channel, self._prior(cells, channel, align))[0]
        if self._known and self._detector.linear:
            np.copyto(estimates, self._known[1], where=self._known[0])
        return estimates

    def _prior(self, cells: np.ndarray, channel: ChannelState, align: Realignment | None) -> Prior:
        grid, pilots = self.waveform.grid, self._pilots
        if self._detector.linear and not self._known:
            frames = len(cells)
            return pilots_alone(pilots, frames) if pilots else blank_prior(frames, channel.streams)
        known, values = self._known or ((pilots.known, pilots.values) if pilots else (False, 0))
        if align and not self._known:
            values = self._strong_cells(cells, channel)
            known = values != 0
        known = known | (np.arange(grid.cells) % grid.delay_bins >= grid.data_rows)
        values = np.broadcast_to(values, (len(cells), channel.streams, grid.cells))
        return Prior.of_frames(values, known, None if self._detector.linear else self._points)

    def _strong_cells(self, cells: np.ndarray, channel: ChannelState) -> np.ndarray:
        """Those that are far too strong for data, and zeros elsewhere.

        A long pulse carries a pilot beyond its guard. Decided as data, it would stay there.
        """
        cells = channel.changed().equalize(cells, channel.noise_var, None, False)
        largest = np.inf if self._points is None else abs(self._points).max()
        return np.where(abs(cells) > _PILOT_OVER_DATA * largest, cells, 0)


def frames_at_once(grid: Grid, channel: KnownChannel | None) -> int:
    """How many frames to give one solver, so that their taps take little memory."""
    is_measured = isinstance(channel, MeasuredPaths)
    taps = channel.lags(grid).size if is_measured else getattr(channel, "length", 1)  # type: ignore[union-attr]
    return math.ceil(min(_CELLS_AT_ONCE, _TAP_VALUES_AT_ONCE / taps) / grid.cells)
