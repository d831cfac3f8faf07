"""Recordings of any size, raw or SigMF, read and written in constant memory."""

import json
import math
import os
from pathlib import Path
from typing import Any

from ..common.checks import real_number
from .files import files_of
from .reader import RecordingReader
from .sample_formats import format_of_path, named_format
from .sigmf import Dataset, read_dataset, sigmf_path
from .writer import RecordingWriter

__all__ = ["create_recording", "files_of", "open_recording"]


def open_recording(
    path: str | os.PathLike[str],
    sample_format: str | None = None,
    sample_rate: float | None = None,
) -> RecordingReader:
    """Open a raw file, a pipe ("-" is standard input), or a SigMF recording by any of its names.

    `sample_format` and `sample_rate` overrule the extension and the metadata.
    """
    file = _path(path, "/dev/stdin")
    given_format = None if sample_format is None else named_format(sample_format)
    if sample_rate is not None:
        sample_rate = real_number("sample_rate", sample_rate, 1, 1e12)
    try:
        sigmf = sigmf_path(file)
        dataset = read_dataset(sigmf) if sigmf else Dataset(file, format_of_path(file))
        if given_format:
            if sigmf and given_format != dataset.sample_format:
                _overrule(dataset, "sample format", dataset.sample_format.name, given_format.name)
            dataset.sample_format = given_format
        if sample_rate:
            stated = dataset.sample_rate
            if stated and not math.isclose(stated, sample_rate):
                _overrule(dataset, "sample rate", f"{stated:.10g}", f"{sample_rate:.10g}")
            dataset.sample_rate = sample_rate
        return RecordingReader(dataset, format_is_given=given_format is not None)
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None


def create_recording(
    path: str | os.PathLike[str],
    sample_rate: float,
    link_settings: dict[str, Any],
    sample_format: str | None = None,
    frequency_hz: float | None = None,
) -> RecordingWriter:
    """Return a writer for a `with` block. "-" is standard output.

    A path that ends in .sigmf-meta, .sigmf-data or .sigmf gives SigMF, which keeps the rate, the
    frequency and the link settings. Any other gives bare samples.
    """
    file = _path(path, "/dev/stdout")
    chosen = format_of_path(file) if sample_format is None else named_format(sample_format)
    dataset = Dataset(file, chosen, sample_rate=real_number("sample_rate", sample_rate, 1, 1e12))
    if frequency_hz is not None:
        dataset.frequency_hz = real_number("frequency_hz", frequency_hz, 0, 1e12)
    try:
        dataset.link_settings = json.loads(json.dumps({**link_settings}, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ValueError(f"link_settings must be a dict that JSON can hold: {error}") from None
    return RecordingWriter(dataset)


def _path(path: str | os.PathLike[str], standard_stream: str) -> Path:
    if not isinstance(path, str | os.PathLike) or path == "":
        raise ValueError(f"path must name a file, not {path!r}")
    return Path(standard_stream if path == "-" else path)


def _overrule(dataset: Dataset, what: str, stated: str, given: str) -> None:
    dataset.warnings.append(
        f"the metadata of {dataset.path} gives the {what} {stated}, but {given} is used as asked"
    )
