"""Writing a file so that a failure leaves any earlier one as it was."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


class Draft:
    """A file written beside its target and then renamed. Pipes and devices are written directly."""

    def __init__(self, path: Path) -> None:
        self._target = Path(os.path.realpath(path))
        self._temporary: Path | None = None
        is_descriptor = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))
        if is_descriptor or (path.exists() and not path.is_file()):
            self.file: BinaryIO = open(path, "ab")  # noqa: SIM115
            return
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        self._temporary = self._target.with_name(f".otfs-{secrets.token_hex(6)}.part")
        self.file = open(self._temporary, "x+b")  # noqa: SIM115
        with contextlib.suppress(OSError):
            shutil.copymode(self._target, self._temporary)

    @classmethod
    def opened(cls, path: str | Path) -> "Draft":
        """A draft of `path`, or a ValueError that says why there can be none."""
        try:
            return cls(Path(path))
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None

    def commit(self) -> None:
        """Put the file in its target's place."""
        if self._temporary:
            os.replace(self._temporary, self._target)

    def discard(self) -> None:
        """Remove whatever has not been committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def replaced_on_success(path: str | Path) -> Iterator[BinaryIO]:
    """Open a draft of `path`, and commit it if the block ends without an exception."""
    draft = Draft.opened(path)
    try:
        yield draft.file
        draft.file.close()
        draft.commit()
    finally:
        draft.discard()
