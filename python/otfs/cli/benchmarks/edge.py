# SPDX-License-Identifier: GPL-3.0-or-later
"""A live receiver at the edge of coverage, where many frames need turbo rounds."""

import time
from collections.abc import Iterator

import numpy as np
from gnuradio import blocks, gr

from ...blocks.receiver import receiver
from ...channels.model import complex_noise
from ...link.settings import Link
from ...receivers.packets import receive
from .link import SNR_DB, faded_frames
from .timing import Row, repeating

_LOST_BY_MMSE = 0.2


def edge(budget_s: float) -> Iterator[Row]:
    """The default link at its own rate, against the same samples decoded at leisure."""
    link = Link()
    clean = faded_frames(link)
    frames, noise = (
        clean.size // link.burst_len,
        complex_noise(np.random.default_rng(1), clean.shape, 1),
    )
    low, high = 8.0, 18.0
    for _ in range(7):
        snr_db = (low + high) / 2
        samples = clean + noise * np.float32(
            (link.noise_var(snr_db) - link.noise_var(SNR_DB)) ** 0.5
        )
        lost = 1 - len(receive(link, samples, "mmse")) / frames
        low, high = (snr_db, high) if lost > _LOST_BY_MMSE else (low, snr_db)
    yield Row("SNR", snr_db, "dB")
    yield Row("mmse, offline", 100 * (1 - lost), "% delivered")
    yield Row("turbo, offline", 100 * len(receive(link, samples)) / frames, "% delivered")

    loops = int(4 * budget_s * link.sample_rate) // samples.size + 1
    top, block = gr.top_block(), receiver(link, live=True)
    throttle = blocks.throttle(gr.sizeof_gr_complex, link.sample_rate)
    throttle.set_max_noutput_items(8192)
    top.connect(*repeating(samples, loops * samples.size), throttle, block)
    start = time.process_time()
    top.run()
    cores = (time.process_time() - start) * link.sample_rate / (loops * samples.size)
    yield Row("turbo, live", 100 * block.counters["packets"] / (loops * frames), "% delivered")
    yield Row("turbo, live, without their rounds", block.counters["rounds_skipped"], "frames")
    yield Row("turbo, live, load", cores, "cores")
