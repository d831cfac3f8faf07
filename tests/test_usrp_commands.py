"""`gr_otfs tx` and `gr_otfs rx` in separate processes, through gr-uhd and the virtual radio."""

import json
import signal

import numpy as np
import pytest
from gnuradio import otfs
from support.radio import PrivateAir

pytestmark = pytest.mark.real_time

LINK = otfs.Link.preset("b200")
PIECE = 204 - 18
DATA = np.random.default_rng(0).bytes(40 * PIECE)
RADIO = ["--preset", "b200", "--freq", "2.45G", "--json"]


@pytest.fixture
def air(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    with PrivateAir(tmp_path) as private:
        yield private


def listen(air, *options, **device):
    process = air.start(
        ["gr_otfs", "rx", "--out", "out", "--usrp", air.device(**device), *RADIO, *options]
    )
    air.wait_for("rx_start", process)
    return process


def send(air, *options, **device):
    done = air.run(
        ["gr_otfs", "tx", "--in", "in", "--usrp", air.device(**device), *RADIO, *options]
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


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
    assert (burst["samples"], burst["end"]) == (40 * LINK.burst_len, "flag")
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
    at = 10 * LINK.burst_len + 2000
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
    sender = air.start(["gr_otfs", "tx", "--in", "in", "--usrp", air.device(), *RADIO])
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


def test_a_rounded_rate_is_read_back_and_reported(air):
    receiver = listen(air, master_clock_rate=25e6)
    sent = send(air, master_clock_rate=25e6)
    for outcome in (sent, result(receiver, 0)):
        assert "sample rate mismatch" in outcome["warnings"][0]
        assert outcome["link"]["spacing_hz"] == pytest.approx(sent["sample_rate"] / 128)
    assert sent["sample_rate"] in (pytest.approx(25e6 / 12), pytest.approx(25e6 / 13))
