# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure` through the real gr-uhd and the virtual radio."""

import csv
import json
import signal
import sys

import numpy as np
import pytest
from scipy.stats import norm
from support.command import gr_otfs_json, wait_until
from support.radio import PrivateAir

pytestmark = pytest.mark.real_time
MEASURE, BOTH = ["gr_otfs", "measure"], ["--waveform", "otfs", "ofdm"]
SLOW = """
import time
def detect(received, channel, prior):
    time.sleep(0.05)
    mean, gain = channel.solve(received, channel.noise_var)
    return mean / gain, None
"""
LATE = """
import sys
from gnuradio.otfs import cli
from gnuradio.otfs.blocks import burst_times
timer, leads = burst_times.BurstTimer.open_burst, [0.1, -0.05]
def second_is_late(self, tags):
    burst_times.LEAD_S = leads.pop(0) if leads else 0.1
    return timer(self, tags)
burst_times.BurstTimer.open_burst = second_is_late
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.fixture
def air(tmp_path):
    with PrivateAir(tmp_path) as air:
        yield air


def measured(air, preset, plan, receiving=(), sender=None, **device):
    """The results of a run in two processes. A busy computer may lose some frames of it."""
    common = ["--preset", preset, "--freq", "2.45G", "--usrp"]
    listening = air.start(
        [*MEASURE, "receive", *common, air.device(**device), *receiving, "--json"]
    )
    air.wait_for("rx_start", listening)
    sent = air.run([*MEASURE, "send", *common, air.device(**sender or {}), *plan], timeout=120)
    assert sent.returncode in (0, 1), sent.stderr
    out, errors = listening.communicate(timeout=120)
    results = json.loads(out)
    assert listening.returncode == (not results["complete"]), errors
    assert all(point["frames"] >= point["frames_planned"] / 2 for point in results["points"])
    return results


@pytest.mark.parametrize(("preset", "frames"), [("b200", 40), ("default", 10)])
def test_uncoded_qpsk_in_noise_follows_theory(air, preset, frames):
    plan = [*BOTH, "--mcs", "qpsk-uncoded", "--channel", "awgn", "--snr", 0, 8, "--frames", frames]
    points = measured(air, preset, plan)["points"]
    assert len(points) == 4
    for point in points:
        assert 20 * np.log10(norm.isf(point["ber"])) == pytest.approx(point["snr_db"], abs=0.5)


def test_a_fading_channel_follows_the_simulator(air):
    plan = [*BOTH, "--mcs", "16qam", "--detector", "mmse", "--speed", 500, "--frames", 40]
    points = measured(air, "b200", [*plan, "--snr", 14], sender={"model": "b200", "ppm": 3})[
        "points"
    ]
    near = ["--snr", 13.5, 14.5, "--whole-link", "--workers", 1]
    simulated = gr_otfs_json("ber", "--preset", "b200", *plan, *near)["points"]
    for point, worse, better in zip(points, simulated[::2], simulated[1::2], strict=True):
        if point["done"]:  # it met the same forty channels
            assert better["ber"] < point["ber"] < worse["ber"]
        assert point["ber_low"] < worse["ber"] and better["ber"] < point["ber_high"]


def test_each_gain_lands_on_its_own_frames(air):
    device = air.device(model="b200", noise_db=-40)
    done = air.run(
        [
            *(*MEASURE, "both", "--preset", "b200", "--usrp", device, "--freq", "2.45G", *BOTH),
            *(
                "--gain",
                0,
                20,
                30,
                "--frames",
                36,
                "--detector",
                "mmse",
                "--log",
                "log.csv",
                "--json",
            ),
        ]
    )
    assert json.loads(done.stdout)["radios"]["transmitter"]["device"] == device
    frames = [row for row in csv.DictReader((air.folder / "log.csv").open()) if row["evm"]]
    for gain, level in ((30, -12), (20, -22), (0, -37.9)):  # the last with the receiver's noise
        levels = [float(row["level_dbfs"]) for row in frames if float(row["gain_db"]) == gain]
        assert len(levels) > 30 and levels == pytest.approx([level] * len(levels), abs=0.7)


@pytest.mark.uhd_bridge
def test_neither_overruns_nor_a_slow_detector_look_like_a_bad_channel(air):
    (air.folder / "slow.py").write_text(SLOW)
    options = ["--detector", "slow.py:detect", "--capture", "air.sigmf-meta"]
    drop = {"drop": 7000, "drop_burst": 1, "drop_offset": 100_000}
    results = measured(air, "b200", ["--frames", 50], options, {"model": "n210"}, **drop)
    [point] = results["points"]
    assert point["frame_errors"] == 0 and point["frames_overrun"] >= 2
    assert any("overrun at the receiver" in said for said in results["diagnosis"])
    [again] = gr_otfs_json("measure", "receive", "--iq", air.folder / "air.sigmf-meta", status=1)[
        "points"
    ]
    assert (again["frames"], again["frames_overrun"]) == (point["frames"], point["frames_overrun"])
    captures = json.loads((air.folder / "air.sigmf-meta").read_text())["captures"]
    assert captures[-1]["core:global_index"] - captures[-1]["core:sample_start"] >= 7000


@pytest.mark.uhd_bridge
def test_two_channels_follow_theory_until_ctrl_c_at_the_sender_ends_the_receiver(air):
    device = air.device(model="b210", matrix="cables")
    common = ["--preset", "b200", "--freq", "2.45G", "--usrp", device, "--antennas", 2]
    listening = air.start([*MEASURE, "receive", *common, "--idle", 1000, "--out", "run.json"])
    air.wait_for("rx_start", listening)
    plan = ["--streams", 1, 2, "--waveform", "otfs", "--mcs", "qpsk-uncoded", "--snr", 5]
    sending = air.start([*MEASURE, "send", *common, *plan, "--frames", 10**6, "--detector", "mmse"])
    wait_until((air.folder / "run.partial.json").exists)
    sending.send_signal(signal.SIGINT)
    sending.communicate(timeout=60)
    listening.communicate(timeout=120)
    results = json.loads((air.folder / "run.json").read_text())
    assert not any("one to one" in said for said in results["diagnosis"])
    for point, snr_db in zip(results["points"], (8.01, 5), strict=True):
        assert 20 * np.log10(norm.isf(point["ber"])) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.uhd_bridge
def test_one_b210_has_diversity_and_a_late_train_is_no_bad_channel(air):
    radio = ["--preset", "b200", "--usrp", air.device(model="b210"), "--freq", "2.45G"]
    plan = ["--antennas", 2, "--waveform", "otfs", "--frames", 6, "--json"]
    done = air.run([sys.executable, "-c", LATE, "measure", "both", *radio, *plan])
    results = json.loads(done.stdout)
    [point] = results["points"]
    assert point["frame_errors"] == 0 < point["frames"]
    assert any("sent again" in said for said in results["warnings"])
    assert point["measured_snr_db_0"] - point["measured_snr_db_1"] == pytest.approx(1.9, abs=1)
