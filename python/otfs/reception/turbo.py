"""The extra rounds of a frame that failed its CRC."""

import math
from dataclasses import dataclass

import numpy as np

from ..channels.estimate import ChannelEstimate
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


@dataclass(frozen=True)
class TurboLoop:
    """Passes beliefs between a detector and the decoder, or just the constellation."""

    layout: FrameLayout
    detect: Detect
    rounds: int
    uses_decoder: bool
    refines_channel: bool

    def __call__(
        self, soft: SoftFrame, received: np.ndarray, channel: ChannelState, estimates: np.ndarray
    ) -> tuple[bytes | None, np.ndarray, int]:
        """Go on from one frame's first `estimates` (1, streams, M*N), which gave `soft`.

        Returns the payload if the CRC holds, the decoded block, and the rounds taken.
        """
        layout, header, waveform = self.layout, soft.header, self.layout.waveform
        code, modulation = data_code(layout, header.mcs), header.mcs.modulation
        known = header_symbols(layout, [header])[0]
        start = estimates * 0 if layout.pilots.is_weak else layout.pilots.values[None, None]
        prior = Prior(start, np.ones((1, 1, 1), np.float32), points(modulation))
        llrs = code.decode_soft(soft.llrs())[2] if self.uses_decoder else soft.llrs()
        pace, patience = (
            _HOPELESS ** (1 / min(self.rounds, 15)),
            1 if soft.variance.size == 1 else _PATIENCE,
        )
        block, least, idle = np.zeros(0, np.uint8), math.inf, 0
        for done in range(self.rounds):
            mean, variance = soft_symbols(modulation, llrs)
            left = float(variance.sum()) / layout.grid.cells
            idle, least = 0 if left < pace * least or not done else idle + 1, min(left, least)
            if idle == patience:
                return None, block, done
            posterior = layout.to_grid(np.concatenate([known, mean])[None, None])
            error = soft.variance.reshape(1, 1, -1)
            prior = next_prior(
                prior, estimates, error, posterior, np.full((1, 1, 1), left, np.float32)
            )
            if self.refines_channel and isinstance(channel.source, ChannelEstimate):
                heard, sent = (
                    waveform.to_symbols(received[:, 0]),
                    waveform.to_symbols(posterior[:, 0]),
                )
                channel = ChannelState(
                    waveform, refine(layout.grid, channel.source, heard, sent), channel.noise_var
                )
            estimates, errors = self.detect(received, channel, prior)
            soft = soft_frames(layout, *in_order(layout, estimates, errors), [header])[0] or soft
            llrs = soft.llrs()
            block, _, decoded = code.decode_soft(llrs)
            if (payload := checked_payload(header, block)) is not None:
                return payload, block, done + 1
            llrs = decoded if self.uses_decoder else llrs
        return None, block, self.rounds
