# SPDX-License-Identifier: GPL-3.0-or-later
"""The program of a local worker: calls arrive on standard input, and answers leave on its output.

It is run as a script, and imports gr-otfs only once it has been told where its parent found it.
"""

import importlib
import io
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any

READY = b"gr-otfs worker ready\n"  # whatever Python's start printed comes before this
RETURNED, RAISED, UNREADABLE = range(3)  # the kinds of answer
_SIZE_BYTES = 8


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write one message."""
    pipe.write(len(message).to_bytes(_SIZE_BYTES, "little"))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes | None:
    """The next message, or None if the other process has ended."""
    size = int.from_bytes(pipe.read(_SIZE_BYTES), "little")
    message = pipe.read(size)
    return message if size and len(message) == size else None


def _listen(pipe: IO[bytes], inbox: queue.SimpleQueue) -> None:
    """Never keep the parent waiting, and end with it, even if it is killed."""
    while message := receive(pipe):
        inbox.put(message)
    os._exit(0)


def _answer(message: bytes, objects: dict[int, Any]) -> tuple[int, Any]:
    """Make one call. A user's objects come once, and `objects` keeps them for later calls."""
    try:
        new_objects, call = pickle.loads(message)
        objects.update({key: pickle.loads(pickled) for key, pickled in new_objects.items()})

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return objects[key]

        function, arguments = Unpickler(io.BytesIO(call)).load()
    except Exception as error:  # a user's object may refuse in any way
        return UNREADABLE, repr(error)
    try:
        return RETURNED, function(*arguments)
    except Exception as error:
        return RAISED, error


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a part may print
    inbox: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls, inbox), daemon=True).start()
    sys.path, gnuradio_path, module = pickle.loads(inbox.get())
    importlib.import_module("gnuradio").__path__[:] = gnuradio_path  # type: ignore[index]
    importlib.import_module(module)
    answers.write(READY)
    answers.flush()
    objects: dict[int, Any] = {}
    while True:
        send(answers, pickle.dumps(_answer(inbox.get(), objects)))


if __name__ == "__main__":
    try:
        _serve()
    except BrokenPipeError:  # the parent has just gone
        os._exit(0)
