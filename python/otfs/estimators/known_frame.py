# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths of a channel, from a frame whose contents are known, wholly or in part."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..channels.measured import PULSES, SoundedPath
from ..common.checks import real_number
from ..dsp.grid import Grid, as_matrix, check_grid, known_cells, one_frame
from ..dsp.modem import from_symbols, modulate, to_symbols
from ..dsp.windows import Window, invertible_weights
from .embedded import EmbeddedPilot, fit_embedded
from .path_fit import DEFAULT_MAX_PATHS, MAP_STEPS, Fit, SearchLimits, search, search_delays

MAX_SOUNDING_CELLS = 2**18
# Filters disagree on what a fractional delay does at the band's edges, so those are left out.
_BAND_EDGE = 1 / 3  # cycles per sample
_LEAST_REACH = 8  # bins searched, however short the guard
_TAPER = 3.5  # Kaiser's beta, against side lobes along delay


def check_sounding_grid(grid: Grid) -> Grid:
    """Return `grid` if its frames can show paths."""
    rows, symbols = max(check_grid(grid).delay_bins, grid.guard_len), grid.doppler_bins
    if grid.delay_bins < 8 or symbols < 2 or rows * symbols > MAX_SOUNDING_CELLS:
        raise ValueError(
            f"to show paths, grid must have at least 8 delay bins, at least 2 Doppler bins and at "
            f"most {MAX_SOUNDING_CELLS} cells, not {grid.delay_bins} x {symbols}. A guard longer "
            "than the delay bins counts in their place"
        )
    return grid


class KnownFrame:
    """An `Observation`: the inner subcarriers of each symbol. Arguments as for `extract_paths`."""

    def __init__(
        self, grid: Grid, sent: ArrayLike, received: ArrayLike, sample_rate: float, window: Window
    ) -> None:
        self._grid, rows = check_sounding_grid(grid), grid.delay_bins
        sent, received = one_frame(grid, sent, "sent"), one_frame(grid, received, "received")
        if not sent.any():
            raise ValueError("sent is all zeros: give the frame that went into the modulator")
        sample_rate = real_number("sample_rate", sample_rate, 1e-3)
        self.delay_bin_s = 1 / sample_rate
        self.doppler_bin_hz = sample_rate / (grid.doppler_bins * grid.symbol_len)
        self.delays = search_delays(grid, max(grid.guard_len, _LEAST_REACH), grid.delay_span)

        edge = int(_BAND_EDGE * rows)
        self._inner = np.arange(-edge, edge + 1)
        self._times = grid.symbol_starts[:, None] + np.arange(rows)
        size = scipy.fft.next_fast_len(grid.frame_len + self.delays.size // MAP_STEPS)
        self._spectrum = scipy.fft.fft(modulate(grid, sent).astype(complex), size)
        self._frequencies = scipy.fft.fftfreq(size)
        self._sent = self._subcarriers(to_symbols(grid, sent))
        self._taper = np.kaiser(self._inner.size, _TAPER)
        weights = invertible_weights(window, grid.doppler_bins)[:, None]
        self._received = to_symbols(grid, received) / weights
        self.values = self._subcarriers(self._received).ravel()

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """Exact, with the interference between subcarriers that Doppler brings."""
        ramps = np.exp(-2j * np.pi * delays[:, None] * self._frequencies)
        return self._subcarriers(self._symbols(ramps, delays, dopplers)).reshape(delays.size, -1)

    def best_pulse(self, fit: Fit) -> str:
        """The pulse with which the paths best explain the whole band."""
        size = self._spectrum.size
        offsets = scipy.fft.fftfreq(size, 1 / size) - fit.places[0, :, None]

        def error(pulse: str) -> float:
            symbols = self._symbols(scipy.fft.fft(PULSES[pulse](offsets)), *fit.places)
            return float(np.linalg.norm(self._received - np.tensordot(fit.gains, symbols, 1)))

        return min(PULSES, key=error)

    def _symbols(self, filters: np.ndarray, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """The samples (P, N, M) that paths of gain 1 give, whose delays have these spectra."""
        grid = self._grid
        symbols = np.take(scipy.fft.ifft(self._spectrum * filters), self._times, axis=1)
        turn = 2j * np.pi * dopplers[:, None] / (grid.doppler_bins * grid.symbol_len)
        symbols *= np.exp(turn * (grid.symbol_starts - delays[:, None]))[:, :, None]
        symbols *= np.exp(turn * np.arange(grid.delay_bins))[:, None]
        return symbols

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """Each symbol's correlation with what was sent."""
        grid, subcarriers = self._grid, values.reshape(self._sent.shape)
        if grid.guard in ("rcp", "rzp") and 4 * grid.guard_len > grid.delay_bins:
            return self._across_symbols(subcarriers)
        return self._to_delays(subcarriers * self._sent.conj())

    def _across_symbols(self, subcarriers: np.ndarray) -> np.ndarray:
        """The same where a long delay brings a symbol mostly the samples of the one before."""
        grid, rows = self._grid, self._grid.delay_bins
        spectra = np.zeros((grid.doppler_bins, rows), complex)
        spectra[:, self._inner] = subcarriers * self._taper
        size = (back := max(rows, grid.guard_len)) + 2 * rows
        sent = np.pad(scipy.fft.ifft(self._spectrum)[: grid.frame_len], (back, rows))
        around = scipy.fft.fft(sent[grid.symbol_starts[:, None] + np.arange(size)])
        products = scipy.fft.fft(scipy.fft.ifft(spectra), size) * around.conj()
        fine = np.zeros((grid.doppler_bins, MAP_STEPS * size), complex)
        fine[:, np.rint(scipy.fft.fftfreq(size) * size).astype(int)] = products
        return scipy.fft.ifft(fine)[:, np.rint(MAP_STEPS * (self.delays - back)).astype(int)]

    def _to_delays(self, subcarriers: np.ndarray) -> np.ndarray:
        spectra = np.zeros((self._grid.doppler_bins, MAP_STEPS * self._grid.delay_bins), complex)
        spectra[:, self._inner] = subcarriers * self._taper
        return scipy.fft.ifft(spectra)[:, np.rint(MAP_STEPS * self.delays).astype(int)]

    def _subcarriers(self, symbols: np.ndarray) -> np.ndarray:
        return np.take(scipy.fft.fft(symbols.astype(complex, copy=False)), self._inner, axis=-1)


class RoughFrame(KnownFrame):
    """A quicker `Observation`, for displays.

    It pools neighbouring subcarriers, and takes the interference between them for noise.
    """

    def __init__(
        self, grid: Grid, sent: ArrayLike, received: ArrayLike, sample_rate: float, window: Window
    ) -> None:
        super().__init__(grid, sent, received, sample_rate, window)
        self.delays = self.delays[: MAP_STEPS * grid.delay_bins]  # it sees them on a circle
        pooled = max(1, MAP_STEPS * grid.delay_bins // (3 * self.delays.size))
        starts = np.arange(0, self._inner.size, pooled)
        self._sizes = np.sqrt(np.add.reduceat(np.abs(self._sent) ** 2, starts, axis=1)) + 1e-30
        products = self.values.reshape(self._sent.shape) * self._sent.conj()
        self.values = (np.add.reduceat(products, starts, axis=1) / self._sizes).ravel()
        self._counts = np.diff(starts, append=self._inner.size)
        self._centres = (self._inner[starts] + (self._counts - 1) / 2) / grid.delay_bins

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """As if the channel were still within each symbol."""
        grid, turn = self._grid, 2j * np.pi * dopplers[:, None]
        elapsed = self._times.mean(axis=1) - delays[:, None]
        phases = np.exp(turn * elapsed / (grid.doppler_bins * grid.symbol_len))
        ramps = np.exp(-2j * np.pi * delays[:, None] * self._centres)
        return (phases[:, :, None] * ramps[:, None] * self._sizes).reshape(delays.size, -1)

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """Each symbol's impulse response."""
        gains = values.reshape(self._sizes.shape) / np.maximum(self._sizes, self._sizes.mean() / 3)
        return self._to_delays(np.repeat(gains, self._counts, axis=1))


def extract_paths(
    grid: Grid,
    sent: ArrayLike,
    received: ArrayLike,
    sample_rate: float,
    window: Window = "rect",
    max_paths: int = DEFAULT_MAX_PATHS,
    *,
    known: ArrayLike | None = None,
) -> list[SoundedPath]:
    """Measure the paths that stand out of the noise, finer than the grid, from one known frame.

    Args:
        grid: of at least 8 x 2 and at most 262,144 cells. Delays are sought within its guard.
        sent: one frame as it went into `modulate`, (M*N,) or (N, M), with data, a pilot or both.
        received: that frame as it came out of `demodulate`.
        sample_rate: of the modulator's samples, in hertz.
        window: as given to `demodulate`.
        max_paths: the most to find, from 1 to 64.
        known: for a frame with unknown data, true for the pilot and its guard cells. It is shaped
            as a frame. The other cells of `sent` are ignored.

    Returns:
        Named tuples of `delay_s`, `doppler_hz` and a complex `gain`, strongest first, with t = 0 at
        the frame's first sample. The list, or any part of it, is a channel for `equalize`, the
        equalizer block and `channel_to_pmt`.
    """
    limits = SearchLimits(max_paths)
    sample_rate = real_number("sample_rate", sample_rate, 1e-3)
    mask = None if known is None else known_cells(check_sounding_grid(grid), known)
    if mask is None or as_matrix(grid, mask)[:, : grid.data_rows].all():
        observation = KnownFrame(grid, sent, received, sample_rate, window)
        fit = search(observation, limits)
        pulse = observation.best_pulse(fit)
    else:
        sent = np.where(mask, one_frame(grid, sent, "sent"), 0)
        if not sent.any():
            raise ValueError(
                "sent is zero in every known cell: known must be true for the pilot and its guard "
                "cells, and false for the data"
            )
        symbols = to_symbols(grid, one_frame(grid, received, "received"))
        cells = from_symbols(grid, symbols / invertible_weights(window, grid.doppler_bins)[:, None])
        pilot = EmbeddedPilot(grid, sent, mask, max(grid.guard_len, _LEAST_REACH))
        fit, pulse, _ = fit_embedded(pilot, cells, limits)
    paths = fit.paths(1 / sample_rate, sample_rate / (grid.doppler_bins * grid.symbol_len))
    return [path.on_frame(sample_rate, pulse) for path in paths]
