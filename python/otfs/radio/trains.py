# SPDX-License-Identifier: GPL-3.0-or-later
"""Handing a plan's trains to a live radio, each at its own gain."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.burst_times import BurstTimer
from ..blocks.flowgraph import start
from ..blocks.trains import TrainSource
from ..common.errors import bad_setting
from ..dsp.resample import resample_chunks
from ..measurement.sender import BurstTrain, PlanSender, with_silent_rows
from .base import Output, Tick
from .device import Device
from .faults import TransmitFaults
from .usrp import GAIN_TOLERANCE_DB

_DRAIN_S = 0.4  # for what a radio still holds, if it does not say when a burst has gone
_SETTLE_S = 0.01  # after a change of gain
_START_S = 0.3  # for a receiver in this process to get going
_MOST_TRIES = 5  # of a timed train that reaches the radio late


class TrainPlayer(Output):
    """Trains are made on a thread of their own, and each is handed over whole: a slow computer
    leaves pauses between them, and none inside.

    Not every USRP can time a change of gain, so it is made once the train before has left.
    Several `channels` start together only if each train has a time. The radio drops what comes
    after its time, which a receiver would take for a bad channel, so such a train is sent again.
    """

    _sender: PlanSender

    def __init__(self, sink: Device) -> None:
        self._sink, self._rate, self.description = sink, sink.sample_rate, sink.describe()
        self._source, self._top = TrainSource(sink.channels), gr.top_block()
        sink.connect(self._top, self._source)
        self._reports = TransmitFaults(sink.block if sink.clock else None)
        clock = sink.clock if sink.channels > 1 else None
        self._timer = BurstTimer(clock, self._rate) if clock else None
        self._unconfirmed: np.ndarray | None = None  # the last timed train
        self._repeats = self._samples = self._bursts = 0
        self._on_air_until = 0.0
        self._closed = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def load(self, sender: PlanSender, tick: Tick) -> None:
        lowest, highest = self._sink.gain_range_db()
        for gain in sender.plan.gains:
            if gain is not None and max(lowest - gain, gain - highest) > GAIN_TOLERANCE_DB:
                raise bad_setting(
                    "gain", f"must be from {lowest:g} to {highest:g} dB on this radio, not {gain:g}"
                )
        self._sender = sender

    def poll(self) -> None:
        if self._thread.ident is None:
            start(self._top)
            self._thread.start()
        self._raise_any_error()

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()
            self._top.stop()
            self._top.wait()
        self._reports.close()
        self._raise_any_error()

    def _raise_any_error(self) -> None:
        if (error := self._error) is not None:
            self._error = None
            raise error

    def summary(self) -> dict[str, Any]:
        repeated = f"trains sent again, since they reached the radio late: {self._repeats}"
        return {
            "frames": self.frames,
            "samples": self._samples,
            "sample_rate": self._rate,
            "warnings": self._sink.warnings + ([repeated] if self._repeats else []),
            **self._reports.counts,
            "faults": self._reports.sentences(),
        }

    def _run(self) -> None:
        try:
            self._send_all()
        except Exception as error:
            self._error = error
        self.ended_at = time.monotonic()
        self._source.end()

    def _send_all(self) -> None:
        gain, behind = self._sender.plan.gains[0], (0, 0)
        self._closed.wait(_START_S)
        for train in self._sender:
            samples = self._for_the_radio(train)
            self._repeat_if_late()
            if train.gain_db is not None and train.gain_db != gain:
                self._drain()
                gain = train.gain_db
                self._sink.set_gain_db(gain)
                self._closed.wait(_SETTLE_S)
            if not self._wait_for_sink(behind[0]):  # so the buffer has room for a whole train
                return
            self.frames += behind[1]
            behind = self._samples, train.frames
            self._hand_over(samples)
        self._repeat_if_late()
        self._drain()

    def _hand_over(self, samples: np.ndarray) -> None:
        tags, wait_s, air_s = dict[str, Any](), 0.0, samples.shape[1] / self._rate
        if self._timer:
            tags, wait_s = self._timer.open_burst(tags)
            self._timer.add(air_s)
            self._unconfirmed, self._reports.late = samples, 0
        self._source.put(samples, tags)
        self._on_air_until = max(self._on_air_until, time.monotonic() + wait_s) + air_s
        self._samples, self._bursts = self._samples + samples.shape[1], self._bursts + 1

    def _repeat_if_late(self) -> None:
        """Wait for the last timed train to leave whole. Only one that never does is a fault."""
        if self._unconfirmed is None:
            return
        faults = self._reports.counts["late_bursts"]
        for tries in range(1, _MOST_TRIES + 1):
            self._drain()
            self._reports.finished = self._bursts  # a late burst may never be acknowledged
            if not self._reports.late or tries == _MOST_TRIES or self._closed.is_set():
                break
            self._repeats += 1
            self._hand_over(self._unconfirmed)
        self._reports.counts["late_bursts"] = faults + bool(self._reports.late)
        self._unconfirmed = None

    def _for_the_radio(self, train: BurstTrain) -> np.ndarray:
        link, rows = self._sender.plan.link, []
        tail = np.zeros(self._sink.buffer_len, np.complex64)
        for row in train.samples:
            pieces = resample_chunks([row], link.sample_rate, self._rate, link.occupied_hz)
            rows.append(np.concatenate([*pieces, tail]))
        parts = with_silent_rows(np.stack(rows), self._sink.channels).view(np.float32)
        return np.clip(parts, -1, 1, out=parts).view(np.complex64)

    def _drain(self) -> None:
        """Wait until all that was handed over has left the antenna."""
        self._wait_for_sink(self._samples)
        latest = max(self._on_air_until, time.monotonic()) + _DRAIN_S
        self._wait(lambda: self._reports.finished >= self._bursts or time.monotonic() > latest)

    def _wait_for_sink(self, samples: int) -> bool:
        return self._wait(lambda: self._sink.block.nitems_read(0) >= samples)

    def _wait(self, is_true: Callable[[], bool]) -> bool:
        """Returns False if closed meanwhile."""
        while not self._closed.is_set():
            self._reports.collect()
            if is_true():
                return True
            self._closed.wait(0.005)
        return False
