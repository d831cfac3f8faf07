# SPDX-License-Identifier: GPL-3.0-or-later
"""A line on standard error that says how far a sweep has come."""

from ..common.progress_line import ProgressLine
from .results import Results

_LOG_PERIOD_S = 10.0


class Progress:
    """Counts a sweep's frames, and estimates the time left."""

    def __init__(self, results: Results) -> None:
        self._results, self._has_workers = results, True
        self._line = ProgressLine(
            self._text,
            _LOG_PERIOD_S,
            "{desc}, {rate_noinv_fmt}, {remaining} left",
            initial=self._frames(),
            total=self._frames() + self._left(),
            unit="",
            leave=True,
        )

    def show(self, has_workers: bool) -> None:
        """Write the line if it is due."""
        self._has_workers = has_workers
        frames = self._frames()
        self._line.total = frames + self._left()
        self._line.update(frames - self._line.n)

    def close(self) -> None:
        """Write the last line, which stays."""
        self._has_workers = True
        self._line.n = self._frames()
        self._line.total = self._line.n + self._left()
        self._line.close()

    def _text(self) -> str:
        results = self._results
        done = sum(map(results.is_done, results.counts))
        waiting = "" if self._has_workers else ", waiting for a worker"
        return f"{done} of {len(results.counts)} points done, {self._frames()} frames{waiting}"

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
