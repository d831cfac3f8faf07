# SPDX-License-Identifier: GPL-3.0-or-later
"""Pipes, devices and the standard streams, under any of their names."""

import codecs
import contextlib
import errno
import io
import os
import select
import stat
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from .interrupts import stop_requested
from .terminal import escaped

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

FileName = str | os.PathLike[str]

STDIN, STDOUT = 0, 1
_POLL_MS = 50
_PATIENCE_S = 1.0  # after a signal, for a reader that has stopped reading
_MOST_LINKS = 40
_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")  # any may be absent
_PIPE_BUF = getattr(select, "PIPE_BUF", 512)


@dataclass
class _Stdout:
    descriptor: int = STDOUT  # where the process's real standard output is now
    has_data: bool = False


stdout = _Stdout()


@contextlib.contextmanager
def stdout_set_aside() -> Iterator[None]:
    """Meanwhile, descriptor 1 leads to standard error, because GNU Radio's logger writes to it.

    "-" and /dev/stdout still name the real standard output to this module.
    """
    sys.stdout.flush()
    # Far above the numbers that a shell gives out, so that /dev/fd/3 never means this by chance.
    stdout.descriptor = fcntl.fcntl(STDOUT, fcntl.F_DUPFD_CLOEXEC, 100) if fcntl else os.dup(STDOUT)
    stdout.has_data = False
    os.dup2(2, STDOUT)
    try:
        yield
    finally:
        os.dup2(stdout.descriptor, STDOUT)
        os.close(stdout.descriptor)
        stdout.descriptor = STDOUT


def descriptor_of(name: FileName, dash: int) -> int | None:
    """The open descriptor that a name such as /dev/stdout leads to, if any. "-" means `dash`."""
    path = f"/dev/fd/{dash}" if os.fspath(name) == "-" else os.fspath(name)
    own = set(map(os.path.realpath, _DESCRIPTOR_FOLDERS))
    for _ in range(_MOST_LINKS):
        folder, last = os.path.split(path)
        if last.isdecimal() and len(last) < 9 and os.path.realpath(folder) in own:
            return stdout.descriptor if int(last) == STDOUT else int(last)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def status_of(name: FileName, dash: int) -> os.stat_result | None:
    """What a name leads to, or None if nothing."""
    descriptor = descriptor_of(name, dash)
    try:
        return os.stat(name if descriptor is None else descriptor)
    except OSError:
        return None


def is_stream(name: FileName, dash: int = STDOUT) -> bool:
    """Whether a name is of something that can only be read or written in order, not replaced."""
    status = status_of(name, dash)
    special = status is not None and not stat.S_ISREG(status.st_mode)
    return special or descriptor_of(name, dash) is not None


def is_terminal(name: FileName) -> bool:
    """Whether an output leads to a terminal that the process has open."""
    descriptor = descriptor_of(name, STDOUT)
    return descriptor is not None and os.isatty(descriptor)


class Stalled(OSError):
    """A signal asked the command to stop while it was waiting for a pipe."""

    def __init__(self) -> None:
        super().__init__(errno.ECANCELED, "interrupted")


class Stream(io.RawIOBase):
    """Reads and writes all that is asked, unbuffered. In any thread, a signal ends a stall.

    What it writes to a terminal is escaped, unless `verbatim`.
    """

    def __init__(self, descriptor: int, name: str, verbatim: bool = False) -> None:
        self._descriptor, self.name = descriptor, name
        self._escapes = not verbatim and os.isatty(descriptor)
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")
        self._at_end = False

    def fileno(self) -> int:
        return self._descriptor

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def close(self) -> None:
        if not self.closed:
            super().close()
            os.close(self._descriptor)

    def readinto(self, buffer: Any) -> int:
        view, count = memoryview(buffer).cast("B"), 0
        while count < len(view) and not self._at_end:
            self._wait(to_write=False)
            more = io.FileIO(self._descriptor, closefd=False).readinto(view[count:])
            count, self._at_end = count + (more or 0), more == 0
        return count

    def write(self, data: Any) -> int:
        given = view = memoryview(data)
        if self._escapes:
            view = memoryview(escaped(self._decoder.decode(given.tobytes()), "\n\t").encode())
        view = view.cast("B") if view.nbytes else memoryview(b"")
        while view:
            self._wait(to_write=True)
            # A long write may block, which only a first signal to the main thread interrupts.
            may_block = threading.current_thread() is threading.main_thread()
            size = len(view) if may_block and not stop_requested() else _PIPE_BUF
            try:
                view = view[os.write(self._descriptor, view[:size]) :]
            except BlockingIOError:
                continue
            except OSError as error:
                raise OSError(error.errno, error.strerror, self.name) from None
        return given.nbytes

    def _wait(self, to_write: bool) -> None:
        if not hasattr(select, "poll"):
            return  # the read or write itself waits
        poll, deadline = select.poll(), time.monotonic() + (_PATIENCE_S if to_write else 0)
        poll.register(self._descriptor, select.POLLOUT if to_write else select.POLLIN)
        while not poll.poll(_POLL_MS):
            if stop_requested() and time.monotonic() > deadline:
                raise Stalled


def open_stream(name: FileName) -> BinaryIO:
    """Open for writing what `is_stream`."""
    descriptor = descriptor_of(name, STDOUT)
    if descriptor is None:
        opened = os.open(name, os.O_WRONLY | os.O_APPEND | getattr(os, "O_NOCTTY", 0))
    else:
        opened = os.dup(descriptor)
    is_stdout = descriptor == stdout.descriptor
    is_null = os.path.samestat(os.fstat(opened), os.stat(os.devnull))
    stdout.has_data |= not is_null and os.path.sameopenfile(opened, stdout.descriptor)
    return cast(BinaryIO, Stream(opened, "standard output" if is_stdout else os.fspath(name)))


def open_input(name: FileName) -> BinaryIO:
    """Open a file, a pipe or "-" for reading, or raise a ValueError that says why not."""
    descriptor = descriptor_of(name, STDIN)
    try:
        file = open(name if descriptor is None else os.dup(descriptor), "rb")  # noqa: SIM115
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode) or file.seekable():
            cast(io.FileIO, file.raw).name = os.fspath(name)
            return file
        with file:
            return cast(BinaryIO, Stream(os.dup(file.fileno()), os.fspath(name)))
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
