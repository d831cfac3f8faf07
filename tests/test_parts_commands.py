# SPDX-License-Identifier: GPL-3.0-or-later
"""Built-in parts and a user's, in the commands and in recordings."""

import json
import os
import re
import shlex

import pytest
from support.command import gr_otfs, gr_otfs_json
from support.parts import DETECT, ESTIMATE, PILOTS, WAVEFORM, faulty
from support.radio import PrivateAir

DATA = bytes(range(256)) * 4
B200 = ("--preset", "b200")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(DATA)
    return tmp_path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    (folder / "file").write_bytes(DATA)
    gr_otfs("tx", "--in", folder / "file", "--iq", folder / "air.wav", *B200)
    return folder / "air.wav"


def receives(folder, *options):
    gr_otfs("rx", "--out", "copy", *options)
    return (folder / "copy").read_bytes() == DATA


def test_the_same_files_run_in_rx_and_in_ber(folder, recording):
    own = ("--detector", DETECT, "--estimator", ESTIMATE)
    assert receives(folder, "--iq", recording, *own)
    grid = ("--delay-bins", 64, "--doppler-bins", 16, "--guard-len", 16, "--speed", 120)
    [point] = gr_otfs_json("ber", *own, *grid, "--waveform", WAVEFORM, "--snr", 25, "--frames", 4)[
        "points"
    ]
    assert (point["frames"], point["frame_errors"]) == (4, 0)


@pytest.mark.parametrize(("option", "name"), [("--waveform", WAVEFORM), ("--pilots", PILOTS)])
def test_a_recording_says_what_code_to_pass(folder, option, name):
    path, attribute = name.rsplit(":", 1)
    with open(path) as example:
        (folder / "it's mine.py").write_text(f"open('ran', 'w').close()\n{example.read()}")
    gr_otfs("tx", "--in", "file", "--iq", "air.wav", *B200, option, f"it's mine.py:{attribute}")
    os.remove("ran")
    said = gr_otfs("rx", "--iq", "air.wav", "--out", "copy", status=2).stderr
    assert not (folder / "ran").exists()
    assert receives(folder, "--iq", "air.wav", *shlex.split(said.partition(", pass ")[2]))


def test_a_built_in_waveform_needs_no_option(folder):
    gr_otfs("tx", "--in", "file", "--iq", "air.sigmf-meta", *B200, "--waveform", "AFDM:c2=1/7")
    fields = json.loads((folder / "air.sigmf-meta").read_text())["global"]
    assert fields["core:extensions"] == [{"name": "otfs", "version": "1.1.0", "optional": True}]
    assert fields["otfs:link"]["air_format"] == 2  # which a reader of format 1 refuses
    assert receives(folder, "--iq", "air.sigmf-meta", *B200)


@pytest.mark.parametrize(
    ("sent", "given", "advice"),
    [
        ("--waveform otsm", "--preset b200", "--waveform otsm"),
        ("", "--preset b200 --waveform ofdm", "--waveform otfs"),
        ("--waveform ofdm", "", "--preset b200 --waveform ofdm"),
        ("--pilots impulse", "--preset b200", "--pilots impulse"),
    ],
)
def test_rx_finds_the_waveform_of_bare_samples(folder, sent, given, advice):
    gr_otfs("tx", "--in", "file", "--iq", "air.cf32", *B200, *sent.split())
    said = gr_otfs("rx", "--iq", "air.cf32", "--out", "copy", *given.split(), status=1).stdout
    assert re.search(f": use {advice}(,|$)", said, re.MULTILINE), said
    assert "upgrade" not in said


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        *(("rx", fault) for fault in ("syntax", "exit", "nan taps", "not unitary")),
        ("tx", "waveform exit"),
        ("loopback", "exit"),
        ("ber", "exit"),
    ],
)
def test_a_fault_is_one_line_and_status_2(folder, recording, command, fault):
    kind, name, reason = faulty(folder, fault)
    (folder / "out.cf32").write_text("earlier")
    options = {
        "rx": ["--iq", recording, "--out", "out.cf32"],
        "tx": ["--in", "file", "--iq", "out.cf32"],
        "loopback": ["--frames", 2, "--out", "out.cf32"],
        "ber": ["--snr", 30, "--frames", 2],
    }[command]
    said = gr_otfs(command, *options, f"--{kind}", name, status=2).stderr
    assert re.match(f"gr_otfs {command}: .*{reason}", said.splitlines()[-1])
    assert (folder / "out.cf32").read_text() == "earlier"


def test_a_detector_that_loses_every_frame_is_not_taken_for_a_misread_recording(folder):
    (folder / "deaf.py").write_text("def detect(received, *_): return -received, None\n")
    gr_otfs("tx", "--in", "file", "--iq", "air.sigmf-meta", *B200)
    options = ("--detector", "deaf.py:detect", "--turbo-rounds", 3)
    done = gr_otfs("rx", "--iq", "air.sigmf-meta", "--out", "copy", *options, status=1)
    assert "use --" not in done.stdout + done.stderr
    assert "--turbo-rounds changes nothing here" in done.stderr


def test_code_is_not_overwritten(folder, recording):
    _, name, _ = faulty(folder, "exit")
    said = gr_otfs("rx", "--iq", recording, "--out", "my.py", "--detector", name, status=2).stderr
    assert "would be overwritten" in said


def test_a_grid_without_room_for_packets_is_refused_before_a_radio_is_opened(folder):
    with PrivateAir(folder) as air:
        for command in (["tx", "--in", "file"], ["rx", "--out", "copy"]):
            grid = ["--delay-bins", "8", "--doppler-bins", "8", "--guard-len", "2"]
            done = air.run(["gr_otfs", *command, *grid, "--usrp", "type=b200", "--freq", "2.45G"])
            assert done.returncode == 2 and "no room for data" in done.stderr


@pytest.mark.real_time
def test_a_fault_stops_rx_on_a_radio(folder):
    _, name, reason = faulty(folder, "exit")
    with PrivateAir(folder) as air:
        radio = [*B200, "--spacing", "3906.25", "--usrp", air.device(), "--freq", "2.45G"]
        sender = air.start(
            ["gr_otfs", "tx", "--in", "file", "--repeat", "0", "--period", "0.1", *radio]
        )
        done = air.run(["gr_otfs", "rx", "--out", "copy", "--detector", name, *radio])
        sender.terminate()
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert len(re.findall(reason, done.stderr)) == 1
