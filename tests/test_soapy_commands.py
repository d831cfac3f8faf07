# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands through the real gr-soapy, with no UHD, on models of Soapy radios."""

import json
import sys

import numpy as np
import pytest
from support.radio import PrivateAir

pytestmark = pytest.mark.real_time

DATA = np.random.default_rng(0).bytes(8000)
RADIO = ["--preset", "b200", "--freq", "915M", "--json"]
PLAN = ["--waveform", "otfs", "--frames", 8, "--detector", "mmse"]
WITHOUT_UHD = """
import sys
sys.modules["gnuradio.uhd"] = None
from gnuradio.otfs import cli
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.fixture
def air(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    with PrivateAir(tmp_path) as private:
        yield private


def soapy(air, model, **options):
    return air.device(model=model, **options).replace("virtual", "driver=otfs_virtual", 1)


def start(air, *words):
    return air.start([sys.executable, "-c", WITHOUT_UHD, *words])


def result(process, status=0):
    stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == status, stdout + stderr
    return json.loads(stdout)


def transfer(air, sender, receiver, sending=(), receiving=()):
    listening = start(air, "rx", "--out", "out", "--soapy", receiver, *RADIO, *receiving)
    air.wait_for("rx_start", listening)
    sent = result(start(air, "tx", "--in", "in", "--soapy", sender, *RADIO, *sending))
    heard = result(listening)
    assert (air.folder / "out").read_bytes() == DATA
    return sent, heard


def test_a_file_crosses_with_every_setting(air):
    both = ["--lo-offset", "1.2M", "--clock-source", "external"]
    sending, receiving = [*both, "--gain", 35], [*both, "--gain", 20, "--antenna", "tx/rx"]
    receiving += ["--lo-offset=-1.1M"]
    sent, heard = transfer(air, soapy(air, "ideal"), soapy(air, "ideal"), sending, receiving)
    [warning] = sent["warnings"]
    assert "cannot tell whether the clock has locked" in warning and heard["warnings"] == [warning]
    assert heard["receiver"]["frequency_offset_hz"] == pytest.approx(0, abs=20)
    assert heard["receiver"]["level_dbfs"] == pytest.approx(-12 - 5, abs=0.5)
    settings = {(e["side"], e["name"], e["value"]) for e in air.events("setting")}
    assert {("tx", "oscillator_hz", 916.2e6), ("rx", "oscillator_hz", 913.9e6)} <= settings
    assert {("rx", "antenna", "TX/RX"), ("both", "clock_source", "external")} <= settings


def test_two_streams_cross(air):
    device = soapy(air, "ideal")
    transfer(air, device, device, ["--streams", 2], ["--streams", 2])


def test_each_gain_of_a_sweep_is_measured_on_a_radio_that_holds_samples_back(air):
    device = soapy(air, "fixed", buffer=2**17)
    run = result(start(air, "measure", "both", "--soapy", device, *RADIO, *PLAN, "--gain", 20, 30))
    assert [(point["frames"], point["frame_errors"]) for point in run["points"]] == [(8, 0)] * 2
    snrs = {point["gain_db"]: point["measured_snr_db"] for point in run["points"]}
    assert snrs[30] - snrs[20] > 3


def test_usrp_virtual_goes_through_gr_soapy_where_uhd_cannot_reach_it(air):
    run = result(start(air, "measure", "both", "--usrp", air.device(), *RADIO, *PLAN))
    assert run["points"][0]["frames"] == 8
    assert sum("through gr-soapy" in warning for warning in run["warnings"]) == 1
