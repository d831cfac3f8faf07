"""Handing a plan's trains to a USRP, each at its own gain."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks.trains import TrainSource
from ..dsp.resample import resample_chunks
from ..link.clock import Time
from ..measurement.plan import Plan
from ..measurement.sender import Sender, Train
from ..radio.faults import TransmitFaults
from ..radio.usrp import GAIN_TOLERANCE_DB
from .radio_options import OpenRadio

_LEAD_S = 0.001  # of silence, in which the amplifier comes on
_TAIL = 2**15  # samples of silence, for a radio that sends only whole buffers
_DRAIN_S = 0.4  # for what a radio still holds, if it does not say when a burst has gone
_SETTLE_S = 0.01  # after a change of gain
_START_S = 0.3  # for a receiver in this process to get going


class _Reports(TransmitFaults):
    """Also counts the bursts that the radio has finished."""

    finished = 0

    def _count(self, events: set[str], time: Time | None, channel: int) -> None:
        self.finished += "burst_ack" in events
        super()._count(events, time, channel)


class Transmission:
    """A context manager. Trains are made on a thread of their own, and each is handed over whole:
    a slow computer leaves pauses between them, and none inside.

    Not every USRP can time a change of gain, so it is made once the train before has left.
    """

    def __init__(self, plan: Plan, radio: OpenRadio, described: dict[str, Any], top: Any) -> None:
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
        self._source, self._reports = TrainSource(), _Reports(self._sink)
        top.connect(self._source, self._sink)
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
        return {
            "frames": self._frames,
            "samples": self._samples,
            "sample_rate": self._rate,
            "warnings": self._warnings,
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
            if train.gain_db != gain:
                self._drain()
                self._sink.set_gain(gain := train.gain_db, 0)
                self._closed.wait(_SETTLE_S)
            if not self._wait_for_sink(behind[0]):  # so the buffer has room for a whole train
                return
            self._frames += behind[1]
            behind = self._samples, train.frames
            self._source.put(samples)
            self._on_air_until = (
                max(self._on_air_until, time.monotonic()) + samples.size / self._rate
            )
            self._samples, self._bursts = self._samples + samples.size, self._bursts + 1
        self._drain()

    def _for_the_radio(self, train: Train) -> np.ndarray:
        link = self.sender.plan.link
        pieces = resample_chunks([train.samples], link.sample_rate, self._rate, link.occupied_hz)
        lead, tail = (np.zeros(n, np.complex64) for n in (round(_LEAD_S * self._rate), _TAIL))
        parts = np.concatenate([lead, *pieces, tail]).view(np.float32)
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
