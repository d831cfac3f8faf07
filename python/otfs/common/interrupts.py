# SPDX-License-Identifier: GPL-3.0-or-later
"""Ctrl-C, SIGTERM and a closed terminal: each asks a command to stop, and once is enough."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_HANG_UP = getattr(signal, "SIGHUP", 0)  # Windows has neither this nor the next
_WAKE = getattr(signal, "SIGURG", 0)  # otherwise unused and harmless
STOP_SIGNALS = tuple(filter(None, (signal.SIGINT, signal.SIGTERM, _HANG_UP)))
_WAKE_PERIOD_S = 0.05
_CLEANUP_S = 2.0  # a closing terminal sends two signals, and the second must not spoil the cleanup


@dataclass
class _State:
    process: int | None = None  # that has the handlers
    asked_at: float | None = None
    owed: bool = False  # whether KeyboardInterrupt has yet to be raised
    deferring: bool = False


_state = _State()


def stop_requested() -> bool:
    """Whether one of the signals has come. Any thread may ask."""
    return _state.asked_at is not None


@contextlib.contextmanager
def handled() -> Iterator[None]:
    """Meanwhile, any of the signals raises one KeyboardInterrupt in the main thread."""
    if _state.process is not None:
        yield
        return
    _state.process, _state.asked_at, _state.owed = os.getpid(), None, False
    with contextlib.ExitStack() as undo:
        undo.callback(vars(_state).update, process=None, asked_at=None)
        undo.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = _on_swallowed
        for number in filter(None, (*STOP_SIGNALS, _WAKE)):
            if number != _HANG_UP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                undo.callback(signal.signal, number, signal.signal(number, _on_signal))
        if _WAKE:
            undo.enter_context(_waking_main_thread())
        yield


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Meanwhile, a first signal only makes `stop_requested` true, and the caller answers for it."""
    before, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = before


def _on_signal(number: int, _: Any) -> None:
    if os.getpid() != _state.process:
        return  # a process that a user's part has forked
    if number != _WAKE:
        if _state.asked_at is None:
            _state.asked_at, _state.owed = time.monotonic(), True
        elif number != _HANG_UP and time.monotonic() > _state.asked_at + _CLEANUP_S:
            _state.asked_at = time.monotonic()
            raise KeyboardInterrupt
    if _state.owed:
        _state.owed = False
        if not _state.deferring:
            raise KeyboardInterrupt


def _on_swallowed(event: Any) -> None:
    """Python drops an exception that is raised in a finalizer. Then the interrupt is still owed."""
    if issubclass(event.exc_type, KeyboardInterrupt):
        _state.owed = True
    else:
        sys.__unraisablehook__(event)


@contextlib.contextmanager
def _waking_main_thread() -> Iterator[None]:
    """A signal may go to another thread, or come just before a read. Python then runs no handler
    until the read returns, which on a stalled pipe is never. So keep waking the main thread."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    main, ended = threading.get_ident(), threading.Event()

    def wake() -> None:
        while (number := os.read(reading, 1)[0]) and number not in STOP_SIGNALS:
            pass
        while not ended.wait(_WAKE_PERIOD_S):
            if _state.owed or not stop_requested():
                signal.pthread_kill(main, _WAKE)

    before = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    thread = threading.Thread(target=wake, daemon=True)
    thread.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        ended.set()
        with contextlib.suppress(BlockingIOError):
            os.write(writing, b"\0")
        thread.join()
        os.close(reading)
        os.close(writing)
