# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's own constellation and channel blocks, to put around ours."""

import numpy as np
from gnuradio import blocks, channels, digital, gr

DOPPLER_HZ = 500


def noise(snr_db, power=1.0):
    """A block that adds white noise."""
    hier = gr.hier_block2("noise", *[gr.io_signature(1, 1, 8)] * 2)
    rng = np.random.default_rng(1)
    values = rng.normal(size=(2**17 + 1, 2)) @ [1, 1j] * (power / 2 / 10 ** (snr_db / 10)) ** 0.5
    hier.source, hier.add = blocks.vector_source_c(values, True), blocks.add_cc()
    hier.connect(hier, hier.add, hier)
    hier.connect(hier.source, (hier.add, 1))
    return hier


def channel(name, rate, snr_db=35):
    """One of the three stock channels as a chain of blocks, with GRC's default delay profile."""
    doppler, voltage = DOPPLER_HZ / rate, 10 ** (-snr_db / 20)
    profile = [0.0, 0.1, 1.3], [1, 0.99, 0.97], 8
    if name == "still":
        return [channels.channel_model(voltage, doppler, 1.0, [1.0, 0.3j], 1)]
    if name == "selective":
        return [channels.selective_fading_model(8, doppler, False, 4.0, 1, *profile), noise(snr_db)]
    fading = 8, DOPPLER_HZ, False, 4.0, *profile
    return [channels.dynamic_channel_model(rate, 0, 1e3, 0, 1e3, *fading, voltage, 1)]


def symbol_errors(count, *chain, points=None):
    """Send so many random symbols through the chain. Returns which came out wrong."""
    points = points or digital.constellation_qpsk().base()
    sent = np.random.default_rng(0).integers(points.arity(), size=count)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(
        blocks.vector_source_b(sent.tolist()),
        digital.constellation_encoder_bc(points),
        *chain,
        digital.constellation_decoder_cb(points),
        sink,
    )
    top.run()
    return np.array(sink.data()) != sent[: len(sink.data())]
