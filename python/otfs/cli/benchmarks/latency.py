"""From a frame's last sample to its PDU, with the samples arriving at the link's rate."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...blocks.base import WORK_DONE, Block
from ...blocks.pdus import IN, OUT
from ...blocks.receiver import receiver
from ...link.pulse import SAMPLES_PER_CHIP
from ...link.settings import Link
from .link import faded_frames
from .timing import Row

_PACKET_S = 0.0003  # a radio's driver hands samples over about this often
_OFFSET = pmt.intern("sample_offset")


class _PacedSource(Block, gr.sync_block):
    """Sample n becomes available n / rate seconds after `began`."""

    def __init__(self, samples: np.ndarray, rate: float, count: int) -> None:
        gr.sync_block.__init__(self, "paced_source", None, [np.complex64])
        self._samples, self._rate, self._count = samples, rate, count
        self.began = 0.0

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        sent, self.began = self.nitems_written(0), self.began or time.perf_counter()
        if sent >= self._count:
            return WORK_DONE
        time.sleep(_PACKET_S)
        due = min(int((time.perf_counter() - self.began) * self._rate), self._count)
        part = self._samples[sent % self._samples.size :][: min(due - sent, len(output_items[0]))]
        output_items[0][: part.size] = part
        return part.size


class _Stopwatch(Block, gr.basic_block):
    """Notes when each PDU comes, and where its burst began."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "stopwatch", None, None)
        self.seen: list[tuple[float, float]] = []
        self.message_port_register_in(IN)
        self.set_msg_handler(IN, self.note)

    def note(self, pdu: Any) -> None:
        offset = pmt.to_double(pmt.dict_ref(pmt.car(pdu), _OFFSET, pmt.PMT_NIL))
        self.seen.append((time.perf_counter(), offset))


def latency(budget_s: float) -> Iterator[Row]:
    """The default link, with frames back to back, and with one in every eight slots."""
    link = Link()
    dense = faded_frames(link)
    sparse = dense.reshape(-1, link.burst_len).copy()
    sparse[np.arange(len(sparse)) % 8 > 0] = 0
    for name, samples in (("back to back", dense), ("lone packets", sparse.ravel())):
        delays = _delays(link, samples, int(4 * budget_s * link.sample_rate) + dense.size // 8)
        median, worst = 1e3 * np.percentile(delays, [50, 99])
        yield Row(f"{name}, median", median, "ms")
        yield Row(f"{name}, 99th percentile", worst, "ms", limit=10)


def _delays(link: Link, samples: np.ndarray, count: int) -> np.ndarray:
    top, source = gr.top_block(), _PacedSource(samples, link.sample_rate, count)
    block, stopwatch = receiver(link, live=True), _Stopwatch()
    top.connect(source, block)
    top.msg_connect(block, OUT, stopwatch, IN)
    top.run()
    times, offsets = np.array(stopwatch.seen).T
    last = offsets + link.burst_len - SAMPLES_PER_CHIP * link.layout.silence
    return times - source.began - last / link.sample_rate
