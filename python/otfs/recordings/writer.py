# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a recording so that a failure leaves any earlier one as it was."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..common import interrupts
from ..common.checks import numeric_array
from ..common.draft import Draft, keep_as_partial
from ..common.errors import add_note
from .container import Container


class RecordingWriter:
    """A context manager. The recording appears when the block ends, normally or by Ctrl-C.

    `samples` counts what was written, and `clipped` those beyond an integer format's full scale.
    After Ctrl-C an earlier recording stays, and `partial` names the new one. SigMF also keeps
    what is appended to `annotations` and `gaps`.
    """

    _file: BinaryIO  # takes the samples

    def __init__(self, container: Container) -> None:
        self.path = container.dataset.path
        self.samples = 0
        self.clipped = 0
        self.partial: Path | None = None
        self._container, self._dataset = container, container.dataset
        self.annotations, self.gaps = self._dataset.annotations, self._dataset.gaps
        self._digest = hashlib.sha512()
        self._drafts: list[Draft] = []
        self._spools = contextlib.ExitStack()

    def __enter__(self) -> "RecordingWriter":
        with self._failing_cleanly():
            for path in self._container.paths:
                self._drafts.append(Draft(path))
            self._file = self._drafts[0].file
            if self._container.is_spooled:
                spool = tempfile.TemporaryFile(dir=self.path.resolve().parent)
                self._file = self._spools.enter_context(spool)
            self._file.write(self._container.header(0))
        return self

    def write(self, samples: np.ndarray) -> None:
        """Append samples: (T,), or (channels, T) if the recording has several."""
        if not self._drafts:
            raise ValueError(f"{self.path} is not open: write inside 'with create_recording(...)'")
        samples = numeric_array("samples", samples, np.complex64)
        if (channels := self._dataset.channels) > 1:
            if samples.shape[:-1] != (channels,):
                raise ValueError(
                    f"samples must have {channels} rows, not the shape {samples.shape}"
                )
            samples = samples.T.ravel()
        if samples.ndim != 1:
            raise ValueError(f"samples must have one axis, not the shape {samples.shape}")
        if not np.isfinite(samples.view(np.float32)).all():
            raise ValueError("samples must be finite, but hold NaN or infinity")
        data, clipped = self._dataset.sample_format.encode(samples)
        with self._failing_cleanly():
            self._file.write(data)
        if self._container.has_checksum:
            self._digest.update(data)
        self.samples += len(samples) // channels
        self.clipped += clipped

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        is_stopped = isinstance(error, KeyboardInterrupt) and self.samples > 0
        try:
            if self._drafts and (error is None or is_stopped):
                with interrupts.deferred(), self._failing_cleanly():
                    self._finish(complete=error is None)
            if error and self.partial:
                add_note(error, f"What was written is in {self.partial}; {self.path} is unchanged")
        finally:
            self._discard()

    def _finish(self, complete: bool) -> None:
        container = self._container
        # Ctrl-C may have come between writing a chunk and hashing or counting it.
        self._dataset.sha512 = self._digest.hexdigest() if complete else None
        byte_count = self._file.tell() - len(container.header(0)) if container.needs_file else 0
        container.finish([draft.file for draft in self._drafts], self._file, byte_count)
        for draft in self._drafts:
            draft.file.close()
        if not complete and any(draft.would_replace for draft in self._drafts):
            self.partial = keep_as_partial(self._drafts)[-1]
            return
        for draft in self._drafts:
            draft.commit()

    @contextlib.contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._discard()
            raise ValueError(f"cannot write {self.path}: {error.strerror or error}") from None

    def _discard(self) -> None:
        with contextlib.suppress(OSError):
            self._spools.close()
        while self._drafts:
            self._drafts.pop().discard()
