# SPDX-License-Identifier: GPL-3.0-or-later
"""Local workers, each a new Python.

A forked one would hang in a library whose threads had started, such as OpenMP. And those that
`multiprocessing` spawns run the user's script again, which need not guard against that.
"""

import collections
import contextlib
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ..common.terminal import log
from . import worker_program
from .part_names import UserObject
from .worker_program import RAISED, READY, RETURNED, receive, send

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Neither the current folder nor the program's may be searched, or a file there could hide a module.
_START = "import sys; del sys.path[0]; import runpy; runpy.run_path(sys.argv[1], None, '__main__')"


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    future: Future


class Processes:
    """A pool of workers. Calls with an object that cannot travel to them are made in this process.

    Args:
        count: how many workers.
        waits: if false, calls are also made here until a worker has started, which takes a second.
    """

    def __init__(self, count: int, waits: bool) -> None:
        self._waits, self._stays_here, self._is_closed = waits, False, False
        self._objects: dict[int, tuple[UserObject, bytes]] = {}
        self._here = threading.Lock()
        self._workers: list[_Worker] = []
        try:
            for _ in range(count):
                self._workers.append(_Worker(self._take_back))
        except BaseException:
            self.close()
            raise

    def capacity(self) -> int:
        """How many calls to have under way."""
        return 2 * len(self._available()) or 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        """Call a function of gr-otfs."""
        call = _Call(function, arguments, Future())
        if not (workers := self._available()):
            with self._here:
                call.future.set_result(function(*arguments))
            return call.future
        try:
            pickled = self._pickled(call)
        except Exception as error:  # a user's object may refuse in any way
            self._stay_here(repr(error))
            return self.submit(function, *arguments)
        objects = {key: data for key, (_, data) in self._objects.items()}
        min(workers, key=lambda worker: len(worker.calls)).give(call, pickled, objects)
        return call.future

    def close(self) -> None:
        """End the workers, and drop what is under way."""
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.join()
        with self._here:
            self._is_closed = True

    def _available(self) -> list["_Worker"]:
        if self._stays_here:
            return []
        return [worker for worker in self._workers if self._waits or worker.has_started]

    def _pickled(self, call: _Call) -> bytes:
        objects = self._objects

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if not isinstance(value, UserObject):
                    return None
                if id(value) not in objects:
                    objects[id(value)] = value, _by_value(value)
                return id(value)

        Pickler(file := io.BytesIO()).dump((call.function, call.arguments))
        return file.getvalue()

    def _stay_here(self, reason: str) -> None:
        with self._here:
            if not self._stays_here:
                log.warning(
                    "using one core, as a part cannot be sent to other processes (%s). Name it as "
                    "FILE.py:NAME, and each process loads it",
                    reason,
                )
            self._stays_here = True

    def _take_back(self, call: _Call, reason: str) -> None:
        self._stay_here(reason)
        try:
            with self._here:
                if not self._is_closed:
                    call.future.set_result(call.function(*call.arguments))
        except Exception as error:
            call.future.set_exception(error)


class _Worker:
    """One process, and the thread that reads its answers, which come in the order of the calls."""

    def __init__(self, take_back: Callable[[_Call, str], None]) -> None:
        with _terminal_signals_blocked():
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, worker_program.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
            )
        assert self.process.stdin and self.process.stdout
        self._input, self._output = self.process.stdin, self.process.stdout
        self.calls: collections.deque[_Call] = collections.deque()
        self.has_started = False
        self._take_back = take_back
        self._known: set[int] = set()
        self._end: BrokenExecutor | None = None
        self._ending = threading.Lock()
        self._send((sys.path, list(sys.modules["gnuradio"].__path__), __package__))
        threading.Thread(target=self._read, daemon=True).start()

    def give(self, call: _Call, pickled: bytes, objects: dict[int, bytes]) -> None:
        with self._ending:
            if self._end:
                raise self._end
            self.calls.append(call)
        self._send(({key: objects[key] for key in objects.keys() - self._known}, pickled))
        self._known.update(objects)

    def join(self) -> None:
        with contextlib.suppress(OSError):
            self._input.close()
        self.process.wait()

    def _send(self, message: Any) -> None:
        with contextlib.suppress(OSError):  # it has died, which `_read` reports
            send(self._input, pickle.dumps(message))

    def _read(self) -> None:
        with self._output:
            for line in self._output:
                if line.endswith(READY):
                    break
            self.has_started = True
            while message := receive(self._output):
                self._settle(self.calls.popleft(), message)
        with self._ending:
            self._end = BrokenExecutor(f"a worker ended with status {self.process.wait()}")
            for call in self.calls:
                call.future.set_exception(self._end)

    def _settle(self, call: _Call, message: bytes) -> None:
        try:
            kind, value = pickle.loads(message)
        except Exception as error:  # some exceptions cannot be rebuilt
            kind, value = RAISED, error
        if kind == RETURNED:
            call.future.set_result(value)
        elif kind == RAISED:
            call.future.set_exception(value)
        else:
            self._take_back(call, value)


@contextlib.contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """A process started meanwhile leaves Ctrl-C and a closed terminal to its parent."""
    with contextlib.ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGHUP))
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _by_value(part: UserObject) -> bytes:
    """Pickle a part with what it uses of the user's modules, whose variables may have been set."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_the_users(name, module):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(part)


def _is_the_users(name: str, module: Any) -> bool:
    package = name.partition(".")[0]
    if type(module) is not ModuleType or package in ("gnuradio", *sys.stdlib_module_names):
        return False
    file = Path(vars(module).get("__file__") or "")
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return module.__name__ == name and file.suffix == ".py" and not is_installed
