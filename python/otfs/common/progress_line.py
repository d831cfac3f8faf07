# SPDX-License-Identifier: GPL-3.0-or-later
"""A line of progress on standard error, kept by tqdm."""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from .terminal import escaped

_TERMINAL_PERIOD_S = 0.2
_DEFAULT_COLUMNS = 80


class _Terminal:
    def write(self, text: str) -> None:
        """The cursor goes back to the margin, so that a warning overwrites the line."""
        write = getattr(sys.stderr, "control", sys.stderr.write)  # a command escapes other codes
        write(f"{text}\r")
        sys.stderr.flush()


class _Log:
    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)


class ProgressLine(tqdm):
    """Rewrites one line on a terminal, and adds a line now and then to a log, at `update`.

    Args:
        text: returns the line's `{desc}`. It is called only when the line is written.
        log_period_s: the time between lines when standard error is no terminal.
        layout: tqdm's `bar_format`. With a `total`, a terminal gets a bar in front of it.
        options: for tqdm.
    """

    monitor_interval = 0  # no thread of its own

    def __init__(
        self, text: Callable[[], str], log_period_s: float, layout: str = "{desc}", **options: Any
    ) -> None:
        self._text, self._on_terminal = text, sys.stderr.isatty()
        if self._on_terminal and "total" in options:
            layout = "{percentage:3.0f}% [{bar}] " + layout
        period_s = _TERMINAL_PERIOD_S if self._on_terminal else log_period_s
        super().__init__(
            file=_Terminal() if self._on_terminal else _Log(),
            bar_format=layout,
            ascii=" =",
            mininterval=period_s,
            delay=0 if options.get("leave") else period_s,  # a short run needs no passing line
            miniters=0,
            smoothing=0,
            position=0,
            **options,
        )

    def __str__(self) -> str:
        width = _columns() - 1 if self._on_terminal else None
        fields = self.format_dict | {"prefix": escaped(self._text()), "ncols": width}
        return self.format_meter(**fields)[:width]


ProgressLine.set_lock(threading.RLock())  # tqdm's own would also make a semaphore for processes


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or _DEFAULT_COLUMNS
    except OSError:  # it has hung up
        return _DEFAULT_COLUMNS
