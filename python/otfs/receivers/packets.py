# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver: a stream of samples in, packets out in order."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import as_received
from ..common.checks import real_number, whole_number
from ..common.memory import keep_freed_memory
from ..csi.joint import MAX_ANTENNAS
from ..diagnosis.monitor import Verdict
from ..diagnosis.rules import Finding
from ..dsp.resample import Resampler
from ..link.clock import Time, clock_of
from ..link.framing import Frame, scramble
from ..link.losses import LOSSES
from ..link.packets import Joiner
from ..link.settings import Link, check_link
from ..reception.bursts import (
    Packet,
    Reception,
    antenna_measures,
    arrival_measures,
    prepare,
    quality_measures,
    receive_bursts,
)
from ..reception.decoder import DEFAULT_ROUNDS, FrameDecoder
from ..sync.level import ADVICE, LevelWatch, level_of
from ..sync.search import Search
from ..sync.synchronize import Burst
from .load import Dispatcher, Dropped, Shortcut

COUNTERS = (
    *("packets", "bytes", "frames", *LOSSES, "rescued", "gaps", "samples_lost"),
    *("stray", "duplicates", "rough", "rounds_skipped", "interfered"),
)
_CHUNK = 2**18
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
        on_fault: Callable[[str, str, int], None] = lambda *_: None,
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
            layout, detector, turbo_rounds, estimator=estimator, thrifty=True
        )
        self.counters: Counter[str] = Counter() if counters is None else counters
        self.level = LevelWatch(round(self.sample_rate))
        self.latest: Reception | None = None  # the last frame that had a header
        self.load = Dispatcher(
            link, self.decoder, threads, self._account, self._count_dropped, self._note_hole
        )
        self._on_packet, self._on_fault = on_packet, on_fault
        rates = self.sample_rate, link.sample_rate, link.occupied_hz
        self._resamplers = [Resampler(*rates) for _ in range(self.antennas)]
        self._step = float(self._resamplers[0].step)
        self._suppress = bool(suppress_interference)
        self._ignore_others = bool(ignore_other_links)
        self._joiner = Joiner(self.counters)
        self._latest_end = 0.0  # in the stream's samples, with those that were lost
        self._most_refused = self.counters["header"]
        self._begin_stream()
        keep_freed_memory()
        if self.decoder.estimator and not self.decoder.estimator.is_users:
            prepare(layout, self.decoder.estimator)

    @property
    def live(self) -> bool:
        """Whether the source cannot wait, so that overload must cost frames."""
        return self.load.live

    @live.setter
    def live(self, live: bool) -> None:
        self.load.live = live

    @property
    def pending(self) -> int:
        """Bursts found and not yet decoded."""
        return self.load.workers.pending

    @property
    def unfinished(self) -> int:
        """Bursts that have begun and not yet ended."""
        return self._search.unfinished

    def set_time(self, offset: int, time: Time) -> int:
        """Give the radio's time of a sample that is about to be pushed. Returns the gap."""
        lost = self.clock.mark(offset, time)
        count_gap(self.counters, lost, self._on_gap)
        return lost

    def push(self, samples: np.ndarray) -> None:
        """Take the next complex64 samples: (T,), or (antennas, T) if there are several."""
        chunk_len = int(_CHUNK * min(self._step, 1))
        for start in range(0, samples.shape[-1], chunk_len):
            chunk = samples[..., start : start + chunk_len]
            self.level.watch_stream(chunk if self.antennas == 1 else _loudest(chunk))
            resampled = self._resampled(chunk)
            self._verdict.watch_stream(resampled if self.antennas == 1 else _loudest(resampled))
            bursts = self._search.push(resampled)
            if bursts and self._step != 1:
                for row in np.atleast_2d(chunk):
                    self._watch_clipping(row, bursts[-1])
            self.pushed += chunk.shape[-1]
            if bursts:
                self.load.put(bursts)

    def note_pause(self, seconds: float) -> None:
        """For a stream with no samples between its bursts: so long has passed without any."""
        self.level.note_pause(round(max(seconds, 0) * self.sample_rate))
        self._verdict.note_pause(max(seconds, 0))

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the bursts that are pending."""
        self.load.workers.wait(0, timeout)

    def try_unfinished(self) -> None:
        """For a stream that has paused: deliver a burst that decodes without its last samples."""
        self.wait()
        for burst in self._search.peek():
            [reception] = receive_bursts(self.decoder, [burst])
            if not reception or reception.outcome.payload is None:
                break
            self._search.forget(1)
            self._account(reception, None)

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
        self._resampled(None)
        self._begin_stream()

    def close(self) -> None:
        """For a stream that has ended: decode all that has begun, and stop the threads."""
        try:
            if self.pushed != self._paused_at:  # else the user cut the last frame off: no loss
                self.load.put(self._search.push(self._resampled(None)) + self._search.peek())
            self._search.forget(self.unfinished)
        finally:
            self.load.drain()

    def finding(self, final: bool = False) -> Finding:
        """What has been wrong for the last second or so; if `final`, in the whole stream."""
        level = self.level.verdict(final)
        lost = any(self.counters[cause] for cause in LOSSES)
        found = self._verdict.overall(lost) if final else self._verdict.current()
        if level == "clipping" or (
            level == "low" and found.cause in ("noise", "no_signal", "clipping")
        ):
            return Finding(level, ADVICE[level])
        return found

    def status(self, final: bool = False) -> dict[str, Any]:
        """The counters, the level, the finding, and the latest frame that had a header."""
        status: dict[str, Any] = {name: self.counters[name] for name in COUNTERS}
        if (latest := self.latest) and latest.outcome.header:
            since = max(0.0, self.pushed + self.clock.lost - self._latest_end) / self.sample_rate
            status |= self._measures(latest)
            status |= {"mcs": latest.outcome.header.mcs.name, "since_frame_s": since}
            status |= antenna_measures(latest)
        status |= {"level": self.level.verdict(final), "level_dbfs": self.level.dbfs}
        return status | self.finding(final)._asdict()

    def _begin_stream(self) -> None:
        self._search = Search(self.link.layout, self._suppress, self.antennas)
        self.clock = clock_of(self.link, self.sample_rate)
        self._verdict = Verdict(self.link, self.decoder)
        self.pushed, self._paused_at = 0, -1  # samples

    def _resampled(self, chunk: np.ndarray | None) -> np.ndarray:
        """At the link's rate; for None, what the filters still hold."""
        if chunk is not None and self._step == 1:
            return chunk
        rows = [
            each.flush() if chunk is None else each.push(np.atleast_2d(chunk)[i])
            for i, each in enumerate(self._resamplers)
        ]
        return rows[0] if self.antennas == 1 else np.stack(rows)

    def _watch_clipping(self, chunk: np.ndarray, burst: Burst) -> None:
        """Resampling rounds flat tops off, so look at the burst as the radio gave it."""
        start = round(burst.offset * self._step) - self.pushed
        part = chunk[max(0, start) : max(0, start + round(self.link.burst_len * self._step))]
        if part.size and (level := level_of(part)).clipped(part.size):
            self.level.watch_frame(level, part.size)

    def _count_dropped(self, bursts: int) -> None:
        self._count_under_load("overload", bursts)

    def _count_under_load(self, counter: str, rise: int) -> None:
        self.counters[counter] += rise
        self._on_fault(counter, _UNDER_LOAD[counter], rise)
        if counter != "rough":
            self._verdict.note(Finding("overload", _UNDER_LOAD[counter]))

    def _on_gap(self, counter: str, message: str, rise: int) -> None:
        self._on_fault(counter, message, rise)
        self._verdict.note(Finding("overrun", message))

    def _note_hole(self, dropped: Dropped) -> None:
        self._joiner.losses.skip(dropped.frames)
        self._joiner.losses.lose_unnumbered("overload", dropped.preambles)

    def _account(self, reception: Reception, shortcut: Shortcut | None) -> None:
        header, payload = reception.outcome.header, reception.outcome.payload
        self.level.watch_frame(reception.arrival.level, self.link.burst_len)
        if header is None and self._ignore_others:
            self.counters["stray"] += 1
            return
        rx_time, place = self.clock.locate(reception.arrival.offset * self._step)
        if not place.cut and shortcut != "rounds_skipped":
            self._verdict.watch_frame(reception)
        if header is None:
            self._joiner.lose("header", None, place)
            if self.counters["header"] > self._most_refused:  # strays must not fill the log
                self._most_refused = self.counters["header"]
                self._on_fault("header", f"a header was refused: {reception.outcome.fault}", 1)
            return
        self._latest_end = (place.slot + 1) * self.link.burst_len * self._step
        self.latest = reception
        if reception.arrival.interference:
            self.counters["interfered"] += 1
        if shortcut:
            self._count_under_load(shortcut, 1)
        if payload is None:
            self._joiner.lose("overload" if shortcut else "crc", header, place)
            if self._on_failed and (block := reception.outcome.block) is not None:
                wrong = scramble(block, header.sequence)[: header.length].tobytes()
                self._on_failed(self._packet(wrong, reception, rx_time))
            return
        self.counters["rescued"] += reception.outcome.rounds > 0
        if (data := self._joiner.take(Frame(header, payload), place)) is not None:
            self._on_packet(self._packet(data, reception, rx_time))

    def _packet(self, data: bytes, reception: Reception, rx_time: Time) -> Packet:
        header = reception.outcome.header
        assert header
        return Packet(
            data, header.mcs.name, header.sequence, **self._measures(reception), rx_time=rx_time
        )

    def _measures(self, reception: Reception) -> dict[str, float]:
        return (
            quality_measures(self.link, reception.quality)
            | arrival_measures(self.link, reception.arrival)
            | {"evm": reception.outcome.evm, "sample_offset": reception.arrival.offset * self._step}
        )


def count_gap(counters: Counter[str], lost: int, on_fault: Callable[[str, str, int], None]) -> None:
    """Count and report the samples, if any, that a time tag has shown to be lost."""
    if lost:
        counters["samples_lost"] += lost
        counters["gaps"] += 1
        advice = "lower the sample rate, or give the computer less else to do"
        on_fault("gaps", f"overrun: {lost} samples were lost; {advice}", 1)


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


def _loudest(samples: np.ndarray) -> np.ndarray:
    return samples[np.argmax(np.nan_to_num(abs(samples[:, :64]).sum(axis=1)))]


def as_antennas(samples: ArrayLike) -> np.ndarray:
    """Received samples as (T,), or as (antennas, T) if there are several."""
    array = np.asarray(samples) if isinstance(samples, np.ndarray | list | tuple) else None
    if array is None or array.ndim != 2 or array.dtype.kind != "c" or min(array.shape) < 2:
        return as_received("samples", samples)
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
            f"a sample_rate of {rate:.10g} samples/s cannot hold this link, which is "
            f"{link.occupied_hz:.10g} Hz wide: raise it, or choose a narrower preset"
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
        antennas=len(samples) if samples.ndim == 2 else 1,
    )
    try:
        receiver.push(samples)
    finally:
        receiver.close()
    return packets
