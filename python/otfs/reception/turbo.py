# SPDX-License-Identifier: GPL-3.0-or-later
"""The extra rounds of a frame that failed its CRC."""

import math
from dataclasses import dataclass

import numpy as np

from ..channels.state import ChannelState
from ..coding.constellation import points, soft_symbols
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
        soft: SoftFrame,
        received: np.ndarray,
        channel: ChannelState,
        estimates: np.ndarray,
        is_shared: bool,
    ) -> tuple[bytes | None, np.ndarray, int]:
        """Go on from one frame's first `estimates` (1, streams, M*N), which gave `soft`.

        `is_shared` says whether all cells of a stream had one variance. Returns the payload if the
        CRC holds, the decoded block, and the rounds taken.
        """
        layout, header = self.layout, soft.header
        code, modulation = data_code(layout, header.mcs), header.mcs.modulation
        known = header_symbols(layout, [header])[0]
        start = (
            estimates * 0
            if layout.pilots.is_weak
            else layout.pilots.values.reshape(estimates.shape)
        )
        prior = Prior(start, np.ones((1, layout.streams, 1), np.float32), points(modulation))
        llrs = soft.decoded if self.uses_decoder else soft.llrs()
        if llrs is None:
            llrs = code.decode_soft(soft.llrs())[2]
        pace, patience = self._giving_up(soft, is_shared)
        block, least, idle = np.zeros(0, np.uint8), math.inf, 0
        for done in range(self.rounds):
            mean, variance = soft_symbols(modulation, llrs)
            left = self._stream_sums(variance) / np.float32(layout.grid.cells)
            total = float(left.sum())
            idle, least = 0 if total < pace * least or not done else idle + 1, min(total, least)
            if idle == patience:
                return None, block, done
            posterior = layout.to_grid(np.concatenate([known, mean])).reshape(estimates.shape)
            error = soft.variance.reshape(1, 1, -1)
            if is_shared and error.size > 1:
                error = self._stream_sums(soft.variance) * np.float32(
                    layout.streams / layout.data_len
                )
            prior = next_prior(prior, estimates, error, posterior, left)
            if self.refines_channel:
                channel = refine(channel, received, posterior)
            estimates, errors = self.detect(received, channel, prior)
            soft = soft_frames(layout, *in_order(layout, estimates, errors), [header])[0] or soft
            llrs = soft.llrs()
            block, _, decoded = code.decode_soft(llrs)
            if (payload := checked_payload(header, block)) is not None:
                return payload, block, done + 1
            llrs = decoded if self.uses_decoder else llrs
        return None, block, self.rounds

    def _giving_up(self, soft: SoftFrame, is_shared: bool) -> tuple[float, int]:
        """The share of its variance that a round must not leave, and in how many rounds running."""
        if is_shared and soft.difficulty > _FAR_OFF:
            return _HOPELESS ** (1 / min(self.rounds, 6)), 1
        patience = max(1 if is_shared else _PATIENCE, int(_LONGEST_STALL * self.rounds))
        return _HOPELESS ** (1 / self.rounds), patience

    def _stream_sums(self, values: np.ndarray) -> np.ndarray:
        """Values of the data symbols, summed over each stream: (1, streams, 1)."""
        layout = self.layout
        if layout.streams == 1:
            return values.sum().reshape(1, 1, 1)
        streams = layout.cells[layout.header_len :] >= layout.grid.cells
        return np.bincount(streams, values, 2).astype(np.float32).reshape(1, 2, 1)
