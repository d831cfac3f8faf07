# SPDX-License-Identifier: GPL-3.0-or-later
"""Which thread decodes a burst, with how much effort, and what gives when they cannot keep up."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from ..link.settings import Link
from ..reception.batch import FrameResult
from ..reception.bursts import receive_bursts
from ..reception.decoder import FrameDecoder
from ..sync.preamble import Burst
from .workers import Workers, thread_count

Shortcut = Literal["rough", "rounds_skipped"]
_QUEUE_SAMPLES = 2**24  # 128 MiB
_AT_ONCE_SAMPLES = 2**17  # the most that the searching thread decodes itself
_SLIP_S = 0.003  # more air time than this in one push means falling behind
_ROUGH_TOLERANCE = 1.0  # of the noise's power, that the equalizer may leave unsolved
_OFTEN, _FORGETTING = 0.05, 0.02
_BACK_TO_BACK = 64  # samples by which echoes and frequency offsets move a match


class Dropped(NamedTuple):
    """Bursts that there was no room for."""

    frames: int = 0  # that came back to back, as only a transmitter's do
    preambles: int = 0  # that came alone, and may be strays


_Result = tuple[Dropped | None, FrameResult | None, Shortcut | None]


class Dispatcher:
    """Decodes bursts, and hands over their frames in order.

    Args:
        link, decoder: what was asked for.
        threads: as for `otfs.receiver`.
        on_frame: takes each `FrameResult`, and the shortcut that it suffered, if any.
        on_drop: takes the number of bursts that have just been dropped.
        on_hole: takes the same as a `Dropped`, later, at their place among the frames.

    Attributes:
        live: whether the source cannot wait. Only then is any shortcut taken or burst dropped.
        may_be_radio: if so, it is held up as late as memory allows.
        has_held_up: whether a source that may be a radio has been made to wait.
    """

    def __init__(
        self,
        link: Link,
        decoder: FrameDecoder,
        threads: int,
        on_frame: Callable[[FrameResult, Shortcut | None], None],
        on_drop: Callable[[int], None],
        on_hole: Callable[[Dropped], None],
    ) -> None:
        self.live = self.may_be_radio = self.has_held_up = False
        self._link, self._decoder, layout = link, decoder, link.layout
        self._on_frame, self._on_drop, self._on_hole = on_frame, on_drop, on_hole
        self._first_pass = decoder.without_rounds()
        self._rough = decoder.without_rounds(_ROUGH_TOLERANCE)
        self._dropped, self._last_dropped_at = Dropped(), -2 * link.burst_len
        self._hard_share = 0.0  # of the latest frames, that the first pass did not decode
        threads = thread_count(threads)
        self._patient_queue = 8 * threads * layout.batch
        self._live_queue = max(_QUEUE_SAMPLES // link.burst_len, 2 * threads)
        self._keeping_up = max(2, _SLIP_S * link.sample_rate / link.burst_len)  # frames
        self.workers = Workers(self._decode, self._deliver, threads, 4 * layout.batch)

    def put(self, bursts: list[Burst]) -> None:
        """Take the next bursts. Unless `live`, this waits for room."""
        pending = self.workers.pending
        few = len(bursts) * self._link.burst_len <= _AT_ONCE_SAMPLES
        if is_patient := not (self.live or self.may_be_radio):
            self.workers.wait(self._patient_queue)
        elif few and not (pending or any(self._dropped) or self._is_at_the_edge):
            bursts = self._decode_at_once(bursts)
        elif (excess := pending + len(bursts) - self._live_queue) > 0:
            if self.live:
                self._drop(bursts[:excess])
                bursts = bursts[excess:]
            else:
                self.has_held_up = True
                self.workers.wait(max(0, self._live_queue - len(bursts)))
        if bursts:
            hole, self._dropped = self._dropped, Dropped()
            items = [(None if i else hole, each) for i, each in enumerate(bursts)]
            # Easy frames cost more in half-size batches, and the other threads have more coming.
            self.workers.put(items, together=is_patient and self._has_seen_easy_frames)

    def drain(self) -> None:
        """Finish what is queued, and end the threads until the next `put`."""
        self.workers.close()
        hole, self._dropped = self._dropped, Dropped()
        self._deliver([(hole, None, None)])

    @property
    def _is_at_the_edge(self) -> bool:
        """Whether so many frames need more than a first pass, that trying one here is a waste."""
        return self._hard_share > _OFTEN

    @property
    def _has_seen_easy_frames(self) -> bool:
        """Until some are decoded, frames may be hard ones that are worth sharing out."""
        is_quick = self._decoder.follows_tolerance and not self._is_at_the_edge
        return is_quick and self.workers.delivered > 0

    def _drop(self, bursts: list[Burst]) -> None:
        """A match alone may be a stray. One in a train is not."""
        alone = []
        for burst in bursts:
            if abs(burst.offset - self._last_dropped_at - self._link.burst_len) > _BACK_TO_BACK:
                alone.append(burst)
            self._last_dropped_at = burst.offset
        frames = len(bursts) - len(alone)
        preambles = sum(burst.trained for burst in alone)
        self._dropped = Dropped(self._dropped.frames + frames, self._dropped.preambles + preambles)
        if frames + preambles:
            self._on_drop(frames + preambles)

    def _decode_at_once(self, bursts: list[Burst]) -> list[Burst]:
        """While the receiver keeps up, waking a thread would only add delay. Returns the bursts
        from the first that failed: more effort here would hold the search up."""
        rough = self.live and self._decoder.follows_tolerance and len(bursts) > self._keeping_up
        decoder = self._rough if rough else self._first_pass
        for i, frame in enumerate(receive_bursts(decoder, bursts) if bursts else ()):
            if frame:
                if frame.payload is None and (rough or self._decoder.rounds):
                    return bursts[i:]
                self._hard_share *= 1 - _FORGETTING
                self._on_frame(frame, "rough" if rough else None)
        return []

    def _decode(self, items: list[tuple[Dropped | None, Burst]]) -> list[_Result]:
        is_behind = self.live and self.workers.pending > self._live_queue // 4
        holes, bursts = zip(*items, strict=True)
        frames = receive_bursts(self._first_pass if is_behind else self._decoder, bursts)
        return [
            (hole, each, "rounds_skipped" if is_behind and self._needed_rounds(each) else None)
            for hole, each in zip(holes, frames, strict=True)
        ]

    def _needed_rounds(self, frame: FrameResult | None) -> bool:
        if not (frame and self._decoder.rounds):
            return False
        return frame.header is not None and frame.payload is None

    def _deliver(self, results: list[_Result]) -> None:
        for hole, frame, shortcut in results:
            if hole and any(hole):
                self._on_hole(hole)
            if frame:
                is_hard = frame.rounds > 0 or shortcut == "rounds_skipped"
                self._hard_share += _FORGETTING * (is_hard - self._hard_share)
                self._on_frame(frame, shortcut)
