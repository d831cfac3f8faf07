# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's models are as harsh as the radios, and the USRP helpers cope with them."""

import json
import sys

import numpy as np
import pytest
from gnuradio import otfs
from support.radio import PrivateAir
from support.station import waveform
from support.stations import STEP, finish, open_each, radio, run, start

pytestmark = pytest.mark.real_time


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def on_air(report):
    return report["samples"][abs(report["samples"]) > 1e-6]


def script(air, text, *arguments):
    """What the script prints last, as JSON."""
    done = air.run([sys.executable, "-c", text, *map(json.dumps, arguments)])
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_rates_and_gains_are_those_of_each_radio(air):
    cases = [
        ({"model": "b200"}, 15.36e6, 15.36e6, 76),
        ({"model": "b200", "master_clock_rate": 32e6}, 15.36e6, 16e6, 76),
        ({"model": "n210"}, 15.36e6, 100e6 / 7, 31.5),
        ({"model": "n210"}, 100e6 / 131, 100e6 / 132, 31.5),
        ({"model": "n210"}, 1e4, 100e6 / 512, 31.5),
        ({"model": "x310"}, 15.36e6, 200e6 / 13, 31.5),
        ({"model": "x310", "master_clock_rate": 184.32e6}, 15.36e6, 15.36e6, 31.5),
        ({"model": "fixed"}, 1e5, 521e3, 73),
    ]
    states = open_each(air, [radio(air, o, sample_rate=r, gain_db=100) for o, r, _, _ in cases])
    assert [state["sample_rate"] for state in states] == pytest.approx([c[2] for c in cases])
    assert [state["gain_db"] for state in states] == [case[3] for case in cases]


@pytest.mark.parametrize(("model", "gap"), [("b200", 2040), ("n210", 363), ("x310", 1996)])
def test_the_packet_after_an_underflow_is_lost(air, model, gap):
    settings = radio(air, {"model": model})
    bursts = [{"samples": 20000}]
    report = run(air, tx=settings, rx=settings, bursts=bursts, tx_hold=[4000, 0.3], linger=0.9)
    [burst] = air.events("burst")
    assert (burst["samples"], burst["lost"], burst["underflows"]) == (20000, gap, 1)
    expected = np.delete(waveform(20000), slice(4000, 4000 + gap))
    np.testing.assert_allclose(on_air(report), expected, atol=STEP)


@pytest.mark.parametrize(
    ("model", "length_tag", "ends"),
    [
        ("x310", "", [(2000, "flag"), (1000, "flag")]),
        ("x310", "packet_len", [(1000, "flag")] * 3),
        ("b200", "", [(1000, "flag")] * 3),
    ],
)
def test_an_x310_loses_the_end_flag_after_an_empty_start(air, model, length_tag, ends):
    settings = radio(air, {"model": model, "tx_delay": 0.3})
    run(air, tx=settings, bursts=[{"samples": 1000}] * 3, length_tag=length_tag)
    assert [(burst["samples"], burst["end"]) for burst in air.events("burst")] == ends


def test_a_fixed_buffer_radio_sends_whole_buffers_and_obeys_no_tag(air):
    settings = radio(air, {"model": "fixed", "buffer": 4096, "tx_delay": 0.2})
    bursts = [{"samples": 5000, "time": 50.0}, {"samples": 5000}]
    report = run(air, tx=settings, rx=settings, bursts=bursts, linger=0.8)
    np.testing.assert_allclose(on_air(report), np.tile(waveform(5000), 2)[:8192], atol=STEP)
    assert report["messages"] == []


def test_an_oscillator_is_off_by_its_ppm_and_an_sbx_is_loud(air):
    tx = radio(air, {"model": "n210", "ppm": 20}, gain_db=6)
    report = run(air, tx=tx, rx=radio(air), bursts=[{"samples": 5000, "level": 0.05}])
    expected = 10 ** (6 / 20) * waveform(5000, 0.05) * np.exp(2j * np.pi * 0.049 * np.arange(5000))
    turn = np.exp(1j * np.angle(np.vdot(expected, on_air(report))))
    np.testing.assert_allclose(on_air(report), expected * turn, atol=3 * STEP)


def test_an_n210_takes_a_rate_that_its_cable_does_not_carry(air):
    settings = radio(air, {"model": "n210"}, sample_rate=100e6 / 3)
    run(air, tx=settings, rx=settings, bursts=[{"samples": 50000}], tx_hold=[4000, 0])
    assert "cable" in {overrun["cause"] for overrun in air.events("overrun")}
    assert air.events("underflow")


FIT_EACH = """
import gc, json, sys
from gnuradio import otfs
from gnuradio.otfs.radio.device import Port, Tuning
from gnuradio.otfs.radio.usrp_device import UsrpDevice
results = []
for device, preset, lo_offset in json.loads(sys.argv[1]):
    tuning = Tuning(device, 2.45e9, rx=Port(30), lo_offset_hz=lo_offset)
    try:
        source = UsrpDevice(tuning, otfs.Link.preset(preset), "rx", 1)
        block, rate, warnings = source.block, source.sample_rate, source.warnings
        assert abs(block.get_samp_rate() - rate) < 1e-3 and block.get_center_freq(0) == 2.45e9
        results.append([block.get_clock_rate(0), rate, warnings])
        del block, source
        gc.collect()
    except ValueError as error:
        results.append(str(error))
print(json.dumps(results))
"""


@pytest.mark.uhd_bridge
def test_every_preset_gets_a_clock_and_a_rate_on_every_model(air):
    cases = [  # the device, the preset, and the clock and rate in megahertz
        ({"model": "b200"}, "b200", 32, 2),
        ({"model": "b200"}, "default", 61.44, 15.36),
        ({"model": "b200"}, "wide", 30.72, 30.72),
        ({"model": "n210"}, "b200", 100, 2),
        ({"model": "n210"}, "default", 100, 100 / 6),
        ({"model": "n210"}, "wide", 100, 25),
        ({"model": "x310"}, "b200", 200, 2),
        ({"model": "x310"}, "default", 184.32, 15.36),
        ({"model": "x310"}, "wide", 184.32, 30.72),
        ({"model": "fixed"}, "default", 61.44, 15.36),
        ({"model": "x310", "master_clock_rate": 200e6}, "default", 200, 200 / 12),
        ({"model": "x310", "master_clock_rate": 184.32e6}, "b200", 184.32, 184.32 / 92),
        ({"model": "b200", "master_clock_rate": 40e6}, "default", 40, 20),
        ({"master_clock_rate": 25e6}, "b200", 25, 25 / 12),
    ]
    results = script(air, FIT_EACH, [(air.device(**o), preset, 0) for o, preset, _, _ in cases])
    for (_, _, clock, rate), result in zip(cases, results, strict=True):
        assert result[:2] == pytest.approx([1e6 * clock, 1e6 * rate])
        said = " ".join(result[2])
        assert ("is resampled" in said) == (rate not in (2, 15.36, 30.72))
        assert ("1 GbE" in said) == (clock > 100 and rate > 25)
        assert len(result[2]) == ("is resampled" in said) + ("1 GbE" in said)


@pytest.mark.uhd_bridge
def test_an_lo_offset_gets_a_faster_clock_or_is_refused(air):
    b200, slow = air.device(model="b200"), air.device(model="b200", master_clock_rate=30.72e6)
    cases = [
        (b200, "wide", 5.7e6),
        (b200, "wide", 18e6),
        (b200, "b200", -20e6),
        (b200, "wide", 21.1e6),
        (b200, "wide", 21.2e6),
        (slow, "wide", 5.8e6),
    ]
    *taken, beyond, own_clock = script(air, FIT_EACH, cases)
    assert [clock for clock, _, _ in taken] == [30.72e6, 61.44e6, 60e6, 61.44e6]
    assert [len(warnings) for _, _, warnings in taken] == [0, 0, 0, 1]
    assert "analog filter" in taken[3][2][0]
    assert "would wrap" in beyond and "the most is 21.12 MHz" in beyond
    assert "would wrap" in own_clock and "the most is 5.76 MHz" in own_clock


@pytest.mark.uhd_bridge
def test_impossible_clocks_and_models_are_refused_by_name(air):
    cases = {
        "needs at least 12 Msamples/s": {"model": "b200", "master_clock_rate": 10e6},
        "must be 200e6 or 184.32e6": {"model": "x310", "master_clock_rate": 120e6},
        "must be 100e6": {"model": "n210", "master_clock_rate": 61.44e6},
        "written like 30.72e6": {"model": "b200", "master_clock_rate": "fast"},
        "model must be one of ideal b200 b210 n210 x310 fixed": {"model": "b300"},
        "reference must be present or absent": {"reference": "maybe"},
    }
    messages = script(air, FIT_EACH, [(air.device(**o), "default", 0) for o in cases.values()])
    for expected, message in zip(cases, messages, strict=True):
        assert expected in message


STOCK_BLOCK = """
import json, sys
from gnuradio import uhd
from gnuradio.otfs.radio import usrp
usrp.LOCK_TIMEOUT_S = 1
results = []
for device, source, lo_offset in json.loads(sys.argv[1]):
    block = usrp.make_block(device, "usrp_source")
    block.set_clock_source(source, 0)
    block.set_samp_rate(30.72e6)
    block.set_center_freq(uhd.tune_request(1e9, lo_offset), 0)
    try:
        usrp.verify(block, usrp.RadioSettings(device, 1e9, 30.72e6))
        results.append(block.get_mboard_sensor("ref_locked", 0).to_bool())
    except ValueError as error:
        results.append(str(error))
    del block
print(json.dumps(results))
"""


@pytest.mark.uhd_bridge
def test_verify_waits_for_a_stock_block_to_lock_and_notices_a_wrap(air):
    present, absent = air.device(model="b200"), air.device(model="b200", reference="absent")
    cases = [(present, "external", 0), (absent, "internal", 0), (absent, "external", 0)]
    locked, internal, unlocked, wrapped = script(
        air, STOCK_BLOCK, [*cases, (present, "internal", 20e6)]
    )
    assert (locked, internal) == (True, False)
    assert "did not lock to its external reference" in unlocked
    assert "frequency mismatch" in wrapped and "tuned to 1030.72" in wrapped


HOP = """
import json, sys, time, pmt
from gnuradio import gr, otfs
from gnuradio.otfs.radio import usrp
device, length_tag = map(json.loads, sys.argv[1:])
link = otfs.Link.preset("b200")
sink = usrp.open_sink(usrp.RadioSettings(device, 2.45e9, 2.5e6), length_tag)
top, source = gr.top_block(), otfs.transmitter(link, length_tag=length_tag, sample_rate=2.5e6)
top.connect(source, sink)
top.start()
for number, hertz in enumerate([2.45e9, 2.4e9, 2.45e9, 2.4e9]):
    data = pmt.init_u8vector(100, [number] * 100)
    source.to_basic_block()._post(pmt.intern("in"), pmt.cons(pmt.to_pmt({"tx_freq": hertz}), data))
    time.sleep(0.2)
top.stop()
top.wait()
print(json.dumps(source.counters["packets"]))
"""


@pytest.mark.parametrize("length_tag", ["packet_len", ""])
def test_tx_freq_moves_whole_resampled_bursts_on_an_x310(air, length_tag):
    listener = start(air, rx=radio(air, frequency_hz=2.4e9, sample_rate=2e6))
    air.wait_for("rx_start", listener)
    assert script(air, HOP, air.device(model="x310"), length_tag) == 4
    packets = otfs.receive(otfs.Link.preset("b200"), finish(air, listener)["samples"])
    assert [packet.data for packet in packets] == [bytes([1] * 100), bytes([3] * 100)]
    assert [(b["end"], b["underflows"]) for b in air.events("burst")] == [("flag", 0)] * 4
