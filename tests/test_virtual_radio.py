# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio and the USRP helpers, through the real gr-uhd and libuhd."""

import os
import signal
import time

import numpy as np
import pytest
from gnuradio.otfs.radio import virtual
from gnuradio.otfs.radio.usrp import RadioSettings
from support.radio import PrivateAir
from support.station import waveform
from support.stations import RATE, STEP, finish, open_each, radio, run, start

pytestmark = pytest.mark.real_time


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def index_of(report, seconds):
    """Where the sample of this time lies in the received file, going by the rx_time tags."""
    offset, tagged = [each for each in report["times"] if each[1] <= seconds + 1e-8][-1]
    return offset + (seconds - tagged) * report["rx"]["sample_rate"]


def heard(report, seconds, count):
    first = round(index_of(report, seconds))
    return report["samples"][first : first + count]


def assert_bursts_arrived(report, bursts):
    for burst in bursts:
        received = heard(report, burst["time"], burst["samples"])
        np.testing.assert_allclose(received, waveform(burst["samples"]), atol=STEP)


def test_bursts_cross_between_processes_and_the_air_is_removed(air):
    receiver = start(air, rx=radio(air, sample_rate=2e6))
    air.wait_for("rx_start", receiver)
    assert [file.stat().st_mode & 0o777 for file in air.files()] == [0o600]
    lengths = [5000, 1, 70001, 300]
    sent = run(air, tx=radio(air, sample_rate=2e6), bursts=[{"samples": n} for n in lengths])
    report = finish(air, receiver)
    bursts = air.events("burst")
    assert [(b["samples"], b["end"], b["timed"]) for b in bursts] == [
        (n, "flag", False) for n in lengths
    ]
    assert_bursts_arrived(report, bursts)
    assert np.count_nonzero(abs(report["samples"]) > 1e-6) == sum(lengths)
    assert len(report["times"]) == 1
    assert sent["tx"]["mismatches"] == []
    assert air.files() == []


def test_timed_bursts_land_on_their_sample_and_a_late_one_is_dropped(air):
    rate = 15.36e6
    times = [100.4, 100.4 + 3001 / rate, 99.0, 100.45]
    settings = radio(air, sample_rate=rate)
    bursts = [{"samples": 3000, "time": each} for each in times]
    report = run(air, tx=settings, rx=settings, bursts=bursts, clock=100, linger=0.7)
    del bursts[2]
    assert_bursts_arrived(report, bursts)
    assert index_of(report, times[1]) == pytest.approx(round(index_of(report, times[1])), abs=0.05)
    assert np.count_nonzero(abs(report["samples"]) > 1e-6) == 9000
    assert [burst["late"] for burst in air.events("burst")] == [False, False, True, False]
    assert [late["time"] for late in air.events("late")] == [pytest.approx(99.0)]


def test_the_tail_of_an_unended_burst_stays_behind(air):
    bursts = [{"samples": 5000, "length": 6000}]
    settings = radio(air, {"model": "x310"})
    report = run(air, tx=settings, rx=settings, bursts=bursts, tx_hold=[4999, 1.0])
    assert 4000 < np.count_nonzero(abs(report["samples"][:450_000]) > 1e-6) < 4999
    assert len(air.events("underflow")) == 1
    assert [burst["end"] for burst in air.events("burst")] == ["stop"]


def test_a_stall_of_the_ideal_radio_is_reported_and_loses_no_sample(air):
    # The long silent burst keeps the flowgraph alive until the first is acknowledged.
    bursts = [{"samples": 20000}, {"samples": 600_000, "level": 0}]
    settings = radio(air, {"model": "ideal"})
    report = run(air, tx=settings, rx=settings, bursts=bursts, tx_hold=[9000, 0.3], linger=0.9)
    assert [burst["underflows"] for burst in air.events("burst")] == [1, 0]
    assert sum("underflow" in message for message in report["messages"]) == 1
    assert sum("burst_ack" in message for message in report["messages"]) == 1
    on_air = report["samples"][abs(report["samples"]) > 1e-6]
    np.testing.assert_allclose(on_air, waveform(20000), atol=STEP)


def test_a_receiver_joins_a_running_stream_and_follows_it_round_the_ring(air):
    transmitter = start(air, tx=radio(air), bursts=[{"samples": 9973}], repeat=True, linger=60)
    air.wait_for("burst", transmitter)
    receiver = start(air, rx=radio(air))
    air.wait_for("rx_start", receiver)
    air.wait_for("burst", transmitter, len(air.events("burst")) + 170)
    report = finish(air, receiver)
    began = report["times"][0][1]
    ended = began + len(report["samples"]) / RATE
    bursts = [burst for burst in air.events("burst") if began < burst["time"] < ended - 0.01]
    assert len(bursts) > 100
    assert_bursts_arrived(report, bursts)


def test_a_slow_receiver_overruns_and_its_new_time_is_right(air):
    settings = radio(air, {"rx_buffer": 0.1})
    bursts = [{"samples": 4000, "time": 0.9}]
    report = run(
        air, tx=settings, rx=settings, bursts=bursts, clock=0, rx_hold=[1000, 0.5], linger=1.2
    )
    overruns = air.events("overrun")
    assert overruns[0]["cause"] == "slow" and overruns[0]["samples"] > 0.1 * RATE
    assert len(report["times"]) == len(overruns) + 1
    assert_bursts_arrived(report, bursts)


def test_an_overrun_is_injected_at_a_point_of_a_burst(air):
    settings = radio(air, {"drop": 700, "drop_burst": 1, "drop_offset": 1234})
    report = run(air, tx=settings, rx=settings, bursts=[{"samples": 5000}] * 3)
    first, cut, last = air.events("burst")
    assert_bursts_arrived(report, [first, last])
    expected = np.delete(waveform(5000), slice(1234, 1934))
    np.testing.assert_allclose(heard(report, cut["time"], 4300), expected, atol=STEP)
    [_, (offset, seconds)] = report["times"]
    assert offset == round(index_of(report, cut["time"])) + 1234
    assert seconds == pytest.approx(cut["time"] + 1934 / RATE, abs=1e-8)


def test_periodic_overruns_and_the_noise_floor(air):
    options = {"drop": 50, "drop_every": 100_000, "noise_db": -40}
    receiver = start(air, rx=radio(air, options, gain_db=36))
    air.wait_for("overrun", receiver, 5)
    report = finish(air, receiver)
    offsets, seconds = np.array(report["times"]).T
    assert set(np.diff(offsets)) == {100_000}
    np.testing.assert_allclose(np.diff(seconds), 100_050 / RATE, atol=1e-8)
    noise = report["samples"][: 1 << 18]
    power = np.mean(abs(noise) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-34, abs=0.2)
    assert np.mean(abs(noise) ** 4) / power**2 == pytest.approx(2, abs=0.1)
    correlation = abs(np.fft.ifft(abs(np.fft.fft(noise)) ** 2))
    assert correlation[1:].max() < 0.03 * correlation[0]


def test_gains_scale_and_both_converters_clip(air):
    bursts = [{"samples": 2000, "level": level} for level in (0.01, 0.2, 0.5)]
    report = run(air, tx=radio(air, gain_db=20), rx=radio(air, gain_db=46), bursts=bursts)
    logged = air.events("burst")
    assert [burst["clipped"] > 0 for burst in logged] == [False, False, True]
    for burst, event in zip(bursts, logged, strict=True):
        sent = np.clip(waveform(2000, burst["level"]).view(float), -1, 1)
        expected = np.clip(sent * 10 ** (6 / 20), -1, 1).view(complex)
        np.testing.assert_allclose(heard(report, event["time"], 2000), expected, atol=2 * STEP)


def test_tuning_apart_gives_an_offset_and_lo_offsets_give_none(air):
    tx = radio(air, frequency_hz=2.45e9 + 12345, lo_offset_hz=5e6, clock_source="External")
    rx = radio(air, lo_offset_hz=-3e6, antenna="tx/rx")
    report = run(air, tx=tx, rx=rx, bursts=[{"samples": 50000}])
    expected = waveform(50000) * np.exp(2j * np.pi * 12345 / RATE * np.arange(50000))
    received = heard(report, air.events("burst")[0]["time"], 50000)
    turn = np.exp(1j * np.angle(np.vdot(expected, received)))
    np.testing.assert_allclose(received, expected * turn, atol=2 * STEP)
    settings = {(each["side"], each["name"]): each["value"] for each in air.events("setting")}
    assert settings["tx", "oscillator_hz"] == 2.455e9 + 12345
    assert settings["rx", "oscillator_hz"] == 2.447e9
    assert settings["rx", "antenna"] == "TX/RX"
    assert settings["both", "clock_source"] == "external"


def test_an_echo_has_its_delay_its_level_and_its_doppler_shift(air):
    rx = radio(air, {"echoes": "7/-6/450:1000/-12/-100000"})
    report = run(air, tx=radio(air), rx=rx, bursts=[{"samples": 50000}])
    received = heard(report, air.events("burst")[0]["time"], 52000)
    sent, seconds = np.pad(waveform(50000), (0, 2000)), np.arange(52000) / RATE
    paths = [
        np.roll(sent, round(delay * RATE)) * np.exp(2j * np.pi * hertz * seconds)
        for delay, hertz in [(0, 0), (7e-6, 450), (1e-3, -1e5)]
    ]
    gains = np.linalg.lstsq(np.transpose(paths), received, rcond=None)[0]
    assert 20 * np.log10(abs(gains)) == pytest.approx([0, -6, -12], abs=0.01)
    np.testing.assert_allclose(received, gains @ paths, atol=1e-3)


@pytest.mark.parametrize(("clock", "true_rate"), [(10.5e6, 10.5e6 / 11), (10.4e6, 1.04e6)])
def test_a_rounded_rate_is_reported_and_really_used(air, clock, true_rate):
    rx = radio(air, {"master_clock_rate": clock}, gain_db=30)
    report = run(air, tx=radio(air), rx=rx, bursts=[{"samples": 30000}])
    assert report["rx"]["sample_rate"] == pytest.approx(true_rate)
    [mismatch] = report["rx"]["mismatches"]
    assert "sample rate mismatch" in mismatch and "master_clock_rate" in mismatch
    assert mismatch in report["stderr"]
    first = index_of(report, air.events("burst")[0]["time"])
    indices = np.arange(round(first) + 50, round(first) + 28000)
    expected = waveform((indices - first) * RATE / true_rate)
    np.testing.assert_allclose(report["samples"][indices], expected, atol=1e-3)


def test_transmitters_share_an_air_by_frequency_and_a_killed_one_does_no_harm(air):
    receiver = start(air, rx=radio(air))
    air.wait_for("rx_start", receiver)
    elsewhere = radio(air, frequency_hz=2.4e9)
    victim = start(air, tx=elsewhere, bursts=[{"samples": 50000}], repeat=True, linger=60)
    air.wait_for("burst", victim)
    run(air, tx=radio(air), bursts=[{"samples": 777}])
    victim.send_signal(signal.SIGKILL)
    victim.wait()
    run(air, tx=radio(air), bursts=[{"samples": 888}], linger=0.8)
    report = finish(air, receiver)
    assert_bursts_arrived(report, [b for b in air.events("burst") if b["samples"] < 1000])
    assert np.count_nonzero(abs(report["samples"]) > 1e-6) == 777 + 888
    assert air.files() == []


def test_the_air_of_a_killed_process_is_cleared_by_the_next(air):
    receiver = start(air, rx=radio(air))
    air.wait_for("rx_start", receiver)
    receiver.kill()
    receiver.wait()
    open_each(air, [radio(air, {"air": air.name + "-next"})])
    assert air.files() == []


def test_the_clock_is_real_time(air):
    before = time.monotonic()
    report = run(air, tx=radio(air), rx=radio(air), bursts=[{"samples": 10}], linger=0.6)
    assert 0.2 < len(report["samples"]) / RATE < time.monotonic() - before


def test_usual_rates_are_exact_and_a_limited_gain_is_reported(air):
    rates = [1e6, 2e6, 7.68e6, 15.36e6, 30.72e6, 61.44e6]
    settings = [radio(air, sample_rate=rate) for rate in rates] + [radio(air, gain_db=100)]
    *exact, loud = open_each(air, settings)
    assert [(each["sample_rate"], each["mismatches"]) for each in exact] == [(r, []) for r in rates]
    assert loud["gain_db"] == 76 and "from 0 to 76 dB" in loud["mismatches"][0]


def test_bad_settings_are_refused_by_name(air):
    cases = {
        "antenna must be one of TX/RX, RX2": radio(air, antenna="RX9"),
        "clock_source must be one of internal": radio(air, clock_source="atomic"),
        "Give frequency_hz in hertz": radio(air, frequency_hz=2450),
        "smaller lo_offset_hz": radio(air, lo_offset_hz=100e6),
        "unknown argument 'nosie_db'": radio(air, {"nosie_db": -3}),
        "noise_db must be a number": radio(air, {"noise_db": "loud"}),
        "echoes must be none, train": radio(air, {"echoes": "1001/0/0"}),
        "air must be 1 to 64": radio(air, {"air": "a/b"}),
        "give drop=SAMPLES with": radio(air, {"drop": 5}),
        "cannot write log=": radio(air, {"log": air.folder / "none" / "log"}),
        "no radio matches": radio(air, device="type=soapy"),
    }
    for expected, message in zip(cases, open_each(air, list(cases.values())), strict=True):
        assert expected in message


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"frequency_hz": None}, "frequency_hz is missing"),
        ({"frequency_hz": 0}, "frequency_hz must be"),
        ({"sample_rate": float("nan")}, "sample_rate must be"),
        ({"gain_db": "high"}, "gain_db must be"),
        ({"antenna": 2}, "antenna must be"),
        ({"device": None}, "device must be"),
    ],
)
def test_settings_are_checked_before_any_device_is_touched(change, expected):
    with pytest.raises(ValueError, match=expected):
        RadioSettings(**{"device": "virtual", "frequency_hz": 1e9, "sample_rate": 1e6, **change})


def test_shorthand(air, monkeypatch):
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", "/mine")
    assert virtual.device_arguments("virtual") == "type=soapy,driver=otfs_virtual"
    assert virtual.device_arguments("virtual,air=a") == "type=soapy,driver=otfs_virtual,air=a"
    assert virtual.device_arguments("type=b200,name=virtual") == "type=b200,name=virtual"
    assert os.environ["SOAPY_SDR_PLUGIN_PATH"] == f"{virtual.PLUGIN_FOLDER}:/mine"
    monkeypatch.setattr(virtual, "PLUGIN_FOLDER", air.folder)
    with pytest.raises(ValueError, match="libsoapysdr-dev"):
        virtual.device_arguments("virtual")
