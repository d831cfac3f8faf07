# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a file so that a failure leaves any earlier one as it was."""

import contextlib
import errno
import io
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from .streams import FileName, is_stream, open_stream

_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".zip")
_LONGEST_STEM = 200  # bytes, so that a partial file's name stays within the usual 255


class _Temporary(io.FileIO):
    """A new file whose errors bear the name that the user knows."""

    def __init__(self, path: Path, known_as: str) -> None:
        super().__init__(path, "x+")
        self._known_as = known_as

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._known_as) from None


class Draft:
    """A file written beside its target and then renamed.

    Pipes, devices and standard output ("-") are written directly, and cannot seek.
    """

    def __init__(self, path: FileName) -> None:
        self._path, self._target = Path(path), Path(os.path.realpath(path))
        self._temporary: Path | None = None
        if is_stream(path):
            self.file: BinaryIO = open_stream(path)
            return
        if not os.path.basename(path):
            raise OSError(errno.EISDIR, "it is not the name of a file")
        if self._path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        self._temporary = self._target.with_name(f".otfs-{secrets.token_hex(6)}.part")
        self.file = io.BufferedRandom(_Temporary(self._temporary, os.fspath(path)))
        with contextlib.suppress(OSError):
            shutil.copymode(self._target, self._temporary)

    @classmethod
    def opened(cls, path: FileName) -> "Draft":
        """A draft of `path`, or a ValueError that says why there can be none."""
        try:
            return cls(path)
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None

    @property
    def would_replace(self) -> bool:
        """Whether a commit would take the place of an earlier file that holds something."""
        return bool(self._temporary and self._target.exists() and self._target.stat().st_size)

    def commit(self) -> None:
        """Close the file and, if all of it could be written, put it in its target's place."""
        self.file.close()
        if self._temporary:
            os.replace(self._temporary, self._target)

    def discard(self) -> None:
        """Remove whatever has not been committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)


def keep_as_partial(drafts: Sequence[Draft]) -> list[Path]:
    """Leave the targets alone, and keep what was written under new names, which are returned.

    `a.jpg` gives `a.partial.jpg`, or `a.partial-2.jpg` if that exists. The drafts share the mark.
    """
    files = [(draft, draft._temporary) for draft in drafts if draft._temporary]
    for number in itertools.count(1):
        mark = ".partial" if number == 1 else f".partial-{number}"
        names = [_marked(d._target if d._path.is_symlink() else d._path, mark) for d, _ in files]
        if not any(map(os.path.lexists, names)):
            break
    for (draft, temporary), name in zip(files, names, strict=True):
        with contextlib.suppress(OSError):  # a full disk takes no more
            draft.file.close()
        os.replace(temporary, name)
    return names


def _marked(path: Path, mark: str) -> Path:
    ending = "".join(path.suffixes[-2:]) if path.suffix in _COMPRESSED else path.suffix
    stem = os.fsencode(path.name.removesuffix(ending))[:_LONGEST_STEM]
    return path.with_name(os.fsdecode(stem) + mark + ending[:20])


@contextlib.contextmanager
def replaced_on_success(path: FileName) -> Iterator[BinaryIO]:
    """Open a draft of `path`, and commit it if the block ends without an exception."""
    draft = Draft.opened(path)
    try:
        yield draft.file
        draft.commit()
    finally:
        draft.discard()
