# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that a command prints passes through here, and is escaped."""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator

from ..common.errors import Message
from ..common.streams import Stream
from ..common.terminal import escaped, log


class Console(io.TextIOBase):
    """Standard output or error. Once closed, full or stalled, it keeps `error` and is mute."""

    def __init__(self, descriptor: int, name: str, encoding: str) -> None:
        self._stream = Stream(os.dup(descriptor), name, verbatim=True)
        self._encoding = encoding
        self.error: OSError | None = None

    def fileno(self) -> int:
        return self._stream.fileno()

    def isatty(self) -> bool:
        return os.isatty(self.fileno())

    def close(self) -> None:
        self._stream.close()

    def write(self, text: str) -> int:
        self.control(escaped(text, keep="\n"))
        return len(text)

    def control(self, codes: str) -> None:
        """Write the program's own control codes."""
        try:
            if not (
                self.error or self._stream.closed
            ):  # a library's logger may outlive the command
                self._stream.write(codes.encode(self._encoding, "backslashreplace"))
        except OSError as error:
            self.error = error


@contextlib.contextmanager
def consoles() -> Iterator[Console]:
    """Meanwhile, `sys.stdout` and `sys.stderr` are consoles. Yields the first."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # closed by the caller: no file of ours may take its number
            os.open(os.devnull, os.O_WRONLY if descriptor == 2 else os.O_RDONLY)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with (
        Console(1, "standard output", encoding) as out,
        Console(2, "standard error", encoding) as errors,
        contextlib.redirect_stdout(out),  # type: ignore[type-var]
        contextlib.redirect_stderr(errors),  # type: ignore[type-var]
    ):
        yield out


@contextlib.contextmanager
def logging_reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Meanwhile, each `Message` that the module logs as an argument is changed by `reword`."""

    def change(record: logging.LogRecord) -> bool:
        record.args = tuple(
            reword(it) if isinstance(it, Message) else it for it in record.args or ()
        )
        return True

    log.filters.insert(0, change)  # before the one that formats them
    try:
        yield
    finally:
        log.removeFilter(change)
