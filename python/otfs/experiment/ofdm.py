"""The baseline: OFDM with the link's numerology, header, code, overhead and channel smoother."""

import functools

import numpy as np
import scipy.fft

from ..channels.estimate import ChannelEstimate
from ..coding.constellation import soft_bits, soft_symbols
from ..detectors.equalizer import DEFAULT_MAX_GAIN_DB
from ..dsp.pulse import zadoff_chu
from ..estimators.periodic import as_estimate
from ..estimators.refine import refine
from ..estimators.smoother import Smoother
from ..link.framing import Header, checked_payload, data_code, decode_headers, header_symbols
from ..link.layout import Layout, interleave
from ..reception.decoder import Outcome
from .ofdm_equalizer import equalize_subcarriers
from .settings import Point


class Comb:
    """As many pilots as the OTFS frame has, spread evenly over each symbol's subcarriers."""

    def __init__(self, layout: Layout) -> None:
        grid, count = layout.grid, layout.pilot_rows
        size = grid.delay_bins
        self.subcarriers = np.rint(np.arange(count) * size / count).astype(int)
        self.pilots = zadoff_chu(count)
        self.cells = interleave(
            np.flatnonzero(~np.isin(np.arange(grid.cells) % size, self.subcarriers))
        )
        turns = np.outer(np.arange(layout.taps), self.subcarriers) / size
        seen = np.exp(-2j * np.pi * turns) * self.pilots
        self.to_taps = np.linalg.pinv(seen).astype(np.complex64)
        self.smoother = Smoother(grid, grid.symbol_starts + (size - 1) / 2)


_comb_of = functools.lru_cache(maxsize=16)(Comb)


class Ofdm:
    """A `Waveform` whose symbols are interleaved over all subcarriers and the whole frame."""

    def __init__(
        self,
        layout: Layout,
        point: Point,
        rounds: int,
        max_gain_db: float | None = DEFAULT_MAX_GAIN_DB,
    ) -> None:
        self._layout, self._comb, self._point = layout, _comb_of(layout), point
        iterative = point.detector in ("turbo", "ep")
        self._method = "mmse" if iterative else point.detector
        self._rounds = rounds * iterative
        self._max_gain_db = max_gain_db

    def send(self, symbols: np.ndarray) -> np.ndarray:
        layout = self._layout
        samples = scipy.fft.ifft(self._spectra(symbols[0]), norm="ortho")
        prefixes = samples[:, layout.grid.delay_bins - layout.grid.guard_len :]
        body = np.zeros((1, layout.body_len), np.complex64)
        layout.frames_of(body)[0] = np.hstack([prefixes, samples]).ravel()
        return body

    def estimate(self, body: np.ndarray) -> ChannelEstimate:
        """Its noise includes the interference that the pilots met."""
        comb = self._comb
        spectra = scipy.fft.fft(self._layout.symbols_of(body), norm="ortho")
        smoothed = comb.smoother(spectra[..., comb.subcarriers] @ comb.to_taps)
        channel = as_estimate(smoothed, comb.pilots.size)
        # The equalizer counts the interference of the modelled channel itself.
        power = np.sum(np.abs(channel.terms[0]) ** 2, axis=2).mean(axis=0)
        modelled = np.sum(power[1:] / (2 * np.arange(1, power.size) + 1))
        least = channel.noise_var - comb.pilots.size * smoothed.snapshot_noise
        return ChannelEstimate(channel.terms, np.maximum(channel.noise_var - modelled, least))

    def decode(self, body: np.ndarray, channel: ChannelEstimate, header: Header | None) -> Outcome:
        layout, grid = self._layout, self._layout.grid
        received, head = layout.symbols_of(body), slice(layout.header_len)
        belief = self._spectra(np.zeros(layout.cells.size, np.complex64))
        seen, error = self._equalize(received, channel, belief, 1.0)
        found = header or decode_headers(layout, seen[None], error[None, head])[0]
        if isinstance(found, str):
            return Outcome(fault=found)
        code, modulation = data_code(layout, found.mcs), found.mcs.modulation
        known, rounds = header_symbols(layout, [found])[0], 0
        while True:
            # As in OTFS, the header measures what the model of the error leaves out.
            error *= np.mean(np.abs(seen[head] - known) ** 2 / error[head]) + 1e-9
            llrs = soft_bits(modulation, seen[head.stop :], error[head.stop :])
            block, _, posterior = code.decode_soft(llrs)
            payload = checked_payload(found, block)
            if payload is not None or rounds == self._rounds:
                return Outcome(found, payload, block, rounds=rounds)
            rounds += 1
            beliefs = posterior if self._point.detector == "turbo" else llrs
            mean, variance = soft_symbols(modulation, beliefs)
            belief = self._spectra(np.concatenate([known, mean]))
            doubt = float(variance.sum()) / grid.cells
            if self._point.csi != "ideal":
                sent = scipy.fft.ifft(belief, norm="ortho")[None]
                channel = refine(grid, channel, received, sent)
            seen, error = self._equalize(received, channel, belief, doubt)

    def _spectra(self, symbols: np.ndarray) -> np.ndarray:
        """Header and data symbols -> (N, M) subcarriers, with the pilots."""
        grid, comb = self._layout.grid, self._comb
        spectra = np.empty((grid.doppler_bins, grid.delay_bins), np.complex64)
        spectra.ravel()[comb.cells] = symbols
        spectra[:, comb.subcarriers] = comb.pilots
        return spectra

    def _equalize(
        self, received: np.ndarray, channel: ChannelEstimate, belief: np.ndarray, doubt: float
    ) -> tuple[np.ndarray, np.ndarray]:
        grid, cells = self._layout.grid, self._comb.cells
        seen, error = equalize_subcarriers(
            grid, self._method, received, channel, belief, doubt, self._max_gain_db
        )
        return seen.ravel()[cells], error.ravel()[cells]
