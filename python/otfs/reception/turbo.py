# SPDX-License-Identifier: GPL-3.0-or-later
"""The extra rounds of frames that failed their CRC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..coding.constellation import points, soft_symbols
from ..csi.state import ChannelState
from ..detectors.base import Detect, Prior
from ..detectors.ep import next_prior
from ..estimators.refine import refine
from ..link.framing import checked_payload, data_code, header_symbols
from ..link.layout import FrameLayout
from .soft_frame import SoftFrame, in_order, soft_frames

# A frame is given up once its pace, kept for all the rounds, would leave this much of its variance.
_HOPELESS = 0.9**6
_PATIENCE = 3  # such rounds in a row, for a waveform whose cells converge one by one
_LONGEST_STALL = 0.32  # of the rounds: a frame may stand still for 15, and then converge
_FAR_OFF = 6  # a difficulty from which a slow start never ends well


class Ending(NamedTuple):
    """What the rounds made of a frame."""

    payload: bytes | None  # None unless the CRC holds
    block: np.ndarray  # as decoded last
    rounds: int


@dataclass
class _Progress:
    """Of one frame."""

    soft: SoftFrame
    llrs: np.ndarray
    pace: float  # the share of its variance that a round must not leave
    patience: int  # in so many rounds running
    ending: Ending
    least: float = math.inf  # of its variances so far
    idle: int = 0

    def goes_on(self, variance: float) -> bool:
        """Take the variance that is left before a round, and judge whether that is worth it."""
        gains = variance < self.pace * self.least or not self.ending.rounds
        self.idle, self.least = 0 if gains else self.idle + 1, min(variance, self.least)
        return self.idle < self.patience


@dataclass(frozen=True)
class TurboLoop:
    """Passes beliefs between a detector and the decoder, or just the constellation."""

    layout: FrameLayout
    detect: Detect
    rounds: int
    uses_decoder: bool
    refines_channel: bool

    def __call__(
        self,
        softs: Sequence[SoftFrame],
        received: np.ndarray,
        channel: ChannelState,
        estimates: np.ndarray,
        is_shared: bool,
    ) -> list[Ending]:
        """Go on from the first `estimates` (F, streams, M*N) of frames of one MCS, and `softs`.

        `is_shared` says whether all cells of a stream had one variance. Frames share only the cost
        of the calls: each ends as it would alone.
        """
        layout, alphabet = self.layout, points(softs[0].header.mcs.modulation)
        every = frames = [self._begin(soft, is_shared) for soft in softs]
        known = header_symbols(layout, [soft.header for soft in softs])
        start = np.complex64(0) if layout.pilots.is_weak else layout.pilots.values
        ones = np.ones((len(frames), layout.streams, 1), np.float32)
        prior = Prior(np.broadcast_to(start, estimates.shape), ones, alphabet)
        for _ in range(self.rounds):
            rows, symbols, left = self._posteriors(frames, known)
            if not rows:
                break
            if len(rows) < len(frames):
                frames, known = [frames[i] for i in rows], known[rows]
                received, channel, estimates = received[rows], channel[rows], estimates[rows]
                prior = Prior(prior.mean[rows], prior.variance[rows], alphabet)
            posterior = layout.to_grid(symbols).reshape(estimates.shape)
            error = np.stack([self._error(each.soft, is_shared) for each in frames])
            prior = next_prior(prior, estimates, error, posterior, left)
            if self.refines_channel:
                channel = refine(channel, received, posterior)
            estimates, errors = self.detect(received, channel, prior)
            headers = [each.soft.header for each in frames]
            found = soft_frames(layout, *in_order(layout, estimates, errors), headers)
            for each, soft in zip(frames, found, strict=True):
                self._decode(each, soft or each.soft)
        return [each.ending for each in every]

    def _begin(self, soft: SoftFrame, is_shared: bool) -> _Progress:
        llrs = soft.decoded if self.uses_decoder else soft.llrs()
        if llrs is None:
            llrs = data_code(self.layout, soft.header.mcs).decode_soft(soft.llrs())[2]
        ending = Ending(None, np.zeros(0, np.uint8), 0)
        return _Progress(soft, llrs, *self._giving_up(soft, is_shared), ending)

    def _posteriors(
        self, frames: list[_Progress], known: np.ndarray
    ) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Which frames go on; their soft symbols, after the `known` header; and their variances."""
        layout = self.layout
        rows: list[int] = []
        symbols = np.empty((len(frames), layout.cells.size), np.complex64)
        left = np.empty((len(frames), layout.streams, 1), np.float32)
        for i, each in enumerate(frames):
            if each.ending.payload is None:
                mean, variance = soft_symbols(each.soft.header.mcs.modulation, each.llrs)
                left[len(rows)] = self._stream_sums(variance) / np.float32(layout.grid.cells)
                if each.goes_on(float(left[len(rows)].sum())):
                    np.concatenate([known[i], mean], out=symbols[len(rows)])
                    rows.append(i)
        return rows, symbols[: len(rows)], left[: len(rows)]

    def _error(self, soft: SoftFrame, is_shared: bool) -> np.ndarray:
        """The detector's variance: (streams or 1, 1), or (1, data_len) if each cell has its own."""
        if not (is_shared and soft.variance.size > 1):
            return soft.variance.reshape(1, -1)
        share = np.float32(self.layout.streams / self.layout.data_len)
        return self._stream_sums(soft.variance) * share

    def _decode(self, frame: _Progress, soft: SoftFrame) -> None:
        llrs, code = soft.llrs(), data_code(self.layout, soft.header.mcs)
        block, _, decoded = code.decode_soft(llrs)
        frame.soft, frame.llrs = soft, decoded if self.uses_decoder else llrs
        frame.ending = Ending(checked_payload(soft.header, block), block, frame.ending.rounds + 1)

    def _giving_up(self, soft: SoftFrame, is_shared: bool) -> tuple[float, int]:
        """The share of its variance that a round must not leave, and in how many rounds running."""
        if is_shared and soft.difficulty > _FAR_OFF:
            return _HOPELESS ** (1 / min(self.rounds, 6)), 1
        patience = max(1 if is_shared else _PATIENCE, int(_LONGEST_STALL * self.rounds))
        return _HOPELESS ** (1 / self.rounds), patience

    def _stream_sums(self, values: np.ndarray) -> np.ndarray:
        """Values of the data symbols, summed over each stream: (streams, 1)."""
        layout = self.layout
        if layout.streams == 1:
            return values.sum().reshape(1, 1)
        streams = layout.cells[layout.header_len :] >= layout.grid.cells
        return np.bincount(streams, values, 2).astype(np.float32).reshape(2, 1)
