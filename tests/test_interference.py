# SPDX-License-Identifier: GPL-3.0-or-later
"""The link beside other transmitters, and the radio model that stands in for them."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.sync.interference import Effort, suppress
from support import air
from support.flowgraph import run
from support.packets import hear
from support.trials import INTERFERERS, adding, cable, through

B200, DEFAULT = otfs.Link.preset("b200"), otfs.Link()
presets = pytest.mark.parametrize("link", [B200, DEFAULT], ids=["b200", "default"])


@presets
@pytest.mark.parametrize("name", INTERFERERS)
def test_95_percent_are_delivered_and_the_cause_is_named(link, name):
    mcs, snr_db, make = INTERFERERS[name]
    packets, status = through(link, mcs, adding(make), snr_db, 60, 15)
    assert len(packets) >= 57
    assert status["interfered"] > 0
    assert status["cause"] == "interference"


@pytest.mark.parametrize("name", ["tone", "band", "pulses"])
def test_turned_off_it_lets_them_through(name):
    mcs, snr_db, make = INTERFERERS[name]
    packets, status = through(B200, mcs, adding(make), snr_db, 20, suppress_interference=False)
    assert (len(packets), status["interfered"]) == (0, 0)


@presets
@pytest.mark.parametrize("name", ["tone", "band", "pulses"])
def test_it_works_on_a_fading_channel_between_radios_that_are_tuned_apart(link, name):
    mcs, snr_db, make = INTERFERERS[name]

    def channel(rng, samples):
        return air.shifted(air.eva(rng, samples, link.sample_rate, 300), 0.0245) + 0.05

    assert len(through(link, mcs, adding(make, channel), snr_db, 40)[0]) >= 38


@presets
@pytest.mark.parametrize("over_db", [-10, 0, 10, 40])
def test_a_tone_of_any_strength_is_taken_out(link, over_db):
    medium = adding(lambda rng, size: air.tone(rng, size, 0.0731, over_db))
    packets, _ = through(link, "64qam-3/4", medium, 30, 10)
    assert len(packets) == 10
    assert 20 < np.median([packet.snr_db for packet in packets]) < 31


@presets
def test_several_kinds_at_once(link):
    def make(rng, size):
        tones = air.tone(rng, size, -0.11, 20) + air.tone(rng, size, -0.03, 15)
        return tones + air.band_noise(rng, size, 0.1, 1 / 16, 20) + air.pulses(rng, size, 50, 30)

    assert len(through(link, "qpsk-1/3", adding(make), 20, 20)[0]) >= 19


@presets
def test_a_tone_that_sweeps_like_an_oven(link):
    def make(rng, size):
        cycles = 0.1 + 0.1 * np.sin(2 * np.pi * 120 / link.sample_rate * np.arange(size))
        return 2.5 * np.exp(2j * np.pi * np.cumsum(cycles))

    assert len(through(link, "qpsk-1/2", adding(make), 20, 20)[0]) >= 19


@presets
@pytest.mark.parametrize(("mcs", "snr_db"), [("qpsk-1/2", 5), ("64qam-3/4", 24)])
def test_without_interference_it_loses_no_frame_that_arrives_without_it(link, mcs, snr_db):
    def medium(rng, samples):
        return air.eva(rng, samples, link.sample_rate, 120)

    (on, status), (off, _) = (
        through(link, mcs, medium, snr_db, 60, 6, detector="mmse", suppress_interference=each)
        for each in (True, False)
    )
    assert 10 < len(off) < 60
    assert {packet.data for packet in off} <= {packet.data for packet in on}
    assert status["cause"] != "interference"


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("name", "most_error"), [("tone", 0.005), ("band", 0.25), ("pulses", 0.05)]
)
def test_what_is_left_is_the_signal(name, most_error):
    rng = np.random.default_rng(0)
    signal = otfs.transmit(DEFAULT, [b""])
    assert suppress(DEFAULT.layout, signal[None], 0, Effort.LAST_RESORT)[1] is None
    added = INTERFERERS[name][2](rng, signal.size).astype(np.complex64)
    [cleaned], found = suppress(DEFAULT.layout, (signal + added)[None], 0, Effort.THOROUGH)
    assert np.var(cleaned - signal) < most_error * np.var(signal)
    assert found.power == pytest.approx(np.var(added) / np.var(cleaned), rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_interference_alone_is_no_frame(seed):
    rng = np.random.default_rng(seed)
    for _, _, make in INTERFERERS.values():
        packets, status = through(
            B200, "qpsk-1/2", adding(make, lambda _, x: 0 * x), rng.uniform(0, 40), 20, 20, seed
        )
        assert (packets, status["header"], status["crc"]) == ([], 0, 0)


RATE = 2e6
MODELLED = {
    "tone": {"tone_db": 20, "tone_hz": 123e3},
    "band": {"band_db": 20, "band_hz": -200e3, "band_duty": 0.5, "on_time_s": 1e-3},
    "pulses": {"pulse_db": 30},
}


@pytest.mark.parametrize("name", MODELLED)
def test_a_flowgraph_gets_through_the_radio_models_interference(name):
    sent = [bytes([i]) * 100 for i in range(20)]
    samples = np.pad(otfs.transmit(B200, sent), 2000)
    for suppressing, least, most in ((True, 19, 20), (False, 0, 2)):
        model = otfs.radio_model(RATE, 49e3, gain_db=-32, **MODELLED[name])
        assert (
            least
            <= len(hear(samples, model, otfs.receiver(B200, suppress_interference=suppressing)))
            <= most
        )


def test_the_radio_model_adds_what_each_setting_says():
    def added(max_items=None, **settings):
        model = otfs.radio_model(RATE, full_scale=1e3, signal_level=1, **settings)
        return run(np.zeros(2**17), model, max_items=max_items)[0][: 2**17 - 64]

    tone = added(5000, **MODELLED["tone"])
    assert abs(tone - 10 * np.exp(2j * np.pi * 123e3 / RATE * np.arange(tone.size))).max() < 1e-3

    band = added(5000, band_db=10, band_hz=-200e3, band_width_hz=100e3)
    power, hz = abs(np.fft.fft(band)) ** 2, np.fft.fftfreq(band.size, 1 / RATE)
    assert np.var(band) == pytest.approx(10, rel=0.05)
    assert power[abs(hz + 200e3) < 55e3].sum() > 0.999 * power.sum()
    assert power[abs(hz + 200e3) < 25e3].sum() == pytest.approx(power.sum() / 2, rel=0.1)
    assert np.mean(added(band_db=0, band_duty=0.3) != 0) == pytest.approx(0.3, abs=0.03)

    pulses = added(5000, pulse_db=30, pulse_duty=0.1, on_time_s=10e-6)
    on = pulses != 0
    assert on.mean() == pytest.approx(0.1, rel=0.1)
    assert np.var(pulses[on]) == pytest.approx(1000, rel=0.05)
    assert on.sum() / np.sum(on[1:] & ~on[:-1]) == pytest.approx(20, abs=0.5)


def test_the_radio_model_compresses_like_rapps_amplifier():
    levels = np.repeat(np.geomspace(0.01, 2, 20), 100).astype(np.complex64)
    out = run(levels, otfs.radio_model(RATE, backoff_db=3))[0]
    assert out[50:1900:100] == pytest.approx(air.compressed(levels, 3)[50:1900:100], rel=1e-3)


@pytest.mark.parametrize(
    "setting", [{"tone_hz": 2e6}, {"band_duty": 2}, {"pulse_db": "loud"}, {"on_time_s": 1e-9}]
)
def test_a_bad_setting_of_the_radio_model_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        otfs.radio_model(RATE, **setting)


def test_a_clean_link_reports_nothing():
    _, status = through(DEFAULT, "qpsk-1/2", cable, 15, 10)
    assert (status["interfered"], status["cause"], status["advice"]) == (0, "none", "")
