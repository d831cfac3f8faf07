# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands on models that start as hardware does: lowest gains, short buffers, real levels."""

import json
import re
import shlex
import signal
import time

import numpy as np
import pytest
from support.oracle import ROOT
from support.radio import PrivateAir

pytestmark = pytest.mark.uhd_bridge

DATA = np.random.default_rng(0).bytes(20 * (204 - 18))
RADIO = ["--preset", "b200", "--freq", "2.45G", "--json"]
PLAN = ["--waveform", "otfs", "--frames", 4, "--detector", "mmse"]


@pytest.fixture
def air(tmp_path):
    (tmp_path / "FILE").write_bytes(DATA)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with PrivateAir(tmp_path) as private:
        yield private


def result(process, status=0):
    stdout, stderr = process.communicate(timeout=120)
    assert process.returncode == status, stdout + stderr
    return json.loads(stdout)


def start(air, command, device, *options):
    file = {"rx": ["--out", "COPY"], "tx": ["--in", "FILE"]}.get(command, [])
    return air.start(["gr_otfs", *command.split(), *file, "--usrp", device, *RADIO, *options])


def listen(air, device, *options):
    listening = len(air.events("rx_start"))
    process = start(air, "rx", device, *options)
    air.wait_for("rx_start", process, listening + 1)
    return process


def from_readme(air, command, *options):
    [line] = re.findall(
        rf"^gr_otfs {command} .*type=b200.*", (ROOT / "README.md").read_text(), re.M
    )
    device = air.device(model="b210", start="hardware", slow_start=50e-6)
    return air.start([*shlex.split(line.replace("type=b200", device)), "--json", *options])


@pytest.mark.real_time
def test_the_readme_measures_on_a_new_b210(air):
    run = result(from_readme(air, "measure", "--simulate", 0))
    assert run["complete"] and not run["warnings"] and (air.folder / "run.html").exists()
    assert [point["frames"] for point in run["points"]] == [32] * 12
    for point in run["points"]:  # the radios' own noise costs little
        assert point["measured_snr_db"] > point["snr_db"] - 3


@pytest.mark.real_time
def test_the_readme_sends_a_file_between_new_b210s(air):
    receiver = from_readme(air, "rx")
    air.wait_for("rx_start", receiver)
    sent, heard = result(from_readme(air, "tx")), result(receiver)
    assert (air.folder / "COPY").read_bytes() == DATA and not sent["warnings"] + heard["warnings"]
    assert heard["receiver"]["level_dbfs"] == pytest.approx(10 - 19.75 - 12 - 30 + 35, abs=0.5)


def test_gains_that_are_left_at_the_minimum_are_named(air):
    run = result(start(air, "measure both", air.device(model="b200", start="hardware"), *PLAN), 1)
    said = " ".join(run["warnings"])
    assert not run["points"]
    assert re.search("transmit gain is left at its minimum, 0 dB.*? --gain, up to 89.75", said)
    assert re.search("receive gain is left at its minimum, 0 dB.*? --rx-gain, up to 76", said)


@pytest.mark.real_time
@pytest.mark.parametrize(("frames", "survives"), [({}, True), ({"num_recv_frames": 16}, False)])
def test_deep_buffers_outlast_a_pause_unless_the_user_chose_others(air, frames, survives):
    receiver = listen(air, air.device(model="b200", start="hardware", **frames), "--duration", 0.8)
    for _ in range(3):  # a pause before the first sample has been taken leaves no gap
        time.sleep(0.15)
        receiver.send_signal(signal.SIGSTOP)
        time.sleep(0.06)
        receiver.send_signal(signal.SIGCONT)
    assert (result(receiver, 1)["receiver"]["samples_lost"] == 0) == survives


@pytest.mark.real_time
@pytest.mark.parametrize(("frames", "survives"), [({}, True), ({"num_send_frames": 16}, False)])
def test_so_do_those_of_the_transmitter(air, frames, survives):
    (air.folder / "FILE").write_bytes(DATA * 30)
    sender = start(air, "tx", air.device(model="b200", **frames))
    air.wait_for("setting", sender)
    while not air.files() or air.files()[0].stat().st_blocks < 12_000:  # its ring: it streams
        assert sender.poll() is None
        time.sleep(0.01)
    time.sleep(0.8)
    sender.send_signal(signal.SIGSTOP)
    time.sleep(0.1)
    sender.send_signal(signal.SIGCONT)
    assert (result(sender, 0 if survives else 1)["underflows"] == 0) == survives


@pytest.mark.real_time
@pytest.mark.parametrize("streams", [1, 2])
def test_the_lead_in_saves_the_first_frame_from_a_slow_radio(air, streams):
    device, link = air.device(model="b210", slow_start=900e-6), ["--streams", streams]
    for lead_in, missing in ([], False), (["--lead-in", 0], True):
        receiver = listen(air, device, *link, *(["--idle", 0.5] if missing else []))
        result(start(air, "tx", device, *link, *lead_in))
        assert bool(result(receiver, int(missing))["missing"]) == missing
    with_zeros, without = air.events("burst")
    assert with_zeros["samples"] - without["samples"] == 2000


@pytest.mark.real_time
def test_a_measurement_has_the_lead_in_too(air):
    device = air.device(model="b200", slow_start=0.02)
    assert result(start(air, "measure both", device, *PLAN, "--lead-in", "20ms"))["complete"]
    assert not result(start(air, "measure both", device, *PLAN), 1)["complete"]


@pytest.mark.real_time
def test_subdevs_choose_the_front_ends(air):
    """Slot A is empty, and a cable joins the two ports of slot B."""
    device = air.device(model="x310", empty_slot="A", matrix="0:0:0:1")
    both = ["--subdev", "B:0", "--rx-subdev", "B:0", "--clock-source", "external"]
    assert result(start(air, "measure both", device, *PLAN, *both))["complete"]
    sources = [event for event in air.events("setting") if event["name"] == "clock_source"]
    assert [event["value"] for event in sources] == ["external"]


@pytest.mark.parametrize(
    ("command", "options", "empty", "message"),
    [
        ("tx", "", "A", "to transmit with: name the slot that has one, as in --subdev B:0"),
        (
            "rx",
            "--subdev B:0",
            "B",
            "to receive with: name the slot that has one, as in --subdev A",
        ),
        ("measure both", "--subdev B:0", "A", "to receive with: .* --rx-subdev B:0"),
        ("measure both", "--rx-antenna X", None, "--rx-antenna must be one of"),
        ("rx", "--subdev A:B", None, "receive subdev .* A:0 B:0; not 'A:B'"),
        (
            "tx",
            "--subdev A:0 --streams 2",
            None,
            "--subdev must name a front end for each of the 2",
        ),
    ],
)
def test_a_wrong_front_end_is_refused_with_its_direction(air, command, options, empty, message):
    device = air.device(model="x310", **({"empty_slot": empty} if empty else {}))
    assert re.search(message, result(start(air, command, device, *options.split()), 2)["error"])
    assert not air.events("burst")


@pytest.mark.real_time
def test_an_n320_talks_to_a_b200_without_resampling(air):
    receiver = listen(air, air.device(model="b200"))
    sent = result(start(air, "tx", air.device(model="n320")))
    assert (sent["sample_rate"], sent["warnings"]) == (2e6, [])
    assert result(receiver)["receiver"]["snr_db"] > 35


@pytest.mark.parametrize("command", ["rx", "measure receive"])
def test_a_dead_stream_and_a_duration_of_zero_end_the_command(air, command):
    dead, alive = air.device(rx_dies_after=0.2), air.device()
    cases = [
        (dead, "--idle", 1, "--out", "a.json"),
        (dead, "--idle", 1000, "--duration", 1, "--out", "b.json"),
        (alive, "--duration", 0, "--out", "c.json"),
    ]
    runs = [result(process, 1) for process in [start(air, command, *case) for case in cases]]
    said = [" ".join(run["warnings"] + run.get("diagnosis", [])) for run in runs]
    assert ["stopped delivering samples" in each for each in said] == [True, True, False]
    assert not any("frequency" in each or "gain" in each for each in said[:2])


def test_frames_that_a_dead_stream_lost_are_put_down_to_it(air):
    plan = ["--waveform", "otfs", "--frames", 500, "--detector", "mmse"]  # 1.5 s
    run = result(start(air, "measure both", air.device(rx_dies_after=1.2), *plan), 1)
    said = " ".join(run["diagnosis"])
    assert "stopped delivering samples" in said and "began late" not in said


def test_no_device_names_the_firmware_and_permissions(air):
    error = result(start(air, "tx", "type=b200"), 2)["error"]
    assert "uhd_images_downloader" in error and "permission" in error
