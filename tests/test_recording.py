# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, against NumPy, GNU Radio's file blocks and the sigmf library."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tracemalloc

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr
from gnuradio.otfs.common.text import read_text
from gnuradio.otfs.recordings import create_recording, open_recording
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

LINK = {"delay_bins": 512, "guard": "cp", "note": "Zürich"}
FUZZ = settings(
    max_examples=120,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def noise(count=5000, level=0.1):
    return (level * np.random.default_rng(1).normal(size=2 * count)).astype("f4").view("c8")


def integers(samples, code="<i2"):
    return np.rint(samples.view("f4") * 2.0 ** (8 * int(code[-1]) - 1)).astype(code)


def read(path, **options):
    reader = open_recording(path, **options)
    return reader, np.concatenate(list(reader.chunks(1024)))


def write(path, samples, **options):
    with create_recording(path, 15.36e6, LINK, **options) as writer:
        for part in np.array_split(samples, 3):
            writer.write(part)
    return writer


def pair(folder, data, fields=(), captures=()):
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", **dict(fields)}
    meta = folder / "x.sigmf-meta"
    meta.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    (folder / "x.sigmf-data").write_bytes(bytes(data))
    return meta


@pytest.mark.parametrize("suffix", ["cf32", "fc32", "cfile", "bin", "sc16", "CS16", "ci16"])
def test_raw_files_have_the_usual_layout(tmp_path, suffix):
    path, is_short = tmp_path / f"x.{suffix}", "16" in suffix
    write(path, noise())
    assert path.read_bytes() == (integers(noise()) if is_short else noise()).tobytes()
    reader, samples = read(path)
    np.testing.assert_allclose(samples, noise(), atol=2.0**-15 * is_short)
    assert (reader.samples, reader.sample_rate, reader.link_settings) == (5000, None, None)
    assert reader.warnings == [] and samples.dtype == np.complex64


def test_a_file_from_gnu_radio_is_read(tmp_path):
    graph, sink = gr.top_block(), blocks.file_sink(4, str(tmp_path / "x.dat"))
    to_shorts = blocks.complex_to_interleaved_short(True, 32768)
    graph.connect(blocks.vector_source_c(noise()), to_shorts, sink)
    graph.run()
    sink.close()
    reader, samples = read(tmp_path / "x.dat", sample_format="sc16", sample_rate=2e6)
    np.testing.assert_allclose(samples, noise(), atol=2.0**-15)
    assert reader.sample_rate == 2e6


def test_integers_saturate_and_are_counted(tmp_path):
    writer = write(tmp_path / "x.sc16", np.array([2 - 2j, 1 - 1j, 0.5]))
    assert np.fromfile(writer.path, "<i2").tolist() == [32767, -32768] * 2 + [16384, 0]
    assert (writer.samples, writer.clipped) == (3, 1)


@pytest.mark.parametrize("name", ["a.b.sigmf-meta", "a.b.sigmf-data", "a.b.sigmf"])
@pytest.mark.parametrize("sample_format", [None, "sc16"])
def test_the_sigmf_library_reads_what_is_written(tmp_path, name, sample_format):
    write(tmp_path / name, noise(), sample_format=sample_format, frequency_hz=2.45e9)
    theirs = sigmf.fromfile(str(tmp_path / name))
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), noise(), atol=2.0**-15)
    assert theirs.get_global_field("otfs:link") == LINK
    assert theirs.get_global_field("core:extensions")[0]["name"] == "otfs"
    for path in [*tmp_path.iterdir(), tmp_path / "a.b"]:
        reader, samples = read(path)
        np.testing.assert_array_equal(samples, theirs.read_samples())
        assert (reader.sample_rate, reader.frequency_hz) == (15.36e6, 2.45e9)
        assert (reader.link_settings, reader.samples, reader.warnings) == (LINK, 5000, [])


@pytest.mark.parametrize(
    ("datatype", "data", "step"),
    [
        ("cf32_be", noise().astype(">c8"), 0),
        ("cf64_le", noise().astype("<c16"), 0),
        ("ci32_le", integers(noise(), "<i4"), 1e-7),
        ("ci16_be", integers(noise(), ">i2"), 2**-15),
        ("cu16_le", integers(noise()).view("<u2") ^ 0x8000, 2**-15),
        ("ci8", integers(noise(), "i1"), 2**-7),
        ("cu8", integers(noise(), "i1").view("u1") ^ 0x80, 2**-7),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_datatypes_in_archives_made_by_the_sigmf_library(tmp_path, datatype, data, step):
    data.tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": 20e6}
    theirs = sigmf.SigMFFile(data_file=tmp_path / "x.sigmf-data", global_info=fields)
    theirs.add_capture(0)
    theirs.archive(str(tmp_path / "y.sigmf"))
    reader, samples = read(tmp_path / "y.sigmf")
    np.testing.assert_allclose(samples, noise(), atol=step)
    assert (reader.sample_rate, reader.link_settings, reader.warnings) == (20e6, None, [])
    assert write(tmp_path / "z", noise(), sample_format=datatype).path.read_bytes() == bytes(data)


def test_a_dataset_with_another_name_a_header_and_a_trailer(tmp_path):
    (tmp_path / "x.bin").write_bytes(b"head!" + noise().tobytes() + b"end")
    fields = {"core:dataset": "x.bin", "core:trailing_bytes": 3}
    meta = pair(tmp_path, b"", fields, [{"core:sample_start": 0, "core:header_bytes": 5}])
    np.testing.assert_array_equal(read(meta)[1], noise())


def test_arguments_overrule_metadata_with_a_warning(tmp_path):
    meta = pair(tmp_path, integers(noise()), {"core:sample_rate": 1e6})
    reader, samples = read(meta, sample_format="sc16", sample_rate=2e6)
    np.testing.assert_allclose(samples, noise(), atol=2.0**-15)
    assert reader.sample_rate == 2e6
    assert "format cf32" in reader.warnings[0] and "rate 1000000" in reader.warnings[1]


def test_pipes():
    program = """
from gnuradio.otfs.recordings import *
reader = open_recording("/dev/stdin", "sc16")
assert reader.samples is None
with create_recording("-", 1e6, {}) as writer:
    for chunk in reader.chunks():
        writer.write(chunk)
assert reader.samples == 200_000 and "truncated" in reader.warnings[0]
"""
    data = integers(noise(200_000))
    done = subprocess.run(
        [sys.executable, "-c", program], input=bytes(data) + b"x", capture_output=True
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(np.frombuffer(done.stdout, "f4"), data / 32768)


@pytest.mark.parametrize("name", ["x.sc16", "x.sigmf"])
def test_memory_does_not_grow_with_the_file(tmp_path, name):
    chunk = noise(1 << 16)
    write(tmp_path / name, chunk)
    tracemalloc.start()
    with create_recording(tmp_path / name, 1e6, {}) as writer:
        for _ in range(100):
            writer.write(chunk)
    count = sum(map(len, open_recording(tmp_path / name).chunks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100 << 16
    assert peak < 8e6


@pytest.mark.parametrize("level", [0.001, 0.03, 0.2])
@pytest.mark.parametrize(
    ("suffix", "convert", "cure"),
    [
        ("cf32", integers, "sc16"),
        ("cf32", lambda x: x.astype("c16"), "cf64"),
        ("cf32", lambda x: x.astype("c16") * np.pi, "cf64"),
        ("cf32", lambda x: x.astype(">c8"), "cf32_be"),
        ("sc16", lambda x: x, "cf32"),
        ("sc16", lambda x: (integers(x) / 32767).astype("f4"), "cf32"),
        ("sc16", lambda x: x.astype("c16") * np.pi, "cf64"),
        ("cf64", lambda x: x, "cf32"),
    ],
)
def test_a_wrong_format_is_named(tmp_path, suffix, convert, cure, level):
    path = tmp_path / f"x.{suffix}"
    convert(np.pad(noise(level=level), (40000, 0))).tofile(path)
    with pytest.raises(ValueError, match=f"wrong sample format.*name the sample format {cure}$"):
        open_recording(path)
    assert "wrong sample format" in open_recording(path, suffix).warnings[0]
    assert read(path, sample_format=cure)[0].warnings == []


def test_a_wrong_format_is_found_in_a_short_burst_amid_silence(tmp_path):
    integers(np.pad(noise(500), (10_000, 900_000))).tofile(tmp_path / "x.cf32")
    with pytest.raises(ValueError, match="sc16"):
        read(tmp_path / "x.cf32")


@pytest.mark.parametrize("suffix", ["cf32", "sc16"])
@pytest.mark.parametrize(
    "samples",
    [
        noise(level=1e-4),
        np.clip(noise(level=3).view("f4"), -1, 1).view("c8"),
        0.9 * np.exp(0.5j * np.pi * np.arange(5000)),
        np.full(5000, 0.5 + 0.5j),
        0.5 * np.sign(noise().view("f4")).view("c8") + noise(level=0.01),
    ],
    ids=["faint", "clipped", "tone", "dc", "qpsk"],
)
def test_unusual_but_right_recordings_pass(tmp_path, suffix, samples):
    assert read(write(tmp_path / f"x.{suffix}", samples).path)[0].warnings == []


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (noise().tobytes()[:-3], "truncated.*4999 whole samples"),
        (noise().real.astype("c8"), "real data"),
        (np.convolve(noise().real, np.ones(5), "same").astype("f4"), "real data"),
        (bytes(8000), "only zeros"),
        (np.append(noise(), np.complex64(np.nan)), "NaN"),
    ],
    ids=["truncated", "no Q", "floats", "zeros", "nan"],
)
def test_doubtful_files_are_read_with_a_warning(tmp_path, data, expected):
    (tmp_path / "x.cf32").write_bytes(bytes(data))
    reader, samples = read(tmp_path / "x.cf32")
    [warning] = reader.warnings
    assert all(part in warning for part in expected.split(".*"))
    assert len(samples) == len(bytes(data)) // 8 and np.isfinite(samples).all()


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("x.cf32", b"", "is empty"),
        ("x.cf32", b"abc", "is empty"),
        ("x.cf32", b"0.25,-0.125\n" * 500, "text"),
        ("x.cf32", b"\x93NUMPY" + bytes(100), "NumPy"),
        ("x.sc16", integers(noise(), "i1"), "format sc8"),
        ("x.cf32", integers(noise(), "i1").view("u1") ^ 0x80, "format cu8"),
        ("x.sigmf", b"", "not a SigMF archive"),
        ("x.sigmf", noise(), "not a SigMF archive"),
        ("x.sigmf-data", noise(), "x.sigmf-meta is missing"),
        ("x.sigmf-meta", b'{"global": {}}', "x.sigmf-data is missing"),
        ("x.sigmf-meta", b"", "empty metadata"),
        ("x.sigmf-meta", b'{"global": {', "not valid JSON"),
        ("x.sigmf-meta", b"[" * 100_000, "not valid JSON"),
        ("x.sigmf-meta", b"[]", '"global"'),
        ("x.sigmf-meta", b'{\n"\xe9"}', "line 2.*save it as UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_name_the_cause(tmp_path, name, data, expected):
    (tmp_path / name).write_bytes(bytes(data))
    with pytest.raises(ValueError, match=expected):
        open_recording(tmp_path / name)


def test_wrong_paths_and_arguments(tmp_path, monkeypatch):
    for path, expected in ((tmp_path, "folder"), (tmp_path / "x", "No such file"), ("", "path")):
        with pytest.raises(ValueError, match=expected):
            open_recording(path)
    with pytest.raises(ValueError, match="did you mean 'sc16'"):
        open_recording("x", "sc17")
    with pytest.raises(ValueError, match="link_settings"):
        create_recording(tmp_path / "x.sigmf", 1e6, {"a": object()})
    with pytest.raises(ValueError, match="cannot write"):
        write(tmp_path / "none" / "x.cf32", noise())
    monkeypatch.setitem(sys.modules, "sigmf", None)
    with pytest.raises(ValueError, match="pip install sigmf"):
        write(tmp_path / "x.sigmf", noise())


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"core:datatype": "rf32_le"}, "real data"),
        ({"core:datatype": None}, "core:datatype must be"),
        ({"core:datatype": "ci16_le"}, "wrong sample format"),
        ({"core:sample_rate": "fast"}, "core:sample_rate must be"),
        ({"core:num_channels": 65}, "core:num_channels"),
        ({"core:dataset": "../other"}, "beside it"),
        ({"otfs:link": [1]}, "otfs:link must be"),
    ],
)
def test_bad_metadata_names_the_field(tmp_path, fields, expected):
    with pytest.raises(ValueError, match=expected):
        open_recording(pair(tmp_path, noise(), fields))


def test_truncated_sigmf_keeps_its_whole_samples(tmp_path):
    write(tmp_path / "x.sigmf-meta", noise())
    with tarfile.open(tmp_path / "y.sigmf", "w") as archive:
        for name in ("x.sigmf-meta", "x.sigmf-data"):
            archive.add(tmp_path / name, f"x/{name}")
    with tarfile.open(tmp_path / "y.sigmf") as archive:
        os.truncate(tmp_path / "y.sigmf", archive.getmembers()[1].offset_data + 8000)
    os.truncate(tmp_path / "x.sigmf-data", 8000)
    for name in ("x", "y"):
        reader, samples = read(tmp_path / name)
        np.testing.assert_array_equal(samples, noise()[:1000])
        assert "truncated" in reader.warnings[0]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_metadata_reads_the_same_however_it_was_saved(tmp_path, encoding, mark, ending):
    meta = pair(tmp_path, noise(), {"otfs:link": LINK})
    text = json.dumps(json.loads(meta.read_text()), indent=1, ensure_ascii=False)
    meta.write_bytes((mark + text.replace("\n", ending)).encode(encoding))
    assert read_text(meta) == text
    assert open_recording(meta).link_settings == LINK


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
GLOBAL_KEYS = "datatype sample_rate num_channels dataset trailing_bytes sha512 extensions version"


def reads_or_explains(path):
    try:
        reader, samples = read(path)
    except ValueError as error:
        assert type(error) is ValueError and str(path.parent) in str(error)
    else:
        assert len(samples) == reader.samples and np.isfinite(samples).all()
        assert reader.sample_rate is None or 0 < reader.sample_rate < np.inf


@FUZZ
@given(
    st.dictionaries(
        st.sampled_from([*(f"core:{key}" for key in GLOBAL_KEYS.split()), "otfs:link"]),
        ANYTHING,
        max_size=2,
    ),
    st.lists(st.dictionaries(st.sampled_from(["core:frequency", "core:header_bytes"]), ANYTHING))
    | ANYTHING,
)
def test_any_metadata_is_read_or_explained(tmp_path, fields, captures):
    reads_or_explains(pair(tmp_path, noise(300), fields, captures))


@FUZZ
@given(
    st.sampled_from(["x.sigmf", "x.sigmf-meta"]),
    st.floats(0, 1),
    st.binary(max_size=8),
    st.booleans(),
)
def test_any_damage_is_read_or_explained(tmp_path, name, where, junk, cut):
    original = tmp_path / f"original-{name}"
    if not original.exists():
        original.write_bytes(write(tmp_path / name, noise(100)).path.read_bytes())
    data = io.BytesIO(original.read_bytes())
    data.seek(int(where * original.stat().st_size))
    data.write(junk)
    (tmp_path / name).write_bytes(data.getvalue()[: data.tell() if cut else None])
    reads_or_explains(tmp_path / name)


@pytest.mark.parametrize("name", ["x.cf32", "x.sigmf-meta", "x.sigmf"])
def test_a_failed_write_leaves_the_old_recording(tmp_path, name):
    write(tmp_path / name, noise())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="finite"):
        write(tmp_path / name, np.array([1, 1, np.nan]))
    program = """
import resource, sys, numpy
from gnuradio.otfs.recordings import create_recording
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
with create_recording(sys.argv[1], 1e6, {}) as writer:
    writer.write(numpy.ones(50_000))
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / name], capture_output=True)
    assert b"ValueError: cannot write" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_ctrl_c_keeps_what_was_written(tmp_path):
    with (
        pytest.raises(KeyboardInterrupt),
        create_recording(tmp_path / "x.sigmf", 1e6, {}) as writer,
    ):
        writer.write(noise())
        raise KeyboardInterrupt
    np.testing.assert_array_equal(read(tmp_path / "x.sigmf")[1], noise())


def test_overwriting_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real.cf32").touch(0o600)
    (tmp_path / "link.cf32").symlink_to("real.cf32")
    write(tmp_path / "link.cf32", noise())
    assert (tmp_path / "real.cf32").read_bytes() == noise().tobytes()
    assert (tmp_path / "real.cf32").stat().st_mode & 0o777 == 0o600
