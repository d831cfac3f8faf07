# SPDX-License-Identifier: GPL-3.0-or-later
"""The examples with two antennas, through the real gr-uhd and the virtual radio."""

import pytest
from support.grc import Window
from support.radio import PrivateAir

pytestmark = [pytest.mark.real_time, pytest.mark.uhd_bridge]
MAPS = "[len(each.picture.paths) for each in top.channel_map.widget.maps if each.picture]"


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def has_packets(shown):
    return shown["packets"].isdigit() and int(shown["packets"]) >= 20


def decibels(shown, key):
    return [float(shown[f"{key}_{antenna}"].split()[0]) for antenna in (0, 1)]


def test_diversity_needs_no_change_at_the_transmitter(examples, air):
    heard = air.device(model="b210", noise_db=-40, noise_db_1=-34, matrix="1:0:0.5j:0")
    freq = ["--freq", "2.45G"]
    with Window(examples / "usrp_diversity.py", "--device", heard, *freq, start=air.start) as rx:
        rx.until("panel()", lambda shown: shown["packets"] == "0")
        sent = ["--device", air.device(model="x310"), *freq]
        with Window(examples / "usrp_transmitter.py", *sent, start=air.start):
            shown = rx.until("panel()", has_packets)
            assert decibels(shown, "level_dbfs") == pytest.approx([-12, -18], abs=0.5)
            assert decibels(shown, "snr_db") == pytest.approx([31, 19], abs=2)
            rx.until(MAPS, lambda circled: circled == [1, 1])


def test_2_x_2_times_every_burst_by_the_sinks_clock(examples, air):
    device = air.device(model="x310", noise_db=-40)
    arguments = ["--device", device, "--tx-freq", "915M", "--rx-freq", "915M"]
    with Window(examples / "usrp_2x2.py", *arguments, start=air.start) as window:
        shown = window.until("panel()", has_packets)
        assert min(decibels(shown, "snr_db")) > 25
        window.until(MAPS, lambda circled: circled == [1, 1])
        window("choose('mcs', '64qam-3/4')")
        window.until("panel()", lambda shown: shown["mcs"] == "64qam-3/4")
    assert {(each["channels"], each["timed"]) for each in air.events("burst")} == {(2, True)}
