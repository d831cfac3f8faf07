# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths of a channel, from known cells that lie beside unknown data.

The channel carries data into some of the cells that the pilot reaches. There it counts as noise,
so each cell is weighted by the power that the paths found so far bring to it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..channels.measured import PULSES
from ..dsp.grid import Grid, as_matrix
from ..dsp.modem import modulate
from .path_fit import MAP_STEPS, Fit, SearchLimits, fit_gains, revised, search, search_delays

MAX_PRODUCTS = 2**24  # samples that hold some pilot, times the delays at which they are seen
_SKIRT = 4  # delay bins beyond the search, in which a pulse still says much
_FIRST_NOISE = 0.01  # of the data's power, until it has been measured
_STAGES = (1, 2, 4, 12)  # paths found before the weights are renewed. The last choose the pulse
_LAST_STAGES = 3
_PATH_COST = 8  # times a cell's noise: what one more path must explain, when pulses are compared


class EmbeddedPilot:
    """What holds for every frame with this pilot.

    Args:
        grid: the frame's shape and guard.
        sent: (M*N,), zero in the cells that are not known.
        known: (M*N,) bool.
        longest: the delay, in bins, up to which to search.

    Attributes:
        rows: (R,), the delay rows that the pilot can reach. The cells seen are (N, R).
        lags: (L,), the whole delays from the pilot's rows to those.
        copies: sparse (N*R, L): the pilot's samples in those rows, at each lag.
    """

    def __init__(self, grid: Grid, sent: np.ndarray, known: np.ndarray, longest: int) -> None:
        self.grid, self.delays = grid, search_delays(grid, longest, grid.delay_bins)
        self._powers = abs(as_matrix(grid, sent).astype(complex)) ** 2
        self._data = ~as_matrix(grid, known) & (np.arange(grid.delay_bins) < grid.data_rows)
        reach = np.arange(int(self.delays[0]) - _SKIRT, int(self.delays[-1]) + _SKIRT + 1)
        used = np.flatnonzero(self._powers.any(axis=0))
        self.rows = np.unique((used[:, None] + reach) % grid.delay_bins)
        self.lags = reach
        self.copies = self._copies(modulate(grid, sent).astype(complex))
        self.exposure = self._exposure(longest)

    def _copies(self, samples: np.ndarray) -> "scipy.sparse.csr_matrix":
        from scipy.sparse import csr_matrix  # slow to import, and most receivers do without

        sent = np.flatnonzero(abs(samples) > 1e-6 * abs(samples).max())
        if sent.size * self.lags.size > MAX_PRODUCTS:
            raise ValueError(
                f"the pilot fills {sent.size} samples, sought at {self.lags.size} delays; the "
                f"limit on their product is {MAX_PRODUCTS}. Use fewer delay rows or a shorter guard"
            )
        times = (self.grid.symbol_starts[:, None] + self.rows).ravel()
        places = np.full(samples.size + self.lags.size, -1)  # early times wrap round to the end
        places[times] = np.arange(times.size)
        reached = places[sent[:, None] + self.lags]
        sample, lag = np.nonzero(reached >= 0)
        entries = samples[sent[sample]], (reached[sample, lag], lag)
        return csr_matrix(entries, (times.size, self.lags.size))

    def _exposure(self, longest: int) -> np.ndarray:
        """The data that one slow path could bring to each cell, if the guard cells cover it."""
        symbols = self.grid.doppler_bins
        data = np.flatnonzero(self._data[self._powers.sum(axis=1).argmax()])
        run = np.diff(data, append=data[:1] + self.grid.delay_bins).max(initial=1) - 1
        spread = np.zeros(self._data.shape)
        spread[:, 0] = 1 / (1 + scipy.fft.fftfreq(symbols, 1 / symbols) ** 2)
        leak = _convolved(self._data, spread / spread.sum())
        delays = np.arange(min(longest, run // 2) + 1)
        return np.max([leak[:, self.rows - delay] for delay in delays], axis=0)

    def leak(self, fit: Fit, pulse: str, beyond: float = 0) -> np.ndarray:
        """The power that paths bring to each cell, from data of power 1: (N, M).

        Only the parts of their pulses count that are at least `beyond` bins from the peak.
        """
        symbols, rows = self._data.shape
        turns = np.exp(2j * np.pi * fit.places[1, :, None] * np.arange(symbols) / symbols)
        dopplers = abs(fit.gains[:, None] * scipy.fft.fft(turns, norm="forward")) ** 2
        offsets = (np.arange(rows) - fit.places[0, :, None] + rows / 2) % rows - rows / 2
        delays = PULSES[pulse](offsets) ** 2 * (abs(offsets) >= beyond)
        return _convolved(self._data, dopplers.T @ delays)

    def energies(self, weights: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """Roughly the weighted energy of a path of gain 1 at each point of the map: (4 N, D)."""
        every = np.zeros(self._data.shape)
        every[:, self.rows] = weights**2
        mirrored = np.roll(self._powers[::-1, ::-1], (1, 1), (0, 1))
        whole = _convolved(every, mirrored)[:, self.lags % every.shape[1]] @ filters.T**2
        size = MAP_STEPS * len(whole)
        below, share = np.divmod((np.arange(size) - size // 2) / MAP_STEPS, 1)
        below, above = (whole[(below.astype(int) + step) % len(whole)] for step in (0, 1))
        return below + share[:, None] * (above - below) + 1e-9 * whole.max()


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cyclic convolution of two arrays of powers, (N, M)."""
    spectrum = scipy.fft.rfft2(first.astype(float)) * scipy.fft.rfft2(second)
    return np.maximum(scipy.fft.irfft2(spectrum, first.shape), 0)


class WeightedCells:
    """An `Observation`: the cells (N, R) that a pilot reaches, each over its noise's deviation."""

    def __init__(
        self, pilot: EmbeddedPilot, cells: np.ndarray, variances: np.ndarray, pulse: str
    ) -> None:
        self._pilot, self._pulse, self._weights = pilot, PULSES[pulse], variances**-0.5
        self.values, self.delays = (cells * self._weights).ravel(), pilot.delays
        self._filters = self._pulse(pilot.lags - self.delays[:, None])
        self._energies = pilot.energies(self._weights, self._filters)

    def search(self, limits: SearchLimits, places: np.ndarray | None = None) -> Fit:
        """The paths, starting from any that were found with other weights."""
        start = None if places is None else revised(self, places, limits)
        return search(self, limits, self._energies, start)

    def responses(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """With the turn that Doppler gives each sample."""
        pilot, grid = self._pilot, self._pilot.grid
        samples = (pilot.copies @ self._pulse(pilot.lags[:, None] - delays)).T
        turn = 2j * np.pi * dopplers[:, None] / (grid.doppler_bins * grid.symbol_len)
        turned = np.exp(turn * (grid.symbol_starts - delays[:, None]))[:, :, None]
        turned = turned * np.exp(turn * pilot.rows)[:, None]
        turned *= samples.reshape(turned.shape)
        cells = scipy.fft.fft(turned, axis=1, norm="ortho", overwrite_x=True)
        cells *= self._weights
        return cells.reshape(delays.size, self.values.size)

    def profiles(self, values: np.ndarray) -> np.ndarray:
        """Each symbol's correlation with the pilot."""
        copies, (symbols, rows) = self._pilot.copies.tocoo(), self._weights.shape
        samples = scipy.fft.ifft(values.reshape(symbols, rows) * self._weights, axis=0).ravel()
        sums = np.zeros((symbols, copies.shape[1]), complex)
        np.add.at(sums, (copies.row // rows, copies.col), samples[copies.row] * copies.data.conj())
        return sums @ self._filters.T


class EmbeddedFit(NamedTuple):
    """What `fit_embedded` finds in one frame."""

    fit: Fit
    pulse: str
    noise_var: float  # of a cell, if the data has power 1


def fit_embedded(pilot: EmbeddedPilot, received: np.ndarray, limits: SearchLimits) -> EmbeddedFit:
    """Fit paths to one frame (M*N,). The weights are renewed as more of them become known."""
    frame, pulse = as_matrix(pilot.grid, received), next(iter(PULSES))
    cells = frame[:, pilot.rows].astype(complex)
    variances, places = _FIRST_NOISE + pilot.exposure, np.zeros((2, 0))
    for most in _STAGES:
        few = replace(limits, max_paths=min(most, limits.max_paths))
        fit = WeightedCells(pilot, cells, variances, pulse).search(few, places)
        if not cells.any():
            return EmbeddedFit(fit, pulse, 0.0)
        variances, _ = _variances(pilot, frame, variances, fit, pulse)
        places, limits = fit.places, replace(limits, least_noise=1)
    observation = WeightedCells(pilot, cells, variances, pulse)
    fit = observation.search(few, places)
    if _with_whole_delays(observation, fit) is None:
        fits = {pulse: fit}
        for name in list(PULSES)[1:]:
            fits[name] = WeightedCells(pilot, cells, variances, name).search(few)
        pulse = min(fits, key=lambda name: fits[name].error + _PATH_COST * fits[name].gains.size)
        fit = fits[pulse]
    for _ in range(_LAST_STAGES):  # paths that are still missing pass for noise, and hide others
        variances, _ = _variances(pilot, frame, variances, fit, pulse)
        observation, count = WeightedCells(pilot, cells, variances, pulse), fit.gains.size
        fit = observation.search(limits, fit.places)
        if fit.gains.size <= count:
            break
    fit = _with_whole_delays(observation, fit) or fit
    return EmbeddedFit(fit, pulse, _variances(pilot, frame, variances, fit, pulse)[1])


def _with_whole_delays(observation: WeightedCells, fit: Fit) -> Fit | None:
    """The fit with its delays rounded, if noise can explain what that loses."""
    places, count = np.array([np.rint(fit.places[0]) + 0.0, fit.places[1]]), fit.gains.size
    whole = fit_gains(observation, places)
    chance = (count + 4 * np.sqrt(2 * count)) / 2 * fit.error / observation.values.size
    return whole if whole.error <= fit.error + chance else None


def _variances(
    pilot: EmbeddedPilot, frame: np.ndarray, before: np.ndarray, fit: Fit, pulse: str
) -> tuple[np.ndarray, float]:
    """The power of noise and data in each cell (N, R), and that of the noise alone.

    It is what the paths leak, plus a constant and what other paths might leak. Those two are scaled
    to what `fit` has left, whose cells had the variances `before`.
    """
    from scipy.optimize import nnls  # slow to import, and most receivers do without

    floor = 1e-9 * float(np.mean(abs(frame[:, pilot.rows].astype(complex)) ** 2))
    powers = abs(fit.residual.reshape(before.shape)) ** 2 * before + floor
    powers *= powers.size / (powers.size - 2 * fit.gains.size)
    leak = pilot.leak(fit, pulse)
    full = leak > leak.max() / 2
    # A median, so that the pilot does not count.
    data_power = np.median(abs(frame[full]) ** 2 / leak[full]) / np.log(2) if full.any() else 0.0
    leak = leak[:, pilot.rows]
    terms = np.stack([np.ones(before.shape), pilot.exposure + 1e-9], axis=-1)
    variances, data = before * np.mean(powers / before), data_power * leak
    for _ in range(4):
        # No cell counts for much, so that one with a path that was missed does not pass for noise.
        rest = np.minimum(powers / variances, 10) - data / variances
        system = (terms / variances[..., None]).reshape(-1, 2)
        sizes = np.linalg.norm(system, axis=0)
        scales = nnls(system / sizes, rest.ravel())[0] / sizes
        variances = data + np.maximum(terms @ scales, 0.1 * variances.min())
    variances += floor
    quiet = variances <= 1.5 * variances.min()
    measured = float(powers[quiet].mean())
    # A pulse's tail brings the same data to many rows, where it would add up to a false path.
    variances += pilot.rows.size / 3 * data_power * pilot.leak(fit, pulse, 1)[:, pilot.rows]
    return variances, max(measured - float(leak[quiet].mean()), 0.1 * measured)
