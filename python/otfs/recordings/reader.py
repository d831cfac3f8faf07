# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams a recording's samples from a file or a pipe."""

import functools
import hashlib
import os
import stat
from collections.abc import Iterator

import numpy as np

from ..common.checks import whole_number
from ..common.streams import open_input
from ..dsp.rows import rows_of
from . import diagnosis
from .dataset import Dataset, span_blocks
from .identify import identify

CHUNK_LEN = 1 << 17
_PROBES, _PROBE_BYTES = 16, 1 << 14
_open_file = functools.partial(open, mode="rb")  # from its start, even if it is standard input


class RecordingReader:
    """A recording that `open_recording` has checked. It holds no file open between reads.

    `sample_rate`, `frequency_hz` and `link_settings` are None if unknown. For a pipe, `samples` is
    None until the end. `warnings` may grow while the chunks are read. Of the channels that it has,
    the first `channels` are read.
    """

    def __init__(self, dataset: Dataset, format_is_given: bool, channels: int) -> None:
        self.path, self.channels = dataset.path, channels
        self.sample_format = dataset.sample_format.name
        self.sample_rate = dataset.sample_rate
        self.frequency_hz = dataset.frequency_hz
        self.tunings, self.bands = dataset.tunings, dataset.bands
        self.link_settings = dataset.link_settings
        self.warnings, self.gaps = dataset.warnings, dataset.gaps
        self.samples: int | None = None
        self._dataset = dataset
        self._format_is_given = format_is_given
        self.format_is_certain = self._diagnosed = dataset.format_is_certain
        status = os.stat(self.path)
        if stat.S_ISDIR(status.st_mode):
            raise ValueError(f"{self.path} is a folder: name a recording in it")
        self.is_pipe = not stat.S_ISREG(status.st_mode)
        if not self.is_pipe:
            if dataset.byte_count is None:
                dataset.byte_count = status.st_size
            self._count(dataset.byte_count)
            if not (dataset.blocks or self._diagnosed):
                self._probe(dataset.byte_count)

    def chunks(self, chunk_len: int = CHUNK_LEN) -> Iterator[np.ndarray]:
        """Yield all the samples as complex64 arrays of at most `chunk_len`.

        With several channels, each has a row.
        """
        dataset = self._dataset
        chunk_len = whole_number("chunk_len", chunk_len, 1, 1 << 26)
        digest, total, silent = hashlib.sha512(), 0, True
        for data in self._blocks(chunk_len * dataset.instant_bytes):
            if total == 0 and self.is_pipe:
                self._refuse_container(data)
            total += len(data)
            if dataset.sha512:
                digest.update(data)
            if not self._diagnosed:
                self._diagnose(data)
            samples = self._finite(dataset.sample_format.decode(data))
            if dataset.channels > 1:
                rows = rows_of(samples, dataset.channels)[: self.channels]
                samples = rows if self.channels > 1 else rows[0]
            silent = silent and not samples.any()
            if samples.size:
                yield samples
        self._count(total)
        if dataset.byte_count not in (None, total):
            self._warn(f"{self.path} is truncated: it ends after {self.samples} samples")
        if silent:
            self._warn(f"{self.path} holds only zeros: was the recorder connected to a signal?")
        if dataset.sha512 and digest.hexdigest() != dataset.sha512:
            self._warn(f"{self.path} does not match its checksum: it was truncated or changed")

    def _blocks(self, size: int) -> Iterator[bytes]:
        """Yield `size` bytes at a time. What lies before any damage is kept."""
        dataset, held, started = self._dataset, bytearray(), False
        opener = functools.partial(open_input if self.is_pipe else _open_file, self.path)
        blocks = dataset.blocks or span_blocks(opener, dataset.first_byte, dataset.byte_count)
        try:
            for data in blocks(size):
                started = True
                if not held and len(data) == size:
                    yield data
                    continue
                held += data
                while len(held) >= size:
                    yield bytes(held[:size])
                    del held[:size]
        except Exception as error:  # each library has its own
            cause = f"{getattr(error, 'strerror', None) or error!s:.200}"
            if not (started and dataset.blocks):
                raise ValueError(f"cannot read {self.path}: {cause}") from None
            self._warn(f"{self.path} is damaged ({cause}): only the samples before that are used")
        if held:
            yield bytes(held)

    def _count(self, byte_count: int) -> None:
        self.samples, spare = divmod(byte_count, self._dataset.instant_bytes)
        if self.samples == 0:
            raise ValueError(
                f"{self.path} is empty ({byte_count} bytes, not one sample): "
                "did the recorder run, and was there room on the disk?"
            )
        if spare:
            self._warn(
                f"{self.path} ends {spare} bytes into a sample: it is truncated, or not "
                f"{self.sample_format}. Its {self.samples} whole samples are used"
            )

    def _probe(self, byte_count: int) -> None:
        """Diagnose from pieces all through the file, since it may begin with silence."""
        stride = max(_PROBE_BYTES, byte_count // _PROBES // 16 * 16)
        pieces = []
        with open(self.path, "rb") as file:
            for offset in range(0, byte_count, stride):
                file.seek(self._dataset.first_byte + offset)
                pieces.append(file.read(min(_PROBE_BYTES, byte_count - offset)))
        self._diagnose(b"".join(pieces))

    def _refuse_container(self, start: bytes) -> None:
        if kind := identify(start):
            self._doubt(
                f"{self.path} is a pipe, which must carry bare samples, but it carries "
                f"{kind.name}: save that to a file, and name the file"
            )

    def _diagnose(self, data: bytes) -> None:
        sample_format = self._dataset.sample_format
        words = np.frombuffer(data, np.uint32, len(data) // 16 * 4)
        self._diagnosed = bool(np.count_nonzero(words) >= diagnosis.MIN_VALUES)
        if likely := diagnosis.wrong_format(data, sample_format):
            self._doubt(
                f"wrong sample format: {self.path} is read as {self.sample_format} "
                f"but looks like {likely}"
            )
        elif diagnosis.seems_real(sample_format.decode(data)):
            self._warn(
                f"{self.path} looks like real data, not I and Q in turn: "
                "was it recorded from a float or short stream instead of a complex one?"
            )

    def _finite(self, samples: np.ndarray) -> np.ndarray:
        if not np.isfinite(samples.view(np.float32)).all():
            samples[~np.isfinite(samples)] = 0
            self._warn(f"{self.path} holds NaN or infinite samples, which are read as zeros")
        return samples

    def _doubt(self, message: str) -> None:
        """Statistics can mislead, so a format that the user named is obeyed."""
        if not self._format_is_given:
            raise ValueError(message)
        self._warn(message)

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
