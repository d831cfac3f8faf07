# SPDX-License-Identifier: GPL-3.0-or-later
"""The extra rounds of frames that failed their CRC."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..coding.constellation import points, soft_symbols
from ..coding.mcs import Mcs
from ..detectors.base import Detect, Prior
from ..detectors.ep import next_prior
from ..estimators.refine import refine
from ..link.framing import Header, checked_payload, data_code, header_symbols
from ..link.layout import FrameLayout
from .batch import Decisions, FrameBatch
from .soft_symbols import SoftSymbols, calibrated, in_order

# A frame is given up once its pace, kept for all the rounds, would leave this much of its variance.
_HOPELESS = 0.9**6
_PATIENCE = 3  # such rounds in a row, for a waveform whose cells converge one by one
_LONGEST_STALL = 0.32  # of the rounds: a frame may stand still for 15, and then converge
_FAR_OFF = 6  # a difficulty from which a slow start never ends well


@dataclass
class _Progress:
    """Of one frame."""

    row: int
    header: Header
    llrs: np.ndarray
    pace: float  # the share of its variance that a round must not leave
    patience: int  # in so many rounds running
    least: float = np.inf  # of its variances so far
    idle: int = 0

    def goes_on(self, variance: float) -> bool:
        """Take the variance that is left before a round, and judge whether that is worth it."""
        gains = variance < self.pace * self.least or self.least == np.inf
        self.idle, self.least = 0 if gains else self.idle + 1, min(variance, self.least)
        return self.idle < self.patience


@dataclass(frozen=True)
class TurboLoop:
    """Passes beliefs between a detector and the decoder, or just the constellation."""

    layout: FrameLayout
    detect: Detect
    rounds: int
    uses_decoder: bool

    def __call__(
        self, batch: FrameBatch, found: Decisions, rows: list[int], refines_channel: bool
    ) -> None:
        """Go on with some frames of one MCS, and put what becomes of them into `found`.

        Frames share only the cost of the calls: each ends as it would alone.
        """
        layout, frames = self.layout, [self._begin(found, row) for row in rows]
        mcs, soft = frames[0].header.mcs, found.soft[rows]
        received, channel = batch.received[rows], batch.channel[rows]
        estimates, alphabet = found.estimates[rows], points(mcs.modulation)
        start = np.complex64(0) if layout.pilots.is_weak else layout.pilots.values
        ones = np.ones((len(frames), layout.streams, 1), np.float32)
        prior = Prior(np.broadcast_to(start, estimates.shape), ones, alphabet)
        known = header_symbols(layout, [each.header for each in frames])
        for _ in range(self.rounds):
            kept, symbols, left = self._posteriors(frames, found, known)
            if not kept:
                break
            error = self._errors(soft, found.is_shared)[kept]
            if len(kept) < len(frames):
                frames, known = [frames[i] for i in kept], known[kept]
                received, channel, estimates = received[kept], channel[kept], estimates[kept]
                prior = Prior(prior.mean[kept], prior.variance[kept], alphabet)
            posterior = layout.to_grid(symbols).reshape(estimates.shape)
            prior = next_prior(prior, estimates, error, posterior, left)
            if refines_channel:
                channel = refine(channel, received, posterior)
            estimates, errors = self.detect(received, channel, prior)
            headers = [each.header for each in frames]
            soft = calibrated(layout, *in_order(layout, estimates, errors), headers)
            self._decode(frames, soft, mcs, found)

    def _begin(self, found: Decisions, row: int) -> _Progress:
        header: Any = found.headers[row]
        llrs = found.decoded_llrs[row] if self.uses_decoder else found.soft.llrs(header.mcs, row)
        if llrs is None:
            code = data_code(self.layout, header.mcs)
            llrs = code.decode_soft(found.soft.llrs(header.mcs, row))[2]
        if found.is_shared and found.soft.difficulty(header.mcs)[row] > _FAR_OFF:
            return _Progress(row, header, llrs, _HOPELESS ** (1 / min(self.rounds, 6)), 1)
        patience = max(1 if found.is_shared else _PATIENCE, int(_LONGEST_STALL * self.rounds))
        return _Progress(row, header, llrs, _HOPELESS ** (1 / self.rounds), patience)

    def _posteriors(
        self, frames: list[_Progress], found: Decisions, known: np.ndarray
    ) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Which frames go on; their soft symbols, after the `known` header; and their variances."""
        layout = self.layout
        kept: list[int] = []
        symbols = np.empty((len(frames), layout.cells.size), np.complex64)
        left = np.empty((len(frames), layout.streams, 1), np.float32)
        for i, each in enumerate(frames):
            if found.payloads[each.row] is None:
                mean, variance = soft_symbols(each.header.mcs.modulation, each.llrs)
                left[len(kept)] = self._stream_sums(variance) / np.float32(layout.grid.cells)
                if each.goes_on(float(left[len(kept)].sum())):
                    np.concatenate([known[i], mean], out=symbols[len(kept)])
                    kept.append(i)
        return kept, symbols[: len(kept)], left[: len(kept)]

    def _errors(self, soft: SoftSymbols, is_shared: bool) -> np.ndarray:
        """The detector's: (F, streams or 1, 1), or (F, 1, data_len) if each cell has its own."""
        if not (is_shared and soft.variance.shape[1] > 1):
            return soft.variance[:, None]
        share = np.float32(self.layout.streams / self.layout.data_len)
        return np.stack([self._stream_sums(each) for each in soft.variance]) * share

    def _decode(
        self, frames: list[_Progress], soft: SoftSymbols, mcs: Mcs, found: Decisions
    ) -> None:
        code = data_code(self.layout, mcs)
        for i, each in enumerate(frames):
            block, _, decoded = code.decode_soft(llrs := soft.llrs(mcs, i))
            each.llrs, found.blocks[each.row] = decoded if self.uses_decoder else llrs, block
            found.payloads[each.row] = checked_payload(each.header, block)
            found.rounds[each.row] += 1

    def _stream_sums(self, values: np.ndarray) -> np.ndarray:
        """Values of the data symbols, summed over each stream: (streams, 1)."""
        layout = self.layout
        if layout.streams == 1:
            return values.sum().reshape(1, 1)
        streams = layout.cells[layout.header_len :] >= layout.grid.cells
        return np.bincount(streams, values, 2).astype(np.float32).reshape(2, 1)
