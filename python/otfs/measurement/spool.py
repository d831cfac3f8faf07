# SPDX-License-Identifier: GPL-3.0-or-later
"""A queue of samples that overflows to the disk, so that a slow reader loses none."""

import math
import shutil
import tempfile
import threading
from collections import deque
from typing import IO, Generic, NamedTuple, TypeVar

import numpy as np

Note = TypeVar("Note")
MEMORY_BYTES = 2**26
_FILE_BYTES = 2**28
_RESERVE_BYTES = 2**28  # that are left free for the results


class SpoolFull(OSError):
    """The temporary folder has no more room."""

    def __init__(self) -> None:
        super().__init__(
            f"{tempfile.gettempdir()} is too full for the samples that wait to be decoded: "
            "set TMPDIR to a folder with more room"
        )


class _Stored(NamedTuple):
    file: IO[bytes]
    position: int
    shape: tuple[int, ...]


class Spool(Generic[Note]):
    """First in, first out: complex64 arrays, each with a note. One thread puts and one gets.

    Its files have no names, so not even a crash leaves them behind.
    """

    def __init__(self, memory_bytes: int = MEMORY_BYTES) -> None:
        self._room = memory_bytes
        self._entries: deque[tuple[np.ndarray | _Stored, Note]] = deque()
        self._files: deque[IO[bytes]] = deque()
        self._end = 0  # of the newest file
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, samples: np.ndarray, note: Note) -> None:
        """Append an array, which must not change afterwards."""
        with self._lock:
            if samples.nbytes <= self._room:
                self._room -= samples.nbytes
                self._entries.append((samples, note))
            else:
                self._entries.append((self._store(np.ascontiguousarray(samples)), note))

    def get(self) -> tuple[np.ndarray, Note]:
        """Remove the oldest."""
        with self._lock:
            kept, note = self._entries.popleft()
            if isinstance(kept, np.ndarray):
                self._room += kept.nbytes
                return kept, note
            while self._files[0] is not kept.file:
                self._files.popleft().close()
            kept.file.seek(kept.position)
            data = kept.file.read(8 * math.prod(kept.shape))
        return np.frombuffer(data, np.complex64).reshape(kept.shape), note

    def close(self) -> None:
        """Drop all."""
        with self._lock:
            self._entries.clear()
            while self._files:
                self._files.pop().close()

    def _store(self, samples: np.ndarray) -> _Stored:
        if shutil.disk_usage(tempfile.gettempdir()).free < _RESERVE_BYTES + samples.nbytes:
            raise SpoolFull
        try:
            if not self._files or self._end >= _FILE_BYTES:
                self._files.append(tempfile.TemporaryFile())  # noqa: SIM115
                self._end = 0
            stored = _Stored(self._files[-1], self._end, samples.shape)
            stored.file.seek(stored.position)
            stored.file.write(samples.data)
            stored.file.flush()
        except OSError:
            raise SpoolFull from None
        self._end += samples.nbytes
        return stored
