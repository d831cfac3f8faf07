# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps an output from being an input, another output, or the output of another process."""

import contextlib
import hashlib
import itertools
import os
import stat
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path

from .streams import STDIN, STDOUT, FileName, is_stream, status_of

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

Files = Mapping[str, Iterable[FileName]]  # what the user wrote, such as "--out a" -> its files


def refuse_overlap(inputs: Files, outputs: Files) -> None:
    """Refuse an output that is, under any name, an input or another output."""
    read = {label: _identities(names, STDIN) for label, names in inputs.items()}
    written = {label: _identities(names, STDOUT) for label, names in outputs.items()}
    for source, target in itertools.product(read, written):
        if read[source] & written[target]:
            raise ValueError(
                f"{source} and {target} share a file. It is both the input and the output, "
                "and would be overwritten: give the output another name"
            )
    for first, second in itertools.combinations(written, 2):
        if written[first] & written[second]:
            raise ValueError(f"{first} and {second} are one file: give each output its own")


def _identities(names: Iterable[FileName], dash: int) -> set[Hashable]:
    found: set[Hashable] = set()
    for name in names:
        if status := status_of(name, dash):
            if stat.S_ISSOCK(status.st_mode):  # its two directions do not meet
                found.add((status.st_dev, status.st_ino, dash))
            elif not stat.S_ISCHR(status.st_mode):  # a terminal or /dev/null loses nothing
                found.add((status.st_dev, status.st_ino))
        else:
            path = Path(os.path.realpath(name))
            folder = status_of(path.parent, dash)
            found.add((folder.st_dev, folder.st_ino, path.name) if folder else path)
    return found


@contextlib.contextmanager
def claimed(outputs: Iterable[FileName]) -> Iterator[None]:
    """Meanwhile, refuse these files to any other command. A killed one holds nothing.

    Nothing is refused where the system or the file system has no `flock`.
    """
    files = {os.path.realpath(name): name for name in outputs if not is_stream(name)}
    with contextlib.ExitStack() as held:
        if fcntl:
            for path, name in files.items():
                held.enter_context(_locked(Path(path), name))
        yield


@contextlib.contextmanager
def _locked(path: Path, name: FileName) -> Iterator[None]:
    # The output is replaced by renaming, so the lock needs a file of its own.
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    lock = path.with_name(f".otfs-{digest}.lock")
    try:
        descriptor = _take(lock)
    except BlockingIOError:
        raise ValueError(
            f"{name} is being written by another run of gr_otfs: wait for it, or use another name"
        ) from None
    except OSError as error:
        raise ValueError(f"cannot write {name}: {error.strerror}") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _take(lock: Path) -> int:
    while True:
        others = lock.exists() and not os.access(lock, os.W_OK)
        mode = os.O_RDONLY if others else os.O_RDWR | os.O_CREAT  # NFS locks only for a writer
        descriptor = os.open(lock, mode | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:
            return descriptor  # this file system has no locks
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)  # its last holder removed it meanwhile
