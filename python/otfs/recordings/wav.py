# SPDX-License-Identifier: GPL-3.0-or-later
"""Stereo WAV and RF64 files, with I on the left and Q on the right."""

import json
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from ..common.units import counted
from .arrays import json_object
from .container import Container
from .dataset import CentreFrequency, Dataset, Unusable, library, parsing, plausible_hertz
from .sample_formats import FORMATS, PACKED_24

MAX_RIFF_BYTES = 2**32 - 1  # a larger file is written as RF64
_MAX_CHUNKS, _MAX_CHUNK_BYTES = 1000, 1 << 16
_AUXI = struct.Struct("<32xII124x")  # two times; the centre and the rate in hertz; more
_DS64 = struct.Struct("<QQQI")  # the bytes in the file and in the data, the samples, and no table
_UNKNOWN = 2**32 - 1
_WRAP_HZ = 2**32
_PLAIN = {
    "PCM_U8": FORMATS["cu8"],
    "PCM_16": FORMATS["sc16"],
    "PCM_24": PACKED_24,
    "PCM_32": FORMATS["sc32"],
    "FLOAT": FORMATS["cf32"],
    "DOUBLE": FORMATS["cf64"],
}


class _WrappedTuning(CentreFrequency):
    """A centre that was stored in 32 bits, and so may be higher by multiples of 2^32 Hz."""

    def offset_hz(self, carrier_hz: float) -> float:
        offset = super().offset_hz(carrier_hz)
        return math.remainder(offset, _WRAP_HZ) if carrier_hz >= _WRAP_HZ else offset


def read(path: Path) -> Dataset:
    """Describe a WAV file, or any other that libsndfile reads."""
    with parsing(path, "a WAV file"):
        soundfile = library("soundfile", "WAV files")
        with soundfile.SoundFile(bytes(path)) as sound:
            if sound.channels != 2:
                raise Unusable(
                    f"{path} has {counted(sound.channels, 'channel')}, and I and Q "
                    "need 2: record the baseband (IQ), not the audio"
                )
            dataset = Dataset(path, FORMATS["cf32"], 0, 8 * sound.frames, format_is_certain=True)
            dataset.sample_rate = plausible_hertz(sound.samplerate)
            subtype, comment = sound.subtype, sound.comment
        chunks = _chunks(path)

    def blocks(size: int) -> Iterator[bytes]:
        with soundfile.SoundFile(bytes(path)) as sound:
            while data := bytes(sound.buffer_read(size // 8, "float32")):
                yield data

    dataset.blocks = blocks
    if b"data" in chunks and subtype in _PLAIN:
        _mend_length(dataset, subtype, chunks)
    notes = json_object(comment, "otfs") or {}
    dataset.link_settings = notes.get("link") if isinstance(notes.get("link"), dict) else None
    dataset.tune(plausible_hertz(notes.get("frequency_hz")))
    dataset.tunings = dataset.tunings or _tunings(path, chunks, dataset.sample_rate or 0)
    return dataset


def _chunks(path: Path) -> dict[bytes, tuple[int, int]]:
    """Return each chunk's first byte and stated size, which libsndfile keeps to itself."""
    chunks: dict[bytes, tuple[int, int]] = {}
    with open(path, "rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return chunks
        for _ in range(_MAX_CHUNKS):
            if not (found := re.fullmatch(rb"([\w ]{4})(.{4})", file.read(8), re.DOTALL)):
                break
            name, start, size = found[1], file.tell(), int.from_bytes(found[2], "little")
            if name == b"data" and b"ds64" in chunks:
                file.seek(chunks[b"ds64"][0])
                size = min(_DS64.unpack(file.read(_DS64.size))[1], 1 << 40)
            chunks.setdefault(name, (start, size))
            file.seek(start + size + size % 2)
    return chunks


def _mend_length(dataset: Dataset, subtype: str, chunks: dict[bytes, tuple[int, int]]) -> None:
    """A recorder that is killed leaves the length at 0, and one that passes 4 GiB wraps it."""
    path, (start, stated) = dataset.path, chunks[b"data"]
    end = path.stat().st_size
    is_followed = any(start < first <= end - size for first, size in chunks.values() if size)
    if end - start < stated:
        if stated not in (_UNKNOWN, _UNKNOWN // 2):  # as written to a pipe
            lost = stated - (end - start)
            dataset.warnings.append(f"{path} is truncated: {lost} bytes of samples are lost")
    elif end - start > stated + 1024 and not is_followed:
        dataset.sample_format, dataset.blocks = _PLAIN[subtype], None
        dataset.first_byte, dataset.byte_count = start, end - start
        dataset.warnings.append(
            f"{path} is longer than its header says, as when a recorder is killed or passes "
            "4 GiB: it is read to its end"
        )


def _tunings(
    path: Path, chunks: dict[bytes, tuple[int, int]], rate: float
) -> list[CentreFrequency]:
    """From the chunk auxi, which SDR Console fills with XML; else from a name like SDR++'s."""
    start, size = chunks.get(b"auxi", (0, 0))
    with open(path, "rb") as file:
        file.seek(start)
        auxi = file.read(min(size, _MAX_CHUNK_BYTES))
    text = auxi.replace(b"\0", b"")
    found = re.search(r"_(\d{4,12})(k?)Hz[_.]", path.name)
    named = int(found[1]) * (1000 if found[2] else 1) if found else 0
    if b"<" in text[:4] and b"XML" in text.upper():
        stated = re.search(rb'RadioCenterFreq="(\d{1,12})', text)
        centre = int(stated[1]) if stated else 0
    elif centre := _AUXI.unpack(auxi[: _AUXI.size].ljust(_AUXI.size, b"\0"))[0]:
        wrapped = _WrappedTuning(0, float(centre))
        if named < _WRAP_HZ:
            return [wrapped]
        offset = wrapped.offset_hz(named)  # small unless the field saturated: a name may be rounded
        centre = round(named - offset) if abs(offset) <= rate else named
    hertz = plausible_hertz(centre or named)
    return [CentreFrequency(0, hertz)] if hertz else []


def _chunk(name: bytes, data: bytes) -> bytes:
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


class Wav(Container):
    """Writes the header of 44 bytes that every SDR program reads, and all else after the samples.

    libsndfile cannot write the chunk auxi, which holds the centre frequency.
    """

    sample_formats = ("sc16", "cf32", "cu8", "sc32", "cf64")
    needs_file = True

    def header(self, byte_count: int) -> bytes:
        width = self.dataset.sample_format.sample_bytes
        rate = self.whole_rate(_UNKNOWN // width)
        encoding = 3 if self.dataset.sample_format.component.kind == "f" else 1
        layout = struct.pack("<HHIIHH", encoding, 2, rate, rate * width, width, 4 * width)
        middle = _chunk(b"fmt ", layout) + b"data"
        size = 8 + len(middle) + byte_count + len(self.trailer(byte_count))
        if size <= MAX_RIFF_BYTES:
            return b"RIFF%bWAVE%b%b" % (_u32(size), middle, _u32(byte_count))
        sizes = _DS64.pack(size + 8 + _DS64.size, byte_count, byte_count // width, 0)
        return b"RF64%bWAVE%b%b" % (_u32(_UNKNOWN), _chunk(b"ds64", sizes) + middle, _u32(_UNKNOWN))

    def trailer(self, byte_count: int) -> bytes:
        dataset, centre = self.dataset, self.dataset.frequency_hz
        notes = json.dumps({"otfs": {"link": dataset.link_settings, "frequency_hz": centre}})
        chunks = _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", notes.encode() + b"\0"))
        if centre and centre < _UNKNOWN:
            chunks += _chunk(b"auxi", _AUXI.pack(round(centre), round(dataset.sample_rate or 0)))
        return chunks


def _u32(value: int) -> bytes:
    return value.to_bytes(4, "little")
