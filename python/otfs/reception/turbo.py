"""The extra rounds of a frame that failed its CRC."""

from dataclasses import dataclass

import numpy as np

from ..channels.estimate import ChannelEstimate
from ..coding.constellation import soft_symbols
from ..detectors import ep
from ..dsp.modem import to_symbols
from ..estimators.refine import refine
from ..link.framing import (
    Header,
    checked_payload,
    data_code,
    data_llrs,
    header_error,
    header_symbols,
)
from ..link.layout import Layout

_LEAST_PROGRESS = 0.9  # a round that leaves more of the symbols' variance than this is the last


@dataclass(frozen=True)
class TurboLoop:
    """Expectation propagation between the equalizer and the decoder, or just the constellation."""

    layout: Layout
    rounds: int
    uses_decoder: bool
    channel_is_known: bool

    def __call__(
        self,
        header: Header,
        received: np.ndarray,
        channel: ChannelEstimate,
        seen: np.ndarray,
        error: float,
    ) -> tuple[bytes | None, np.ndarray, int]:
        """Go on from a frame's first estimates `seen` (1, M*N), whose variance is `error`.

        Returns the payload if the CRC holds, the decoded block, and the rounds taken.
        """
        layout, grid = self.layout, self.layout.grid
        code = data_code(layout, header.mcs)
        known = header_symbols(layout, [header])[0]
        prior = ep.Prior(np.zeros_like(seen), 1.0)
        llrs = data_llrs(layout, layout.from_grid(seen[0]), header.mcs, error)
        if self.uses_decoder:
            llrs = code.decode_soft(llrs)[2]
        mean, variance = soft_symbols(header.mcs.modulation, llrs)
        done = 0
        while True:
            done += 1
            best = layout.to_grid(np.concatenate([known, mean])[None])
            doubt = float(variance.sum())
            prior.learn(0, seen[0], error, best[0], doubt / grid.cells)
            if not self.channel_is_known:
                channel = refine(grid, channel, received, to_symbols(grid, best))
            seen = prior.extrinsic(grid, channel.solver(grid), received, channel.noise_var)[0]
            symbols = layout.from_grid(seen)
            error = float(header_error(layout, symbols, [header])[0])
            llrs = data_llrs(layout, symbols[0], header.mcs, error)
            block, _, posterior = code.decode_soft(llrs)
            payload = checked_payload(header, block)
            if payload is not None or done >= self.rounds:
                return payload, block, done
            beliefs = posterior if self.uses_decoder else llrs
            mean, variance = soft_symbols(header.mcs.modulation, beliefs)
            if not variance.sum() < _LEAST_PROGRESS * doubt:
                return None, block, done
