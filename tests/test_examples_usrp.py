# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio examples, through the real gr-uhd or gr-soapy and the virtual radio."""

import contextlib
import re
import sys
import time

import numpy as np
import pytest
from support.grc import Window, play
from support.radio import PrivateAir, need_bridge

pytestmark = pytest.mark.real_time


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def has_packets(shown):
    return shown["packets"].isdigit() and int(shown["packets"]) >= 40


def settings(air, side, name):
    """Each value that the setting was given, rounded."""
    events = air.events("setting")
    return {round(e["value"]) for e in events if (e["side"], e["name"]) == (side, name)}


@pytest.mark.uhd_bridge
def test_a_transmitter_reaches_a_receiver_in_another_process(examples, air):
    heard = [
        "--device",
        air.device(model="b200", master_clock_rate=25e6, noise_db=-40),
        "--freq",
        "2.45G",
    ]
    sent = ["--device", air.device(model="x310", master_clock_rate=184.32e6), "--freq", "2.450005G"]
    with Window(examples / "usrp_receiver.py", *heard, start=air.start) as receiver:
        receiver.until("panel()", lambda shown: shown["packets"] == "0")
        with Window(examples / "usrp_transmitter.py", *sent, start=air.start) as transmitter:
            shown = receiver.until("panel()", has_packets)
            assert float(shown["frequency_offset_hz"].split()[0]) == pytest.approx(5, abs=0.05)
            assert receiver.until("circled()")[0] == pytest.approx([0, 0], abs=20)
            transmitter("choose('mcs', '16qam-1/2')")
            receiver.until("panel()", lambda shown: shown["mcs"] == "16qam-1/2")
            receiver("slide('rx_gain', 50)")
            receiver.until("panel()", lambda shown: shown["verdict"].startswith("Clipping"))
    assert [burst["end"] for burst in air.events("burst")[:40]] == ["flag"] * 40
    assert settings(air, "tx", "gain_db") == {0}
    assert settings(air, "rx", "sample_rate") == {round(25e6 / 12)}
    assert settings(air, "tx", "sample_rate") == {round(184.32e6 / 92)}


@pytest.mark.uhd_bridge
def test_the_transceiver_hears_itself_and_names_overruns(examples, air):
    device = air.device(model="n210", noise_db=-40, drop=60_000, drop_burst=10, drop_offset=1000)
    arguments = ["--device", device, "--tx-freq", "915M", "--rx-freq", "915M"]
    with Window(examples / "usrp_transceiver.py", *arguments, start=air.start) as window:
        assert int(window.until("panel()", has_packets)["overrun"]) >= 1
    assert settings(air, "tx", "gain_db") == {0}


def test_soapy_radios_that_send_whole_buffers_carry_every_packet(examples, air):
    def arguments(**options):
        return [
            "--device",
            air.device(model="fixed", **options).partition(",")[2],
            "--freq",
            "915M",
        ]

    with Window(examples / "soapy_receiver.py", *arguments(ppm=0), start=air.start) as receiver:
        receiver.until("panel()", lambda shown: shown["packets"] == "0")
        sent = arguments(tx_delay=0.2)
        with Window(examples / "soapy_transmitter.py", *sent, start=air.start) as transmitter:
            shown = receiver.until("panel()", has_packets)
            assert float(shown["frequency_offset_hz"].split()[0]) == pytest.approx(18.3, abs=0.05)
            # The last packets fill no buffer: only the zeros behind them push them out.
            transmitter("top.strobe.set_period(2000)")
            count = "top.transmitter.counters['packets']"
            receiver.until("panel()", lambda shown: int(shown["packets"]) == transmitter(count))
        receiver("slide('rx_gain', 76)")  # gr-soapy would raise: the radio's most is 73
    assert settings(air, "rx", "gain_db") == {30, 73}
    assert settings(air, "tx", "gain_db") == {0}


def test_a_soapy_example_runs_at_a_rate_that_its_radio_offers(examples, air, monkeypatch):
    """A HackRF has 16 Msamples/s, and not the 15.36 of the preset `default`."""
    program = air.folder / "wider.py"
    text = (examples / "soapy_transmitter.py").read_text()
    program.write_text(re.sub(r"(self\.link = link = ).*", r"\1otfs.Link()", text))
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    device = air.device(model="hackrf").partition(",")[2]
    running = air.python(program, "--device", device)
    while not settings(air, "tx", "gain_db"):  # which the flowgraph's own sink sets
        assert running.poll() is None, running.communicate()
        time.sleep(0.01)
    assert settings(air, "tx", "sample_rate") == {16_000_000}
    assert settings(air, "tx", "bandwidth_hz") == {14_000_000}


@pytest.mark.parametrize(
    ("program", "arguments", "message"),
    [
        ("usrp_transmitter.py", ["--device", "type=b200"], "give --freq in hertz"),
        ("usrp_receiver.py", ["--device", ""], "give --freq in hertz"),
        ("usrp_measure.py", ["--device", "type=b200"], "give --tx-freq and --rx-freq"),
        ("usrp_transceiver.py", ["--rx-freq", "915M"], "give --tx-freq and --rx-freq"),
        ("usrp_modem.py", ["--tx-freq", "915M"], "give --tx-freq and --rx-freq"),
        pytest.param(
            "usrp_transmitter.py",
            ["--freq", "2450"],
            "frequency mismatch",
            marks=pytest.mark.uhd_bridge,
        ),
        ("soapy_transmitter.py", ["--driver", "hackrf"], "give --freq in hertz"),
    ],
)
def test_nothing_is_sent_without_a_frequency(
    examples, air, monkeypatch, program, arguments, message
):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    done = air.run([sys.executable, examples / program, "--device", air.device(), *arguments])
    assert done.returncode == 1
    assert message in done.stderr
    assert not air.events("burst") and not air.events("rx_start")


@pytest.mark.uhd_bridge
def test_the_modem_is_free_of_errors_also_after_a_lost_frame(examples, air):
    device = air.device(model="n210", noise_db=-35, drop=3000, drop_burst=10, drop_offset=4000)
    arguments = ["--device", device, "--tx-freq", "915.02M", "--rx-freq", "915M"]
    with Window(examples / "usrp_modem.py", *arguments, start=air.start) as window:
        counters = "top.frame_receiver.counters"
        assert window.until(counters, lambda seen: seen.get("frames", 0) >= 50)["lost"] >= 1
        window.until("percentages()", lambda shown: shown and shown[0] < 0.01)
        window.until("top.frames_shown", lambda text: re.match(r"\d\d+ received, [1-9]", text))
    assert [burst["end"] for burst in air.events("burst")[:40]] == ["flag"] * 40


@pytest.mark.parametrize(
    "programs",
    [
        ["usrp_transceiver.py"],
        ["usrp_2x2.py"],
        ["usrp_receiver.py", "usrp_transmitter.py"],
        ["usrp_diversity.py", "usrp_transmitter.py"],
        ["soapy_receiver.py", "soapy_transmitter.py"],
    ],
    ids=lambda programs: programs[0],
)
def test_play_needs_no_frequency_and_shows_the_echoes(examples, air, programs):
    def has_both_echoes(paths):  # 450 and -680 Hz from the direct path
        shifts = sorted(doppler for _, doppler in paths[:3])
        return len(shifts) == 3 and np.allclose(np.diff(shifts), [680, 450], atol=60)

    if programs[0].startswith("usrp"):
        need_bridge()
    with contextlib.ExitStack() as stack:
        windows = [stack.enter_context(play(examples / it, air)) for it in programs]
        windows[0].until("panel()", has_packets)
        windows[0].until("circled()", has_both_echoes)
        windows[0].until("panel()", lambda shown: int(shown["packets"]) >= 100)
        assert "transmit gain" not in windows[0].output()


@pytest.mark.uhd_bridge
def test_the_modem_plays_as_it_comes(examples, air):
    with play(examples / "usrp_modem.py", air) as window:
        window.until("top.frame_receiver.counters", lambda seen: seen.get("frames", 0) >= 50)
        window.until("percentages()", lambda shown: shown and shown[0] < 0.2)
