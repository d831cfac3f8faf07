"""The receiver block."""

import functools
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..link.detect import DEFAULT_ROUNDS
from ..link.level import ADVICE
from ..link.receiver import Receiver
from ..link.reception import Packet, Reception
from ..link.settings import Link
from .base import StreamBlock, ends_on_error
from .messages import complex_vector, pmt_dict
from .pdus import OUT
from .radio_tags import read_radio_tags
from .serial import make_pdu, plain_dict

STATUS, SOUNDING = pmt.intern("status"), pmt.intern("sounding")
_BUFFER_BYTES = 2**23  # 68 ms of the default link, so that a pause is no overrun
_REPORT_S = 0.1
_NAP_S, _LONGEST_NAP_S = 0.001, 0.004
_PAUSE_S = 0.02  # after which a stream counts as paused
_LINGER_S = 0.005  # for a block downstream to take the last PDU before it is told to finish


class receiver(StreamBlock, gr.basic_block):
    """OTFS receiver: synchronizer, channel estimator, the demodulator, equalizer and decoder.

    In: samples at `link.sample_rate`. Out: PDUs on port `out`, with the fields of `otfs.Packet` as
    metadata; ten times a second, counters on `status` and the latest channel on `sounding`.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        detector: "turbo" gives extra rounds to frames that "mmse" loses.
        turbo_rounds: the most extra rounds for one frame.
        threads: that decode; 0 for one on each core, up to four.
        live: whether to drop frames when overloaded, instead of holding the source up. None means
            that the stream is live if it has an `rx_time` tag.
    """

    def __init__(
        self,
        link: Link,
        detector: str = "turbo",
        turbo_rounds: int = DEFAULT_ROUNDS,
        threads: int = 0,
        live: bool | None = None,
    ) -> None:
        gr.basic_block.__init__(self, "otfs_receiver", [np.complex64], None)
        self._new_core = functools.partial(
            Receiver, link, self.deliver, detector, turbo_rounds, threads, self.warn, self.counters
        )
        self.link, self._live = link, live
        self._begin_stream()
        self._few_samples = _LONGEST_NAP_S * link.sample_rate
        self._pushed_at = self._delivered_at = self._reported_at = 0.0
        self._tried = self._reported = True  # since the last samples came
        self._sounded: Reception | None = None
        for port in (OUT, STATUS, SOUNDING):
            self.message_port_register_out(port)
        self.enlarge_buffers(_BUFFER_BYTES)

    def status(self) -> dict[str, Any]:
        """What the `status` port sends."""
        return self.core.status()

    def deliver(self, packet: Packet) -> None:
        """Publish a packet. Called in order, from any of the receiver's threads."""
        fields = vars(packet).copy()
        self.gateway.message_port_pub(OUT, make_pdu(fields.pop("data"), fields))
        self._delivered_at = time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        core, first, began = self.core, self.nitems_read(0), time.monotonic()
        samples = input_items[0][self._pushed - first :]
        if samples.size:
            self._push(samples)
        elif not self._tried and time.monotonic() > self._pushed_at + _PAUSE_S:
            self._tried = True
            core.try_unfinished()
        busy = core.pending or (core.unfinished and not self._tried)
        if time.monotonic() > self._reported_at + _REPORT_S:
            self._reported = not busy
            self._report()
        # Keeping a sample back keeps the flowgraph alive, and this block called, until all is out.
        owes_status = not self._reported and self._is_heard(STATUS)
        hold = busy or owes_status or time.monotonic() < self._delivered_at + _LINGER_S
        self.consume_each(len(input_items[0]) - bool(hold))
        if (hold and not samples.size) or (core.live and samples.size < self._few_samples):
            self._nap(began)
        return 0

    def start(self) -> bool:
        """Called by the scheduler."""
        if self._pushed and not self.nitems_read(0):  # the flowgraph is being run again
            self._begin_stream()
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler."""
        if not self.counters["failures"]:
            self.core.close()
        self._judge_level(final=True)
        return super().stop()

    def _begin_stream(self) -> None:
        self.core, self._pushed = self._new_core(), 0
        self.core.live = bool(self._live)

    def _push(self, samples: np.ndarray) -> None:
        end = self._pushed + samples.size
        for offset, rx_time in read_radio_tags(self, self.link, self._pushed, end):
            self.core.live |= self._live is None
            self.core.set_time(offset, rx_time)
        self.core.push(samples)
        self._pushed, self._pushed_at = end, time.monotonic()
        self._tried = self._reported = False

    def _nap(self, began: float) -> None:
        """A radio hands over a few samples at a time. Letting them gather saves most of the calls,
        and leaves the GIL to the thread that is decoding."""
        until = began + _NAP_S
        self.core.wait(_LONGEST_NAP_S)
        time.sleep(max(0, until - time.monotonic()))

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        self._judge_level(final=False)
        if self._is_heard(STATUS):
            self.message_port_pub(STATUS, plain_dict(self.status()))
        latest = self.core.latest
        if latest and latest is not self._sounded and self._is_heard(SOUNDING):
            self._sounded, taps = latest, complex_vector(latest.snapshots)
            offset = pmt.from_double(latest.arrival.frequency * self.link.chip_rate)
            self.message_port_pub(SOUNDING, pmt_dict(snapshots=taps, frequency_offset_hz=offset))

    def _is_heard(self, port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _judge_level(self, final: bool) -> None:
        verdict = self.core.level.verdict(final)
        if verdict in ADVICE and not (final and self.counters[verdict]):
            self.report(verdict, ADVICE[verdict])
