# SPDX-License-Identifier: GPL-3.0-or-later
"""Workspaces, baseband files and collections. Real ones may lie beside the checkout."""

import io
import json
import os
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio.otfs import cli
from gnuradio.otfs.recordings import create_recording, files_of, open_recording
from support import recorders
from support.oracle import ROOT

X = (0.1 * np.random.default_rng(1).normal(size=(3, 10_000))).astype("f4").view("c8")
DATA = bytes(range(256)) * 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sent():
    Path("in").write_bytes(DATA)
    assert cli.main(["tx", "--in", "in", "--iq", "sent.cf32", "--preset", "b200"]) == 0
    return np.pad(np.fromfile("sent.cf32", "c8"), 500)


def received(name, *options):
    assert cli.main(["rx", "--iq", str(name), "--preset", "b200", "--out", "out", *options]) == 0
    return Path("out").read_bytes()


def read(path, **options):
    reader = open_recording(path, channels=None, **options)
    return reader, np.concatenate(list(reader.chunks(777)), axis=-1)


def outside(name):
    path = ROOT.parent / "shared" / "outside" / name
    if not path.is_file():
        pytest.skip(f"{name}, which MATLAB wrote, is not beside the checkout")
    return path


# MATLAB's workspaces


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, *parts):
    return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))


def variables(**values):
    file = io.BytesIO()
    scipy.io.savemat(file, values)
    return file.getvalue()[:128], file.getvalue()[128:]


def string_object(name):
    """Class 17 has three names and no shape, and then says where the object's data are."""
    place = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    place = matrix(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), place)
    return matrix(17, *(element(1, word) for word in (name, b"MCOS", b"string")), place)


@pytest.mark.parametrize("compressed", [False, True])
def test_objects_in_a_workspace_are_passed_over(compressed):
    (header, iq), (_, rate) = variables(iq=X[0]), variables(fs=2e6)
    names = element(5, struct.pack("<i", 8)) + element(1, b"label".ljust(8, b"\0"))
    shape = element(5, struct.pack("<2i", 1, 1))
    struct_with_one = matrix(2, shape, element(1, b"notes"), names, string_object(b""))
    stored = [string_object(b"a"), iq, string_object(b"b"), struct_with_one, rate]
    if compressed:
        stored = [struct.pack("<II", 15, len(it)) + it for it in map(zlib.compress, stored)]
    Path("x.mat").write_bytes(header + b"".join(stored))
    reader, samples = read("x.mat")
    assert np.array_equal(samples, X[0]) and (reader.sample_rate, reader.warnings) == (2e6, [])
    with pytest.raises(ValueError, match=r"no array 'a'; it has 'iq' \(.*\), 'fs' \([^,]*\)$"):
        read("x.mat", variable="a")
    Path("x.mat").write_bytes(header + b"".join(stored)[:2000])
    with pytest.raises(ValueError, match="cut short"):
        read("x.mat")


def test_an_object_that_matlab_saved(sent):
    theirs = outside("matlab_object.mat")
    scipy.io.savemat("x.mat", {"rx": sent, "fs": 2e6}, do_compression=True)
    with open("x.mat", "ab") as file:
        file.write(theirs.read_bytes()[128:])
    assert received("x.mat") == DATA
    with pytest.raises(ValueError, match="holds no array of numbers"):
        read(theirs)


# MATLAB's baseband files


@pytest.mark.parametrize("metadata", [b"", b"\4\0\0\0Date\1\x10\0\0\0\1\0\0\0\1\0\0\0" * 9])
@pytest.mark.parametrize("code", ["f8", "f4", "i2"])
def test_a_baseband_file(code, metadata):
    reader, samples = read(recorders.baseband(Path("x.bb"), X[0], 2e7, 5.9e9, code, metadata))
    assert np.allclose(samples, X[0], rtol=0, atol=2**-15 if code == "i2" else 0)
    assert (reader.sample_rate, reader.frequency_hz, reader.warnings) == (2e7, 5.9e9, [])


def test_a_baseband_file_that_matlab_wrote():
    path = outside("IQ_baseline.bb")
    reader, samples = read(path)
    assert (reader.sample_rate, reader.frequency_hz, reader.warnings) == (1e6, 2.4e9, [])
    assert np.array_equal(
        samples, np.frombuffer(path.read_bytes()[-7496 * 16 :], "c16").astype("c8")
    )


def test_a_baseband_file_is_received(sent):
    assert received(recorders.baseband(Path("x.bb"), sent, 2e6, 1e9, "i2"), "--freq", "1G") == DATA


def test_baseband_files_that_cannot_be_used_whole():
    path = recorders.baseband(Path("x.bb"), X[0], 2e6, 1e9)
    os.truncate(path, 61 + 16 * 100)
    reader, samples = read(path)
    assert np.array_equal(samples, X[0, :100]) and "cut short" in reader.warnings[0]
    for size, message in [(61, "is empty"), (50, "cut short")]:
        os.truncate(path, size)
        with pytest.raises(ValueError, match=message):
            read(path)
    with pytest.raises(ValueError, match=r"several channels.*comm\.BasebandFileReader"):
        read(recorders.baseband(path, X[0], 2e6, 1e9, channels=2))
    with pytest.raises(ValueError, match=r"does not write \.bb"):
        create_recording(path, 2e6, {})


# WAV


@pytest.mark.parametrize("name", ["x_5900000000Hz_12-00-00.wav", "renamed.wav"])
def test_a_wav_file_whose_centre_has_wrapped(sent, name):
    shifted = sent * np.exp(2j * np.pi * 0.15 * np.arange(sent.size))
    recorders.wav(Path(name), shifted, 2_000_000, before=recorders.auxi(5_900_000_000 - 2**32))
    assert received(name, "--freq", "5900.3M") == DATA


# SigMF collections


def collection(rows, rates=(2e6,) * 4, centres=(1e9,) * 4):
    """Made by the sigmf library, and so not in the order of the names. The second has integers."""
    Path("set").mkdir()
    for name, row, rate, centre in zip("cab", rows, rates, centres, strict=False):
        data = recorders.integers(row) if name == "a" else row.astype("c8")
        data.tofile(f"set/{name}.sigmf-data")
        known = {"core:datatype": "ci16_le" if name == "a" else "cf32_le", "core:sample_rate": rate}
        recording = sigmf.SigMFFile(data_file=f"set/{name}.sigmf-data", global_info=known)
        recording.add_capture(0, {"core:frequency": centre})
        recording.tofile(f"set/{name}.sigmf-meta")
    files = [f"{name}.sigmf-meta" for name in "cab"[: len(rows)]]
    sigmf.SigMFCollection(files, base_path="set").tofile("set/all.sigmf-collection")
    return Path("set/all.sigmf-collection")


def name_streams(path, streams):
    path.write_text(json.dumps({"collection": {"core:streams": streams}}), "utf-16")


@pytest.mark.parametrize("form", ["file", "base name", "pairs", "folders", "tar", "gztar", "zip"])
def test_a_collection_gives_a_channel_for_each_recording(form):
    path = collection(X)
    if form == "pairs":
        name_streams(path, [[f"C:\\captures\\{name}", "0"] for name in "cab"])
    if form in ("folders", "tar"):
        for file in Path("set").glob("?.*"):
            Path("set", file.stem).mkdir(exist_ok=True)
            file.rename(Path("set", file.stem, file.name))
    if form in ("tar", "gztar", "zip"):
        path = shutil.make_archive("all", form, "set")
    reader, samples = read("set/all" if form == "base name" else path)
    assert np.allclose(samples, X, rtol=0, atol=2**-15)
    assert (reader.sample_rate, reader.frequency_hz, reader.warnings) == (2e6, 1e9, [])


def test_the_antennas_of_a_collection_part_two_streams():
    Path("in").write_bytes(DATA)
    two = ["--streams", "2"]
    assert cli.main(["tx", "--in", "in", "--iq", "x.npy", "--preset", "b200", *two]) == 0
    rows = np.pad([[0.8, 0.4j], [0.3, -0.7]] @ np.load("x.npy").T, [(0, 0), (500, 500)])
    assert received(collection([rows[0], rows[1, :-100]]), *two) == DATA


def test_a_recording_of_a_collection_that_was_cut_short():
    path = collection(X)
    os.truncate("set/a.sigmf-data", 4 * 1000 + 1)
    reader, samples = read(path)
    assert np.array_equal(samples[[0, 2]], X[[0, 2]]) and not samples[1, 1000:].any()
    assert "1000 to 5000 samples" in reader.warnings[0]
    assert "'a' does not match its checksum" in reader.warnings[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rates": (2e6, 4e6)}, "sample rate"), ({"centres": (1e9, 2e9)}, "centre frequency")],
)
def test_a_collection_that_is_not_of_antennas(options, message):
    with pytest.raises(ValueError, match=f"'c' and 'a' .* differ in their {message}.*name one"):
        read(collection(X[:2], **options))


@pytest.mark.parametrize(
    ("streams", "message"),
    [
        *((it, "not a SigMF collection") for it in ([], None, [7], [[]], [{"name": 1}], ["c"])),
        ([["c"]] * 65, "1 to 64 recordings"),
        ([["c"], ["gone"]], r"gone\.sigmf-meta: there is no such file"),
        ([["../outer"]], r"set/outer\.sigmf-meta: there is no such file"),
    ],
)
def test_a_faulty_collection(streams, message):
    recorders.sigmf_pair(Path("outer"), X[0], 2e6)
    name_streams(path := collection(X[:1]), streams)
    with pytest.raises(ValueError, match=message):
        read(path)


def test_the_most_recordings_of_a_collection():
    name_streams(path := collection(X[:1]), [["c"]] * 64)
    assert read(path)[1].shape == (64, 5000)


def test_no_recording_of_a_collection_is_overwritten():
    path, data = collection(X), Path("set/b.sigmf-data")
    assert data in files_of(path)
    assert cli.main(["rx", "--iq", str(path), "--preset", "b200", "--out", str(data)]) == 2
    assert data.read_bytes() == X[2].tobytes()
