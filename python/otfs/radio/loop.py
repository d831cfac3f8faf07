# SPDX-License-Identifier: GPL-3.0-or-later
"""Tries a full-duplex radio through its own cable or antennas."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gnuradio import gr

from ..blocks.flowgraph import Feeder, start
from ..blocks.pdus import IN
from ..blocks.serial import make_pdu
from ..blocks.transmitter import transmitter
from ..link.clock import Time, later, seconds_between
from ..link.packet_report import Packet
from ..link.settings import Link
from .faults import TransmitFaults
from .live import LiveRadio, PacketReceiver
from .stream_watch import StreamWatch

# UHD's manual gives these for a B200, at its highest gain and at its receive ports.
MOST_OUTPUT_DBM, MOST_INPUT_DBM = 20.0, -15.0
_GOOD_LEVEL_DBFS, _GOOD_SNR_DB = -20.0, 35.0
_STEP_DB, _LEAST_STEP_DB = 10, 2
_MOST_STEPS = 30
_SETTLE_S = 0.01  # after a change of gain
_MCS = "qpsk-1/2"
_PROBE_PACKETS, _PROBE_PERIOD_S = 5, 0.01
_LEAD_S, _FLIGHT_S = 0.1, 0.4  # from posting a packet to sending it, and from there to decoding it
_LEAD_INS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05)  # tried in turn on a slow radio
_STREAM_S = 2.0
_LEAST_DELIVERED, _LEAST_PACE = 0.99, 0.9  # of the frames, and of the link's rate


class DeadStreamError(Exception):
    """The radio has stopped delivering samples."""


class Gains(NamedTuple):
    """In decibels."""

    tx: float
    rx: float


class Probe(NamedTuple):
    """How a few packets came back. The delay is None on a radio that cannot time them."""

    level_dbfs: float
    snr_db: float
    delay_s: float | None


def safe_gain_db(gain_range_db: tuple[float, float], attenuator_db: float) -> float:
    """The highest transmit gain at which a loop with this loss cannot harm the receiver."""
    lowest, highest = gain_range_db
    needed_db = MOST_OUTPUT_DBM - MOST_INPUT_DBM
    safe = math.floor(highest - max(0, needed_db - attenuator_db))
    if safe < lowest:
        raise ValueError(
            f"with {attenuator_db:g} dB of attenuation even the lowest transmit gain could damage "
            f"the receiver: use at least {math.ceil(needed_db - (highest - lowest) + 0.5)} dB"
        )
    return safe


def _whole_ms(moment: Time) -> Time:
    """A radio would move a burst whose time lies between two of its ticks."""
    return later((moment[0], 0.0), round(moment[1], 3))


class Loop:
    """A context manager: a transmitter and a receiver on one radio, at its lowest gains.

    Whatever sends raises `DeadStreamError` if the receiver is deaf, so no gain rises after that.

    Attributes:
        gains, lead_in_s: as they are now.
    """

    def __init__(
        self, radio: LiveRadio, link: Link, attenuator_db: float, lead_in_s: float
    ) -> None:
        if not radio.is_full_duplex:
            raise ValueError("this radio cannot receive while it sends, so it cannot hear itself")
        self.link, self._top, self.lead_in_s = link, gr.top_block(), lead_in_s
        self.sink, self.source = radio.open_sink(link, 1), radio.open_source(link, 1)
        tx_range, rx_range = self.sink.gain_range_db(), self.source.gain_range_db()
        self.lowest = Gains(tx_range[0], rx_range[0])
        self.highest = Gains(safe_gain_db(tx_range, attenuator_db), rx_range[1])
        self.set_gains(self.lowest)
        self._transmitter = transmitter(
            link,
            _MCS,
            length_tag="",
            sample_rate=self.sink.sample_rate,
            fill_idle=self.sink.clock is None,
            lead_in_s=lead_in_s,
        )
        self.sink.connect(self._top, self._transmitter)
        self._receiver = PacketReceiver.behind(self.source, self._top)
        self._heard: list[Packet] = []
        self._receiver.on_packet = self._heard.append
        self._probes = 0
        self._stream = StreamWatch(lambda: self._receiver.core.pushed, self.source.sample_rate)

    def __enter__(self) -> "Loop":
        start(self._top)
        return self

    def __exit__(self, *_: object) -> None:
        self._top.stop()
        self._top.wait()

    def set_gains(self, wanted: Gains) -> Gains:
        """Set the nearest that are allowed, and return them."""
        pairs = zip(wanted, self.lowest, self.highest, strict=True)
        gains = self.gains = Gains(*(min(max(round(gain), low), high) for gain, low, high in pairs))
        self.sink.set_gain_db(gains.tx)
        self.source.set_gain_db(gains.rx)
        return gains

    def find_settings(self) -> Probe | None:
        """Set good gains, and then the shortest lead-in that the radio needs. None if unheard.

        The gains are sought behind the longest lead-in, or a slow radio would seem to be too weak.
        """
        given_s = self.lead_in_s
        choices_s = [given_s, *(each for each in _LEAD_INS_S if each > given_s)]
        self._set_lead_in(choices_s[-1])
        if self._find_gains():
            for lead_in_s in choices_s:
                self._set_lead_in(lead_in_s)
                if probe := self.probe():
                    return probe
        self._set_lead_in(given_s)
        return None

    def _set_lead_in(self, lead_in_s: float) -> None:
        self.lead_in_s = lead_in_s
        self._transmitter.set_lead_in(lead_in_s)

    def _find_gains(self) -> bool:
        """Raise them until packets come back, if any do, and on to a good level and SNR."""
        gains, probe = self._raise_until_heard()
        may_rise = True
        for _ in range(_MOST_STEPS):
            if probe is None:
                break
            room_db = min(_STEP_DB, self.highest.tx - gains.tx) if may_rise else 0
            tx_step = min(room_db, max(0, _GOOD_SNR_DB - probe.snr_db))
            rx_step = min(_STEP_DB, _GOOD_LEVEL_DBFS - probe.level_dbfs - tx_step)
            tried = self.set_gains(Gains(gains.tx + tx_step, gains.rx + rx_step))
            if max(abs(tried.tx - gains.tx), abs(tried.rx - gains.rx)) < _LEAST_STEP_DB:
                break
            after = self._send_probe(as_one_burst=True)
            if after and after.snr_db - probe.snr_db >= (tried.tx - gains.tx) / 4 - 1:
                gains, probe = tried, after
            elif tried.tx > gains.tx:  # distortion, and not noise, limits the SNR
                may_rise = False
            else:
                break
        self.set_gains(gains)
        return probe is not None

    def _raise_until_heard(self) -> tuple[Gains, Probe | None]:
        """The upper half of the receive gain comes last: there, noise alone may clip."""
        gains, middle = self.lowest, (self.lowest.rx + self.highest.rx) / 2
        while (probe := self._send_probe(as_one_burst=True)) is None and gains != self.highest:
            rx = gains.rx + _STEP_DB
            rx = rx if gains.tx == self.highest.tx else min(rx, middle)
            gains = self.set_gains(Gains(gains.tx + _STEP_DB, rx))
        return gains, probe

    def probe(self) -> Probe | None:
        """Send a few timed bursts. None if most are lost twice: a busy computer may be late."""
        return self._send_probe(as_one_burst=False) or self._send_probe(as_one_burst=False)

    def _send_probe(self, as_one_burst: bool) -> Probe | None:
        """One burst needs only one lead-in. It has no time, so it cannot be late."""
        self._probes += 1
        time.sleep(_SETTLE_S)
        clock, times = None if as_one_burst else self.sink.clock, dict[bytes, Time | None]()
        first = _whole_ms(later(clock(), _LEAD_S + self.lead_in_s)) if clock else None
        period_s = _PROBE_PERIOD_S + (0 if as_one_burst else self.lead_in_s)
        for number in range(_PROBE_PACKETS):
            data = bytes([self._probes, number])
            due = times[data] = first and later(first, number * period_s)
            more = as_one_burst and number < _PROBE_PACKETS - 1
            fields: dict[str, Any] = {"tx_time": due} if due else {"more": more}
            self._transmitter.to_basic_block()._post(IN, make_pdu(data, fields))
        self._wait(lambda: times.keys() <= {p.data for p in self._heard}, _PROBE_PACKETS * period_s)
        back = [packet for packet in self._heard if packet.data in times]
        if len(back) < _PROBE_PACKETS / 2:
            return None
        delays = [seconds_between(due, p.rx_time) for p in back if (due := times[p.data])]
        return Probe(
            statistics.median(packet.level_dbfs for packet in back),
            statistics.median(packet.snr_db for packet in back),
            statistics.median(delays) if delays else None,
        )

    def stream(self) -> dict[str, Any]:
        """Send frames back to back. It `holds` if nearly all come back, at nearly the full rate."""
        link, data = self.link, bytes(self.link.payload_bytes(_MCS))
        frames = round(_STREAM_S * link.sample_rate / link.burst_len)
        self._heard.clear()
        with TransmitFaults(self.sink.block if self.sink.clock else None) as faults:
            packets = ((data, {"more": left > 1}) for left in range(frames, 0, -1))
            feeder = Feeder(self._transmitter, packets)
            feeder.tick()
            self._wait(lambda: len(self._heard) >= frames, _STREAM_S / _LEAST_PACE + _FLIGHT_S)
            feeder.close()
            faults.collect()
        back, status = [p for p in self._heard if p.data == data], self._receiver.status()
        holds = len(back) >= _LEAST_DELIVERED * frames
        causes = [*faults.sentences(), status["advice"]]
        if holds:
            took_s = (back[-1].sample_offset - back[0].sample_offset) / self.source.sample_rate
            holds = took_s * _LEAST_PACE <= _STREAM_S
        cause = next(filter(None, causes), "this computer does not keep up with it")
        return {"frames": frames, "delivered": len(back), "holds": holds} | (
            {} if holds else {"cause": cause}
        )

    def _wait(self, is_done: Callable[[], bool], air_s: float) -> None:
        queue_s = 0 if self.sink.clock else self.sink.queue_len / self.sink.sample_rate
        deadline = time.monotonic() + _LEAD_S + self.lead_in_s + queue_s + air_s + _FLIGHT_S
        while not is_done() and time.monotonic() < deadline:
            time.sleep(0.01)
        if self._receiver.error:
            raise self._receiver.error
        if fault := self._stream.fault():
            raise DeadStreamError(fault)
