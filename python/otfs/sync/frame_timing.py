# SPDX-License-Identifier: GPL-3.0-or-later
"""The timing of frames that have no preamble, from the samples that each symbol sends twice.

Take the last such sample of a symbol, `shift` samples from where it is due. It differs from its
first copy only by the noise, and by the paths whose delays are not from `shift` to `shift + taps`.
So the shift with the least difference holds all the paths.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..pilots.base import Pilots

_TIMING_SYMBOLS = 128  # over which a stream's timing is averaged
_FIT_SYMBOLS = 2048  # and the evidence that its pilots lie elsewhere
_AS_GOOD = 1.5  # times the least difference
_LEAST_DIFFERENCE = 1e-5  # of the power
_LEAST_COHERENCE = 0.25  # of the two copies, which is an SNR of -5 dB
_SURE = 5.0  # standard deviations


class FrameTiming:
    """Finds the shift at which to read each frame, and notices pilots that no shift can hold.

    It is given *spans*: frames with `before` samples ahead of each, and `after` samples behind.

    Attributes:
        earliest, latest: the least and the greatest shift.
        noise_var: of the last frame, with the power of any paths that its shift left out.
    """

    def __init__(self, pilots: Pilots) -> None:
        grid, taps = pilots.grid, pilots.taps
        self._grid, self._repeat = grid, pilots.repetition()
        half = grid.symbol_len // 2
        self.earliest, self.latest = -min(taps + taps // 2, half), min(taps // 2, half - 1)
        self.before, self.after = pilots.lead - self.earliest + self._repeat.lag, taps + self.latest
        self._shifts = np.arange(grid.symbol_len) - half
        self._allowed = (self._shifts >= self.earliest) & (self._shifts <= self.latest)
        self._width = max(1, min(taps, self._repeat.reach) // 2)
        self._recent: np.ndarray = np.zeros((2, grid.symbol_len), np.complex64)
        self._coherence: np.ndarray = np.zeros(grid.symbol_len, complex)
        self._symbols = 0
        self.noise_var = self._noise_share = 0.0

    def __call__(self, spans: np.ndarray, has_lead: bool, has_tail: bool) -> np.ndarray:
        """The shifts (F,) of frames that are, or are not, joined to one before and one after."""
        sums = self._folded(spans, has_lead, has_tail)
        self._note_coherence(sums)
        if has_lead or has_tail:  # a stream keeps its timing from frame to frame
            kept = math.exp(-self._grid.doppler_bins / _TIMING_SYMBOLS)
            for each in sums:
                each[...] = self._recent = (
                    kept * self._recent + (1 - kept) * each if self._recent.any() else each.copy()
                )
        products, powers = sums[:, 0], sums[:, 1].real
        places, noise = _valleys(products, powers, self._allowed, self._width)
        self.noise_var = float(noise[-1])
        self._noise_share = self.noise_var / (float(powers[-1, places[-1]]) + 1e-30)
        shifts = self._shifts[places]
        return shifts if has_tail else np.minimum(shifts, 0)

    def pilots_fit(self) -> bool:
        """False if there are no pilots within reach, or some of their power arrives outside it."""
        looks = min(self._symbols, _FIT_SYMBOLS) * self._width
        if looks < 32:
            return True
        usual = np.median(self._coherence.real) + 1j * np.median(self._coherence.imag)
        level = abs(uniform_filter1d(self._coherence - usual, self._width, mode="wrap"))
        best = int(np.argmax(level * self._allowed))
        apart = abs(np.roll(self._shifts, best - level.size // 2))
        outside = level[apart >= self._repeat.reach + self._width // 2].max(initial=0)
        is_sure = outside > _SURE / math.sqrt(looks)
        explains_noise = 0.6 < outside / (self._noise_share + 1e-30) < 3  # which it counts as
        return not ((is_sure and explains_noise) or self._noise_share > 1 - _LEAST_COHERENCE)

    def _folded(self, spans: np.ndarray, has_lead: bool, has_tail: bool) -> np.ndarray:
        """For each shift, the mean product of the two copies and their mean power: (F, 2, S)."""
        grid, lag = self._grid, self._repeat.lag
        times = self.after + np.arange(grid.frame_len).reshape(grid.doppler_bins, -1)
        is_heard = (has_lead | (times >= lag)) & (has_tail | (times < grid.frame_len))
        weights = (is_heard / np.maximum(is_heard.sum(axis=0), 1)).astype(np.float32)
        first = self.before + self.after
        late, early = (
            spans[:, start : start + grid.frame_len].reshape(-1, *times.shape)
            for start in (first, first - lag)
        )
        powers = (late.real**2 + late.imag**2 + early.real**2 + early.imag**2) / 2
        sums = np.stack([(each * weights).sum(axis=1) for each in (late * early.conj(), powers)], 1)
        sums[~np.isfinite(sums).all(axis=(1, 2))] = 0
        places = np.add.outer(self._repeat.ends, self._shifts) - 1 - self.after
        return sums[..., places % grid.symbol_len].mean(axis=2)

    def _note_coherence(self, sums: np.ndarray) -> None:
        symbols = len(sums) * self._grid.doppler_bins
        self._symbols += symbols
        share = min(1.0, symbols / min(self._symbols, _FIT_SYMBOLS))
        coherence = sums[:, 0].sum(axis=0) / (sums[:, 1].real.sum(axis=0) + 1e-30)
        self._coherence += share * (coherence - self._coherence)


def _valleys(
    products: np.ndarray, powers: np.ndarray, allowed: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """In each row (F, S), the middle of the places where the copies differ least; and by how much.

    The least is sought within `width` of a broad valley, since one place may be low by chance.
    """
    places, rows = np.arange(powers.shape[1]), np.arange(len(powers))
    floor = _LEAST_DIFFERENCE * powers.max(axis=1, keepdims=True) + 1e-30
    broad = [uniform_filter1d(each, 2 * width - 1, mode="wrap") for each in (products, powers)]
    rough = np.argmax(abs(broad[0]) / (broad[1] + floor) + allowed, axis=1)
    near = allowed & (abs(places - rough[:, None]) <= width)
    # A frequency offset turns the products. The places that are most alike tell by how much.
    turned = products * np.exp(-1j * np.angle(broad[0][rows, rough]))[:, None]
    alike = near * (floor / (abs(powers - turned.real) + floor + 1e-3 * powers)) ** 2
    turned *= np.exp(-1j * np.angle(np.sum(turned * alike, axis=1)))[:, None]
    differences = np.where(allowed & (powers > 0), abs(powers - turned.real) + floor, np.inf)
    best = np.where(near, differences, np.inf).argmin(axis=1)
    is_good = differences <= _AS_GOOD * differences[rows, best, None]
    runs = np.cumsum(~is_good, axis=1)
    valley = is_good & (runs == runs[rows, best, None]) & allowed
    middles = np.where(
        valley.any(axis=1), (valley @ places) // np.maximum(valley.sum(axis=1), 1), rough
    )
    return middles, np.nan_to_num(differences[rows, middles], posinf=0)
