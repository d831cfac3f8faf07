# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of a measurement's flowgraph, which do no more than copy."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..link.clock import clock_of
from ..link.settings import Link
from ..measurement.spool import Spool, SpoolFull
from .base import WORK_DONE, StreamBlock, ends_on_error
from .outbox import Outbox
from .pdus import POLL_MS
from .radio_tags import read_radio_tags

_BUFFER_BYTES = 2**26  # several trains, and half a second of the default link
_CHUNK = 2**18
_LEAST_S = 0.01  # of samples that are worth a call


class TrainSource(StreamBlock, gr.sync_block):
    """Writes each array (channels, T) that it is given as one tagged burst."""

    def __init__(self, channels: int = 1) -> None:
        gr.sync_block.__init__(self, "otfs_train_source", None, [np.complex64] * channels)
        self._outbox, self._is_ending = Outbox(), False
        self.enlarge_buffers(_BUFFER_BYTES)

    def put(self, samples: np.ndarray, tags: dict[str, Any]) -> None:
        """Queue a burst, and the PMT values of its tags for the radio. Any one thread may."""
        tags = tags | {"packet_len": pmt.from_long(samples.shape[1])}
        self._outbox.put(samples, *((0, pmt.intern(key), value) for key, value in tags.items()))

    def end(self) -> None:
        """End the stream after those that wait."""
        self._is_ending = True

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._is_ending and not self._outbox:
            return WORK_DONE
        self.gateway.set_blkd_input_timer_value(POLL_MS)
        return self._outbox.write(self, output_items)


class SpoolSink(StreamBlock, gr.sync_block):
    """Puts a radio's samples, as (antennas, T), into `spool`, each with the gaps among them.

    Attributes:
        samples: taken so far.
        error: why it has stopped, if it has.
    """

    def __init__(self, link: Link, sample_rate: float, antennas: int = 1) -> None:
        gr.sync_block.__init__(self, "otfs_spool_sink", [np.complex64] * antennas, None)
        self.spool: Spool[list[tuple[int, int]]] = Spool()
        self.samples = 0
        self.error: SpoolFull | None = None
        self._clock, self._rate = clock_of(link, link.layout, sample_rate), sample_rate
        self.enlarge_buffers(_BUFFER_BYTES)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count, first = len(input_items[0]), self.samples
        tags = read_radio_tags(self, self._clock, self._rate, first, first + count)
        gaps = [(at, lost) for at, when in tags.times if (lost := self._clock.mark(at, when))]
        try:
            for start in range(0, count, _CHUNK):
                within = [gap for gap in gaps if 0 <= gap[0] - first - start < _CHUNK]
                self.spool.put(
                    np.stack([row[start : start + _CHUNK] for row in input_items]), within
                )
        except SpoolFull as error:
            self.error = error
            return WORK_DONE
        self.samples += count
        time.sleep(max(0, _LEAST_S - count / self._rate))  # a radio hands over few at a time
        return count
