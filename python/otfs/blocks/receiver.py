# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver block."""

import functools
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..channels.matrix import MAX_ANTENNAS
from ..common.terminal import log
from ..link.packet_report import Packet
from ..link.settings import Link, check_link
from ..receivers.liveness import SourceWatch
from ..receivers.packets import Receiver, check_antennas
from ..reception.batch import FrameResult
from ..reception.decoder import DEFAULT_ROUNDS
from ..sync.level import ADVICE
from .base import StreamBlock, ends_on_error
from .messages import complex_vector, pmt_dict
from .pdus import OUT
from .radio_tags import RadioTags, read_radio_tags
from .runs import RunWatch
from .serial import make_pdu, plain_dict

STATUS, SOUNDING = pmt.intern("status"), pmt.intern("sounding")
SNAPSHOT_KEYS = ("snapshots", *(f"snapshots_{i}" for i in range(1, MAX_ANTENNAS)))
_BUFFER_BYTES = 2**23  # 68 ms of the default link, so that a pause is no overrun
_REPORT_S = 0.1
_NAP_S, _LONGEST_NAP_S = 0.001, 0.004
_PAUSE_S = 0.02  # after which a stream counts as paused
_LINGER_S = 0.005  # for a block downstream to take the last PDU before it is told to finish


class receiver(StreamBlock, gr.basic_block):
    """OTFS receiver: synchronizer, channel estimator, the demodulator, equalizer and decoder.

    In: samples, a port for each antenna. Out: PDUs on port `out`, with the fields of `otfs.Packet`
    as metadata; ten times a second, counters on `status` and the latest channel on `sounding`.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        detector: "turbo" gives extra rounds to frames that "mmse" loses. Another name,
            `"my.py:name"` or a function chooses another; see docs/parts.md.
        turbo_rounds: the most extra rounds for one frame.
        threads: how many decode; 0 for one on each core, up to four.
        live: whether to drop frames when overloaded, instead of holding the source up. None does so
            for a USRP Source, and for any other that loses samples when it is held up.
        sample_rate: of the input, if that is not `link.sample_rate`. It is resampled inside.
        deliver_failed: whether a frame that fails its CRC comes out too, as it was decoded. Then
            every PDU has `crc_ok` as metadata.
        suppress_interference: whether to take tones, pulses and other signals out of each burst.
        estimator: a name, `"my.py:name"` or a function. None is the one for the link's pilots.
        antennas: 1 to 4, from one radio and in step; None is one for each of the link's streams.
        ignore_other_links: whether a burst with no valid header is taken for another link's, and
            so is no fault.
    """

    def __init__(
        self,
        link: Link,
        detector: Any = "turbo",
        turbo_rounds: int = DEFAULT_ROUNDS,
        threads: int = 0,
        live: bool | None = None,
        *,
        sample_rate: float | None = None,
        deliver_failed: bool = False,
        suppress_interference: bool = True,
        estimator: Any = None,
        antennas: int | None = None,
        ignore_other_links: bool = False,
    ) -> None:
        antennas = check_antennas(check_link(link), antennas)
        gr.basic_block.__init__(self, "otfs_receiver", [np.complex64] * antennas, None)
        settings = (detector, turbo_rounds, threads, self.warn, self.counters)
        self._new_core = functools.partial(
            Receiver,
            link,
            self.deliver,
            *settings,
            on_failed=functools.partial(self._publish, crc_ok=False) if deliver_failed else None,
            sample_rate=sample_rate,
            suppress_interference=suppress_interference,
            estimator=estimator,
            antennas=antennas,
            ignore_other_links=ignore_other_links,
        )
        self.link, self._live = link, live
        self.core, self._runs = self._new_core(), RunWatch(self)
        self.core.load.live = bool(live)
        self._source = SourceWatch(time.monotonic())
        self._kept_back = 0  # samples at the front of the input that have been pushed already
        self._tags_from = 0  # the sample of the stream from which GNU Radio counts tags
        self._few_samples = _LONGEST_NAP_S * self.core.sample_rate
        self._pushed_at = self._delivered_at = self._reported_at = 0.0
        self._tried = self._reported = True  # since the last samples came
        # Those that have been logged, or need not be.
        self._logged_causes = {"none", "no_signal", "overrun", "overload", *ADVICE}
        self._sounded: FrameResult | None = None
        self._marks = {"crc_ok": True} if deliver_failed else {}
        for port in (OUT, STATUS, SOUNDING):
            self.message_port_register_out(port)
        self.enlarge_buffers(_BUFFER_BYTES)

    def status(self) -> dict[str, Any]:
        """Read what the `status` port sends.

        Returns:
            A dictionary of the counters, the latest frame's measures, and the `cause` of any losses
            with its `advice`. docs/receiver.md lists the keys.
        """
        return self.core.status()

    def deliver(self, packet: Packet) -> None:
        """Publish a packet. Called in order, from any of the receiver's threads."""
        self._publish(packet, **self._marks)

    def _publish(self, packet: Packet, **marks: bool) -> None:
        fields: dict[str, Any] = vars(packet) | marks
        self.gateway.message_port_pub(OUT, make_pdu(fields.pop("data"), fields))
        self._delivered_at = time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        core, began = self.core, time.monotonic()
        count = min(map(len, input_items))
        rows = [items[self._kept_back : count] for items in input_items]
        samples = rows[0]
        if samples.size:
            self._push(samples[None] if len(rows) == 1 else np.stack(rows))
        elif not self._tried and time.monotonic() > self._pushed_at + _PAUSE_S:
            self._tried = True
            core.try_unfinished()
        busy = core.load.workers.pending or (core.unfinished and not self._tried)
        if time.monotonic() > self._reported_at + _REPORT_S:
            self._reported = not busy
            self._report()
        # Keeping a sample back keeps the flowgraph alive, and this block called, until all is out.
        owes_report = not self._reported and (self._is_heard(STATUS) or self._is_heard(SOUNDING))
        hold = busy or owes_report or time.monotonic() < self._delivered_at + _LINGER_S
        self._kept_back = int(bool(hold))
        self.consume_each(count - self._kept_back)
        trickles = (core.load.live or core.load.may_be_radio) and samples.size < self._few_samples
        if trickles or (hold and not samples.size):
            self._nap(began)
        return 0

    def start(self) -> bool:
        """Called by the scheduler."""
        run = self._runs.start()
        if run == "restarted":
            self.core.restart()
        elif run == "new" and self.core.pushed:
            self.core = self._new_core()
        if run != "resumed":
            self.core.load.live = bool(self._live)
            self.core.load.may_be_radio = self.core.load.has_held_up = False
        self._source = SourceWatch(time.monotonic())
        self._kept_back, self._tags_from = 0, self.core.pushed
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler, at the stream's end and also on `lock()` and `stop()`."""
        ended = self._runs.stop()
        if not self.counters["failures"]:
            try:
                (self.core.close if ended else self.core.pause)()
            except Exception as error:  # which the scheduler could not take
                self.fail(error)
        self._log_faults(final=True)
        return super().stop()

    def _push(self, samples: np.ndarray) -> None:
        core, now = self.core, time.monotonic()
        start, count = core.pushed - self._tags_from, samples.shape[-1]
        tags = read_radio_tags(self, core.clock, core.sample_rate, start, start + count)
        lost = sum(core.set_time(self._tags_from + at, rx_time) for at, rx_time in tags.times)
        if self._pushed_at:
            core.note_pause(now - self._pushed_at - count / core.sample_rate)
        if self._live is None:
            self._judge_source(tags, lost, count, now)
        core.push(samples)
        self._pushed_at = time.monotonic()
        self._tried = self._reported = False

    def _judge_source(self, tags: RadioTags, lost: int, samples: int, now: float) -> None:
        source, load, rate = self._source, self.core.load, self.core.sample_rate
        if lost and load.has_held_up:
            source.lost(lost / rate, now)
        source.delivered(samples / rate, now)
        load.may_be_radio = (load.may_be_radio or bool(tags.times)) and not source.can_wait
        load.live = load.live or tags.from_usrp or source.can_wait is False

    def _nap(self, began: float) -> None:
        """A radio hands over a few samples at a time. Letting them gather saves most of the calls,
        and leaves the GIL to the thread that is decoding."""
        until = began + _NAP_S
        self.core.wait(_LONGEST_NAP_S)
        time.sleep(max(0, until - time.monotonic()))

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        self._log_faults(final=False)
        if self._is_heard(STATUS):
            self.message_port_pub(STATUS, plain_dict(self.status()))
        latest = self.core.latest
        if latest and latest is not self._sounded and self._is_heard(SOUNDING):
            self._sounded, count = latest, self.core.antennas
            each = map(complex_vector, latest.snapshots.reshape(count, -1))
            taps = dict(zip(SNAPSHOT_KEYS[:count], each, strict=True))
            offset = pmt.from_double(
                latest.bodies.frequencies.item(latest.row) * self.link.chip_rate
            )
            self.message_port_pub(SOUNDING, pmt_dict(**taps, frequency_offset_hz=offset))
            self._delivered_at = time.monotonic()

    def _is_heard(self, port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _log_faults(self, final: bool) -> None:
        verdict = self.core.level.verdict(final)
        if verdict in ADVICE and not (final and self.counters[verdict]):
            self.report(verdict, ADVICE[verdict])
        cause, advice = self.core.finding(final)
        if cause not in self._logged_causes:
            self._logged_causes.add(cause)
            log.warning("OTFS %s: %s", self.log_name, advice)
