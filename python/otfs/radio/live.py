# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio that runs in real time, whichever `Device` drives it."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.flowgraph import Feeder, run_to_end, start
from ..blocks.receiver import receiver
from ..blocks.trains import SpoolSink
from ..blocks.transmitter import transmitter
from ..common import interrupts
from ..link.clock import Time, later, seconds_between
from ..link.packet_report import Packet
from ..link.settings import Link
from ..receivers.packets import check_antennas
from .base import Gaps, Heard, Input, Limits, LinkChoice, Listener, Output, Radio, Tick
from .device import Device, Tuning
from .faults import TransmitFaults
from .schedule import Schedule
from .stream_watch import LEAST_DEAD_S, Stopwatch, StreamWatch
from .trains import TrainPlayer

_LEAD_S = 0.2  # from now to the first timed burst that the radio can be sure to make
_DRAIN_S = 0.4  # at least, for what the radio still holds when the flowgraph has ended
_POLL_S = 0.01
_LAST_CHANCE_S = 1.0  # for the samples that still wait when Ctrl-C comes
_STALLED_S = 0.5  # without a sample, after which a status line says so


class LiveRadio(Radio):
    """`notes` join the warnings of every device that it opens."""

    lead_in_s = 0.001  # in which an amplifier comes on

    def __init__(self, kind: type[Device], tuning: Tuning, notes: tuple[str, ...] = ()) -> None:
        self._kind, self.tuning, self._notes = kind, tuning, notes
        self.is_full_duplex = kind.is_full_duplex(tuning.device)

    def open_sink(self, link: Link, channels: int, length_tag: str = "") -> Device:
        """The transmitting half."""
        return self._noted(self._kind(self.tuning, link, "tx", channels, length_tag))

    def open_source(self, link: Link, channels: int) -> Device:
        """The receiving half."""
        return self._noted(self._kind(self.tuning, link, "rx", channels))

    def _noted(self, device: Device) -> Device:
        device.warnings += self._notes
        return device

    def open_output(self, link: Link, channels: int, also_receiving: int = 0) -> Output:
        # A B210 cannot stream two channels one way and one the other.
        sink = self.open_sink(link, also_receiving or channels, "packet_len")
        sink.warn_of_lowest_gain()
        return TrainPlayer(sink)

    def open_input(self, link_for: LinkChoice, channels: int | None, usual: int = 1) -> Input:
        link = link_for(None)
        antennas = check_antennas(link, usual if channels is None else channels)
        source = self.open_source(link, antennas)
        source.warn_of_lowest_gain()
        return LiveInput(source)

    def send_packets(self, schedule: Schedule, tick: Tick) -> dict[str, Any]:
        # With a length tag, every burst after a timed one would be timed, with no gap between them.
        sink, top = self.open_sink(schedule.link, schedule.link.streams), gr.top_block()
        sink.warn_of_lowest_gain()
        source = transmitter(
            schedule.link,
            schedule.mcs.name,
            schedule.amplitude,
            "",
            sample_rate=sink.sample_rate,
            fill_idle=sink.clock is None,
            clock=sink.clock if sink.channels > 1 else None,
            lead_in_s=schedule.lead_in_s,
        )
        sink.connect(top, source)
        with TransmitFaults(sink.block if sink.clock else None) as faults:
            feeder = Feeder(source, _packets_for(sink, source, schedule, faults))

            def each_tick() -> None:
                feeder.tick()
                faults.collect()
                tick()

            finished = run_to_end(top, each_tick)
            feeder.close()
            if finished and sink.clock:  # else a burst was cut short on purpose: that is no fault
                time.sleep(_LEAD_S + max(_DRAIN_S, sink.queue_len / sink.sample_rate))
                faults.collect()
        if not finished and source.counters["frames"] < max(schedule.sender.frames(), 1):
            schedule.repeats_done = 0  # it was read, but had not all gone
        return {
            "frames": source.counters["frames"],
            "sample_rate": sink.sample_rate,
            "warnings": sink.warnings,
            **faults.counts,
            "faults": faults.sentences(),
        }


def _packets_for(
    sink: Device, source: transmitter, schedule: Schedule, faults: TransmitFaults
) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """The packets and their metadata, each handed over shortly before its time."""
    if sink.clock is None:
        return _paced_by_computer(schedule, source, sink.queue_len / sink.sample_rate)
    if source.timer:  # which sees every burst
        source.timer.on_timed = faults.expect
    return _timed_by_radio(schedule, sink.clock, None if source.timer else faults.expect)


def _timed_by_radio(
    schedule: Schedule, clock: Callable[[], Time], on_timed: Callable[[Time], None] | None
) -> Iterator[tuple[bytes, dict[str, Any]]]:
    zero, lead_s = clock(), _LEAD_S + schedule.lead_in_s
    for packet, more, due in schedule.packets(lead_s):
        if due is None:
            yield packet, {"more": more}
            continue
        now, start_at = clock(), later(zero, due)
        # Until then, Ctrl-C can still withhold it.
        time.sleep(max(0, seconds_between(now, start_at) - lead_s))
        if on_timed:
            on_timed(later(start_at, -schedule.lead_in_s))
        yield packet, {"more": more, "tx_time": start_at}


def _paced_by_computer(
    schedule: Schedule, source: transmitter, queue_s: float
) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """Closing a stream discards what the driver holds, so zeros follow for that long."""
    zero, count = time.monotonic(), 0
    for packet, _, due in schedule.packets():
        if due is not None:
            time.sleep(max(0, zero + due - time.monotonic()))
        count += 1
        yield packet, {}
    while (source.counters["packets"] < count or source.busy) and not interrupts.stop_requested():
        time.sleep(_POLL_S)
    time.sleep(queue_s)


class PacketReceiver(receiver):
    """Hands packets to a function, and not to a port. It keeps an error for its owner to raise."""

    on_packet: Callable[[Packet], None]

    @classmethod
    def behind(cls, source: Device, top: Any, **settings: Any) -> "PacketReceiver":
        """One that is connected to `source`."""
        live = True if source.clock is None else None  # a USRP Source is recognized
        block = cls(
            source.link,
            live=live,
            sample_rate=source.sample_rate,
            antennas=source.channels,
            **settings,
        )
        source.connect(top, block)
        return block

    def deliver(self, packet: Packet) -> None:
        self.on_packet(packet)

    def fail(self, error: Exception) -> None:
        self.error = error


class LiveInput(Input):
    """A source in a flowgraph of its own."""

    def __init__(self, source: Device) -> None:
        self.link, self.channels = source.link, source.channels
        self.sample_rate, self.frequency_hz = source.sample_rate, source.tuning.frequency_hz
        self.description, self.warnings = source.describe(), source.warnings
        self._source, self._top = source, gr.top_block()
        self._sink: SpoolSink | None = None
        self._is_running = False
        self._ends_at, self._stream = math.inf, StreamWatch(lambda: 0, self.sample_rate)

    def decode(self, settings: dict[str, Any], listener: Listener, limits: Limits) -> Heard:
        sink = PacketReceiver.behind(self._source, self._top, **settings)
        sink.on_packet = lambda packet: listener.take(packet.data)
        packets = Stopwatch()
        self._start_clocks(limits, lambda: sink.core.pushed)

        def enough() -> bool:
            listener.watch(sink.core)
            is_idle = packets.still_for_s(sink.counters["packets"]) > limits.idle_s
            if listener.has_all():
                return True
            is_over = self._is_over(limits) or (is_idle and listener.has_begun())
            if is_over and not sink.error:
                self._note_if_dead()
            return is_over

        finished = run_to_end(self._top, enough)
        if sink.error:  # such as a full disk
            raise sink.error
        sink.core.close()
        return Heard(self.link, sink.core, self.warnings, not finished, self.stream_fault)

    def chunks(self, limits: Limits) -> Iterator[tuple[np.ndarray, Gaps]]:
        sink = self._sink = SpoolSink(self.link, self.sample_rate, self.channels)
        self._source.connect(self._top, sink)
        start(self._top)
        self._is_running, given_up_at = True, math.inf
        self._start_clocks(limits, lambda: sink.samples)
        try:
            while (self._is_running or sink.spool) and time.monotonic() < given_up_at:
                if sink.spool:
                    yield sink.spool.get()
                else:
                    time.sleep(_POLL_S)
                    yield np.zeros((self.channels, 0), np.complex64), []
                if interrupts.stop_requested():
                    given_up_at = min(given_up_at, time.monotonic() + _LAST_CHANCE_S)
                    self.stop()
                elif self._is_running and (sink.error or self._is_over(limits)):
                    self.stop()
        finally:
            self.stop()
            sink.spool.close()
        if sink.error:
            self.warnings.append(str(sink.error))

    @property
    def has_backlog(self) -> bool:
        return bool(self._sink and self._sink.spool)

    @property
    def is_stalled(self) -> bool:
        return self._stream.still_for_s() > _STALLED_S

    def stop(self) -> None:
        if self._is_running:
            self._is_running = False
            try:
                if self._sink and not (self._sink.error or interrupts.stop_requested()):
                    self._note_if_dead()
            finally:
                self._top.stop()
                self._top.wait()

    def _start_clocks(self, limits: Limits, samples: Callable[[], int]) -> None:
        self._ends_at = time.monotonic() + limits.duration_s
        self._stream = StreamWatch(samples, self.sample_rate)

    def _is_over(self, limits: Limits) -> bool:
        if self._stream.still_for_s() > max(limits.idle_s, LEAST_DEAD_S):
            self._note_if_dead()
        return bool(self.stream_fault) or time.monotonic() > self._ends_at

    def _note_if_dead(self) -> None:
        """Whatever ends the listening, a dead stream is why the rest was not heard."""
        if not self.stream_fault and (fault := self._stream.fault()):
            self.stream_fault = fault
            self.warnings.append(fault)
