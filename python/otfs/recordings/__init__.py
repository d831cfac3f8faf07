# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in the formats that people have, read and written as a stream.

`identify` picks the format. Each has one file here, which describes a recording as a `Dataset` for
the reader, and gives the writer a `Container`.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

from ..common.checks import real_number, whole_number
from ..common.streams import is_stream
from ..common.units import counted
from . import diagnosis, file_meta, identify, sdriq, sigmf, sigmf_archive, sigmf_collection
from .container import Container
from .dataset import MAX_CHANNELS, Dataset, start_of
from .files import files_of
from .reader import RecordingReader
from .sample_formats import FORMATS, SampleFormat, format_of_path, named_format
from .writer import RecordingWriter

__all__ = ["create_recording", "files_of", "open_recording"]


def open_recording(
    path: str | os.PathLike[str],
    sample_format: str | None = None,
    sample_rate: float | None = None,
    variable: str | None = None,
    channels: int | None = 1,
    bare_channels: int = 1,
) -> RecordingReader:
    """Open a recording by any of its names, or a pipe of bare samples ("-" is standard input).

    `sample_format` and `sample_rate` overrule the extension and the metadata. `variable` chooses
    the array in a .mat or .npz file: "rx", "capture.iq", or "I,Q" for two real ones.
    The first `channels` are read, or for None all. Bare samples do not say how many they have: it
    is taken to be `channels`, or for None `bare_channels`.
    """
    file = _path(path, "/dev/stdin")
    given_format = None if sample_format is None else named_format(sample_format)
    if sample_rate is not None:
        sample_rate = real_number("sample_rate", sample_rate, 1, 1e12)
    if channels is not None:
        channels = whole_number("channels", channels, 1, MAX_CHANNELS)
    try:
        file = sigmf.resolve_base_name(file)
        if dataset := _described(file, variable):
            _overrule_format(dataset, given_format)
        else:
            dataset = _bare(file, given_format)
            dataset.channels = channels or bare_channels
        if variable is not None and dataset.variable is None:
            raise ValueError(f"{file} has no named arrays: leave out --variable")
        if sample_rate:
            stated = dataset.sample_rate
            if stated and not math.isclose(stated, sample_rate):
                _overrule(dataset, "sample rate", f"{stated:.10g}", f"{sample_rate:.10g}")
            dataset.sample_rate = sample_rate
        return RecordingReader(dataset, given_format is not None, _to_read(dataset, channels))
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None


def create_recording(
    path: str | os.PathLike[str],
    sample_rate: float,
    link_settings: dict[str, Any],
    sample_format: str | None = None,
    frequency_hz: float | None = None,
    channels: int = 1,
) -> RecordingWriter:
    """Return a writer for a `with` block. "-" is standard output.

    The name gives the format: SigMF, .wav, .npy, .mat or .sdriq, each of which keeps what it can
    of the rate, the frequency and the link settings. The name of any other known format is
    refused, and one that says nothing gives bare samples. SigMF, .npy and bare samples can hold
    several `channels`.
    """
    file = _path(path, "/dev/stdout")
    container = _container_for(file)
    dataset = Dataset(file, _format_to_write(file, container, sample_format))
    dataset.sample_rate = real_number("sample_rate", sample_rate, 1, 1e12)
    if frequency_hz is not None:
        dataset.tune(real_number("frequency_hz", frequency_hz, 0, 1e12))
    try:
        dataset.link_settings = json.loads(json.dumps({**link_settings}, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ValueError(f"link_settings must be a dict that JSON can hold: {error}") from None
    dataset.channels = whole_number("channels", channels, 1, MAX_CHANNELS)
    chosen = container(dataset)
    if dataset.channels > 1 and not chosen.holds_channels:
        raise ValueError(
            f"cannot write {dataset.channels} channels to {file}: end the name in .sigmf-meta, "
            ".sigmf or .cf32, or in .npy with no integer --format"
        )
    chosen.check()
    return RecordingWriter(chosen)


def _to_read(dataset: Dataset, wanted: int | None) -> int:
    has = f"{dataset.path} has {counted(dataset.channels, 'channel')}"
    if wanted and wanted > dataset.channels:
        raise ValueError(f"too few channels: {has}, not {wanted}")
    if wanted and wanted < dataset.channels:
        dataset.warnings.append(f"{has}: those from channel {wanted} on are not used")
    return wanted or dataset.channels


def _path(path: str | os.PathLike[str], standard_stream: str) -> Path:
    if not isinstance(path, str | os.PathLike) or path == "":
        raise ValueError(f"path must name a file, not {path!r}")
    return Path(standard_stream if path == "-" else path)


def _described(file: Path, variable: str | None) -> Dataset | None:
    """Read the metadata, if the file has any."""
    if file.suffix in (sigmf.META, sigmf.DATA):
        return sigmf.read_pair(file)
    if file.suffix == sigmf.COLLECTION:
        return sigmf_collection.read(file)
    start = start_of(file)
    if kind := identify.identify(start):
        return kind.read(file, variable) if kind.has_variables else kind.read(file)
    if file.suffix == sigmf.ARCHIVE and file.is_file():
        return sigmf_archive.read_tar(file)
    if file.suffix.lower() == ".sdriq" and sdriq.has_sample_size(start):
        return sdriq.read(file)
    headers = file_meta.detached_header(file)
    return file_meta.read(headers) if headers else None


def _bare(file: Path, given_format: SampleFormat | None) -> Dataset:
    """Under a name that promises more, samples are taken for bare only if they clearly are."""
    dataset = Dataset(file, given_format or format_of_path(file))
    suffix, start = identify.promised_suffix(file), start_of(file)
    if suffix in identify.CONTAINERS and start and not given_format:
        if any(start) and not diagnosis.float_format(start):
            cause = "save it with -v7 or -v7.3." if suffix == ".mat" else "is it damaged?"
            raise ValueError(
                f"{file} does not begin as a {suffix} file does: {cause} "
                "If it holds bare samples, give --format"
            )
        dataset.warnings.append(f"{file} is not a {suffix} file: it is read as bare samples")
    return dataset


def _overrule_format(dataset: Dataset, given: SampleFormat | None) -> None:
    if given is None or given == dataset.sample_format:
        return
    if dataset.format_is_certain:
        dataset.warnings.append(f"{dataset.path} states its sample format: --format is not used")
    else:
        _overrule(dataset, "sample format", dataset.sample_format.name, given.name)
        dataset.sample_format = given


def _overrule(dataset: Dataset, what: str, stated: str, given: str) -> None:
    dataset.warnings.append(
        f"the metadata of {dataset.path} gives the {what} {stated}, but {given} is used as asked"
    )


def _container_for(file: Path) -> type[Container]:
    suffix = identify.promised_suffix(file)
    if suffix and suffix not in identify.CONTAINERS:
        raise ValueError(
            f"cannot write {file}: gr-otfs does not write {suffix} files. End the name in "
            f".cf32, .sc16, {', '.join(identify.CONTAINERS)}"
        )
    container = identify.CONTAINERS[suffix] if suffix else Container
    if container.needs_file and is_stream(file):
        raise ValueError(f"cannot write {file}: a {suffix} file must be a regular file")
    if container is Container and (headers := file_meta.detached_header(file)):
        raise ValueError(
            f"cannot write {file}: {headers.name} beside it would go on describing the old "
            "samples. Remove that, or choose another name"
        )
    return container


def _format_to_write(file: Path, container: type[Container], name: str | None) -> SampleFormat:
    allowed = container.sample_formats
    if name is None:
        return FORMATS[allowed[0]] if allowed else format_of_path(file)
    chosen = named_format(name)
    if allowed and chosen.name not in allowed:
        raise ValueError(f"{file} cannot hold {chosen.name}: use --format {' or '.join(allowed)}")
    return chosen
