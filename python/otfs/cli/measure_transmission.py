# SPDX-License-Identifier: GPL-3.0-or-later
"""Handing a plan's trains to a USRP, each at its own gain."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks.burst_times import BurstTimer
from ..blocks.trains import TrainSource
from ..dsp.resample import resample_chunks
from ..link.clock import Time
from ..measurement.plan import Plan
from ..measurement.sender import Sender, Train, with_silent_rows
from ..radio.faults import TransmitFaults
from ..radio.usrp import GAIN_TOLERANCE_DB
from .flowgraph import connect_all
from .radio_options import OpenRadio

_LEAD_S = 0.001  # of silence, in which the amplifier comes on
_TAIL = 2**15  # samples of silence, for a radio that sends only whole buffers
_DRAIN_S = 0.4  # for what a radio still holds, if it does not say when a burst has gone
_SETTLE_S = 0.01  # after a change of gain
_START_S = 0.3  # for a receiver in this process to get going
_MOST_TRIES = 5  # of a timed train that reaches the radio late
_FAREWELL_S = 10.0  # at most, to end a run that is cut short


class _Reports(TransmitFaults):
    """Also counts the bursts that the radio has finished, and its reports of late samples."""

    finished = late = 0

    def _count(self, events: set[str], time: Time | None, channel: int) -> None:
        self.finished += "burst_ack" in events and channel == 0
        self.late += "time_error" in events
        super()._count(events, time, channel)


class Transmission:
    """A context manager. Trains are made on a thread of their own, and each is handed over whole:
    a slow computer leaves pauses between them, and none inside.

    Not every USRP can time a change of gain, so it is made once the train before has left.
    Several `channels` start together only if each train has a time. The radio drops what comes
    after its time, which a receiver would take for a bad channel, so such a train is sent again.
    """

    def __init__(
        self, plan: Plan, radio: OpenRadio, described: dict[str, Any], top: Any, channels: int
    ) -> None:
        self.radio, self._sink, self._rate = described, radio.block, radio.sample_rate
        span = self._sink.get_gain_range(0)
        for gain in plan.gains:
            if gain is not None and abs(span.clip(gain) - gain) > GAIN_TOLERANCE_DB:
                raise ValueError(
                    f"gain must be from {span.start():g} to {span.stop():g} dB on this radio, "
                    f"not {gain:g}"
                )
        self.sender, self._warnings = Sender(plan, described), radio.warnings
        self.ended_at = math.inf
        self._source, self._reports = TrainSource(channels), _Reports(self._sink)
        connect_all(top, self._source, self._sink, channels)
        self._channels = channels
        self._timer = BurstTimer(self._sink.get_time_now, self._rate) if channels > 1 else None
        self._unconfirmed: np.ndarray | None = None  # the last timed train
        self._repeats = 0
        self._frames = self._samples = self._bursts = 0
        self._on_air_until = 0.0
        self._closed = threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Transmission":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._reports.__exit__()

    def tick(self) -> None:
        """Begin, if not yet begun, and raise what went wrong. Call once the flowgraph runs."""
        if self._thread.ident is None:
            self._thread.start()
        if self._error:
            raise self._error

    def cut_short(self) -> None:
        """Tell the receiver that the run has ended, while the flowgraph still runs."""
        self.sender.is_cut_short = True
        if self._thread.ident is not None:
            self._thread.join(_FAREWELL_S)

    def close(self) -> None:
        """Stop making trains."""
        self._closed.set()
        if self._thread.ident is not None:
            self._thread.join()
        if (error := self._error) is not None:
            self._error = None
            raise error

    def progress(self) -> str:
        """One line."""
        return f"sent {self._frames} of {self.sender.plan.frames} frames"

    def summary(self) -> dict[str, Any]:
        """What a report says of it."""
        repeated = f"trains sent again, since they reached the radio late: {self._repeats}"
        return {
            "frames": self._frames,
            "samples": self._samples,
            "sample_rate": self._rate,
            "warnings": self._warnings + [repeated] * bool(self._repeats),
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
        gain, behind = self.sender.plan.gains[0], (0, 0)
        self._closed.wait(_START_S)
        for train in self.sender:
            samples = self._for_the_radio(train)
            self._repeat_if_late()
            if train.gain_db != gain:
                self._drain()
                gain = train.gain_db
                for channel in range(self._channels):
                    self._sink.set_gain(gain, channel)
                self._closed.wait(_SETTLE_S)
            if not self._wait_for_sink(behind[0]):  # so the buffer has room for a whole train
                return
            self._frames += behind[1]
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

    def _for_the_radio(self, train: Train) -> np.ndarray:
        link, rows = self.sender.plan.link, []
        lead, tail = (np.zeros(n, np.complex64) for n in (round(_LEAD_S * self._rate), _TAIL))
        for row in train.samples:
            pieces = resample_chunks([row], link.sample_rate, self._rate, link.occupied_hz)
            rows.append(np.concatenate([lead, *pieces, tail]))
        parts = with_silent_rows(np.stack(rows), self._channels).view(np.float32)
        return np.clip(parts, -1, 1, out=parts).view(np.complex64)

    def _drain(self) -> None:
        """Wait until all that was handed over has left the antenna."""
        self._wait_for_sink(self._samples)
        latest = max(self._on_air_until, time.monotonic()) + _DRAIN_S
        self._wait(lambda: self._reports.finished >= self._bursts or time.monotonic() > latest)

    def _wait_for_sink(self, samples: int) -> bool:
        return self._wait(lambda: self._sink.nitems_read(0) >= samples)

    def _wait(self, is_true: Callable[[], bool]) -> bool:
        """Returns False if closed meanwhile."""
        while not self._closed.is_set():
            self._reports.collect()
            if is_true():
                return True
            self._closed.wait(0.005)
        return False
