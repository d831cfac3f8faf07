"""A line of progress on standard error."""

import shutil
import sys
import time
from collections.abc import Callable

from ..common.terminal import rewrite_line


class StatusLine:
    """Rewrites one line on a terminal, and adds one every two seconds to a log."""

    def __init__(self, text: Callable[[], str]) -> None:
        self._text = text
        self._terminal = sys.stderr.isatty()
        self._period = 0.2 if self._terminal else 2.0
        self._due = time.monotonic() + self._period

    def __enter__(self) -> "StatusLine":
        return self

    def tick(self) -> None:
        """Show the text if it is time."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._period
            if self._terminal:
                rewrite_line(self._text()[: shutil.get_terminal_size().columns - 1])
            else:
                print(self._text(), file=sys.stderr, flush=True)

    def __exit__(self, *_: object) -> None:
        if self._terminal:
            rewrite_line("")
