# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs tx` and `gr_otfs rx` on recordings."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.link.transfer import Collector, Piece
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly
from support import air
from support.command import gr_otfs, gr_otfs_json

LINK = otfs.Link()
PIECE = 884 - 18
DATA = np.random.default_rng(0).bytes(20_000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(DATA)
    return tmp_path


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    (folder / "in").write_bytes(DATA)
    gr_otfs("tx", "--in", folder / "in", "--iq", folder / "air.cf32")
    return np.fromfile(folder / "air.cf32", np.complex64)


def rx(samples, *options, status=0):
    samples.astype(np.complex64).tofile("air.cf32")
    return gr_otfs_json("rx", "--iq", "air.cf32", "--out", "out", *options, status=status)


def test_a_file_crosses_a_fast_channel_and_two_radios(samples, folder):
    rng = np.random.default_rng(1)
    faded = air.eva(rng, air.padded(rng, samples), LINK.sample_rate)
    result = rx(air.radios(rng, faded, LINK.sample_rate, 15, 60e3, -40, -20))
    assert (folder / "out").read_bytes() == DATA
    assert result["complete"]
    assert (result["missing"], result["warnings"]) == ([], [])


@pytest.mark.parametrize(
    ("written", "read", "options"),
    [
        ("air.sc16", "air.sc16", []),
        ("air.sigmf-meta", "air.sigmf-data", ["--preset", "b200", "--mcs", "64qam-2/3"]),
        ("air.sigmf", "air.sigmf", ["--delay-bins", 255, "--doppler-bins", 15, "--rate", "10M"]),
    ],
)
def test_each_kind_of_recording_and_the_settings_in_sigmf(written, read, options, folder):
    gr_otfs("tx", "--in", "in", "--iq", written, *options)
    assert "wrote all 20000 bytes" in gr_otfs("rx", "--iq", read, "--out", "out").stdout
    assert (folder / "out").read_bytes() == DATA


@pytest.mark.parametrize("size", [0, 1, PIECE, 3 * PIECE + 1])
def test_pipes_at_both_ends(size, folder):
    command = ["gr_otfs", "tx", "--in", "-", "--iq", "-"]
    sent = subprocess.run(command, input=DATA[:size], capture_output=True, check=True).stdout
    assert len(sent) == 8 * LINK.burst_len * max(1, -(-size // PIECE))
    subprocess.run(["gr_otfs", "rx", "--iq", "-", "--out", "out"], input=sent, check=True)
    assert (folder / "out").read_bytes() == DATA[:size]


def test_missing_pieces_are_zeros_and_are_listed(samples, folder):
    bursts = samples.reshape(-1, LINK.burst_len).copy()
    bursts[[0, 5, 6, -1]] = 0
    result = rx(bursts, status=1)
    gaps = [[0, PIECE], [5 * PIECE, 7 * PIECE], [23 * PIECE, len(DATA)]]
    assert result["missing"] == gaps
    expected = bytearray(DATA)
    for start, end in gaps:
        expected[start:end] = bytes(end - start)
    assert (folder / "out").read_bytes() == expected
    text = gr_otfs("rx", "--iq", "air.cf32", "--out", "out", status=1).stdout
    assert f"  {5 * PIECE} to {7 * PIECE - 1}\n" in text


def test_repeats_are_timed_and_fill_the_gaps_of_each_other(folder):
    timing = ["--repeat", 2, "--period", "40m", "--start-in", "1m"]
    gr_otfs("tx", "--in", "in", "--iq", "twice.cf32", *timing)
    samples = np.fromfile("twice.cf32", np.complex64)
    starts = [packet.sample_offset / LINK.sample_rate for packet in otfs.receive(LINK, samples)]
    assert starts[::24] == pytest.approx([0.001, 0.041], abs=1e-7)
    samples[100_000:200_000] = samples[-100_000:] = 0
    rx(samples)
    assert (folder / "out").read_bytes() == DATA


def test_another_rate_is_named_and_then_resampled(samples, folder):
    at_20m = resample_poly(samples, 125, 96)
    (folder / "out").write_bytes(b"earlier")
    assert "use --rate 20M" in rx(at_20m, status=1)["warnings"][0]
    assert (folder / "out").read_bytes() == b"earlier"
    rx(at_20m, "--rate", "20M")
    assert (folder / "out").read_bytes() == DATA


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x[: x.size // 2 + 5000], [], "it is truncated"),
        (lambda x: x.imag + 1j * x.real, [], "I and Q are swapped"),
        (lambda x: x, ["--preset", "b200"], "use --preset default"),
        (lambda x: air.noise(np.random.default_rng(0), 30_000, 0.01), [], "no burst was found"),
        (
            lambda x: np.clip(30 * x.view(np.float32), -1, 1).view(np.complex64)[:-40_000],
            [],
            "clipping",
        ),
    ],
)
def test_a_faulty_recording_gets_its_likely_cause(samples, change, options, message):
    assert message in " ".join(rx(change(samples), *options, status=1)["warnings"])


def test_a_wrong_sample_format_and_an_empty_file_are_named(samples, folder):
    (samples.view(np.float32) * 32767).astype(np.int16).tofile("air.cf32")
    assert "sc16" in gr_otfs("rx", "--iq", "air.cf32", "--out", "out", status=2).stderr
    (folder / "air.cf32").write_bytes(b"")
    assert "empty" in gr_otfs("rx", "--iq", "air.cf32", "--out", "out", status=2).stderr
    assert sorted(path.name for path in folder.iterdir()) == ["air.cf32", "in"]


def test_ctrl_c_keeps_what_was_received(samples, folder):
    command = ["gr_otfs", "rx", "--iq", "-", "--out", "out", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(samples[:300_000].tobytes())  # returns once nearly all has been read
        process.stdin.flush()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 1  # although the pipe is still open
        result = json.loads(process.stdout.read())
    assert result["interrupted"]
    assert result["received"] >= 6 * PIECE
    assert (folder / "out").read_bytes() == DATA[: result["received"]].ljust(len(DATA), b"\0")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tx --in in --usrp virtual", "--usrp needs --freq"),
        ("tx --in nothing --iq out", "cannot read nothing"),
        ("tx --in in --iq in", "both the input and the output"),
        ("tx --in in --iq out --gain 3", "--gain goes with --usrp or --soapy only"),
        ("tx --in in --iq out --rate 8M", "--rate must be at least"),
        ("tx --in in --iq out --repeat 2 --period 1m", "--period must be at least 0.02"),
        ("tx --in in --iq out --repeat 0", "would fill the disk"),
        ("tx --in in --iq out --mcs 8psk", "mcs must be one of"),
        ("rx --iq in --out in", "both the input and the output"),
        ("rx --iq in --out no/out", "cannot write no/out"),
    ],
)
def test_bad_usage_is_named_and_writes_nothing(arguments, message, folder):
    assert message in gr_otfs(*arguments.split(), status=2).stderr
    assert [path.read_bytes() for path in folder.iterdir()] == [DATA]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 12)), min_size=1, max_size=8),
    st.lists(st.binary(max_size=24).map(b"\xd7F".__add__), max_size=3),
)
def test_the_collector_agrees_with_a_mask(tmp_path_factory, spans, strays):
    have = np.zeros(40, bool)
    with open(tmp_path_factory.getbasetemp() / "collected", "w+b") as file:
        collector = Collector(file)
        for start, length in spans:
            collector.take(Piece(False, 1, 40, start, DATA[:40][start : start + length]).pack())
            have[start : start + length] = True
        for stray in strays:
            collector.take(stray)
        collector.finish()
        file.seek(0)
        assert file.read() == (np.frombuffer(DATA[:40], np.uint8) * have).tobytes()
    missing = [byte for start, end in collector.missing() for byte in range(start, end)]
    assert missing == np.flatnonzero(~have).tolist()
    assert (collector.received, collector.complete) == (have.sum(), have.all())
    assert collector.ignored.total() == len(strays)


def test_a_recording_has_a_lead_in_only_if_asked(folder):
    gr_otfs("tx", "--in", "in", "--iq", "plain.cf32", "--preset", "b200")
    gr_otfs("tx", "--in", "in", "--iq", "led.cf32", "--preset", "b200", "--lead-in", "2ms")
    plain, led = (np.fromfile(folder / name, np.complex64) for name in ("plain.cf32", "led.cf32"))
    assert plain[:100].any() and np.array_equal(led, np.pad(plain, (4000, 0)))
