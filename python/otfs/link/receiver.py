"""The whole receiver: a stream of samples in, packets out in order."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import numeric_array
from .clock import StreamClock, Time
from .detect import DEFAULT_ROUNDS, FrameDecoder
from .framing import Frame
from .level import LevelWatch
from .packets import LOSSES, Joiner
from .pulse import SAMPLES_PER_CHIP
from .reception import (
    Packet,
    Reception,
    arrival_measures,
    prepare,
    quality_measures,
    receive_bursts,
)
from .search import Burst, Search
from .settings import Link, check_link
from .workers import Workers, thread_count

COUNTERS = ("packets", "bytes", "frames", *LOSSES, "rescued", "gaps", "samples_lost")
_QUEUE_SAMPLES = 2**24  # 128 MiB
_AT_ONCE_SAMPLES = 2**17  # the most that the searching thread decodes itself
_SLIP_S = 0.003  # more air time than this in one push means falling behind
_CHUNK = 2**18


class Receiver:
    """Searches on the caller's thread and decodes on several. Any of them may call `on_packet`.

    Args:
        link, detector, turbo_rounds, threads: as for `otfs.receiver`.
        on_packet: takes each `Packet`.
        on_fault: takes the name of a counter that has just risen, a message, and the rise.
        counters: to count into.
    """

    def __init__(
        self,
        link: Link,
        on_packet: Callable[[Packet], None],
        detector: str = "turbo",
        turbo_rounds: int = DEFAULT_ROUNDS,
        threads: int = 0,
        on_fault: Callable[[str, str, int], None] = lambda *_: None,
        counters: Counter[str] | None = None,
    ) -> None:
        self.link, layout = check_link(link), link.layout
        self.decoder = FrameDecoder(layout, detector, turbo_rounds)
        self.counters: Counter[str] = Counter() if counters is None else counters
        self.level = LevelWatch(round(link.sample_rate))
        self.latest: Reception | None = None
        self.live = False  # whether the source cannot wait, so that overload must drop frames
        self._hurried = FrameDecoder(layout, "mmse")
        self._rough = FrameDecoder(layout, "mmse", tolerance=1.0)  # a quarter faster
        self._on_packet, self._on_fault = on_packet, on_fault
        self._search, self._joiner = Search(layout), Joiner(self.counters)
        self._clock = StreamClock(link.sample_rate)
        self._dropped = 0
        threads, batch = thread_count(threads), layout.batch
        self._patient_queue = 4 * threads * batch
        self._live_queue = max(_QUEUE_SAMPLES // link.burst_len, 2 * threads)
        self._keeping_up = max(2, _SLIP_S * link.sample_rate / link.burst_len)  # frames
        prepare(layout)
        self._workers = Workers(self._decode, self._deliver, threads, batch)

    @property
    def pending(self) -> int:
        """Bursts found and not yet decoded."""
        return self._workers.pending

    @property
    def unfinished(self) -> int:
        """Bursts that have begun and not yet ended."""
        return self._search.unfinished

    def set_time(self, offset: int, time: Time) -> None:
        """Give the radio's time of a sample that is about to be pushed."""
        if lost := self._clock.mark(offset, time):
            self.counters["samples_lost"] += lost
            self.counters["gaps"] += 1
            advice = "lower the sample rate, or give the computer less else to do"
            self._on_fault("gaps", f"overrun: {lost} samples were lost; {advice}", 1)

    def push(self, samples: np.ndarray) -> None:
        """Take the next complex64 samples."""
        for start in range(0, samples.size, _CHUNK):
            chunk = samples[start : start + _CHUNK]
            self.level.watch_stream(chunk)
            if bursts := self._search.push(chunk):
                self._queue(bursts)

    def wait(self, timeout: float | None = None) -> None:
        """Wait for the bursts that are pending."""
        self._workers.wait(0, timeout)

    def try_unfinished(self) -> None:
        """For a stream that has paused: deliver a burst that decodes without its last samples."""
        self.wait()
        for burst in self._search.peek():
            [reception] = receive_bursts(self.decoder, [burst])
            if not reception or reception.outcome.payload is None:
                break
            self._search.forget(1)
            self._account(reception)

    def close(self) -> None:
        """For a stream that has ended: decode all that has begun, and stop the threads."""
        try:
            self._queue(self._search.peek())
            self._search.forget(self.unfinished)
        finally:
            self._workers.close()

    def status(self) -> dict[str, Any]:
        """The counters, the level, and the measures of the latest frame that had a header."""
        status: dict[str, Any] = {name: self.counters[name] for name in COUNTERS}
        if self.latest and self.latest.outcome.header:
            status |= self._measures(self.latest) | {"mcs": self.latest.outcome.header.mcs.name}
        return status | {"level": self.level.verdict(), "level_dbfs": self.level.dbfs}

    def _queue(self, bursts: list[Burst]) -> None:
        few = len(bursts) * self.link.burst_len <= _AT_ONCE_SAMPLES
        if not self.live:
            self._workers.wait(self._patient_queue)
        elif few and not (self.pending or self._dropped):
            bursts = self._decode_at_once(bursts)
        elif (excess := self.pending + len(bursts) - self._live_queue) > 0:
            dropped = min(excess, len(bursts))
            bursts = bursts[dropped:]
            self._dropped += dropped
            self.counters["overload"] += dropped
            advice = "choose a narrower preset; `gr_otfs bench` shows what this computer holds"
            self._on_fault("overload", f"overload: frames are being dropped; {advice}", dropped)
        if bursts:
            self._workers.put([(0 if i else self._dropped, each) for i, each in enumerate(bursts)])
            self._dropped = 0

    def _decode_at_once(self, bursts: list[Burst]) -> list[Burst]:
        """While a live receiver keeps up, waking a thread would only add delay. Returns the bursts
        from the first that failed: more effort here would hold the search up."""
        slipping = len(bursts) > self._keeping_up
        decoder = self._rough if slipping else self._hurried
        for i, reception in enumerate(receive_bursts(decoder, bursts) if bursts else ()):
            if reception:
                if reception.outcome.payload is None and (slipping or self.decoder.rounds):
                    return bursts[i:]
                self._account(reception)
        return []

    def _decode(self, items: list[tuple[int, Burst]]) -> list[tuple[int, Reception | None]]:
        behind = self.live and self.pending > self._live_queue // 16
        dropped, bursts = zip(*items, strict=True)
        receptions = receive_bursts(self._hurried if behind else self.decoder, bursts)
        return list(zip(dropped, receptions, strict=True))

    def _deliver(self, results: list[tuple[int, Reception | None]]) -> None:
        for dropped_before, reception in results:
            self._joiner.skip(dropped_before)
            if reception:
                self._account(reception)

    def _account(self, reception: Reception) -> None:
        arrival, outcome, layout = reception.arrival, reception.outcome, self.link.layout
        self.level.watch_frame(arrival.level, self.link.burst_len)
        if self._clock.advance(arrival.offset + 1):
            self._joiner.overrun()
        rx_time = self._clock.time_at(arrival.offset)
        length = self.link.burst_len - SAMPLES_PER_CHIP * layout.silence
        cut = self._clock.advance(arrival.offset + length)
        if outcome.header is None:
            self._joiner.lose("overrun" if cut else "header")
            if not cut:
                self._on_fault("header", f"a header was refused: {outcome.fault}", 1)
        elif outcome.payload is None:
            self.latest = reception
            self._joiner.lose("overrun" if cut else "crc", outcome.header)
        else:
            self.latest = reception
            self.counters["rescued"] += outcome.rounds > 0
            data = self._joiner.take(Frame(outcome.header, outcome.payload))
            if data is not None:
                header, measures = outcome.header, self._measures(reception)
                self._on_packet(
                    Packet(data, header.mcs.name, header.sequence, **measures, rx_time=rx_time)
                )
        if cut:
            self._joiner.overrun()

    def _measures(self, reception: Reception) -> dict[str, float]:
        return (
            quality_measures(self.link, reception.quality)
            | arrival_measures(self.link, reception.arrival)
            | {"evm": reception.outcome.evm}
        )


def receive(
    link: Link,
    samples: ArrayLike,
    detector: str = "turbo",
    turbo_rounds: int = DEFAULT_ROUNDS,
    threads: int = 0,
) -> list[Packet]:
    """The packets in a stretch of samples at `link.sample_rate`.

    The arguments are those of the block `otfs.receiver`, which also counts what was lost.
    """
    samples = numeric_array("samples", samples, np.complex64)
    if samples.ndim != 1:
        raise ValueError(f"samples must be one stream, not of shape {samples.shape}")
    packets: list[Packet] = []
    receiver = Receiver(link, packets.append, detector, turbo_rounds, threads)
    try:
        receiver.push(samples)
    finally:
        receiver.close()
    return packets
