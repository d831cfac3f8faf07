# SPDX-License-Identifier: GPL-3.0-or-later
"""Each file format, against the libraries and programs that people make and read them with."""

import functools
import gzip
import json
import os
import pickle
import struct
import sys
import tarfile
import wave
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.signal
import sigmf
import soundfile
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import recordings
from gnuradio.otfs.recordings import create_recording, files_of, open_recording
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import recorders
from support.oracle import ROOT
from support.recorders import columns, integers

X = (0.1 * np.random.default_rng(1).normal(size=10_000)).astype("f4").view("c8")
LINK = {"delay_bins": 512, "note": "Zürich"}
SAVE_MAT = {
    "v6": scipy.io.savemat,
    "v7": functools.partial(scipy.io.savemat, do_compression=True),
    "v7.3": recorders.mat73,
}
each_mat = pytest.mark.parametrize("save", SAVE_MAT.values(), ids=SAVE_MAT)


def holds(path, expected=X, step=0.0, warning=None, **options):
    reader = open_recording(path, **options)
    chunks = list(reader.chunks(777))
    assert max(map(len, chunks)) <= 777
    samples = np.concatenate(chunks)
    np.testing.assert_allclose(samples, expected, rtol=0, atol=step)
    assert (samples.dtype, reader.samples) == (np.complex64, len(expected))
    assert warning in " ".join(reader.warnings) if warning else reader.warnings == []
    return reader


def write(path, samples=X, rate=2e6, **options):
    with create_recording(path, rate, LINK, **options) as writer:
        for part in np.array_split(samples, 3):
            writer.write(part)
    return path


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64", "W64"])
@pytest.mark.parametrize(
    ("subtype", "bits"),
    [("PCM_U8", 8), ("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 24), ("FLOAT", 99), ("DOUBLE", 99)],
)
def test_wav_of_every_depth(tmp_path, container, subtype, bits):
    soundfile.write(tmp_path / "x.wav", columns(X), 61_440_000, subtype, format=container)
    assert holds(tmp_path / "x.wav", step=2.0 ** (2 - bits)).sample_rate == 61.44e6


@pytest.mark.parametrize("container", [blocks.FORMAT_WAV, blocks.FORMAT_RF64])
def test_wav_from_gnu_radio(tmp_path, container):
    sink = blocks.wavfile_sink(
        str(tmp_path / "x.wav"), 2, 2_000_000, container, blocks.FORMAT_FLOAT
    )
    graph = gr.top_block()
    graph.connect(blocks.vector_source_f(X.real), (sink, 0))
    graph.connect(blocks.vector_source_f(X.imag), (sink, 1))
    graph.run()
    sink.close()
    assert holds(tmp_path / "x.wav").sample_rate == 2e6


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="5800000000"/>'


@pytest.mark.parametrize(
    ("name", "chunks", "centre"),
    [
        ("x.wav", {"before": recorders.auxi(2_450_000_000)}, 2.45e9),
        ("x.WAV", {"after": recorders.chunk(b"odd ", b"a") * 200 + recorders.auxi(433)}, 433),
        ("x", {"before": recorders.chunk(b"auxi", XML.encode("utf-16le"))}, 5.8e9),
        ("baseband_915000000Hz_12-00-00_01-02-2024.wav", {}, 915e6),
        ("HDSDR_20240102_120000Z_7100kHz_RF.wav", {"before": recorders.auxi(0)}, 7.1e6),
        ("x_5900000000Hz_.wav", {"before": recorders.auxi(5_900_000_000 % 2**32)}, 5.9e9),
        ("x_10368000kHz_.wav", {"before": recorders.auxi(10_368_000_250 % 2**32)}, 10_368_000_250),
        ("x_5900000000Hz_.wav", {"before": recorders.auxi(2**32 - 1)}, 5.9e9),
        ("x_915000000Hz_.wav", {"before": recorders.auxi(433_000_000)}, 433e6),
        ("Zürich \udce9.wav", {}, None),
    ],
    ids=[
        "auxi",
        "last",
        "SDR Console",
        "SDR++",
        "HDSDR",
        "wrapped",
        "twice",
        "saturated",
        "renamed",
        "none",
    ],
)
def test_the_centre_of_a_wav_file(tmp_path, name, chunks, centre):
    path = recorders.wav(tmp_path / name, X, 2_000_000, **chunks)
    assert holds(path, step=2**-15).frequency_hz == centre


@pytest.mark.parametrize(
    ("size", "warning"),
    [(0, "read to its end"), (4000, "read to its end"), (2**32 - 1, None), (30_000, "truncated")],
)
def test_a_wav_file_whose_recorder_did_not_finish(tmp_path, size, warning):
    holds(recorders.wav(tmp_path / "x.wav", X, 2_000_000, size=size), X, 2**-15, warning)


@pytest.mark.parametrize("container", ["WAV", "RF64"])
def test_a_copy_of_a_24_bit_wav_file_that_is_still_open(tmp_path, container):
    with soundfile.SoundFile(tmp_path / "a", "w", 48000, 2, "PCM_24", format=container) as file:
        file.write(columns(X))
        (tmp_path / "x.wav").write_bytes((tmp_path / "a").read_bytes())
    samples = np.concatenate(list(open_recording(tmp_path / "x.wav").chunks()))
    np.testing.assert_allclose(samples, X, rtol=0, atol=2**-22)


ARRAYS = {
    "vector": (X, 0),
    "doubles": (X.astype("c16"), 0),
    "column": (X[:, None], 0),
    "row": (X[None], 0),
    "three axes": (X[None, :, None], 0),
    "columns": (columns(X), 0),
    "rows": (np.array([X.real, X.imag], "f8"), 0),
    "columns, Fortran": (np.asfortranarray(columns(X)), 0),
    "rows, Fortran": (columns(X).T, 0),
    "int16": (integers(X), 2**-15),
    "uint8 rows": (integers(X, "u1").T.copy(), 2**-7),
}
each_array = pytest.mark.parametrize(("array", "step"), ARRAYS.values(), ids=ARRAYS)


@each_array
def test_numpy_arrays(tmp_path, array, step):
    np.save(tmp_path / "x.npy", array.astype(array.dtype.newbyteorder(">")))
    assert holds(tmp_path / "x.npy", step=step).sample_rate is None
    np.savez_compressed(tmp_path / "x.npz", fs=2_000_000, rx=array, t=np.arange(5000.0))
    assert holds(tmp_path / "x.npz", step=step).sample_rate == 2e6


def test_numpy_records_and_interleaved_values(tmp_path):
    np.save(tmp_path / "x.npy", integers(X).view([("re", "<i2"), ("im", "<i2")]))
    holds(tmp_path / "x.npy", step=2**-15)
    np.save(tmp_path / "x.npy", X.view("f4"))
    holds(tmp_path / "x.npy", warning="I and Q in turn")
    os.truncate(tmp_path / "x.npy", 128 + 8000)
    holds(tmp_path / "x.npy", X[:1000], warning="truncated")


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", np.array([{"iq": X}]), allow_pickle=True)
    np.savez(tmp_path / "x.npz", notes=np.array({"a": 1}), iq=X)
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(ValueError, match="Python objects"):
        open_recording(tmp_path / "x.npy")
    holds(tmp_path / "x.npz")


@each_mat
@each_array
def test_matlab_arrays(tmp_path, save, array, step):
    others = {"Fs": 2e6, "fc": 2.45e9, "t": np.arange(5000.0), "h": X[:9], "note": "text" * 99}
    save(tmp_path / "x.mat", {"rx": array, **others})
    reader = holds(tmp_path / "x.mat", step=step)
    assert (reader.sample_rate, reader.frequency_hz) == (2e6, 2.45e9)


@each_mat
def test_choosing_among_variables(tmp_path, save):
    path = tmp_path / "x.mat"
    save(path, {"tx": 2 * X[:, None], "fs": 1e6, "capture": {"iq": X, "sample_rate_hz": 3e6}})
    for variable, expected in ((None, "several.*--variable"), ("rx", "no array 'rx'")):
        with pytest.raises(ValueError, match=expected) as caught:
            open_recording(path, variable=variable)
        assert "'tx' (5000 x 1 complex)" in str(caught.value)
        assert "'capture.iq' (1 x 5000 complex)" in str(caught.value)
    assert holds(path, 2 * X, variable="tx").sample_rate == 1e6
    assert holds(path, variable="capture.iq").sample_rate == 3e6
    save(path, {"I": X.real, "Q": X.imag[:, None], "t": np.arange(99.0)})
    holds(path)
    holds(path, X.imag + 1j * X.real, variable="Q,I")
    with pytest.raises(ValueError, match="two real vectors of one length"):
        open_recording(path, variable="I,t")


@each_mat
@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (X.reshape(-1, 5), "1000 x 5 complex: save the samples as one"),
        (X.real.reshape(50, 100), "50 x 100 real"),
        ("text", "no array of numbers"),
    ],
    ids=["five channels", "matrix", "text"],
)
def test_variables_that_are_not_samples(tmp_path, save, value, expected):
    save(tmp_path / "x.mat", {"x": value})
    with pytest.raises(ValueError, match=expected):
        open_recording(tmp_path / "x.mat")


def test_damage_that_would_crash_or_hang_a_library(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"x": X})
    data = (tmp_path / "x.mat").read_bytes()
    (tmp_path / "x.mat").write_bytes(data[:177] + b"\x55" + data[178:])  # the type of the real part
    with pytest.raises(ValueError, match="no known type"):
        open_recording(tmp_path / "x.mat")
    path = recorders.file_meta(tmp_path / "x.dat", X, 2e6)
    data = path.read_bytes()
    path.write_bytes(data.replace(b"rx_time\x0c\x00", b"rx_time\x0c\x70"))  # a tuple's length
    assert path.read_bytes() != data
    holds(path)


def test_the_limit_of_old_matlab_files_and_both_its_cures(tmp_path, monkeypatch):
    path, longer = tmp_path / "x.mat", np.append(X, X[:1])
    monkeypatch.setattr(recordings.matlab, "MAX_VALUES", len(X))
    scipy.io.savemat(path, {"x": X, "y": longer, "settings": {"fs": 2e6}})
    with pytest.raises(ValueError, match=r"at most 5000 values.*-v7\.3.*--variable one of 'x'$"):
        open_recording(path)
    assert holds(path, variable="x").sample_rate == 2e6
    with pytest.raises(ValueError, match=r"'-v7\.3'\)$"):
        open_recording(path, variable="y")
    recorders.mat73(path, {"y": longer})
    holds(path, longer)


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink(tmp_path, detached):
    tags = [(0, "rx_freq", 915e6), (0, "rx_rate", 4e6), (10, "a", "b"), (2500, "rx_freq", 916e6)]
    path = recorders.file_meta(tmp_path / "x.dat", X, 1.0, detached, tags)
    assert set(files_of(path)) == set(tmp_path.iterdir())
    for name in tmp_path.iterdir():
        assert set(files_of(name)) == set(tmp_path.iterdir())
        reader = holds(name)
        assert (reader.sample_rate, reader.tunings) == (4e6, [(0, 915e6), (2500, 916e6)])
    shorts = recorders.file_meta(tmp_path / "y", X, 2e6, detached, segment=333, item="short")
    assert holds(shorts, step=2**-15).sample_rate == 2e6
    holds(
        recorders.file_meta(path, X, 2e6, detached, [(9, "rx_rate", 1e6)]), warning="rate changes"
    )
    with pytest.raises(ValueError, match="real floats"):
        open_recording(recorders.file_meta(path, X, 2e6, detached, item="float"))


def test_a_file_meta_sink_that_was_killed_or_cut(tmp_path):
    path = recorders.file_meta(tmp_path / "x.dat", X, 2e6, segment=3000)
    data = path.read_bytes()
    path.write_bytes(data.replace(b"bytes\x0b" + struct.pack(">Q", 16000), b"bytes\x0b" + bytes(8)))
    assert path.read_bytes() != data
    holds(path)
    path.write_bytes(data[:-800])
    holds(path, X[:-100], warning="truncated")


@pytest.mark.parametrize("bits", [16, 24])
def test_sdrangel(tmp_path, bits):
    reader = holds(recorders.sdriq(tmp_path / "x", X, 2_000_000, 5_800_000_000, bits), X, 2**-15)
    assert (reader.sample_rate, reader.frequency_hz) == (2e6, 5.8e9)
    (tmp_path / "x.sdriq").write_bytes(b"\x81" + (tmp_path / "x").read_bytes()[1:])
    holds(tmp_path / "x.sdriq", step=2.0 ** (1 - bits), warning="checksum")


@pytest.mark.parametrize("packing", ["gz", "xz", "zip"])
def test_compressed_sigmf_both_ways(tmp_path, packing):
    meta = recorders.sigmf_pair(tmp_path / "x", X, 2e6, [(0, 1e9)])
    sigmf.fromfile(str(meta)).archive(str(tmp_path / f"y.sigmf.{packing}"))
    for name in (f"y.sigmf.{packing}", "y"):
        assert holds(tmp_path / name).sample_rate == 2e6
    ours = write(tmp_path / f"z.sigmf.{packing}", frequency_hz=1e9)
    theirs = sigmf.fromfile(str(ours))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), X)
    assert holds(ours).link_settings == theirs.get_global_field("otfs:link") == LINK


def test_archives_packed_by_hand(tmp_path):
    plain = write(tmp_path / "x.sigmf")
    with zipfile.ZipFile(tmp_path / "y.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain, "x.sigmf")
    holds(tmp_path / "y.zip")
    with tarfile.open(plain) as source, tarfile.open(tmp_path / "y.tbz", "w:bz2") as target:
        for member in source:
            target.addfile(member, source.extractfile(member))
    holds(tmp_path / "y.tbz")


def test_a_compressed_archive_that_is_cut_short_keeps_its_start(tmp_path):
    path = write(tmp_path / "x.sigmf.gz")
    os.truncate(path, path.stat().st_size // 2)
    reader = open_recording(path)
    samples = np.concatenate(list(reader.chunks(100)))
    assert len(samples) > 1000 and np.array_equal(samples, X[: len(samples)])
    assert "truncated" in " ".join(reader.warnings)


def test_sigmf_with_i_and_q_as_two_real_channels(tmp_path):
    fields = {"core:datatype": "rf32_le", "core:num_channels": 2}
    holds(recorders.sigmf_pair(tmp_path / "x", X, 2e6, fields=fields))


@pytest.mark.parametrize(
    ("name", "version", "optional", "reported"),
    [
        ("scrambler", "1.0.0", False, True),
        ("scrambler", "1.0.0", True, False),
        ("otfs", "1.0.0", False, False),
        ("otfs", "2.0.0", False, True),
    ],
)
def test_an_extension_that_must_be_known_is_reported(tmp_path, name, version, optional, reported):
    fields = {"core:extensions": [{"name": name, "version": version, "optional": optional}]}
    path = recorders.sigmf_pair(tmp_path / "x", X, 2e6, fields=fields)
    holds(path, warning=f"'{name}' '{version}', which is not optional" if reported else None)


@pytest.mark.parametrize("level", [0.02, 0.1, 0.3, 0.5, 0.8, 1.5])
@pytest.mark.parametrize("silence", [0, 50_000])
@pytest.mark.parametrize(
    ("code", "name"), [("i1", "sc8"), ("u1", "cu8"), ("<i2", "sc16"), ("<u2", "cu16")]
)
def test_integers_are_told_apart_however_loud(tmp_path, level, silence, code, name):
    noise = np.random.default_rng(2).normal(size=40_000).view("c16")
    narrow = scipy.signal.lfilter([0.5**0.5] * 2, 1, noise)
    data = integers(np.pad(level * narrow, (silence, 0)), code)
    for suffix in ("bin", "sc16") if "8" in name else ("bin",):
        data.tofile(tmp_path / f"x.{suffix}")
        with pytest.raises(ValueError, match=f"--format, name the sample format {name}$"):
            open_recording(tmp_path / f"x.{suffix}")
    assert open_recording(tmp_path / "x.bin", name).warnings == []


@pytest.mark.parametrize("gain", [0.1, 1, 1.5, 3, 6, 10])
@pytest.mark.parametrize(("noise", "silence"), [(0, 3000), (0.05, 3000), (3e-4, 100_000)])
@pytest.mark.parametrize(("code", "name"), [("i1", "sc8"), ("u1", "cu8"), ("<i2", "sc16")])
def test_integers_are_told_apart_in_bursts_that_repeat_a_preamble(
    tmp_path, gain, noise, silence, code, name
):
    bursts = np.pad(otfs.transmit(otfs.Link.preset("b200"), [X.tobytes()[:600]]), silence)
    floor = np.random.default_rng(3).normal(size=2 * len(bursts)).view("c16") + (0.5 - 0.3j)
    integers(gain * bursts + noise * floor, code).tofile(tmp_path / "x.bin")
    with pytest.raises(ValueError, match=f"name the sample format {name}$"):
        open_recording(tmp_path / "x.bin")
    assert open_recording(tmp_path / "x.bin", name).warnings == []


def test_random_bytes_get_no_advice(tmp_path):
    (tmp_path / "x.bin").write_bytes(np.random.default_rng(0).bytes(100_000))
    with pytest.raises(ValueError, match="neither floats nor integers"):
        open_recording(tmp_path / "x.bin")


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize(
    ("name", "code"),
    [(None, "<i2"), ("cu8", "u1"), ("sc32", "<i4"), ("cf32", None), ("cf64", None)],
)
@pytest.mark.parametrize("as_rf64", [False, True])
def test_other_libraries_read_the_wav_that_is_written(tmp_path, monkeypatch, name, code, as_rf64):
    if as_rf64:
        monkeypatch.setattr(recordings.wav, "MAX_RIFF_BYTES", 9000)
        monkeypatch.setattr(recordings.container, "_MOVED_BYTES", 3333)
    path = write(tmp_path / "x.WAV", sample_format=name, frequency_hz=2.45e9)
    step = 2.0 ** (1 - 8 * int(code[-1])) + 1e-7 if code else 0
    values, rate = soundfile.read(path)
    np.testing.assert_allclose(values, columns(X), rtol=0, atol=step)
    assert (rate, soundfile.info(path).format) == (2e6, "RF64" if as_rf64 else "WAV")
    if not as_rf64:
        expected = integers(X, code) if code else columns(X)
        np.testing.assert_array_equal(scipy.io.wavfile.read(path)[1], expected)
    if code and not as_rf64:
        with wave.open(str(path)) as file:
            assert file.readframes(10**6) == expected.tobytes()
    reader = holds(path, step=step)
    assert (reader.frequency_hz, reader.link_settings) == (2.45e9, LINK)
    assert struct.unpack_from("<I", path.read_bytes().rpartition(b"auxi")[2], 36) == (2.45e9,)


@pytest.mark.parametrize(
    ("name", "expected"), [(None, X), ("cf64_be", X.astype(">c16")), ("sc16", integers(X))]
)
def test_numpy_reads_what_is_written(tmp_path, name, expected):
    array = np.load(write(tmp_path / "x.npy", sample_format=name))
    assert array.dtype == expected.dtype and np.array_equal(array, expected)
    holds(tmp_path / "x.npy", step=2**-15)


@pytest.mark.parametrize("name", ["cf32", "cf64"])
def test_matlab_files_are_version_5_as_far_as_they_can_be_loaded(tmp_path, monkeypatch, name):
    monkeypatch.setattr(recordings.matlab, "MAX_VALUES", len(X))
    old = write(tmp_path / "x.mat", sample_format=name, frequency_hz=1e9)
    variables = scipy.io.loadmat(old)
    assert np.array_equal(variables["iq"], X[:, None]) and variables["fs"] == 2e6
    monkeypatch.setattr(recordings.matlab, "MAX_VALUES", len(X) - 1)
    new = write(tmp_path / "y.mat", sample_format=name, frequency_hz=1e9)
    assert scipy.io.matlab.matfile_version(new) == (2, 0)
    with h5py.File(new) as file:
        assert np.array_equal(file["iq"]["imag"], X.imag[None]) and file["fs"][0, 0] == 2e6
    monkeypatch.undo()
    for reader in map(holds, (old, new)):
        assert (reader.sample_rate, reader.frequency_hz, reader.link_settings) == (2e6, 1e9, LINK)
    assert sorted(tmp_path.iterdir()) == [old, new]


def test_the_sdriq_that_is_written_has_sdrangels_layout(tmp_path):
    ours = write(tmp_path / "x.sdriq", frequency_hz=5.8e9).read_bytes()
    theirs = recorders.sdriq(tmp_path / "y", X, 2_000_000, 5_800_000_000).read_bytes()
    for part in (slice(12), slice(20, 28), slice(32, None)):  # all but the time and the checksum
        assert ours[part] == theirs[part]
    holds(tmp_path / "x.sdriq", step=2**-15)


WRITTEN = ["x.wav", "x.npy", "x.mat", "x.sdriq", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"]


@pytest.mark.parametrize("name", WRITTEN)
def test_ctrl_c_leaves_a_whole_file_and_a_failure_the_old_one(tmp_path, name):
    for samples, stop in ((X, KeyboardInterrupt), (2 * X, RuntimeError)):
        with pytest.raises(stop), create_recording(tmp_path / name, 2e6, {}) as writer:
            writer.write(samples)
            raise stop
        holds(tmp_path / name, step=2**-15)
        assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("name", [*WRITTEN, "x.cf32", "x.sigmf", "x.sigmf-meta"])
def test_ctrl_c_leaves_an_earlier_recording_and_names_the_new_one(tmp_path, name):
    path, partial = write(tmp_path / name), tmp_path / name.replace("x.", "x.partial.", 1)
    with pytest.raises(KeyboardInterrupt) as caught, create_recording(path, 2e6, {}) as writer:
        writer.write(X[:999])
        raise KeyboardInterrupt
    assert str(partial) in caught.value.__notes__[0]
    holds(path, step=2**-15)
    holds(partial, X[:999], step=2**-15)


@pytest.mark.parametrize("name", WRITTEN)
def test_bare_samples_that_an_earlier_version_wrote_under_these_names(tmp_path, name):
    X.tofile(tmp_path / name)
    holds(tmp_path / name, warning="read as bare samples")
    integers(X).tofile(tmp_path / name)
    with pytest.raises(ValueError, match=r"does not begin as.*give --format"):
        open_recording(tmp_path / name)
    holds(tmp_path / name, step=2**-15, sample_format="sc16")


def test_a_pipe_is_refused_where_the_format_needs_a_file(tmp_path):
    os.mkfifo(tmp_path / "x.wav")
    with pytest.raises(ValueError, match="must be a regular file"):
        write(tmp_path / "x.wav")


@pytest.mark.parametrize(("module", "name"), [("soundfile", "x.wav"), ("h5py", "x.mat")])
def test_a_missing_library_is_named_by_the_package_that_brings_it(
    tmp_path, monkeypatch, module, name
):
    write(tmp_path / "x.wav")
    recorders.mat73(tmp_path / "x.mat", {"x": X})
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=f"(apt-get|conda) install .*{module}'$"):
        open_recording(tmp_path / name)
    assert f"python3-{module}" in (ROOT / "scripts/packages.txt").read_text().split()


def test_the_files_of_a_recording(tmp_path):
    meta = recorders.sigmf_pair(tmp_path / "x", X, 2e6, fields={"core:dataset": "other.bin"})
    parts = {meta, tmp_path / "x.sigmf-data", tmp_path / "other.bin"}
    assert set(files_of(meta)) == set(files_of(tmp_path / "x.sigmf-data")) == parts
    assert set(files_of(tmp_path / "x")) >= parts
    for text in ("", "[]", json.dumps({"global": {"core:dataset": 1}})):
        meta.write_text(text)
        assert files_of(meta) == [meta, tmp_path / "x.sigmf-data"]
    assert files_of("-") == [] and all(map(files_of, ("/", "a\0", "a" * 5000, ".hdr")))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder, short = tmp_path_factory.mktemp("originals"), X[:200]
    for name in WRITTEN:
        write(folder / name, short, frequency_hz=1e9)
    SAVE_MAT["v7"](folder / "v7.mat", {"x": short, "s": {"fs": 1e6}})
    np.savez(folder / "x.npz", x=short, fs=1e6)
    recorders.baseband(folder / "x.bb", short, 1e6, 1e9)
    recorders.file_meta(folder / "x.dat", short, 1e6, tags=[(0, "rx_freq", 1e9)], segment=50)
    (folder / "x.cf32.gz").write_bytes(gzip.compress(short.tobytes()))
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


@settings(
    max_examples=400,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.data(), st.binary(max_size=6), st.booleans())
def test_any_damage_is_read_or_explained(tmp_path, originals, draw, junk, cut):
    name = draw.draw(st.sampled_from(list(originals)))
    data = originals[name]
    at = draw.draw(st.integers(0, 200) | st.integers(0, len(data)))
    (tmp_path / name).write_bytes(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))
    try:
        reader = open_recording(tmp_path / name)
        samples = np.concatenate(list(reader.chunks()))
    except ValueError as error:
        assert type(error) is ValueError and name in str(error)
    else:
        assert len(samples) == reader.samples and np.isfinite(samples).all()
        assert reader.sample_rate is None or 0 < reader.sample_rate < np.inf
