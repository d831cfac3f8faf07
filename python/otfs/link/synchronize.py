"""From a burst as it arrived to its body at the chip rate, free of offsets.

The training gives the frequency offset, and the chirp the timing; the pilots refine the first.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _kernels
from .layout import CHIRP_LEN, TRAINING_PERIOD, Layout
from .level import Level
from .pulse import HALF_SPAN, PULSE_TAPS, SAMPLES_PER_CHIP, pulse_taps
from .search import Burst, burst_span

_LEAST_COMB = 2.2  # the training's comb over the mean spectrum; noise gives 1, a clean signal 8
_PADDING = 2  # of the training's spectrum
_PHASES = 64
_PULSES = pulse_taps(np.arange(_PHASES) / _PHASES)
_QUIET_SAMPLES = 48  # at the start of a burst, before any path has arrived


class Arrival(NamedTuple):
    """How a burst arrived."""

    offset: float  # where in the stream its first sample arrived, by the strongest path
    strongest_tap: int  # that path's delay in the body
    frequency: float  # the offset, in cycles per chip
    level: Level


class Synchronizer:
    """Holds tables only, so several threads may share it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._training_start = SAMPLES_PER_CHIP * (layout.silence + CHIRP_LEN)
        self._head_len = self._training_start + SAMPLES_PER_CHIP * layout.training_len
        size = _PADDING * layout.training_len  # bins in the band
        teeth = np.arange(size) - size // 2 - size // TRAINING_PERIOD // 2
        self._teeth = teeth.reshape(TRAINING_PERIOD, -1) % (SAMPLES_PER_CHIP * size)

        self._lags = 2 * SAMPLES_PER_CHIP * layout.silence
        self._chirp_len = scipy.fft.next_fast_len(self._lags + SAMPLES_PER_CHIP * CHIRP_LEN)
        spaced = np.zeros(SAMPLES_PER_CHIP * CHIRP_LEN, complex)
        spaced[::SAMPLES_PER_CHIP] = layout.preamble[:CHIRP_LEN]
        shaped = np.convolve(spaced, pulse_taps())
        shaped = np.roll(
            np.pad(shaped, (0, self._chirp_len - shaped.size)), -SAMPLES_PER_CHIP * HALF_SPAN
        )
        self._chirp_spectrum = np.fft.fft(shaped - shaped.mean()).conj().astype(np.complex64)
        self._last_start = burst_span(layout) - SAMPLES_PER_CHIP * layout.body_len - PULSE_TAPS

    def __call__(self, bursts: Sequence[Burst]) -> tuple[list[int], np.ndarray, list[Arrival]]:
        """Return which bursts are real, their bodies (F, body_len) at unit power, and more."""
        layout = self._layout
        heads = np.stack([burst.samples[: self._head_len] for burst in bursts])
        frequency, comb = self._coarse_frequency(heads)
        real = np.flatnonzero(comb > _LEAST_COMB).tolist()
        bodies = np.empty((len(real), layout.body_len), np.complex64)
        if not real:
            return real, bodies, []
        heads, frequency = heads[real], frequency[real]
        peak, tap = self._timing(heads)
        peak += frequency * CHIRP_LEN * SAMPLES_PER_CHIP  # a chirp mistakes frequency for delay
        start = peak + SAMPLES_PER_CHIP * (layout.preamble.size - HALF_SPAN - tap)
        whole, phase = np.divmod(
            np.rint(start.clip(0, self._last_start) * _PHASES).astype(int), _PHASES
        )
        samples = [bursts[index].samples for index in real]
        levels = _kernels.matched_filter(samples, whole.tolist(), _PULSES[phase], bodies)
        frequency = self._remove_offsets(bodies, heads[:, :_QUIET_SAMPLES], frequency)
        first = (peak - SAMPLES_PER_CHIP * HALF_SPAN).tolist()
        arrivals = [
            Arrival(bursts[index].offset + at, delay, cycles, Level(*level))
            for index, at, delay, cycles, level in zip(
                real, first, tap.tolist(), frequency.tolist(), levels.tolist(), strict=True
            )
        ]
        return real, bodies, arrivals

    def _coarse_frequency(self, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The training's spectrum is a comb. Return its shift, and how far it stands out."""
        training = heads[:, self._training_start :]
        training = training - training.mean(axis=1, keepdims=True)
        spectrum = scipy.fft.fft(training, SAMPLES_PER_CHIP * self._teeth.size, overwrite_x=True)
        power = np.abs(np.take(spectrum, self._teeth, axis=1)) ** 2
        power /= power.mean(axis=(1, 2), keepdims=True) + 1e-30
        # A soft limit, so that one tone cannot pass for the whole comb.
        comb = (power / (TRAINING_PERIOD + power)).sum(axis=1)
        shift, height = _peaks(comb, comb.argmax(axis=1))
        return (shift - comb.shape[1] // 2) / self._teeth.size, height

    def _timing(self, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The strongest path's sample, and the tap at which to put it so that all paths fit."""
        spectrum = scipy.fft.fft(heads[:, : self._chirp_len], self._chirp_len)
        response = scipy.fft.ifft(spectrum * self._chirp_spectrum, overwrite_x=True)
        size = np.abs(response[:, : self._lags])
        centre = self._lags // 2
        reach = SAMPLES_PER_CHIP * 2  # the search has found the peak to within a chip
        best = size[:, centre - reach : centre + reach + 1].argmax(axis=1) + centre - reach
        peak, height = _peaks(size, best)

        window = self._layout.clean_taps
        around = best[:, None] + SAMPLES_PER_CHIP * np.arange(1 - window, window)
        power = np.take_along_axis(size, around, axis=1) ** 2
        typical = np.partition(size, centre, axis=1)[:, centre]
        power *= power > np.maximum(0.003 * height**2, 10 * typical**2)[:, None]
        before = np.cumsum(power, axis=1)
        # Column d is what the window holds if the strongest path is its tap d.
        held = (before[:, window - 1 :] - before[:, :window] + power[:, :window])[:, ::-1]
        fits = held >= 0.999 * held.max(axis=1, keepdims=True)
        # Paths too weak to see just now are more often late than early.
        return peak, fits.argmax(axis=1) + fits.sum(axis=1) // 3

    def _remove_offsets(
        self, bodies: np.ndarray, quiet: np.ndarray, coarse: np.ndarray
    ) -> np.ndarray:
        """Remove DC and the frequency offset, and scale to unit power. Return that offset."""
        layout = self._layout
        parts = bodies.view(np.float32)
        power = np.einsum("fi,fi->f", parts, parts) / layout.body_len
        data = layout.symbols_of(bodies)[..., : -layout.pilot_rows]  # the pilot has a mean
        dc = data.sum(axis=2).sum(axis=1) / data[0].size
        power = np.maximum(power - np.abs(dc) ** 2, 1e-6 * power) + 1e-30
        dc = _better_dc(dc, power / data[0].size, quiet)

        pilots = layout.pilots_of(bodies) - dc[:, None, None]
        turn = np.einsum("fnl,fnl->f", pilots[:, 1:], pilots[:, :-1].conj())
        period = layout.grid.symbol_len
        frequency = coarse + np.angle(turn * np.exp(-2j * np.pi * coarse * period)) / (
            2 * np.pi * period
        )
        _kernels.rotate(bodies, dc.tolist(), (power**-0.5).tolist(), (-frequency).tolist())
        return frequency


def _better_dc(dc: np.ndarray, variance: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Data blurs the mean at -38 dB, which dense constellations feel; silence does not."""
    mean = quiet.mean(axis=1)
    difference = mean * _PULSES[0].sum() - dc
    quiet_variance = np.mean(np.abs(quiet - mean[:, None]) ** 2, axis=1) * (4 / _QUIET_SAMPLES)
    total = variance + quiet_variance
    return dc + difference * (variance / total) * (np.abs(difference) ** 2 < 12 * total)


def _peaks(values: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's peak near `index` by a parabola, and its height at `index`."""
    three = np.take_along_axis(values, (index[:, None] + (-1, 0, 1)) % values.shape[1], axis=1)
    left, middle, right = three.T
    step = (right - left) / np.maximum(4 * middle - 2 * (left + right), 1e-30)
    return index + np.nan_to_num(step).clip(-1, 1), middle


@functools.lru_cache(maxsize=16)
def synchronizer_of(layout: Layout) -> Synchronizer:
    """The synchronizer of a layout, made once."""
    return Synchronizer(layout)
