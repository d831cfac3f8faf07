# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures of a burst that do not lean on the pilots, and so hold when those have failed."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from ..dsp.pulse import HALF_SPAN, SAMPLES_PER_CHIP
from ..link.layout import CHIRP_LEN, TRAINING_PERIOD, Layout
from ..sync.body import SyncHypothesis
from ..sync.preamble import shaped

_PERIOD = SAMPLES_PER_CHIP * TRAINING_PERIOD
_LATEST_ECHO = 1024  # chips
_FAINTEST_ECHO = 0.002  # of the strongest path's power
SPECTRUM_BINS = 64


class Silence(NamedTuple):
    """What is heard just before a burst."""

    snr: float  # that it would allow
    is_narrow: bool  # whether it fills only a small part of the band
    frequency: float  # of its centre, in cycles a chip


class Band(NamedTuple):
    """The part of a spectrum that stands above the noise, in cycles a chip."""

    centre: float
    width: float


class Symptoms:
    """Of one burst, at one antenna, as a hypothesis has cleaned and aligned it."""

    def __init__(self, layout: Layout, hypothesis: SyncHypothesis, antenna: int) -> None:
        self._layout, (start, _, self._frequency) = layout, hypothesis.alignment
        self._start, samples = round(start), hypothesis.samples[antenna]
        self._samples = samples - samples.mean()
        if not np.isfinite(self._samples[0]):
            self._samples = np.nan_to_num(samples - np.nanmean(samples))
        self._power = float(self._samples[self._start :].var()) + 1e-30
        self.silence = self._listen_to_silence()
        # Before a stream's first sample there are only the search's own zeros.
        self.has_silence = hypothesis.burst.offset + start >= SAMPLES_PER_CHIP * layout.silence

    def _listen_to_silence(self) -> Silence:
        """Echoes fill its start and early paths its end, so take its quietest third."""
        third = SAMPLES_PER_CHIP * self._layout.silence // 3
        end = max(self._start, 3 * third)
        thirds = self._samples[end - 3 * third : end].reshape(3, -1)
        thirds = thirds - thirds.mean(axis=1, keepdims=True)
        noise = float(thirds.var(axis=1).min()) + 1e-30
        turn = np.vdot(thirds[:, :-1], thirds[:, 1:]) / (np.vdot(thirds, thirds).real + 1e-30)
        snr = SAMPLES_PER_CHIP * max(self._power - noise, 0) / noise
        return Silence(snr, bool(abs(turn) > 0.8), float(np.angle(turn)) / math.pi)

    def _centred(self, first: int, count: int) -> np.ndarray:
        samples = self._samples[first : first + count]
        return samples * np.exp(-1j * np.pi * self._frequency * np.arange(samples.size))

    @functools.cached_property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The delays in chips from the burst's start, and the shares of the power, by the chirp."""
        preamble, chirp = shaped(self._layout.preamble), shaped(self._layout.preamble[:CHIRP_LEN])
        samples = self._centred(0, self._start + SAMPLES_PER_CHIP * _LATEST_ECHO + chirp.size)
        power = _correlation(samples, chirp)
        lags = np.union1d(_peaks(power), [power.argmax()])
        # The strongest paths hide faint ones under their side lobes.
        rest = _correlation(_without(samples, preamble, lags[np.argsort(power[lags])[-4:]]), chirp)
        faint = _peaks(rest)
        faint = faint[abs(faint[:, None] - lags).min(axis=1) > 6]
        power[faint] = rest[faint]
        lags = np.union1d(lags, faint)
        lags = lags[power[lags] >= _FAINTEST_ECHO * power[lags].max()]
        return (lags - self._start) / SAMPLES_PER_CHIP, power[lags] / (power[lags].sum() + 1e-30)

    @functools.cached_property
    def doppler_spread(self) -> float:
        """Root mean square, in cycles a chip, from how fast the training's periods grow unlike.

        The pilots come once a symbol, so a spread past their limit may look small to them.
        """
        layout = self._layout
        skipped = math.ceil(max(self.paths[0].max(), 0) / TRAINING_PERIOD) + 1
        periods = layout.training_len // TRAINING_PERIOD - skipped - 1
        lag = _PERIOD * min(
            max(round(layout.grid.symbol_len / 4 / TRAINING_PERIOD), 1), periods // 2
        )
        if lag <= 0:
            return 0.0
        first = self._start + SAMPLES_PER_CHIP * (HALF_SPAN + CHIRP_LEN) + skipped * _PERIOD
        training = self._centred(first, periods * _PERIOD)
        early, late = training[:-lag], training[lag:]
        energies = np.vdot(early, early).real * np.vdot(late, late).real
        unlike = (
            (math.sqrt(energies) - abs(np.vdot(early, late))) / max(early.size, 1) / self._power
        )
        unlike += float(np.mean(abs(early)) - np.mean(abs(late))) ** 2 / (2 * self._power)
        noise = 1.5 * SAMPLES_PER_CHIP / (self.silence.snr + SAMPLES_PER_CHIP)
        return math.sqrt(2 * max(unlike - noise, 0)) / (math.pi * lag)


def _without(samples: np.ndarray, preamble: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Less the copies of the preamble near those lags that fit best."""
    near = np.unique(np.maximum(lags[:, None] + np.arange(-2, 3), 0))
    copies = np.zeros((near.size, samples.size + preamble.size), np.complex64)
    for copy, lag in zip(copies, near, strict=True):
        copy[lag : lag + preamble.size] = preamble
    copies = copies[:, : samples.size]
    # Not by matrix products, which would set the threads of BLAS spinning beside a live receiver.
    gram = [[np.vdot(row, column) for column in copies] for row in copies]
    gains = np.linalg.lstsq(gram, [np.vdot(row, samples) for row in copies], rcond=1e-5)[0]
    return samples - np.einsum("i,it->t", gains, copies)


def _correlation(samples: np.ndarray, chirp: np.ndarray) -> np.ndarray:
    size = scipy.fft.next_fast_len(samples.size)
    product = scipy.fft.fft(samples, size) * scipy.fft.fft(chirp, size).conj()
    return abs(scipy.fft.ifft(product)[: samples.size - chirp.size + 1]) ** 2


def _peaks(power: np.ndarray) -> np.ndarray:
    """Those far above the level around them, which the frame's data raises; no side lobes."""
    pieces = np.array_split(power, max(1, power.size // 128))
    medians = maximum_filter1d([np.median(piece) for piece in pieces], 3)
    floor = np.repeat(medians, [piece.size for piece in pieces])
    is_peak = (power == maximum_filter1d(power, 3)) & (power > 25 * floor)
    # One path's first side lobe has 5% of its power, and a neighbour's may add to that.
    return np.flatnonzero(is_peak & (power > 0.1 * maximum_filter1d(power, 13)))


def spectrum_of(samples: np.ndarray) -> np.ndarray:
    """The power in SPECTRUM_BINS parts of the sampled band, without DC."""
    rows = samples[: samples.size - samples.size % SPECTRUM_BINS].reshape(-1, SPECTRUM_BINS)
    with np.errstate(all="ignore"):
        spectra = scipy.fft.fft((rows - rows.mean()) * np.hanning(SPECTRUM_BINS))
        return np.nan_to_num(np.sum(abs(spectra) ** 2, axis=0), posinf=0)


def occupied_band(spectrum: np.ndarray) -> Band | None:
    """What stands 6 dB above the quietest quarter of a spectrum, and within 20 dB of its top."""
    occupied = spectrum > max(4 * np.quantile(spectrum, 0.25), 0.01 * spectrum.max())
    if not occupied.any():
        return None
    direction = np.sum(np.exp(2j * np.pi * np.flatnonzero(occupied) / SPECTRUM_BINS))
    return Band(float(np.angle(direction)) / math.pi, SAMPLES_PER_CHIP * float(occupied.mean()))
