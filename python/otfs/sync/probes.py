# SPDX-License-Identifier: GPL-3.0-or-later
"""What the probes around a user's frame tell: its label, its timing and offset, and the channel.

Nothing here reads the frame. Times and delays are in chips, and frequencies in cycles a chip.
"""

import functools

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from ..channels.paths import Paths, phasors
from ..coding.constellation import soft_bits
from ..dsp.pulse import ROLL_OFF
from ..link.own_format import CLOCK_TOLERANCE, LABEL_CODE, LABEL_SYMBOLS, Label, OwnLayout
from .earliest import earliest_delay
from .matched import MatchedFilter

_FALSE_ALARMS = 1e-6  # how often noise passes for a path, at each delay
_LEAST_COHERENCE = 0.95  # of head and tail, for a shift between them to be the clocks' doing
_PADDING = 16  # of the Doppler spectrum


def probe_spectra(layout: OwnLayout, reader: MatchedFilter, at: int, probes: int) -> np.ndarray:
    """The received cells (probes, probe_len, 2): read on the chips, and half a chip later."""
    chips = reader.read(at, 2 * probes * layout.probe_step, 0.5).reshape(probes, -1, 2)
    symbols = chips[:, layout.probe_guard : -layout.probe_guard].astype(complex)
    return scipy.fft.fft(symbols, axis=1, norm="ortho")


def read_label(layout: OwnLayout, head: np.ndarray) -> Label | None:
    """Decode the odd subcarriers of the head's spectra, with the channel that the even show."""
    cells = head[..., 0] * layout.cells[: layout.heads].conj()
    taps = scipy.fft.ifft(cells[:, ::2])
    size, profile = taps.shape[1], np.mean(abs(taps) ** 2, axis=0)
    floor = np.sort(profile)[size // 2]
    taps *= (profile > 2.5 * floor) * phasors(-np.fft.fftfreq(size, 2))
    matched = (cells[:, 1::2] * scipy.fft.fft(taps).conj()).ravel()
    matched /= size * floor + 0.05 * profile.max()
    repeats = np.zeros(-(-matched.size // LABEL_SYMBOLS) * LABEL_SYMBOLS, complex)
    repeats[: matched.size] = matched
    llrs = soft_bits("qpsk", repeats.reshape(-1, LABEL_SYMBOLS).sum(axis=0), 1.0)
    return Label.unpack(LABEL_CODE.decode(llrs)[0].tobytes(), layout.frame_grid)


@functools.lru_cache(maxsize=64)
def _noise_peak(measurements: int) -> float:
    """What the mean of so many noise powers seldom reaches, over its expectation."""
    return float(gammainccinv(measurements, _FALSE_ALARMS)) / measurements


class ProbeResponses:
    """The impulse response in each probe, and what follows from them.

    Args:
        layout: of the burst.
        spectra: of the head and the tail, from `probe_spectra`.
        label: the burst's, with which every cell of the probes is known.

    Attributes:
        head_time: the middle of the head, at which `gain` and the delays hold.
        earliest: the first path's delay, beside the reader's timing.
        frequency: the strongest path's, beside the reader's.
        gain: the strongest path's.
        power: of all paths.
        clock_offset: the share by which the burst arrived stretched.
        is_whole: whether the tail was where it should be. If not, samples were lost.
    """

    def __init__(self, layout: OwnLayout, spectra: np.ndarray, label: Label) -> None:
        self._layout, heads, step = layout, layout.heads, layout.probe_step
        matched = spectra * layout.probe_cells(label).conj()[..., None]
        responses = scipy.fft.ifft(matched, axis=1).reshape(len(spectra), -1)
        self._delays = np.fft.fftfreq(2 * layout.probe_len, 1 / layout.probe_len)
        self._inside = abs(self._delays) < layout.probe_guard
        self._head, self._tail = responses[:heads], responses[heads:]
        self._head_times, self._tail_times = (
            step * (np.arange(count) - (count - 1) / 2) for count in (heads, layout.tails)
        )
        self.head_time = layout.head_at + (heads * step - 1) / 2
        self._span = layout.tail_at + (layout.tails * step - 1) / 2 - self.head_time
        profile = np.mean(abs(self._head) ** 2, axis=0)
        self._floor = float(profile[~self._inside].mean())
        self.power = float(np.sum(profile[self._inside] - self._floor)) / (2 - ROLL_OFF / 2)
        order = np.flatnonzero(self._inside)[np.argsort(self._delays[self._inside])]
        self.earliest = earliest_delay(
            self._head[:, order].T, self._delays[order], _noise_peak(heads) * self._floor
        )
        self.is_whole = self._has_tail()
        peak = [int(np.argmax(profile * self._inside))]
        rough = self._rough_frequencies(self._head[:, peak])
        drift = self._drift(rough)
        self.clock_offset, self._tail = drift / self._span, _advanced(self._tail, drift)
        frequencies, gains = self._follow(self._head[:, peak], self._tail[:, peak], rough)
        self.frequency = float(frequencies[0])
        # A gain that fades within the head has a small mean, so its size comes from its power.
        size = np.sqrt(max(profile[peak[0]] - self._floor, profile[peak[0]] / 2))
        self.gain = complex(size * np.exp(1j * np.angle(gains[0])))

    def paths(self, first_delay: float, taps: int, start_time: float) -> tuple[Paths, float]:
        """The channel over `gain`, as a path with one Doppler shift at each whole delay.

        Delay 0 is `first_delay`, Doppler 0 is `frequency`, and t = 0 is `start_time`. Also returns
        the share of the power by which the tail differs from those paths, beyond its noise.
        """
        heads = self._layout.heads
        head, tail = (
            _advanced(part, first_delay)[:, : 2 * taps : 2] for part in (self._head, self._tail)
        )
        powers = np.mean(abs(head) ** 2, axis=0)
        least = min(max(2.5 * self._floor, 1e-5 * powers.max()), powers.max())
        delays = np.flatnonzero(powers >= least)
        head, tail = head[:, delays], tail[:, delays]
        rough = self._rough_frequencies(head)
        spread = np.sqrt(self._floor / 2 / powers[delays] / np.sum(self._head_times**2)) / 2 / np.pi
        # The head alone is a poor guide to a weak tap, which then keeps to the strongest's shift.
        is_clear = (abs(rough - self.frequency) > 3 * spread) & (
            powers[delays] > _noise_peak(heads) * self._floor
        )
        dopplers, gains = self._follow(head, tail, np.where(is_clear, rough, self.frequency))
        error = self._misfit(tail, dopplers, gains) / float(np.sum(powers))
        dopplers -= self.frequency
        turns = phasors(dopplers * (start_time - self.head_time + delays))
        return Paths(gains * turns / self.gain, delays, dopplers), error

    def _misfit(self, tail: np.ndarray, dopplers: np.ndarray, gains: np.ndarray) -> float:
        """The phase was fitted to the tail, and so hides half of the error."""
        expected = gains * phasors((self._tail_times + self._span)[:, None] * dopplers)
        error = np.sum(np.mean(abs(tail - expected) ** 2, axis=0))
        noise = 1.25 * self._floor * gains.size * _noise_peak(tail.size)
        return 2 * max(float(error - noise), 0.0)

    def _has_tail(self) -> bool:
        profile = np.mean(abs(self._tail) ** 2, axis=0)
        slack = CLOCK_TOLERANCE * self._span + 1
        late = self._delays - self.earliest
        found = profile[(late >= -slack) & (late <= self._layout.reach + slack)].max()
        noise = _noise_peak(self._layout.tails) * profile[~self._inside].mean()
        return bool(found > max(noise, 0.2 * profile.max()))

    def _rough_frequencies(self, head: np.ndarray) -> np.ndarray:
        """The peak of each column's Doppler spectrum."""
        size, columns = _PADDING * len(head), np.arange(head.shape[1])
        spectrum = abs(scipy.fft.fft(head, size, axis=0))
        best = spectrum.argmax(axis=0)
        left, middle, right = (spectrum[(best + i) % size, columns] for i in (-1, 0, 1))
        vertex = (right - left) / np.maximum(4 * middle - 2 * (left + right), 1e-30)
        return (((best + vertex) / size + 0.5) % 1 - 0.5) / self._layout.probe_step

    def _follow(
        self, head: np.ndarray, tail: np.ndarray, rough: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies nearest to `rough` that lead from head to tail, and the head's gains."""
        gains = _steady(head, self._head_times, rough)
        turn = _steady(tail, self._tail_times + self._span, rough) * gains.conj()
        return rough + np.angle(turn) / (2 * np.pi * self._span), gains

    def _drift(self, rough: np.ndarray) -> float:
        """How much later the same response comes in the tail; 0 if it is not the same."""
        head, tail = (
            _steady(part, times, rough)
            for part, times in ((self._head, self._head_times), (self._tail, self._tail_times))
        )
        share = self._inside.sum() / (~self._inside).sum()
        energies = [
            np.sum(abs(each) ** 2 * np.where(self._inside, 1, -share)) for each in (head, tail)
        ]
        cross = scipy.fft.fft(tail * self._inside) * scipy.fft.fft(head * self._inside).conj()
        drift = float(self._delays[np.argmax(abs(scipy.fft.ifft(cross)))])
        radians = 2j * np.pi * np.fft.fftfreq(cross.size, 0.5)
        for _ in range(3):  # Newton's method, on the power of the correlation
            terms = cross * np.exp(radians * drift) / cross.size
            value, slope, bend = terms.sum(), (terms * radians).sum(), (terms * radians**2).sum()
            drift -= (slope * value.conj()).real / (abs(slope) ** 2 + (bend * value.conj()).real)
        is_alike = abs(value) ** 2 > _LEAST_COHERENCE * energies[0] * energies[1]
        return float(drift) if is_alike and abs(drift) < 1.2 * CLOCK_TOLERANCE * self._span else 0.0


def _steady(responses: np.ndarray, times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The mean of responses (times, delays) once `frequencies` are taken out."""
    return np.mean(responses * phasors(-times[:, None] * frequencies), axis=0)


def _advanced(responses: np.ndarray, chips: float) -> np.ndarray:
    """Responses (..., half chips), moved so that the delay `chips` becomes 0."""
    ramp = phasors(np.fft.fftfreq(responses.shape[-1], 0.5) * chips)
    return scipy.fft.ifft(scipy.fft.fft(responses) * ramp)
