# SPDX-License-Identifier: GPL-3.0-or-later
"""What the rules may ask about one frame. Each measure is made when it is first needed."""

import functools
from dataclasses import dataclass

import numpy as np

from ..link.settings import Link
from ..reception.batch import FrameResult
from ..reception.decoder import FrameDecoder
from ..sync.interference import Interference
from .symptoms import Symptoms

_OWN_NOISE = 4.0  # times the noise of the silence: the error then comes with the signal
_STRONG = 8.0  # the SNR by the silence at which any header should decode


@dataclass(frozen=True)
class FrameEvidence:
    """A frame, the link that was expected, and the decoder that had it."""

    link: Link
    decoder: FrameDecoder
    frame: FrameResult

    @property
    def is_lost(self) -> bool:
        return self.frame.payload is None

    @property
    def frequency(self) -> float:
        """The offset, in cycles a chip."""
        return self.frame.bodies.frequencies.item(self.frame.row)

    @property
    def interference(self) -> Interference | None:
        """That which was suppressed."""
        return self.if_foreign(self.frame.hypothesis.interference)

    def if_foreign(self, found: Interference | None) -> Interference | None:
        """None for the weak tone that the transmitter's oscillator leaks at its carrier."""
        near = found and abs(found.tone_frequency - self.frequency) * self.link.grid.symbol_len < 1
        return None if found and near and 0.9 * found.power < found.tone_power < 1 else found

    @functools.cached_property
    def symptoms(self) -> Symptoms:
        """At the best antenna."""
        best = int(np.argmax(self.frame.antenna_snrs))
        return Symptoms(self.link.layout, self.frame.hypothesis, best)

    @property
    def best_snr(self) -> float:
        """The best antenna's share of the frame's."""
        snrs = self.frame.antenna_snrs
        return self.frame.snr * max(snrs) / max(sum(snrs), 1e-9)

    @property
    def is_self_made(self) -> bool:
        """Whether its error is far more than the noise in the silence before it."""
        silence = self.symptoms.silence
        if not self.frame.header:
            return silence.snr > _STRONG
        return self.symptoms.has_silence and silence.snr > _OWN_NOISE * self.best_snr
