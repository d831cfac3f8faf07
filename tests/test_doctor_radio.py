# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs doctor --loop` on the virtual radio, and the checks of firmware and permissions."""

import itertools
import json
import os
import shlex

import pytest
from gnuradio.otfs import cli
from gnuradio.otfs.cli.doctor.usrp_setup import check_usrp_setup
from gnuradio.otfs.radio.loop import safe_gain_db
from support.command import gr_otfs
from support.radio import PrivateAir


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as private:
        yield private


def loop(air, stated_db, *options, kind="--usrp", status=0, **device):
    radio = [kind, air.device(**{"model": "b200", "start": "hardware"} | device), "--freq", "2.45G"]
    command = ["gr_otfs", "doctor", "--loop", *radio, "--attenuator-db", stated_db, *options]
    done = air.run(command, timeout=120)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return json.loads(done.stdout) if "--json" in options else done.stdout + done.stderr


def tx_gains(air):
    events = air.events("setting")
    return [e["value"] for e in events if (e["side"], e["name"]) == ("tx", "gain_db")]


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_the_loop_finds_gains_the_delay_and_a_preset_and_its_next_command_works(air):
    """A clock of 8 MHz gives no rate for the wider presets. The radio starts in 4 ms."""
    found = loop(air, 30, "--json", delay_us=20, slow_start=0.004, master_clock_rate=8e6)
    assert found["preset"] == "b200" and "needs at least" in found["trials"][1]["error"]
    assert found["delay_s"] == pytest.approx(20e-6, abs=0.05e-6)
    level_dbfs = 10 - (89.75 - found["gain_db"]) - 12 - 30 + found["rx_gain_db"]
    assert level_dbfs == pytest.approx(-20, abs=2.5) and 32 < found["snr_db"] < 38
    assert all("--lead-in 0.005" in found["commands"][each] for each in (0, 2))
    gains = tx_gains(air)
    assert gains[0] == 0 and max(b - a for a, b in itertools.pairwise(gains)) <= 10
    done = air.run([*shlex.split(found["commands"][0]), "--frames", 4, "--simulate", 0, "--json"])
    assert [point["frame_errors"] for point in json.loads(done.stdout)["points"]] == [0, 0]
    assert done.returncode == 0


@pytest.mark.real_time
def test_a_faster_preset_is_tried_and_one_that_loses_frames_does_not_hold(air):
    """After 16 million samples, which only `default` reaches, 3% of its stream is lost."""
    found = loop(
        air, 30, "--json", kind="--soapy", model="pluto", drop=10**6, drop_every=16 * 10**6
    )
    assert found["preset"] == "b200" and found["delay_s"] is None
    assert "--lead-in" not in found["commands"][0]
    assert [(each["preset"], each.get("holds", False)) for each in found["trials"]] == [
        ("b200", True),
        ("default", False),
    ]


def test_with_no_cable_the_gain_stops_at_the_safe_limit(air):
    said = loop(air, 10, status=1, model="n210", unconnected=0)
    assert "nothing came back" in said and "from TX/RX to RX2" in said and "Next" not in said
    assert max(tx_gains(air)) == 6  # 20 dBm at 31.5 dB, less 25.5, less 10: under -15 dBm


def test_no_gain_rises_while_the_stream_is_dead(air):
    said = loop(air, 30, status=1, rx_dies_after=0.05)
    assert "FAULT     the radio stopped delivering samples" in said and "came back" not in said
    assert {e["value"] for e in air.events("setting") if e["name"] == "gain_db"} == {0}


@pytest.mark.uhd_bridge
def test_an_empty_slot_of_the_receiver_gets_its_own_option(air):
    said = loop(air, 30, "--subdev", "B:0", status=2, model="x310", empty_slot="A")
    assert "to receive with" in said and "--rx-subdev B:0" in said


def test_a_drivers_letters_do_not_run_into_the_report(monkeypatch, capfd):
    script = """import sys; sys.stderr.write("UUO"); print('{"error": ["no radio"]}')"""
    monkeypatch.setattr("gnuradio.otfs.cli.doctor.loop._TRIAL", script)
    cli.main(["doctor", "--loop", "--usrp", "virtual", "--freq", "1G", "--attenuator-db", "30"])
    assert "UUO" in capfd.readouterr().err.splitlines()


@pytest.mark.parametrize(
    ("stated_db", "device", "message"),
    [
        (3, {"model": "n210"}, "use at least 4 dB"),
        (30, {"model": "hackrf", "kind": "--soapy"}, "cannot receive while it sends"),
    ],
)
def test_a_loop_that_cannot_work_sends_nothing(air, stated_db, device, message):
    assert message in loop(air, stated_db, status=2, **device)
    assert not air.events("burst")


def test_the_fastest_of_the_presets_that_hold_is_named(monkeypatch, capfd):
    ends = {"transmitter": {"antenna": "A"}, "receiver": {"antenna": "B", "sample_rate": 2e6}}
    gains = {"gain_db": 60, "rx_gain_db": 30, "safe_gain_db": 84, "level_dbfs": -20, "snr_db": 35}
    same = ends | gains | {"versions": {}, "heard": True, "delay_s": 23e-6, "cause": "an overrun"}

    def trial(args, preset, gains):
        counts = {"frames": 9, "delivered": 9, "holds": preset != "wide"}
        return same | counts | {"preset": preset}

    monkeypatch.setattr("gnuradio.otfs.cli.doctor.loop._trial", trial)
    radio = ["--usrp", "name=a b;c", "--freq", "915M", "--lo-offset", "-2M", "--subdev", "A:B"]
    assert cli.main(["doctor", "--loop", *radio, "--attenuator-db", "30"]) == 0
    said = capfd.readouterr().out
    assert "23.00 us (46.0 samples); an overrun" in said and "holds is default" in said
    for line in said.splitlines()[-3:]:
        words = shlex.split(line)[1:]
        args = cli._parser(words[0]).parse_args(words)
        assert (args.usrp, args.freq, args.lo_offset) == ("name=a b;c", 915e6, -2e6)
        assert args.preset == "default"


def test_the_safe_gain_just_inside_its_limits():
    assert [safe_gain_db((0, 89.75), loss) for loss in (0, 30, 35, 60)] == [54, 84, 89, 89]
    assert safe_gain_db((0, 31.5), 3.5) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--loop", "give --usrp or --soapy"),
        ("--loop --usrp virtual --freq 1G", "needs --attenuator-db"),
        ("--loop --usrp virtual --freq 1G --attenuator-db -30", "--attenuator-db must be"),
        ("--loop --usrp virtual --attenuator-db 30", "needs --freq"),
        ("--usrp virtual", "--usrp goes with --loop only"),
    ],
)
def test_bad_usage(options, message):
    assert message in gr_otfs("doctor", *options.split(), status=2).stderr


def write(file, text=""):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return file


def test_firmware_and_permission_are_notes_until_a_radio_is_plugged_in(tmp_path, monkeypatch):
    def findings():
        return [(each.status, f"{each.detail} {each.cure}") for each in check_usrp_setup(tmp_path)]

    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    (firmware, no_tools), (access, no_rule) = findings()
    assert firmware == access == "note" and "permission" in no_rule
    assert "tools are missing" in no_tools and "uhd_images_downloader" in no_tools

    tool = write(
        tmp_path / "bin/uhd_config_info", f"#!/bin/sh\necho Images directory: {tmp_path}\n"
    )
    tool.chmod(0o755)
    write(tmp_path / "lib/udev/rules.d/60-uhd-host.rules")
    assert [status for status, _ in findings()] == ["note", "ok"]

    for name, text in {"idVendor": 2500, "idProduct": "0020", "busnum": 2, "devnum": 7}.items():
        write(tmp_path / "sys/bus/usb/devices/2-1" / name, f"{text}\n")
    (firmware, missing), (access, denied) = findings()
    assert firmware == access == "fault" and "uhd_images_downloader" in missing
    assert os.path.join("usb", "002", "007") in denied and "udevadm" in denied

    write(tmp_path / "usrp_b200_fw.hex")
    write(tmp_path / "dev/bus/usb/002/007")
    assert [status for status, _ in findings()] == ["ok", "ok"]
