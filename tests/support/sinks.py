# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for the blocks after a transmitter, and waiting on a running flowgraph."""

import contextlib
import time

import numpy as np
import pmt
from gnuradio import gr


class Sink(gr.sync_block):
    """Keeps samples and tags. It takes only multiples of `whole`, and at most `allowed` in all."""

    def __init__(self, whole=1, allowed=2**62):
        super().__init__("sink", [np.complex64], None)
        self.set_output_multiple(whole)
        self.allowed, self.count, self.tags, self._pieces = allowed, 0, [], []

    def work(self, input_items, output_items):
        piece = input_items[0][: self.allowed - self.count]
        if not piece.size:
            time.sleep(0.002)
        found = self.get_tags_in_window(0, 0, piece.size)
        self._pieces.append(piece.copy())
        self.tags += sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in found)
        self.count += piece.size
        return piece.size

    @property
    def samples(self):
        return np.concatenate(self._pieces)

    def offsets(self, key):
        return [offset for offset, name, _ in self.tags if name == key]


@contextlib.contextmanager
def running(*chain, top=None):
    top = top or gr.top_block()
    top.connect(*chain)
    top.start()
    try:
        yield top
    finally:
        top.stop()
        top.wait()


def until(holds, timeout=20):
    deadline = time.monotonic() + timeout
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.002)
