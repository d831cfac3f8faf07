"""A line on standard error that says how far a sweep has come."""

import datetime
import sys
import time

from ..common.terminal import rewrite_line
from .results import Results

_TERMINAL_PERIOD_S, _LOG_PERIOD_S = 0.25, 10.0


class Progress:
    """Rewrites one line on a terminal; elsewhere, adds a line now and then."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._terminal = sys.stderr.isatty()
        self._first_frames = self._frames()
        self._started, self._due = time.monotonic(), 0.0

    def show(self, has_workers: bool = True, last: bool = False) -> None:
        """Write the line if it is due."""
        now, results = time.monotonic(), self._results
        if now < self._due and not last:
            return
        self._due = now + (_TERMINAL_PERIOD_S if self._terminal else _LOG_PERIOD_S)
        done, frames = sum(map(results.is_done, results.counts)), self._frames()
        line = f"{done} of {len(results.counts)} points done, {frames} frames"
        if not has_workers:
            line += ", waiting for a worker"
        elif frames > self._first_frames:
            rate = (frames - self._first_frames) / (now - self._started)
            line += f", {rate:.0f} a second"
            if not last:
                line += f", about {datetime.timedelta(seconds=round(self._left() / rate))} left"
        if self._terminal:
            rewrite_line(line, last)
        else:
            print(line, file=sys.stderr, flush=True)

    def _frames(self) -> int:
        return sum(counts.frames for counts in self._results.counts.values())

    def _left(self) -> float:
        """The frames still to come, at the error rates seen so far."""
        settings, left = self._results.settings, 0.0
        for counts in self._results.counts.values():
            end = float(settings.frames)
            if settings.errors and counts.frame_errors:
                end = min(end, counts.frames * settings.errors / counts.frame_errors)
            left += max(end - counts.frames, 0)
        return left
