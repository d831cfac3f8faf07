# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs tx` and `gr_otfs rx` in separate processes, through gr-uhd and the virtual radio."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
from gnuradio import otfs
from support.radio import PrivateAir

pytestmark = [pytest.mark.real_time, pytest.mark.uhd_bridge]

LINK = otfs.Link.preset("b200")
PIECE = 204 - 18
DATA = np.random.default_rng(0).bytes(40 * PIECE)
LEAD_IN = 2000  # samples
USRPS = ["b200", "n210", "x310"]
RADIO = ["--preset", "b200", "--freq", "2.45G", "--json"]


@pytest.fixture
def air(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    with PrivateAir(tmp_path) as private:
        yield private


def start(air, command, *options, model="b200", stdin=None, **device):
    file = ["--out", "out"] if command == "rx" else ["--in", "-" if stdin else "in"]
    usrp = air.device(model=model, **device)
    return air.start(["gr_otfs", command, *file, "--usrp", usrp, *RADIO, *options], stdin=stdin)


def listen(air, *options, **device):
    listening = len(air.events("rx_start"))
    process = start(air, "rx", *options, **device)
    air.wait_for("rx_start", process, listening + 1)
    return process


def send(air, *options, **device):
    outcome = result(start(air, "tx", *options, **device), 0)
    assert outcome["underflows"] == outcome["late_bursts"] == 0
    return outcome


def result(process, status):
    stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == status, stdout + stderr
    return json.loads(stdout)


def test_a_file_crosses_with_every_radio_setting(air):
    receiver = listen(air, "--gain", "20", "--antenna", "RX2", "--freq", "2.45001G", noise_db=-35)
    send(air, "--gain", "35", "--lo-offset", "3M", "--clock-source", "external")
    heard = result(receiver, 0)["receiver"]
    assert (air.folder / "out").read_bytes() == DATA
    assert heard["frequency_offset_hz"] == pytest.approx(-10e3, abs=20)
    assert heard["level_dbfs"] == pytest.approx(-12 - 5, abs=0.5)
    [burst] = air.events("burst")
    assert (burst["samples"], burst["end"]) == (LEAD_IN + 40 * LINK.burst_len, "flag")
    assert not (burst["timed"] or burst["clipped"] or burst["underflows"])
    settings = {(e["side"], e["name"], e["value"]) for e in air.events("setting")}
    assert {("rx", "antenna", "RX2"), ("tx", "gain_db", 35), ("rx", "gain_db", 20)} <= settings
    assert "external" in {value for _, _, value in settings}


def test_timed_repeats_start_a_period_apart(air):
    send(air, "--repeat", "3", "--period", "0.5", "--start-in", "0.5")
    bursts = air.events("burst")
    assert [burst["timed"] for burst in bursts] == [True] * 3
    assert np.diff([burst["time"] for burst in bursts]) == pytest.approx([0.5, 0.5], abs=1e-6)
    assert not air.events("late")


def test_an_overrun_loses_only_the_pieces_it_touches(air):
    at = LEAD_IN + 10 * LINK.burst_len + 2000
    receiver = listen(air, "--idle", "1", drop=LINK.burst_len // 4, drop_burst=0, drop_offset=at)
    send(air)
    outcome = result(receiver, 1)
    assert outcome["missing"] == [[10 * PIECE, 11 * PIECE]]
    heard = outcome["receiver"]
    assert (heard["overrun"], heard["gaps"], heard["samples_lost"]) == (1, 1, LINK.burst_len // 4)
    assert heard["crc"] == heard["header"] == heard["not_detected"] == 0


def test_ctrl_c_on_both_ends_keeps_what_was_received(air):
    (air.folder / "in").write_bytes(DATA * 1000)
    receiver = listen(air)
    sender = start(air, "tx")
    assert any("frames" in line for line in receiver.stderr)  # waits for the status line
    receiver.send_signal(signal.SIGINT)
    sender.send_signal(signal.SIGINT)
    outcome = result(receiver, 1)
    assert result(sender, 1)["repeats"] == 0
    assert outcome["interrupted"]
    received = outcome["received"]
    assert received > 0
    assert (air.folder / "out").read_bytes()[:received] == (DATA * 1000)[:received]
    assert outcome["missing"][-1][1] == (air.folder / "out").stat().st_size == 1000 * len(DATA)


@pytest.mark.parametrize(("gain", "message"), [("55", "clipping"), ("0", "low level")])
def test_a_wrong_gain_is_named(air, gain, message):
    receiver = listen(air, "--gain", gain, "--idle", "1")
    send(air, "--gain", "8" if gain == "0" else "30")
    receiver.send_signal(signal.SIGINT)
    assert message in " ".join(json.loads(receiver.communicate(timeout=60)[0])["warnings"])


def test_a_rate_that_the_radio_lacks_is_named_and_resampled(air):
    receiver = listen(air, model="ideal", master_clock_rate=25e6)
    sent = send(air, model="x310", master_clock_rate=184.32e6)
    for outcome in (sent, result(receiver, 0)):
        assert "sample rate mismatch" in outcome["warnings"][0]
        assert outcome["link"] == LINK.to_dict()
    assert sent["sample_rate"] == pytest.approx(184.32e6 / 92)
    assert (air.folder / "out").read_bytes() == DATA


@pytest.mark.parametrize("sender", USRPS)
def test_any_two_usrps_talk(air, sender):
    """At 1.92 Msamples/s: a B200 has it, an X310 needs its other clock, and an N210 resamples."""
    receivers = [listen(air, "--spacing", "15k", "--out", each, model=each) for each in USRPS]
    send(air, "--spacing", "15k", model=sender)
    for model, receiver in zip(USRPS, receivers, strict=True):
        assert bool(result(receiver, 0)["warnings"]) == (model == "n210")
        assert (air.folder / model).read_bytes() == DATA


def test_an_n210_resamples_the_default_preset(air):
    receiver = listen(air, "--preset", "default", model="x310")
    assert send(air, "--preset", "default", model="n210")["sample_rate"] == 100e6 / 6
    result(receiver, 0)
    assert (air.folder / "out").read_bytes() == DATA


@pytest.mark.parametrize("model", ["b200", "x310"])
def test_every_frame_of_a_slow_pipe_arrives(air, model):
    receiver = listen(air, "--idle", "20")
    sender = start(air, "tx", model=model, stdin=subprocess.PIPE)
    for number in range(20):
        sender.stdin.buffer.write(DATA[number * PIECE : (number + 1) * PIECE])
        sender.stdin.flush()
        if number:  # `tx` reads one piece ahead
            air.wait_for("burst", sender, number)
            time.sleep(0.07)
    assert result(sender, 0)["underflows"] == 0
    assert result(receiver, 0)["receiver"]["frames"] == 20
    assert (air.folder / "out").read_bytes() == DATA[: 20 * PIECE]
    assert not air.events("underflow")


def freeze(process, seconds):
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("model", ["b200", "ideal"])
def test_late_bursts_are_counted_once_each_and_give_status_1(air, model):
    sender = start(air, "tx", "--repeat", "6", "--period", "0.5", model=model)
    air.wait_for("burst", sender)
    freeze(sender, 1.9)
    outcome = result(sender, 1)
    late = len(air.events("late"))
    assert 2 <= late == outcome["late_bursts"] < 6
    assert outcome["faults"][0].startswith(f"{late} late bursts: the radio dropped")


def test_an_underflow_is_counted_and_said_and_gives_status_1(air):
    (air.folder / "in").write_bytes(DATA * 30)
    receiver = listen(air, "--idle", "2")
    usrp = air.device(model="b200")
    sender = air.start(["gr_otfs", "tx", "--in", "in", "--usrp", usrp, *RADIO[:-1]])
    assert any("frames" in line for line in receiver.stderr)  # waits for the status line
    for _ in range(2):  # the frames may survive a single gap
        freeze(sender, 0.6)
        time.sleep(0.5)
    text, letters = sender.communicate(timeout=60)
    assert sender.returncode == 1
    assert f"\n{len(air.events('underflow'))} underflow" in text and "U" in letters
    assert result(receiver, 1)["missing"]


def test_a_reference_that_does_not_lock_is_refused(air):
    processes = [
        start(air, command, "--clock-source", "external", model=model, reference="absent")
        for command, model in [("tx", "b200"), ("rx", "n210"), ("tx", "x310")]
    ]
    for process in processes:
        assert "did not lock" in result(process, 2)["error"]
    assert not air.events("burst") and not air.events("rx_start")
