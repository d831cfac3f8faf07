# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands through the real gr-soapy, with no UHD, on models of Soapy radios."""

import json
import sys

import numpy as np
import pytest
from support.radio import PrivateAir

DATA = np.random.default_rng(0).bytes(8000)
RADIO = ["--preset", "b200", "--freq", "915M", "--json"]
PLAN = ["--waveform", "otfs", "--frames", 8, "--detector", "mmse"]
WITHOUT_UHD = """
import sys
sys.modules["gnuradio.uhd"] = None
from gnuradio.otfs import cli
sys.exit(cli.main(sys.argv[1:]))
"""
FIT = """
import sys
from gnuradio import otfs
from gnuradio.otfs.radio.soapy import SoapyPlan
plan = SoapyPlan(sys.argv[1], otfs.Link(), sys.argv[2]).fit(915e6)
print(plan.sample_rate, plan.bandwidth_hz)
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


@pytest.mark.real_time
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


@pytest.mark.real_time
def test_two_streams_cross(air):
    device = soapy(air, "ideal")
    transfer(air, device, device, ["--streams", 2], ["--streams", 2])


@pytest.mark.parametrize("model", ["b210", "x310"])
def test_two_channels_that_gr_soapy_cannot_start_are_refused(air, model):
    options = ["--out", "out", "--soapy", soapy(air, model), *RADIO, "--antennas", 2]
    assert "only at a given time" in result(start(air, "rx", *options), 2)["error"]


@pytest.mark.real_time
def test_each_gain_of_a_sweep_is_measured_on_a_radio_that_holds_samples_back(air):
    device = soapy(air, "fixed", buffer=2**17)
    run = result(start(air, "measure", "both", "--soapy", device, *RADIO, *PLAN, "--gain", 20, 30))
    assert [(point["frames"], point["frame_errors"]) for point in run["points"]] == [(8, 0)] * 2
    snrs = {point["gain_db"]: point["measured_snr_db"] for point in run["points"]}
    assert snrs[30] - snrs[20] > 3


@pytest.mark.real_time
def test_usrp_virtual_goes_through_gr_soapy_where_uhd_cannot_reach_it(air):
    run = result(start(air, "measure", "both", "--usrp", air.device(), *RADIO, *PLAN))
    assert run["points"][0]["frames"] == 8
    assert sum("through gr-soapy" in warning for warning in run["warnings"]) == 1


@pytest.mark.parametrize(
    ("model", "direction", "expected"), [("hackrf", "tx", [16e6, 14e6]), ("pluto", "rx", [15.36e6])]
)
def test_a_plan_for_a_flowgraph_takes_what_the_radio_offers(air, model, direction, expected):
    done = air.run([sys.executable, "-c", FIT, soapy(air, model), direction])
    rate, bandwidth_hz = map(float, done.stdout.splitlines()[-1].split())
    assert [rate, bandwidth_hz][: len(expected)] == expected and bandwidth_hz >= 0.8 * rate
    assert not air.events("burst")


def values(air, side, name):
    return [e["value"] for e in air.events("setting") if (e["side"], e["name"]) == (side, name)]


@pytest.mark.real_time
def test_plutos_get_a_filter_that_passes_the_link(air):
    pluto = soapy(air, "pluto")
    sent, heard = transfer(air, pluto, pluto, ["--antenna", "A"], ["--antenna", "A_BALANCED"])
    assert values(air, "tx", "bandwidth_hz") == values(air, "rx", "bandwidth_hz") == [2e6]
    assert heard["receiver"]["snr_db"] > 35 and not sent["warnings"]


@pytest.mark.real_time
def test_a_hackrf_at_a_rate_that_it_offers_sends_its_whole_queue_to_an_rtl_sdr(air):
    link = ["--spacing", "15k"]  # 1.92 Msamples/s
    sent, heard = transfer(air, soapy(air, "hackrf"), soapy(air, "rtlsdr"), link, link)
    assert sent["sample_rate"] == 2e6 and "is resampled" in sent["warnings"][0]
    assert values(air, "rx", "sample_rate") == [1.92e6] and not heard["warnings"]
    assert values(air, "tx", "bandwidth_hz") == [1.75e6]


@pytest.mark.real_time
def test_a_half_duplex_radio_measures_with_a_second_one(air):
    radios = ["--soapy", soapy(air, "hackrf"), "--rx-soapy", soapy(air, "rtlsdr")]
    run = result(start(air, "measure", "both", *radios, *RADIO, *PLAN, "--rx-gain", 25))
    assert (run["points"][0]["frames"], run["radios"]["receiver"]["gain_db"]) == (8, 25)


@pytest.mark.real_time
def test_repeats_are_paced_by_the_computer(air):
    listening = start(air, "rx", "--out", "out", "--soapy", soapy(air, "fixed"), *RADIO)
    air.wait_for("rx_start", listening)
    timing = ["--repeat", 2, "--period", 0.7, "--start-in", 0.5]
    result(start(air, "tx", "--in", "in", "--soapy", soapy(air, "fixed"), *RADIO, *timing))
    assert result(listening)["complete"]
    assert air.events("burst")[0]["samples"] > 2e6 * 1.2


@pytest.mark.parametrize(
    ("command", "model", "message"),
    [
        ("tx --in in", "rtlsdr", "cannot transmit"),
        ("tx --in in --streams 2", "pluto", "too few channels"),
        ("tx --in in --antenna RX2", "pluto", "--antenna must be one of A on this device"),
        ("tx --in in --freq 60M", "pluto", "from 70 to 6000 MHz"),
        ("tx --in in --preset wide", "hackrf", "gives at most 20"),
        ("rx --out out --subdev A:A", "pluto", "--subdev goes with --usrp only"),
        ("measure both", "hackrf", "cannot receive while it sends"),
    ],
)
def test_what_a_radio_cannot_do_is_named_and_nothing_is_sent(air, command, model, message):
    verb, _, own = command.partition(" --")
    options = f"--{own}".split() if own else []
    process = start(air, *verb.split(), "--soapy", soapy(air, model), *RADIO, *options)
    assert message in result(process, 2)["error"]
    assert not air.events("burst")


@pytest.mark.parametrize(
    ("device", "message"),
    [("hackrf", "soapysdr-module-hackrf"), ("driver=pluto", "plutosdr"), ("", "needs a driver")],
)
def test_a_radio_that_is_not_found_gets_advice(air, device, message):
    process = start(air, "rx", "--out", "out", "--soapy", device, *RADIO)
    assert message in result(process, 2)["error"]
