# SPDX-License-Identifier: GPL-3.0-or-later
"""The nearest that a radio comes to ideal CSI: the channel fitted to the frame that was sent."""

import numpy as np

from ..csi.banded import BandedChannel
from ..csi.state import ChannelState
from ..estimators.refine import refine
from ..estimators.smoother import ORDER
from ..link.layout import Layout

_STEPS = 8


def fit_channel(layout: Layout, received: np.ndarray, sent: np.ndarray) -> ChannelState:
    """From one frame's cells, received (1, antennas, M*N) and sent (1, streams, M*N)."""
    if received.shape[1] > 1 or sent.shape[1] > 1:
        raise ValueError("csi 'ideal' is measured with one antenna and one stream only")
    terms = np.zeros((1, layout.grid.doppler_bins, ORDER, layout.taps), np.complex64)
    channel = ChannelState(
        layout.waveform, BandedChannel.from_terms(layout.grid, terms), np.zeros(1)
    )
    for _ in range(_STEPS):
        channel = refine(channel, received, sent)
    return channel.changed(more_noise=np.mean(abs(received - channel.apply(sent)) ** 2) + 1e-9)
