# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's second channel, through the real gr-uhd and libuhd."""

import sys

import numpy as np
import pytest
from gnuradio.otfs.radio import rates
from gnuradio.otfs.radio.usrp import RadioSettings
from support.radio import PrivateAir
from support.station import waveform
from support.stations import RATE, STEP, open_each, radio, run

pytestmark = pytest.mark.real_time
SENT = np.array([waveform(3000), waveform(3000).conj()])


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def cross(air, options, timed=True, tx=(), rx=()):
    """Send SENT. Return the report, both channels, and where the burst begins in them."""
    both = radio(air, {"model": "b210", **options}, channels=2)
    bursts = [{"samples": 3000} | ({"time": 0.5} if timed else {})]
    linger = 0.8 if timed else 0.5
    plan = {"tx": both | dict(tx), "rx": both | dict(rx)}
    if not timed:  # a source of two channels starts 0.1 s late
        plan["tx"]["device"] = plan["rx"]["device"] = both["device"] + ",tx_delay=0.25"
    report = run(air, **plan, bursts=bursts, clock=0, linger=linger)
    rows = [report["samples"], np.fromfile(air.folder / "rx.cf32.1", np.complex64)]
    seconds = air.events("burst")[0]["time"]
    offset, tagged = [each for each in report["times"] if each[1] < seconds][-1]
    length = min(map(len, rows))
    return (
        report,
        np.array([row[:length] for row in rows]),
        offset + round((seconds - tagged) * RATE),
    )


@pytest.mark.parametrize(
    ("options", "matrix"),
    [
        ({}, [[1, 0.6j], [0.8j, 0.9]]),
        ({"matrix": "-0.5:2e-1j:0.3-0.4j:1+1j"}, [[-0.5, 0.2j], [0.3 - 0.4j, 1 + 1j]]),
        ({"matrix": "rank_one", "unconnected": 0}, [[0, 0], [0.8j, 0.8j * 0.6j]]),
    ],
)
def test_the_matrix_and_each_channels_gain_apply(air, options, matrix):
    _, heard, at = cross(air, options, tx={"gain_db": [30, 24]}, rx={"gain_db": [20, 30]})
    expected = np.diag([10**-0.5, 1]) @ matrix @ np.diag([1, 10**-0.3]) @ SENT
    np.testing.assert_allclose(heard[:, at : at + 3000], expected, atol=2 * STEP)


def test_an_untimed_burst_leaves_the_channels_out_of_step(air):
    report, heard, at = cross(air, {"matrix": "cables"}, timed=False)
    np.testing.assert_allclose(heard[0, at : at + 3000], SENT[0], atol=STEP)
    np.testing.assert_allclose(heard[1, at + 100 : at + 3100], SENT[1], atol=STEP)
    assert "no tx_time" in report["stderr"]


def test_an_x310s_second_channel_has_a_phase_of_its_own(air):
    _, heard, at = cross(air, {"model": "x310", "matrix": "cables"})
    turns = heard[:, at : at + 2000] @ SENT[:, :2000].conj().T / np.sum(abs(SENT[0, :2000]) ** 2)
    assert turns[0, 0] == pytest.approx(1, abs=1e-4)
    assert abs(turns[1, 1]) == pytest.approx(1, abs=1e-4) and abs(turns[1, 1] - 1) > 1e-5


def test_noise_is_independent_and_an_overrun_stops_both_channels_for_10_ms(air):
    options = {"noise_db": -40, "noise_db_1": -25, "drop": 50, "drop_every": 200_000}
    report, heard, _ = cross(air, options)
    covariance = np.cov(heard[:, :100_000])
    assert 10 * np.log10(covariance.diagonal().real) == pytest.approx([-40, -25], abs=0.2)
    assert abs(covariance[0, 1]) < 0.02 * 10 ** (-65 / 20)
    offsets, seconds = np.array(report["times"][:2]).T
    assert np.diff(seconds) * RATE - np.diff(offsets) == pytest.approx([10_050], abs=0.01)


B210_LIMITS = """
import sys
from gnuradio.otfs.radio import usrp

def source(device, channels=2):
    block = usrp.make_block(device, "usrp_source", channels=channels)
    block.set_samp_rate(2e6)
    return block

def refusal(block):
    try:
        block.start()
    except (RuntimeError, ValueError) as error:
        return str(error)

for model in ("b210", "x310"):
    block = source(f"{sys.argv[1]},model={model}")
    block.set_center_freq(1e9, 0), block.set_center_freq(2e9, 1)
    print("tuned", model, block.get_center_freq(0))
device = sys.argv[1] + ",model=b210"
block = source(device + ",serial=1")
before = block.get_clock_rate(0)
print("clock", before, refusal(block), block.get_clock_rate(0))
print("other", refusal(usrp.make_block(device + ",serial=1", "usrp_sink", "")))
for hz in ("30.72e6", "30.73e6"):
    print(hz, refusal(source(f"{device},master_clock_rate={hz}")))
"""


@pytest.mark.uhd_bridge
def test_a_b210_shares_its_oscillator_and_its_clock(air):
    done = air.run([sys.executable, "-c", B210_LIMITS, air.device()])
    for line in (
        "tuned b210 2000000000.0",
        "tuned x310 1000000000.0",
        "clock 32000000.0 None 16000000.0",
        "other virtual radio: a B210 cannot stream two channels in one direction and one in",
        "30.72e6 None",
        "30.73e6 virtual radio: with two channels the master clock is at most 30.72 MHz",
    ):
        assert line in done.stdout, done.stdout + done.stderr


def test_bad_settings_of_channels_are_refused_by_name(air):
    cases = [
        ("has 1, and each antenna", radio(air, {"model": "n210"}, channels=2)),
        ("has 2, and each antenna", radio(air, {"model": "x310"}, channels=3)),
        ("not 'RX9'", radio(air, {"model": "b210"}, channels=2, antenna=["RX2", "RX9"])),
        ("unconnected must be a whole number", radio(air, {"unconnected": 2})),
        *(
            ("matrix must be mixed", radio(air, {"matrix": text}))
            for text in (
                "full",
                "1:0:0",
                "1:0:0:",
                "1:0:0:1:0",
                "1:0:0:1+2",
                "1:0:0:1jj",
                "1:0:0:1e9",
            )
        ),
    ]
    loud = radio(air, {"model": "b210"}, channels=2, gain_db=[30, 99])
    *messages, state = open_each(air, [*(settings for _, settings in cases), loud])
    for (expected, _), message in zip(cases, messages, strict=True):
        assert expected in message
    assert state["mismatches"][0].startswith("gain mismatch on channel 1: asked for 99")
    with pytest.raises(ValueError, match="one for each of the 2 channels; not 3"):
        RadioSettings("virtual", 1e9, 1e6, [1, 2, 3], channels=2)


@pytest.mark.parametrize(
    ("rate", "reach_hz", "clock_hz"),
    [(2e6, 1e6, 16e6), (2e6, 9e6, 28e6), (15.36e6, 9e6, 30.72e6), (40e6, 0, 30.72e6)],
)
def test_the_clock_of_a_b210_with_two_channels(rate, reach_hz, clock_hz):
    assert rates.best_clock(rates.FAMILIES["b210"], rate, reach_hz, 2) == clock_hz
