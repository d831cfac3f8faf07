# SPDX-License-Identifier: GPL-3.0-or-later
"""Two ways to pass samples through paths, and the choice of the cheaper."""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _kernels
from .paths import KERNEL_TAPS, Paths, delay_groups, phasors, sparse_delay_filters
from .series import PathSeries, plan_segments

_VALUES_AT_ONCE = 2**18
_MOST_DENSE_TAPS = 2**21  # distinct delays, times taps


class Filter(Protocol):
    """A channel that works on stretches of samples, which start at multiples of their length."""

    stretch: int
    stretches_at_once: int

    def __call__(self, padded: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The output (S, stretch) of S stretches in a row, which begin at the times `starts`.

        `padded` is their input, after the `paths.length - 1` samples that went before.
        """


class SeriesFilter:
    """Taps as polynomials in time: cheap when the paths turn slowly, as real ones do."""

    stretch = 512

    def __init__(self, paths: Paths) -> None:
        self._series = PathSeries(paths, self.stretch)
        self.stretches_at_once = max(1, _VALUES_AT_ONCE // self._series.size)

    def __call__(self, padded: np.ndarray, starts: np.ndarray) -> np.ndarray:
        series, out = self._series.at(starts), np.empty((starts.size, self.stretch), np.complex64)
        _kernels.apply_channel(series.coefficients, series.basis, padded, self.stretch, out)
        return out


class DirectFilter:
    """Only the taps in use, at every sample: the cost depends on neither Doppler nor delay."""

    stretches_at_once = 64

    def __init__(self, paths: Paths) -> None:
        by_lag = sparse_delay_filters(paths.delays).T.tocsr().astype(np.float32)
        lags = np.flatnonzero(np.diff(by_lag.indptr))
        self._weights, self._firsts = by_lag[lags], paths.length - 1 - lags
        self.stretch = int(np.clip(_VALUES_AT_ONCE // (len(paths) + lags.size), 32, 4096))
        self._dopplers = paths.dopplers[:, None]
        elapsed = np.arange(self.stretch) - paths.delays[:, None] - paths.latency
        turning = paths.gains[:, None] * phasors(self._dopplers * elapsed)
        self._turning = turning.astype(np.complex64)

    def __call__(self, padded: np.ndarray, starts: np.ndarray) -> np.ndarray:
        out = np.empty((starts.size, self.stretch), np.complex64)
        windows = sliding_window_view(padded, self.stretch)
        for index, start in enumerate(starts):
            gains = self._turning * phasors(self._dopplers * start).astype(np.complex64)
            taps = (self._weights @ gains.view(np.float32)).view(np.complex64)
            taps *= windows[self._firsts + index * self.stretch]
            out[index] = taps.sum(axis=0)
        return out


def filter_for(paths: Paths) -> Filter:
    """The filter that takes less time, by a rough count of nanoseconds for each sample."""
    count, delays = len(paths), delay_groups(paths.delays).distinct.size
    segment_len, order = plan_segments(paths, SeriesFilter.stretch)
    for_a_segment = count * (40 + 10 * order) + order * paths.length * (1 + delays / 4)
    series = for_a_segment / segment_len + order * paths.length / 32
    width = KERNEL_TAPS if paths.latency else 1
    direct = 20 + count * (2 + width / 2) + 3 * min(delays * width, paths.length)
    if series < direct and delays * paths.length <= _MOST_DENSE_TAPS:
        return SeriesFilter(paths)
    return DirectFilter(paths)
