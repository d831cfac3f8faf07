# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver: a stream of samples in, packets out in order."""

import functools
from collections import Counter
from collections.abc import Callable, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..channels.matrix import MAX_ANTENNAS
from ..common.arrays import as_received
from ..common.checks import real_number, whole_number
from ..common.errors import naming
from ..common.memory import keep_freed_memory
from ..diagnosis.monitor import CauseMonitor
from ..diagnosis.rules import OUT_OF_STEP, Cause
from ..dsp.rows import loudest_row
from ..link.clock import BurstTiming, StreamClock, Time
from ..link.framing import Frame, Header, scramble
from ..link.losses import LOSSES
from ..link.packet_report import Packet
from ..link.packets import Joiner
from ..link.settings import Link, check_link
from ..reception.batch import FrameResult
from ..reception.bursts import prepare, receive_bursts
from ..reception.decoder import DEFAULT_ROUNDS, FrameDecoder
from ..sync.finder import BurstFinder, OnFault, Searched
from ..sync.level import ADVICE, LevelWatch, level_of
from ..sync.preamble import heard_apart
from .load import Dispatcher, Dropped, Shortcut

COUNTERS = (
    *("packets", "bytes", "frames", *LOSSES, "rescued", "gaps", "samples_lost"),
    *("stray", "duplicates", "rough", "rounds_skipped", "interfered"),
)
_LATEST = 256  # frames by which an antenna may be late, and its copies still be known
_LESS_LOAD = "choose a narrower preset; `gr_otfs bench` shows what this computer holds"
_UNDER_LOAD = {
    "rough": "falling behind: frames are being equalized roughly, which can raise their EVM",
    "rounds_skipped": f"overload: frames are lost for want of their turbo rounds; {_LESS_LOAD}",
    "overload": f"overload: frames are being dropped; {_LESS_LOAD}",
}


class Receiver:
    """Searches on the caller's thread and decodes on several. Any of them may call `on_packet`.

    Args:
        link, detector, turbo_rounds, threads, sample_rate, suppress_interference, estimator,
            antennas, ignore_other_links: as for `otfs.receiver`.
        on_packet: takes each `Packet`.
        on_fault: takes the name of a counter that has just risen, a message, and the rise.
        counters: to count into.
        on_failed: takes a `Packet` of each frame that had a header and failed its CRC.
    """

    def __init__(
        self,
        link: Link,
        on_packet: Callable[[Packet], None],
        detector: Any = "turbo",
        turbo_rounds: int = DEFAULT_ROUNDS,
        threads: int = 0,
        on_fault: OnFault = lambda *_: None,
        counters: Counter[str] | None = None,
        *,
        sample_rate: float | None = None,
        suppress_interference: bool = True,
        estimator: Any = None,
        antennas: int | None = None,
        ignore_other_links: bool = False,
        on_failed: Callable[[Packet], None] | None = None,
    ) -> None:
        self.link, layout = check_link(link), link.layout
        self.antennas, self._on_failed = check_antennas(link, antennas), on_failed
        self.sample_rate = _checked_rate(link, sample_rate)
        self.decoder = FrameDecoder(
            layout, detector, turbo_rounds, estimator=estimator, coarse_first=True
        )
        self.counters: Counter[str] = Counter() if counters is None else counters
        self.level = LevelWatch(round(self.sample_rate))
        self.latest: FrameResult | None = None  # the last frame that had a header
        on_drop = functools.partial(self._count_under_load, "overload")
        self.load = Dispatcher(link, self.decoder, threads, self._account, on_drop, self._note_hole)
        self._on_packet, self._on_fault = on_packet, on_fault
        self._suppress = bool(suppress_interference)
        self._ignore_others = bool(ignore_other_links)
        self._joiner = Joiner(self.counters)
        self._firsts: dict[int, tuple[Header, bytes | None, Set[int]]] = {}
        self._latest_end = 0.0  # in the stream's samples, with those that were lost
        self._most_refused = self.counters["header"]
        self._begin_stream()
        keep_freed_memory()
        if not self.decoder.estimator.is_users:  # type: ignore[union-attr]
            prepare(layout, self.decoder.estimator)

    @property
    def unfinished(self) -> int:
        """Bursts that have begun and not yet ended."""
        return self._finder.search.unfinished

    @property
    def pushed(self) -> int:
        """The stream's samples so far."""
        return self._finder.pushed

    @property
    def clock(self) -> StreamClock:
        """The radio's time."""
        return self._finder.clock

    def set_time(self, offset: int, time: Time) -> int:
        """Give the radio's time of a sample that is about to be pushed. Returns the gap."""
        return self._finder.set_time(offset, time, self.counters, self._on_gap)

    def push(self, samples: np.ndarray) -> None:
        """Take the next complex64 samples: (T,), or (antennas, T) if there are several."""
        for piece in self._finder.push(samples):
            self.level.watch_stream(loudest_row(piece.samples))
            self._monitor.watch_stream(loudest_row(piece.resampled))
            if piece.bursts:
                self._watch_clipping(piece)
                self.load.put(piece.bursts)

    def note_pause(self, seconds: float) -> None:
        """For a stream with no samples between its bursts: so long has passed without any."""
        self.level.note_pause(round(max(seconds, 0) * self.sample_rate))
        self._monitor.note_pause(max(seconds, 0))

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the bursts that are pending."""
        self.load.workers.wait(0, timeout)

    def try_unfinished(self) -> None:
        """For a stream that has paused: deliver a burst that decodes without its last samples."""
        self.wait()
        for burst in self._finder.search.peek():
            [frame] = receive_bursts(self.decoder, [burst])
            if not frame or frame.payload is None:
                break
            self._finder.search.forget(1)
            self._account(frame, None)

    def pause(self) -> None:
        """For a stream that may go on, perhaps after a gap: decode all, and stop the threads."""
        self.load.drain()
        self.try_unfinished()
        self.clock.interrupt(self.pushed)
        self._paused_at = self.pushed

    def restart(self) -> None:
        """After `pause`, count samples from 0 again. Sequence numbers show what fell between."""
        self._latest_end -= self.pushed + self.clock.lost
        self._joiner.losses.interrupt()
        self._begin_stream()

    def close(self) -> None:
        """For a stream that has ended: decode all that has begun, and stop the threads."""
        try:
            bursts = self._finder.finish().bursts
            if self.pushed != self._paused_at:  # else the user cut the last frame off: no loss
                self.load.put(bursts)
        finally:
            self.load.drain()

    def finding(self, final: bool = False) -> Cause:
        """What has been wrong for the last second or so; if `final`, in the whole stream."""
        level = self.level.verdict(final)
        lost = any(self.counters[cause] for cause in LOSSES)
        found = self._monitor.overall(lost) if final else self._monitor.current()
        if level == "clipping" or (
            level == "low" and found.cause in ("noise", "no_signal", "clipping")
        ):
            return Cause(level, ADVICE[level])
        return OUT_OF_STEP if self._joiner.out_of_step and found.cause == "antenna" else found

    def status(self, final: bool = False) -> dict[str, Any]:
        """The counters, the level, the finding, and the latest frame that had a header."""
        status: dict[str, Any] = {name: self.counters[name] for name in COUNTERS}
        if (latest := self.latest) and latest.header:
            since = max(0.0, self.pushed + self.clock.lost - self._latest_end) / self.sample_rate
            status |= self._measures(latest)
            status |= {"mcs": latest.header.mcs.name, "since_frame_s": since}
            status |= latest.antenna_measures()
        status |= {"level": self.level.verdict(final), "level_dbfs": self.level.dbfs}
        return status | self.finding(final)._asdict()

    def _begin_stream(self) -> None:
        link, rate = self.link, self.sample_rate
        self._finder = BurstFinder(link, link.layout, rate, self.antennas, self._suppress)
        self._monitor, self._paused_at = CauseMonitor(link, self.decoder), -1

    def _watch_clipping(self, piece: Searched) -> None:
        """Resampling rounds flat tops off, so look at the last burst as the radio gave it."""
        step = self._finder.step
        start = round(piece.bursts[-1].offset * step) - self.pushed + piece.samples.shape[1]
        end = start + round(self.link.burst_len * step)
        for part in piece.samples[:, max(0, start) : max(0, end)] if step != 1 else ():
            if part.size and (level := level_of(part)).clipped(part.size):
                self.level.watch_frame(level, part.size)

    def _count_under_load(self, counter: str, rise: int) -> None:
        self.counters[counter] += rise
        self._on_fault(counter, _UNDER_LOAD[counter], rise)
        if counter != "rough":
            self._monitor.note(Cause("overload", _UNDER_LOAD[counter]))

    def _on_gap(self, counter: str, message: str, rise: int) -> None:
        self._on_fault(counter, message, rise)
        self._monitor.note(Cause("overrun", message))

    def _note_hole(self, dropped: Dropped) -> None:
        self._joiner.losses.skip(dropped.frames)
        self._joiner.losses.lose_unnumbered("overload", dropped.preambles)

    def _account(self, frame: FrameResult, shortcut: Shortcut | None) -> None:
        self.level.watch_frame(frame.level, self.link.burst_len)
        if (header := frame.header) is None and self._ignore_others:
            self.counters["stray"] += 1
            return
        if header and self._is_copy(frame, header):
            return
        rx_time, place = self.clock.locate(frame.offset * self._finder.step)
        if header:
            self._deliver(frame, header, shortcut, rx_time, place)
        else:
            self._joiner.lose("header", None, place)
            if self.counters["header"] > self._most_refused:  # strays must not fill the log
                self._most_refused = self.counters["header"]
                self._on_fault("header", f"a header was refused: {frame.header_fault}", 1)
        if not place.cut and shortcut != "rounds_skipped":
            self._monitor.watch_frame(frame)

    def _is_copy(self, frame: FrameResult, header: Header) -> bool:
        """Whether other antennas have given as much of this frame. If less, it is not lost."""
        payload, antennas = frame.payload, frame.hypothesis.burst.antennas
        first, had, others = self._firsts.get(key := header.sequence % _LATEST, (None, None, set()))
        if heard_apart(antennas, others) and first == header:
            self._joiner.out_of_step |= had is None or payload in (None, had)
            if payload in (None, had):
                return True
            self.counters["crc"] -= had is None and self.counters["crc"] > 0
        self._firsts[key] = header, payload, antennas
        return False

    def _deliver(
        self,
        frame: FrameResult,
        header: Header,
        shortcut: Shortcut | None,
        rx_time: Time,
        place: BurstTiming,
    ) -> None:
        self._latest_end = (place.slot + 1) * self.link.burst_len * self._finder.step
        self.latest = frame
        if frame.hypothesis.interference:
            self.counters["interfered"] += 1
        if shortcut:
            self._count_under_load(shortcut, 1)
        if (payload := frame.payload) is None:
            self._joiner.lose("overload" if shortcut else "crc", header, place)
            if self._on_failed and frame.block is not None:
                wrong = scramble(frame.block, header.sequence)[: header.length].tobytes()
                self._on_failed(self._packet(wrong, header, frame, rx_time))
            return
        self.counters["rescued"] += frame.rounds > 0
        if (data := self._joiner.take(Frame(header, payload), place)) is not None:
            self._on_packet(self._packet(data, header, frame, rx_time))

    def _packet(self, data: bytes, header: Header, frame: FrameResult, rx_time: Time) -> Packet:
        measures = self._measures(frame)
        return Packet(data, header.mcs.name, header.sequence, **measures, rx_time=rx_time)

    def _measures(self, frame: FrameResult) -> dict[str, float]:
        measures = frame.measures(self.link.chip_rate)
        measures["sample_offset"] *= self._finder.step
        return measures


def check_antennas(link: Link, antennas: int | None) -> int:
    """How many antennas receive a link. None is one for each stream."""
    count = whole_number(
        "antennas", link.streams if antennas is None else antennas, 1, MAX_ANTENNAS
    )
    if count < link.streams:
        raise ValueError(
            f"too few antennas: {link.streams} streams need at least as many, not {count}"
        )
    return count


def as_antennas(samples: ArrayLike) -> np.ndarray:
    """Received samples as (antennas, T)."""
    array = np.asarray(samples) if isinstance(samples, np.ndarray | list | tuple) else None
    if array is None or array.ndim != 2 or array.dtype.kind != "c" or min(array.shape) < 2:
        return as_received("samples", samples)[None]
    if not len(array) <= MAX_ANTENNAS < array.shape[1]:
        cure = ": transpose it (x.T), or give x.ravel(order='F') if its columns follow each other"
        hint = cure if array.shape[1] < len(array) else ""
        raise ValueError(
            f"samples must be one stream, or a row for each of up to {MAX_ANTENNAS} antennas; "
            f"not of shape {array.shape}{hint}"
        )
    return np.ascontiguousarray(array, np.complex64)


def _checked_rate(link: Link, sample_rate: float | None) -> float:
    if sample_rate is None:
        return link.sample_rate
    if (rate := real_number("sample_rate", sample_rate, 0)) <= link.chip_rate:
        raise ValueError(
            naming(f"a `sample_rate` of {rate:.10g} samples/s cannot hold this link, which is ")
            + f"{link.occupied_hz:.10g} Hz wide: raise it, or choose a narrower preset"
        )
    return rate


def receive(
    link: Link,
    samples: ArrayLike,
    detector: Any = "turbo",
    turbo_rounds: int = DEFAULT_ROUNDS,
    threads: int = 0,
    *,
    suppress_interference: bool = True,
    estimator: Any = None,
) -> list[Packet]:
    """Find and decode the packets in an array of samples.

    The block `otfs.receiver` does the same for a stream, and also counts what was lost.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        samples: complex, at `link.sample_rate`, (T,) or (antennas, T).
        detector: "turbo" gives extra rounds to frames that "mmse" loses. Or "mmse", "zf",
            "one_tap", "ep", "mp", "mrc", `"my.py:name"` or a function.
        turbo_rounds: the most extra rounds for one frame, up to 50.
        threads: how many decode; 0 for one on each core, up to four.
        suppress_interference: whether to take tones, pulses and other signals out of each burst.
        estimator: a name, `"my.py:name"` or a function. None is the one for the link's pilots.

    Returns:
        An `otfs.Packet` for each packet that passed its CRC, in order of arrival.
    """
    samples = as_antennas(samples)
    packets: list[Packet] = []
    receiver = Receiver(
        link,
        packets.append,
        detector,
        turbo_rounds,
        threads,
        suppress_interference=suppress_interference,
        estimator=estimator,
        antennas=len(samples),
    )
    try:
        receiver.push(samples)
    finally:
        receiver.close()
    return packets
