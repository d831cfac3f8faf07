# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands out frames, and counts them in order whatever the order in which they come back."""

import copy
import heapq
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from time import sleep

from .counts import Score
from .points import Point
from .results import Results
from .trial import score_frames
from .workers import WorkerPool

_CELLS_IN_A_TASK = 2**17
_MOST_FRAMES_IN_A_TASK = 64
_PATIENCE_S = 0.5


class _Queue:
    """Gives the point with the least under way, so that little is done beyond a stopping rule."""

    def __init__(self, results: Results) -> None:
        self._results = results
        # For each unfinished point, its first frame that has not been handed out.
        self.handed = {p: c.frames for p, c in results.counts.items() if not results.is_done(p)}
        self._places = {point: place for place, point in enumerate(self.handed)}
        self._heap = sorted(map(self._entry, self.handed))

    def take(self, size: int) -> tuple[Point, range] | None:
        """The next point and up to `size` of its frames; None if all are handed out."""
        while self._heap:
            entry = heapq.heappop(self._heap)
            point, limit = entry[-1], self._results.settings.frames
            start = self.handed[point]
            if entry == self._entry(point) and start < limit and not self._results.is_done(point):
                self.handed[point] = min(start + size, limit)
                self.update(point)
                return point, range(start, self.handed[point])
        return None

    def update(self, point: Point) -> None:
        """Call when a point's counts change. Its older entries are passed over as they come up."""
        heapq.heappush(self._heap, self._entry(point))
        if len(self._heap) > 4 * len(self.handed):
            self._heap = sorted(map(self._entry, self.handed))

    def _entry(self, point: Point) -> tuple[int, int, int, Point]:
        start = self.handed[point]
        return start - self._results.counts[point].frames, start, self._places[point], point


def advance(results: Results, workers: WorkerPool) -> Iterator[int]:
    """Run the sweep to its end, yielding the workers' capacity after each step.

    A point ends at the very frame that meets its stopping rule, and later frames are dropped. So
    its counts do not depend on the workers, nor on where the sweep was interrupted.
    """
    settings = results.settings
    size = min(max(_CELLS_IN_A_TASK // settings.link.grid.cells, 1), _MOST_FRAMES_IN_A_TASK)
    queue = _Queue(results)
    # For each unfinished point, the scores that came before those of earlier frames.
    early: dict[Point, dict[int, list[Score]]] = {point: {} for point in queue.handed}
    running: dict[Future, tuple[Point, int]] = {}
    while early:
        capacity = workers.capacity()
        while len(running) < capacity and (task := queue.take(size)):
            point, numbers = task
            future = workers.submit(score_frames, settings, point, numbers, results.version)
            running[future] = point, numbers.start
        if running:
            wait(running, _PATIENCE_S, FIRST_COMPLETED)
        else:
            sleep(_PATIENCE_S)
        for future in [future for future in running if future.done()]:
            point, start = running.pop(future)
            if point in early:
                early[point][start] = _scores_of(future)
                _count(results, point, early[point])
                if results.is_done(point):
                    del early[point]
                queue.update(point)
        yield capacity


def _scores_of(future: Future) -> list[Score]:
    if future.cancelled():
        raise ConnectionError("the cluster dropped the work: has its scheduler stopped?")
    if error := future.exception():
        if isinstance(error, ValueError):  # a part has failed, and would on any worker
            raise error
        hint = "; install gr-otfs on every worker" if isinstance(error, ImportError) else ""
        if isinstance(error, OSError):
            raise ConnectionError(f"a worker or the scheduler is out of reach: {error}") from error
        raise ChildProcessError(f"a worker failed: {error!r}{hint}") from error
    return future.result()


def _count(results: Results, point: Point, early: dict[int, list[Score]]) -> None:
    while scores := early.pop(results.counts[point].frames, None):
        for score in scores:
            if results.is_done(point):
                return
            counts = copy.copy(results.counts[point])  # Ctrl-C must not leave a frame half counted
            counts.add(score)
            results.counts[point] = counts
