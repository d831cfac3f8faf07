"""`gr_otfs measure` through the real gr-uhd and the virtual radio."""

import csv
import json

import numpy as np
import pytest
from scipy.stats import norm
from support.command import gr_otfs_json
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
