# SPDX-License-Identifier: GPL-3.0-or-later
"""The test pattern and its counter, in a flowgraph and in their example."""

import re

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, gr, otfs
from scipy.stats import norm
from support.grc import Window, play
from support.radio import PrivateAir

LINK = otfs.Link.preset("b200")


def counted(snr_db, deliver_failed, seed=0):
    top, counter, shown = gr.top_block(), otfs.error_counter(seed), blocks.message_debug()
    sender, adder = otfs.transmitter(LINK), blocks.add_cc()
    receiver = otfs.receiver(LINK, "mmse", deliver_failed=deliver_failed)
    noise = analog.noise_source_c(analog.GR_GAUSSIAN, LINK.noise_var(snr_db) ** 0.5, 1)
    top.msg_connect(otfs.pattern_source(LINK, "qpsk-uncoded", 1e4, frames=30), "out", sender, "in")
    top.connect(sender, adder, receiver)
    top.connect(noise, (adder, 1))
    top.msg_connect(receiver, "out", counter, "in")
    top.msg_connect(counter, "status", shown, "store")
    top.run()
    return counter, shown


def test_failed_frames_give_the_bit_error_rate_of_theory():
    counter, shown = counted(7, deliver_failed=True)
    status = counter.status()
    assert (status["frames"], status["frame_errors"], status["missing"]) == (30, 30, 0)
    assert 20 * np.log10(norm.isf(status["ber"])) == pytest.approx(7, abs=0.4)
    assert pmt.to_python(shown.get_message(0))["fer"] == 1


def test_without_the_option_failed_frames_are_only_missing():
    status = counted(11.5, deliver_failed=False)[0].status()
    assert status["bit_errors"] == 0 and 0 < status["missing"] == status["frame_errors"] < 20


def test_another_seed_is_named_and_not_counted():
    counter, _ = counted(30, deliver_failed=True, seed=1)
    assert (counter.counters["foreign"], counter.counters["frames"]) == (30, 0)


def test_the_counter_begins_anew_when_its_settings_change():
    counter, _ = counted(30, deliver_failed=True)
    counter.set_settings(None)
    assert "in 30 frames" in counter.summary()
    counter.set_settings(["qpsk-1/2", 10])
    assert counter.summary() == "No frames yet"


LINES = "[top.otfs_errors, top.ofdm_errors]"


def rates(lines, least=30, most=10**6):
    found = [re.match(r"BER (\S+), .* in (\d+) frames", line) for line in lines]
    return [float(each[1]) for each in found if each and least <= int(each[2]) <= most]


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_both_waveforms_on_one_usrp_link(examples, tmp_path):
    with PrivateAir(tmp_path) as air:
        device = air.device(noise_db=-46)  # at a gain of 0, which is 30 dB down: an SNR of 7 dB
        options = ["--device", device, "--tx-freq", "2.45G", "--rx-freq", "2.45G"]
        with Window(examples / "usrp_measure.py", *options, start=air.start) as window:
            lines = window.until(LINES, lambda lines: len(rates(lines)) == 2)
            assert not window("top.otfs_receiver.counters").get("header")
            window("slide('tx_gain', 20)")
            window.until(LINES, lambda lines: rates(lines, 10) == [0, 0])
            assert "Cause" not in window.output()
    assert 20 * np.log10(norm.isf(rates(lines))) == pytest.approx([7, 7], abs=0.5)


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_as_it_comes_it_plays_and_the_waveforms_differ(examples, tmp_path):
    with PrivateAir(tmp_path) as air, play(examples / "usrp_measure.py", air) as window:
        otfs_ber, ofdm_ber = rates(window.until(LINES, lambda it: len(rates(it, 60)) == 2))
        window("slide('tx_gain', 20)")
        window.until("top.ofdm_receiver.status()['snr_db']", lambda snr_db: snr_db > 25)
        window("slide('tx_gain', 21)")  # counts anew, now that no weak frame waits to be decoded
        window.until(LINES, lambda lines: rates(lines, 40) == [0, 0])
        said = window.output()
    assert "receiver 'OTFS': an SNR of" in said and "receiver 'OFDM': an SNR of" in said
    assert not re.search("prefix|same grid|transmit gain", said), said
    assert 0 < otfs_ber < ofdm_ber / 1.5
