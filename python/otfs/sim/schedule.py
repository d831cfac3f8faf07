"""Hands out frames, and counts them in order whatever the order in which they come back."""

import copy
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from time import sleep

from .counts import Score
from .results import Results
from .settings import Point
from .trial import score_frames
from .workers import Workers

_CELLS_IN_A_TASK = 2**17
_MOST_FRAMES_IN_A_TASK = 64
_PATIENCE_S = 0.5


def advance(results: Results, workers: Workers) -> Iterator[int]:
    """Run the sweep to its end, yielding the workers' capacity after each step.

    A point ends at the very frame that meets its stopping rule, and later frames are dropped. So
    its counts do not depend on the workers, nor on where the sweep was interrupted.
    """
    settings = results.settings
    size = min(max(_CELLS_IN_A_TASK // settings.link.grid.cells, 1), _MOST_FRAMES_IN_A_TASK)
    # For each unfinished point: its first frame not yet handed out, and scores that came early.
    handed = {p: counts.frames for p, counts in results.counts.items() if not results.is_done(p)}
    early: dict[Point, dict[int, list[Score]]] = {point: {} for point in handed}
    running: dict[Future, tuple[Point, int]] = {}
    while handed:
        capacity = workers.capacity()
        while len(running) < capacity:
            # The point with the least under way, so that little is done beyond a stopping rule.
            waiting = (point for point, start in handed.items() if start < settings.frames)
            point = min(
                waiting,
                key=lambda p: (handed[p] - results.counts[p].frames, handed[p]),
                default=None,
            )
            if point is None:
                break
            numbers = range(handed[point], min(handed[point] + size, settings.frames))
            future = workers.submit(score_frames, settings, point, numbers, results.version)
            running[future], handed[point] = (point, numbers.start), numbers.stop
        if running:
            wait(running, _PATIENCE_S, FIRST_COMPLETED)
        else:
            sleep(_PATIENCE_S)
        for future in [future for future in running if future.done()]:
            point, start = running.pop(future)
            if point in handed:
                early[point][start] = _scores_of(future)
                _count(results, point, early[point])
                if results.is_done(point):
                    del handed[point], early[point]
        yield capacity


def _scores_of(future: Future) -> list[Score]:
    if future.cancelled():
        raise ConnectionError("the cluster dropped the work: has its scheduler stopped?")
    if error := future.exception():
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
