# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes recordings as other programs do, with no code of gr-otfs."""

import json
import struct
import zlib

import h5py
import numpy as np
import pmt
from gnuradio import blocks, gr


def columns(samples):
    return np.column_stack([samples.real, samples.imag])


def integers(samples, code="<i2", bits=None):
    """I and Q in two columns, clipped as by a converter."""
    top = 2 ** ((bits or 8 * int(code[-1])) - 1)
    levels = np.clip(np.rint(columns(samples).astype("f8") * top), -top, top - 1)
    return (levels + top * ("u" in code)).astype(code)


def chunk(name, data, size=None):
    return (
        name + struct.pack("<I", len(data) if size is None else size) + data + bytes(len(data) % 2)
    )


def auxi(centre_hz):
    """SpectraVue's chunk, which HDSDR, SDR#, SDRuno and SDRangel write too."""
    time = struct.pack("<8H", 2024, 5, 3, 15, 12, 0, 0, 0)
    return chunk(b"auxi", 2 * time + struct.pack("<9I", centre_hz, *[0] * 8) + bytes(96))


def wav(path, samples, rate, before=b"", after=b"", size=None):
    """16 bits, with other chunks around the samples, and any `size` in their header."""
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16))
    body = b"WAVE" + layout + before + chunk(b"data", integers(samples).tobytes(), size) + after
    path.write_bytes(chunk(b"RIFF", body, size))
    return path


def sdriq(path, samples, rate, centre_hz, bits=16):
    header = struct.pack("<IQQII", rate, centre_hz, 1_700_000_000_000, bits, 0)
    data = integers(samples, "<i2" if bits == 16 else "<i4", bits)
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + data.tobytes())
    return path


def baseband(path, samples, rate, centre_hz, code="f8", metadata=b"", channels=1):
    """As MATLAB's comm.BasebandFileWriter does."""
    data = integers(samples) if code == "i2" else columns(samples).astype(code)
    head = struct.pack("<dIIdI", rate, 1, 1, centre_hz, len(metadata))
    kind = {"f8": 1, "f4": 2, "i2": 4}[code]
    layout = struct.pack("<BIII", kind, 2 * data.itemsize, len(data), channels)
    path.write_bytes(b"BasebandVer1.0.0    " + head + metadata + layout + data.tobytes())
    return path


def mat73(path, variables):
    """As save -v7.3 does: axes reversed, complex numbers as records, chunks compressed."""

    def add(group, name, value):
        if isinstance(value, dict):
            group.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for field, inner in value.items():
                add(group[name], field, inner)
            return
        if isinstance(value, str):
            data, kind = np.array([[ord(letter)] for letter in value], "u2"), "char"
        else:
            data = np.ascontiguousarray(np.atleast_2d(value).T)
            part = data.real.dtype
            kind = {"float64": "double", "float32": "single"}.get(part.name, part.name)
            if data.dtype.kind == "c":
                data = data.view([("real", part), ("imag", part)])
        item = group.create_dataset(name, data=data, compression="gzip", compression_opts=1)
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with open(path, "r+b") as file:  # some releases do write 7.0 here
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")


def file_meta(path, samples, rate, detached=False, tags=(), segment=1000, item="complex"):
    """Run GNU Radio's File Meta Sink. `tags` are (offset, key, value)."""
    made = [gr.python_to_tag((at, pmt.intern(k), pmt.to_pmt(v), pmt.PMT_F)) for at, k, v in tags]
    if item == "complex":
        source, size, kind = blocks.vector_source_c(samples, tags=made), 8, blocks.GR_FILE_FLOAT
    elif item == "short":
        values = integers(samples).ravel().tolist()
        source, size, kind = blocks.vector_source_s(values), 2, blocks.GR_FILE_SHORT
    else:
        source, size, kind = blocks.vector_source_f(samples.real), 4, blocks.GR_FILE_FLOAT
    is_complex = item == "complex"
    sink = blocks.file_meta_sink(
        size, str(path), rate, 1, kind, is_complex, segment, pmt.make_dict(), detached
    )
    sink.set_unbuffered(True)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return path


def sigmf_pair(path, samples, rate, captures=(), bands=(), fields=()):
    """`captures` are (first sample, centre), and `bands` (lower edge, upper edge)."""
    known = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": rate}
    metadata = {
        "global": known | dict(fields),
        "captures": [{"core:sample_start": at, "core:frequency": hz} for at, hz in captures],
        "annotations": [
            {"core:sample_start": 0, "core:freq_lower_edge": low, "core:freq_upper_edge": high}
            for low, high in bands
        ],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    samples.astype("c8").tofile(path.with_suffix(".sigmf-data"))
    return path.with_suffix(".sigmf-meta")
