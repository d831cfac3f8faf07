"""Writes a recording so that a failure leaves any earlier one as it was."""

import contextlib
import errno
import hashlib
import tarfile
import time
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from ..common.checks import numeric_array
from ..common.draft import Draft
from .sigmf import ARCHIVE, DATA, META, Dataset, metadata_text


class RecordingWriter:
    """A context manager. The recording appears when the block ends, normally or by Ctrl-C.

    `samples` counts what was written, and `clipped` those beyond an integer format's full scale.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.path = dataset.path
        self.samples = 0
        self.clipped = 0
        self._dataset = dataset
        self._is_sigmf = self.path.suffix in (META, DATA, ARCHIVE)
        self._digest = hashlib.sha512()
        self._drafts: list[Draft] = []
        if self._is_sigmf:
            metadata_text(dataset)  # fail now, not after the last sample

    def __enter__(self) -> "RecordingWriter":
        is_pair = self.path.suffix in (META, DATA)
        paths = (
            [self.path.with_suffix(DATA), self.path.with_suffix(META)] if is_pair else [self.path]
        )
        with self._failing_cleanly():
            for path in paths:
                self._drafts.append(Draft(path))
            if self.path.suffix == ARCHIVE:
                if not self._drafts[0].file.seekable():
                    raise OSError(errno.ESPIPE, "a SigMF archive must be a regular file")
                self._drafts[0].file.write(self._member_header(DATA, 0))
        return self

    def write(self, samples: np.ndarray) -> None:
        """Append a one-dimensional array of samples."""
        if not self._drafts:
            raise ValueError(f"{self.path} is not open: write inside 'with create_recording(...)'")
        samples = numeric_array("samples", samples, np.complex64)
        if samples.ndim != 1:
            raise ValueError(f"samples must have one axis, not the shape {samples.shape}")
        if not np.isfinite(samples.view(np.float32)).all():
            raise ValueError("samples must be finite, but hold NaN or infinity")
        data, clipped = self._dataset.sample_format.encode(samples)
        with self._failing_cleanly():
            self._drafts[0].file.write(data)
        if self._is_sigmf:
            self._digest.update(data)
        self.samples += len(samples)
        self.clipped += clipped

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        try:
            if self._drafts and (kind is None or (kind is KeyboardInterrupt and self.samples)):
                with self._failing_cleanly():
                    self._finish(complete=kind is None)
        finally:
            self._discard()

    def _finish(self, complete: bool) -> None:
        if self._is_sigmf:
            # Ctrl-C may have come between writing a chunk and hashing it.
            self._dataset.sha512 = self._digest.hexdigest() if complete else None
            metadata = metadata_text(self._dataset).encode()
            if self.path.suffix == ARCHIVE:
                self._finish_archive(self._drafts[0].file, metadata)
            else:
                self._drafts[1].file.write(metadata)
        for draft in self._drafts:
            draft.file.close()
        for draft in self._drafts:
            draft.commit()

    def _finish_archive(self, file: BinaryIO, metadata: bytes) -> None:
        """The samples are in place already, behind a header that now gets their size."""
        size = file.tell() - len(self._member_header(DATA, 0))
        file.write(bytes(-size % tarfile.BLOCKSIZE))
        file.write(self._member_header(META, len(metadata)) + metadata)
        file.write(bytes(-len(metadata) % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
        file.seek(0)
        file.write(self._member_header(DATA, size))

    def _member_header(self, suffix: str, size: int) -> bytes:
        member = tarfile.TarInfo(f"{self.path.stem}/{self.path.stem}{suffix}")
        member.mtime = int(time.time())
        member.pax_headers = {"size": f"{size:020d}"}  # the same length for any size
        member.size = size if size < 8**11 else 0
        return member.tobuf(tarfile.PAX_FORMAT)

    @contextlib.contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._discard()
            raise ValueError(f"cannot write {self.path}: {error.strerror}") from None

    def _discard(self) -> None:
        while self._drafts:
            self._drafts.pop().discard()
