# SPDX-License-Identifier: GPL-3.0-or-later
"""From a frame's last sample to its PDU, with the samples arriving at the link's rate."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...blocks.base import Block
from ...blocks.flowgraph import run_to_end
from ...blocks.pdus import IN, OUT
from ...blocks.receiver import receiver
from ...dsp.pulse import SAMPLES_PER_CHIP
from ...link.settings import Link
from .link import faded_frames
from .timing import Row

_PACKET = 8192  # samples that arrive together
_WARM_UP = 2**20  # samples not counted, while threads start and memory is first touched
_OFFSET = pmt.intern("sample_offset")


class _ArrivalTimer(Block, gr.basic_block):
    """Notes when each PDU comes, and where its burst began."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "stopwatch", None, None)
        self.arrivals: list[tuple[float, float]] = []
        self.message_port_register_in(IN)
        self.set_msg_handler(IN, self.note)

    def note(self, pdu: Any) -> None:
        offset = pmt.to_double(pmt.dict_ref(pmt.car(pdu), _OFFSET, pmt.PMT_NIL))
        self.arrivals.append((time.perf_counter(), offset))


def latency(budget_s: float) -> Iterator[Row]:
    """The default link, with frames back to back, and with one in every eight slots."""
    link = Link()
    dense = faded_frames(link)
    sparse = dense.reshape(-1, link.burst_len).copy()
    sparse[np.arange(len(sparse)) % 8 > 0] = 0
    for name, samples in (("back to back", dense), ("lone packets", sparse.ravel())):
        delays = _delays(link, samples, int(4 * budget_s * link.sample_rate) + dense.size)
        median, worst = 1e3 * np.percentile(delays, [50, 99])
        yield Row(f"{name}, median", median, "ms")
        yield Row(f"{name}, 99th percentile", worst, "ms")


def _delays(link: Link, samples: np.ndarray, count: int) -> np.ndarray:
    top, throttle = gr.top_block(), blocks.throttle(gr.sizeof_gr_complex, link.sample_rate)
    throttle.set_max_noutput_items(_PACKET)
    block, stopwatch = receiver(link, live=True), _ArrivalTimer()
    top.connect(blocks.vector_source_c(samples, True), throttle, block)
    top.msg_connect(block, OUT, stopwatch, IN)
    # When sample 0 was due: the earliest that the throttle's progress ever implies.
    origins = []

    def watch() -> bool:
        written = throttle.nitems_written(0)
        origins.append(time.perf_counter() - written / link.sample_rate)
        # An overloaded receiver is far behind the throttle, and may have nothing to count yet.
        return (
            written >= count and bool(stopwatch.arrivals) and stopwatch.arrivals[-1][1] > _WARM_UP
        )

    if not run_to_end(top, watch, 0.02):
        raise KeyboardInterrupt
    times, offsets = np.array(stopwatch.arrivals).T
    last = offsets + link.burst_len - SAMPLES_PER_CHIP * link.layout.silence
    return (times - min(origins) - last / link.sample_rate)[offsets > _WARM_UP]
