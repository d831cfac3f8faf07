"""SigMF: finding a recording's parts, and reading and writing its metadata."""

import json
import tarfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..common.checks import real_number, whole_number
from ..common.text import MAX_TEXT_BYTES, decode_text, read_text
from .sample_formats import SampleFormat, find_format

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
LINK_KEY = "otfs:link"
_EXTENSION = {"name": "otfs", "version": "1.0.0", "optional": True}
_MAX_MEMBERS = 1000


@dataclass
class Dataset:
    """Where a recording's samples lie, and what is known about them."""

    path: Path
    sample_format: SampleFormat
    first_byte: int = 0
    byte_count: int | None = None  # None: up to the end
    sample_rate: float | None = None
    frequency_hz: float | None = None
    link_settings: dict[str, Any] | None = None
    sha512: str | None = None
    warnings: list[str] = field(default_factory=list)


def library() -> Any:
    """Import the `sigmf` package."""
    try:
        import sigmf
    except ImportError:
        raise ValueError(
            "SigMF recordings need the sigmf package: install gr-otfs with ./quickstart.sh, "
            "run 'pip install sigmf' in a virtual environment, or use a raw .cf32 or .sc16 file"
        ) from None
    return sigmf


def sigmf_path(path: Path) -> Path | None:
    """Return the SigMF file that `path` names, itself or as a base name; None if it is raw."""
    if path.suffix in (META, DATA, ARCHIVE):
        return path
    if path.exists():
        return None
    candidates = (Path(f"{path}{suffix}") for suffix in (META, DATA, ARCHIVE))
    return next((candidate for candidate in candidates if candidate.exists()), None)


def read_dataset(path: Path) -> Dataset:
    """Describe the recording of which `path` is the archive, or one of the pair."""
    library()
    return _read_archive(path) if path.suffix == ARCHIVE else _read_pair(path)


def metadata_text(dataset: Dataset) -> str:
    """Return the validated metadata file for `dataset`."""
    fields: dict[str, Any] = {
        "core:datatype": dataset.sample_format.datatype,
        "core:sample_rate": dataset.sample_rate,
        "core:sha512": dataset.sha512,
        "core:recorder": "gr-otfs",
        "core:extensions": [_EXTENSION],
        LINK_KEY: dataset.link_settings,
    }
    known = {key: value for key, value in fields.items() if value is not None}
    recording = library().SigMFFile(global_info=known)
    tuning = {} if dataset.frequency_hz is None else {"core:frequency": dataset.frequency_hz}
    recording.add_capture(0, tuning)
    recording.validate()
    return recording.dumps() + "\n"


def _read_pair(path: Path) -> Dataset:
    meta, data = path.with_suffix(META), path.with_suffix(DATA)
    if not meta.is_file():
        if not data.exists():
            raise ValueError(f"cannot read {path}: there is no such file")
        raise ValueError(
            f"{meta} is missing: a SigMF recording is a pair of files. Copy it beside {data.name}, "
            "or rename the data to .cf32 or .sc16 and give its sample rate"
        )
    metadata = _parse(read_text(meta), meta)
    other = metadata["global"].get("core:dataset")
    if other is not None:
        if not isinstance(other, str) or not other.isprintable() or "/" in other:
            raise ValueError(f"{meta}: core:dataset must name a file beside it, not {other!r:.80}")
        data = meta.parent / other
    if not data.is_file():
        raise ValueError(
            f"{data} is missing: {meta.name} holds only the metadata. Copy the samples beside it"
        )
    return _describe(metadata, meta, data, 0, data.stat().st_size)


def _read_archive(path: Path) -> Dataset:
    """Nothing is extracted: the samples are read where they lie in the tar file."""
    members = _members(path)
    names = [
        name for name in members if name.endswith(META) and name[: -len(META)] + DATA in members
    ]
    if len(names) != 1:
        raise ValueError(
            f"{path} must hold one pair of {META} and {DATA} files, but holds {len(names)}: "
            + ("unpack it with tar and name one" if names else "was it cut short?")
        )
    meta, data = members[names[0]], members[names[0][: -len(META)] + DATA]
    with open(path, "rb") as file:
        file.seek(meta.offset_data)
        text = decode_text(file.read(min(meta.size, MAX_TEXT_BYTES + 1)), f"the metadata in {path}")
    size = min(data.size, path.stat().st_size - data.offset_data)
    dataset = _describe(_parse(text, path), path, path, data.offset_data, size)
    if size < data.size:
        dataset.warnings.append(
            f"{path} is truncated: {data.size - size} bytes of samples are lost"
        )
    return dataset


def _members(path: Path) -> dict[str, tarfile.TarInfo]:
    members = {}
    try:
        with tarfile.open(path, "r:") as archive:
            for _, member in zip(range(_MAX_MEMBERS), archive, strict=False):
                is_plain = member.isfile() and not member.issparse() and member.size >= 0
                if is_plain and not Path(member.name).name.startswith("._"):  # macOS adds those
                    members[member.name] = member
    except (tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError):
        if not members:
            raise ValueError(
                f"{path} is not a SigMF archive (a plain tar file): is it empty, cut short, "
                "compressed, or raw samples under the wrong name?"
            ) from None
    return members


def _parse(text: str, name: Path) -> dict[str, Any]:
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


def _describe(metadata: dict[str, Any], name: Path, data: Path, start: int, size: int) -> Dataset:
    fields, captures = metadata["global"], metadata["captures"] or [{}]
    try:
        dataset = Dataset(data, _sample_format(fields))
        header, trailer = _padding(fields, captures, size)
        dataset.first_byte, dataset.byte_count = start + header, size - header - trailer
        dataset.sample_rate = _number(fields, "core:sample_rate", 1e-6)
        dataset.frequency_hz = _number(captures[0], "core:frequency", -1e12)
        dataset.link_settings = fields.get(LINK_KEY)
        if not isinstance(dataset.link_settings, dict | None):
            raise ValueError(f"{LINK_KEY} must be an object of link settings")
    except ValueError as error:
        raise ValueError(f"{name}: {error!s:.300}") from None
    if isinstance(fields.get("core:sha512"), str) and not (header or trailer):
        dataset.sha512 = fields["core:sha512"].lower()
    if any(each.get("core:frequency") not in (None, dataset.frequency_hz) for each in captures):
        dataset.warnings.append(f"{name}: the frequency changes during the recording")
    if fault := _schema_fault(fields):
        dataset.warnings.append(f"{name} does not follow the SigMF schema: {fault:.200}")
    return dataset


def _sample_format(fields: dict[str, Any]) -> SampleFormat:
    datatype = fields.get("core:datatype")
    if sample_format := find_format(datatype):
        return sample_format
    if isinstance(datatype, str) and find_format("c" + datatype[1:]):
        raise ValueError(
            f"core:datatype {datatype!r} is real data; a recording of I and Q is needed"
        )
    raise ValueError(f"core:datatype must be a type such as cf32_le or ci16_le, not {datatype!r}")


def _padding(fields: dict[str, Any], captures: list[dict[str, Any]], size: int) -> tuple[int, int]:
    """Return the bytes before and after the samples; refuse any other layout."""
    channels = whole_number("core:num_channels", fields.get("core:num_channels", 1), 1, 1 << 30)
    if channels != 1:
        raise ValueError(f"core:num_channels must be 1, not {channels!r}: save one channel alone")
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
