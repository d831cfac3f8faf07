# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF: its metadata, and the pair of files. `sigmf_archive` has the pair in one file."""

import contextlib
import itertools
import json
import warnings
from pathlib import Path
from typing import Any, BinaryIO, TypeGuard

from ..common.checks import real_number, whole_number
from ..common.text import read_text
from .container import Container
from .dataset import MAX_CHANNELS, Dataset, MarkedBand, library
from .sample_formats import SampleFormat, find_format

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
COLLECTION = ".sigmf-collection"
COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
LINK_KEY = "otfs:link"
_START, _INDEX = "core:sample_start", "core:global_index"


class Pair(Container):
    """Writes the samples, and their metadata beside them."""

    has_checksum = holds_channels = True

    def check(self) -> None:
        if (path := self.dataset.path) not in self.paths:
            raise ValueError(
                f"cannot write {path}: SigMF needs {path.suffix.lower()} in lower case"
            )
        metadata_text(self.dataset)

    @property
    def paths(self) -> list[Path]:
        return [self.dataset.path.with_suffix(suffix) for suffix in (DATA, META)]

    def finish(self, files: list[BinaryIO], samples: BinaryIO, byte_count: int) -> None:
        files[1].write(metadata_text(self.dataset).encode())


def resolve_base_name(path: Path) -> Path:
    """Return the SigMF file of which `path` is the base name, or else `path`."""
    if path.suffix in (META, DATA, ARCHIVE) or path.exists():
        return path
    candidates = (
        Path(f"{path}{suffix}") for suffix in (META, DATA, ARCHIVE, *COMPRESSED, COLLECTION)
    )
    return next((candidate for candidate in candidates if candidate.exists()), path)


def metadata_text(dataset: Dataset) -> str:
    """Return the validated metadata file for `dataset`."""
    fields: dict[str, Any] = {
        "core:datatype": dataset.sample_format.datatype,
        "core:sample_rate": dataset.sample_rate,
        "core:num_channels": dataset.channels,
        "core:sha512": dataset.sha512,
        "core:recorder": "gr-otfs",
        "core:extensions": [_extension(dataset.link_settings or {})],
        LINK_KEY: dataset.link_settings,
    }
    known = {key: value for key, value in fields.items() if value is not None}
    recording = library("sigmf", "SigMF recordings").SigMFFile(global_info=known)
    tuning = {} if dataset.frequency_hz is None else {"core:frequency": dataset.frequency_hz}
    recording.add_capture(0, tuning)
    recording.validate()
    metadata, lost = json.loads(recording.dumps()), 0
    for sample, count in dataset.gaps:
        lost += count
        metadata["captures"].append({_START: sample, _INDEX: sample + lost, **tuning})
    metadata["annotations"] = sorted(dataset.annotations, key=lambda each: each[_START])
    return json.dumps(metadata, indent=2) + "\n"


def _extension(link_settings: dict[str, Any]) -> dict[str, Any]:
    """The earliest version that has all these keys."""
    is_later = link_settings.keys() & {"waveform", "streams", "pilots"}
    return {"name": "otfs", "version": "1.1.0" if is_later else "1.0.0", "optional": True}


def read_pair(path: Path) -> Dataset:
    """Describe the recording of which `path` is either file."""
    meta, data = path.with_suffix(META), path.with_suffix(DATA)
    if not meta.is_file():
        if not data.exists():
            raise ValueError(f"cannot read {path}: there is no such file")
        raise ValueError(
            f"{meta} is missing: a SigMF recording is a pair of files. Copy it beside {data.name}, "
            "or rename the data to end in .cf32 or .sc16, and give --rate"
        )
    metadata = parse(read_text(meta), meta)
    other = metadata["global"].get("core:dataset")
    if other is not None:
        if not isinstance(other, str) or not other.isprintable() or "/" in other:
            raise ValueError(f"{meta}: core:dataset must name a file beside it, not {other!r:.80}")
        data = meta.parent / other
    if not data.is_file():
        raise ValueError(
            f"{data} is missing: {meta.name} holds only the metadata. Copy the samples beside it"
        )
    return describe(metadata, meta, data, 0, data.stat().st_size)


def parse(text: str, name: Path) -> dict[str, Any]:
    """Return the metadata in `text`, which came from the file `name`."""
    if not text.strip():
        raise ValueError(f"{name} has empty metadata: was the recorder stopped before it finished?")
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is not valid JSON ({error}): was it cut short or edited by hand?"
        ) from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise ValueError(f'{name} is not SigMF metadata: it has no "global" object')
    captures = metadata.setdefault("captures", [])
    if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
        raise ValueError(f'{name} is not SigMF metadata: "captures" must be a list of objects')
    return metadata


def describe(metadata: dict[str, Any], name: Path, data: Path, start: int, size: int) -> Dataset:
    """Describe the `size` bytes from `start` in `data` by the metadata of the file `name`."""
    library("sigmf", "SigMF recordings")
    fields, captures = metadata["global"], metadata["captures"] or [{}]
    try:
        sample_format, channels = _sample_format(fields)
        dataset = Dataset(data, sample_format, channels=channels)
        header, trailer = _padding(fields, captures, size)
        dataset.first_byte, dataset.byte_count = start + header, size - header - trailer
        dataset.sample_rate = _number(fields, "core:sample_rate", 1e-6)
        for first_sample, capture in _in_order(captures):
            dataset.tune(_number(capture, "core:frequency", -1e12), first_sample)
        dataset.gaps = _gaps(_in_order(captures))
        dataset.link_settings = fields.get(LINK_KEY)
        if not isinstance(dataset.link_settings, dict | None):
            raise ValueError(f"{LINK_KEY} must be an object of link settings")
    except ValueError as error:
        raise ValueError(f"{name}: {error!s:.300}") from None
    if isinstance(fields.get("core:sha512"), str) and not (header or trailer):
        dataset.sha512 = fields["core:sha512"].lower()
    dataset.bands = _bands(metadata.get("annotations"))
    if needed := _unknown_extensions(fields.get("core:extensions")):
        dataset.warnings.append(
            f"{name} needs the SigMF extension {', '.join(needed):.200}, which is not optional "
            "and which gr-otfs does not know: the samples may be misread"
        )
    if fault := _schema_fault(fields):
        dataset.warnings.append(f"{name} does not follow the SigMF schema: {fault:.200}")
    return dataset


def _in_order(captures: list[dict[str, Any]]) -> list[tuple[int, dict[str, Any]]]:
    starts = [whole_number(_START, capture.get(_START, 0), 0, 1 << 64) for capture in captures]
    return sorted(zip(starts, captures, strict=True), key=lambda pair: pair[0])


def _gaps(captures: list[tuple[int, dict[str, Any]]]) -> list[tuple[int, int]]:
    """Samples were lost where the radio's own count jumps ahead of the recording's."""
    leads = [(start, index - start) for start, c in captures if _is_count(index := c.get(_INDEX))]
    if captures[0][1].get(_INDEX) is None:
        leads.insert(0, (0, 0))
    pairs = itertools.pairwise(leads)
    return [(start, lead - before) for (_, before), (start, lead) in pairs if lead > before]


def _is_count(value: Any) -> TypeGuard[int]:
    return isinstance(value, int) and 0 <= value < 1 << 64


def _objects(items: Any) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _bands(annotations: Any) -> list[MarkedBand]:
    """Annotations are only hints, so a faulty one is passed over."""
    bands = []
    for annotation in _objects(annotations):
        with contextlib.suppress(ValueError):
            low = _number(annotation, "core:freq_lower_edge", -1e12)
            high = _number(annotation, "core:freq_upper_edge", -1e12)
            if low is not None and high is not None:
                bands.append(MarkedBand((low + high) / 2, abs(high - low)))
    return bands


def _unknown_extensions(extensions: Any) -> list[str]:
    """Those that a reader must know. Before SigMF 1.0 they were an object of name and version."""
    if isinstance(extensions, dict):
        extensions = [
            {"name": name, "version": version, "optional": version == "optional"}
            for name, version in extensions.items()
        ]
    return [
        f"{each.get('name')!r} {each.get('version')!r}"
        for each in _objects(extensions)
        if each.get("optional") is not True
        and (each.get("name"), str(each.get("version")).lstrip("v")[:2]) != ("otfs", "1.")
    ]


def _sample_format(fields: dict[str, Any]) -> tuple[SampleFormat, int]:
    """With the complex channels. Two real ones, as from a stereo WAV file, are I and Q."""
    datatype = fields.get("core:datatype")
    channels = whole_number(
        "core:num_channels", fields.get("core:num_channels", 1), 1, MAX_CHANNELS
    )
    if sample_format := find_format(datatype):
        return sample_format, channels
    if isinstance(datatype, str) and (sample_format := find_format("c" + datatype[1:])):
        if channels != 2:
            raise ValueError(
                f"core:datatype {datatype!r} is real data; a recording of I and Q is needed"
            )
        return sample_format, 1
    raise ValueError(f"core:datatype must be a type such as cf32_le or ci16_le, not {datatype!r}")


def _padding(fields: dict[str, Any], captures: list[dict[str, Any]], size: int) -> tuple[int, int]:
    """Return the bytes before and after the samples; refuse any other layout."""
    if any(each.get("core:header_bytes") for each in captures[1:]):
        raise ValueError("core:header_bytes is supported in the first capture only")
    header = whole_number("core:header_bytes", captures[0].get("core:header_bytes", 0), 0, size)
    trailer = fields.get("core:trailing_bytes", 0)
    return header, whole_number("core:trailing_bytes", trailer, 0, size - header)


def _number(fields: dict[str, Any], key: str, low: float) -> float | None:
    return None if fields.get(key) is None else real_number(key, fields[key], low, 1e12)


def _schema_fault(fields: dict[str, Any]) -> str | None:
    """Check the global object. Many recorders bend the schema, so a fault is not fatal."""
    from jsonschema import ValidationError
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            validate({"global": fields, "captures": [], "annotations": []})
    except ValidationError as error:
        return error.message
    except RecursionError:
        return "it is nested too deeply"
    return None
