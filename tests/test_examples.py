# SPDX-License-Identifier: GPL-3.0-or-later
"""The examples that need no radio, compiled by grcc and worked as a user would."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.air import EVA_DELAYS_NS
from support.grc import EXAMPLES, Window, compile_examples

CANVAS = Path(__file__).parent / "support/canvas.py"


def test_every_example_has_a_test_and_is_in_the_manual():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_examples*.py"))
    manual = (EXAMPLES.parent / "docs/first-flowgraph.md").read_text()
    for example in EXAMPLES.glob("*.grc"):
        assert f'"{example.stem}.py"' in tests
        assert f"`{example.name}`" in manual


def test_every_example_with_a_channel_model_has_a_radio_model():
    for example in EXAMPLES.glob("*.grc"):
        text = example.read_text()
        assert text.count("id: otfs_channel_model") == text.count("id: otfs_radio_model")


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")
def test_every_example_fits_the_screen_and_reads_from_left_to_right(tmp_path):
    done = subprocess.run(
        ["xvfb-run", "-a", sys.executable, CANVAS, *EXAMPLES.rglob("*.grc")],
        capture_output=True,
        env=os.environ | {"HOME": str(tmp_path)},
    )
    assert done.returncode == 0, done.stderr.decode()
    drawn = json.loads(done.stdout.splitlines()[-1])
    assert len(drawn) > 20
    for name, example in drawn.items():
        assert not example["errors"] and not example["turned"], name
        boxes = np.array(list(example["boxes"].values()))
        assert not example["hidden"], f"the editor's panels hide these blocks of {name}"
        is_before = (boxes[:, None, :2] < boxes[:, 2:]).all(axis=2)
        assert (is_before & is_before.T).sum() == len(boxes), f"blocks overlap in {name}"
        for source, sink in example["wires"]:
            assert source[1] < sink[1], f"{name}: {source[0]} is not left of {sink[0]}"


def bit_error_rate(program):
    output = subprocess.check_output([sys.executable, program], text=True)
    wrong, bits = map(int, re.search(r"(\d+) bit errors in (\d+)", output).groups())
    assert bits == 100 * 8192 * 2
    return wrong / bits


def test_modem_loopback(examples):
    assert bit_error_rate(examples / "modem_loopback.py") < 0.003
    assert "method: zf" in (EXAMPLES / "modem_loopback.grc").read_text()


def holds_the_late_paths_of_eva(paths):
    """Those that are at least two bins from any other."""
    delays = np.sort([delay for delay, _ in paths])[-4:]
    return delays.size == 4 and np.allclose(
        np.diff(delays), np.diff(EVA_DELAYS_NS[-4:]) / 1e3, 0, 0.02
    )


def is_still(paths):
    return paths and np.ptp([doppler for _, doppler in paths[:3]]) < 100


def test_modem_explorer(examples):
    with Window(examples / "modem_explorer.py") as window:
        assert not is_still(window.until("circled()", holds_the_late_paths_of_eva))
        window.until("percentages()", lambda shown: shown and 0.1 < shown[0] < 3)
        window("choose('window_name', 'Hann'), choose('method', 'Zero forcing')")
        window("choose('max_gain_db', 'None')")
        window.until("percentages()", lambda shown: shown[0] > 5)
        window("choose('max_gain_db', '30 dB')")
        window.until("percentages()", lambda shown: shown[0] < 3)
        window("choose('method', 'Expectation propagation')")
        window.until("percentages()", lambda shown: shown[0] < 0.05)
        window("slide('snr_db', 5), slide('speed_kmh', 0), choose('method', 'MMSE')")
        window.until("percentages()", lambda shown: shown[0] > 3)
        window.until("circled()", is_still)


def test_otfs_and_ofdm(examples):
    with Window(examples / "otfs_and_ofdm.py") as window:
        # At 500 km/h, one tap is left with the other subcarriers' leakage, 16 dB down.
        window.until("percentages()", lambda shown: shown and shown[2] > 0.5 > 3 * shown[1])
        window("slide('speed_kmh', 0)")
        window.until("percentages()", lambda shown: shown[2] < 0.15)
        # QPSK on Rayleigh subcarriers at 18 dB loses 0.8% of its bits; this draw is near that.
        window("slide('speed_kmh', 300), slide('snr_db', 18)")
        window.until("percentages()", lambda shown: 0.6 < shown[1] < 3 and shown[0] < shown[1] / 3)
        # The exact inverse spreads a null's noise over all of OTFS.
        window("choose('method', 'Zero forcing'), choose('max_gain_db', 'None')")
        window.until("percentages()", lambda shown: shown[0] > 2 * shown[1])
        window("choose('max_gain_db', '30 dB')")
        window.until("percentages()", lambda shown: shown[0] < shown[1] / 3)
        window("choose('method', 'MMSE'), slide('snr_db', 0)")  # theory for OFDM: 21%
        window.until("percentages()", lambda shown: shown == pytest.approx([21] * 3, abs=2))


def test_stock_blocks(examples):
    ours = set(re.findall(r"id: otfs_(\w+)", (EXAMPLES / "stock_blocks.grc").read_text()))
    assert ours == {"link", "throttle", "modulator", "demodulator", "equalizer"}
    with Window(examples / "stock_blocks.py") as window:
        window.until("top.ber.nitems_written(0)", lambda frames: frames > 20)
        window.until("percentages()", lambda shown: shown and shown[0] < 0.1)
        window("slide('snr_db', 0)")
        window.until("percentages()", lambda shown: 3 < shown[0] < 30)


def test_two_processes_joined_by_zmq_and_the_receiver_restarted(examples, tmp_path):
    address = ["--address", f"ipc://{tmp_path}/socket"]
    sender = subprocess.Popen([sys.executable, examples / "zmq_transmitter.py", *address])
    try:
        for _ in range(2):
            with Window(examples / "zmq_receiver.py", *address) as window:
                window.until("top.frames_shown", lambda text: re.match(r"\d\d+ received, 0", text))
                window.until("percentages()", lambda shown: shown and shown[0] < 0.1)
    finally:
        sender.kill()
        sender.wait()


def test_packet_loopback(examples):
    with Window(examples / "packet_loopback.py") as window:
        window.until("circled()", holds_the_late_paths_of_eva)
        shown = window.until("panel()", lambda shown: "no losses" in shown["verdict"])
        assert float(shown["snr_db"].removesuffix(" dB")) == pytest.approx(20, abs=5)
        window("slide('offset_hz', -60e3), slide('speed_kmh', 0), choose('mcs', '16qam-1/2')")
        window.until(
            "panel()",
            lambda shown: (
                shown["mcs"] == "16qam-1/2"
                and re.match(r"-(59\.9|60)", shown["frequency_offset_hz"])
            ),
        )
        window.until("circled()", is_still)
        window("slide('snr_db', 0)")
        window.until("panel()", lambda shown: "Payloads" in shown["verdict"] and int(shown["crc"]))
        window("slide('gain_db', 30)")
        window.until("panel()", lambda shown: shown["verdict"].startswith("Clipping"))
        window("slide('gain_db', -70)")
        window.until("panel()", lambda shown: shown["verdict"].startswith("Low level"))


def test_link_stages(examples):
    with Window(examples / "link_stages.py") as window:
        counters = "top.packet_decoder.counters"
        seen = window.until(counters, lambda seen: seen.get("packets", 0) >= 20)
        assert not {"crc", "header", "not_detected"} & seen.keys()
        assert seen["bytes"] // 800 >= 19
        window("choose('mcs', '256qam-5/6'), slide('snr_db', 10)")
        window.until(counters, lambda seen: "crc" in seen)


def test_flowgraphs_that_a_release_saved_keep_their_meaning(tmp_path):
    compile_examples(tmp_path, Path(__file__).parent / "data/flowgraphs")
    assert bit_error_rate(tmp_path / "modem_loopback.py") < 0.003
    with Window(tmp_path / "otfs_and_ofdm.py") as window:
        window.until("percentages()", lambda it: it and 0.6 < it[1] < 3 and it[0] < it[1] / 3)
    with Window(tmp_path / "link_stages.py") as window:
        window.until("top.packet_decoder.counters", lambda seen: seen.get("packets", 0) >= 5)
