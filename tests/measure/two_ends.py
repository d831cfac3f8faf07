# SPDX-License-Identifier: GPL-3.0-or-later
"""How far, in dB, `gr_otfs measure` in two processes lies from theory and from the simulator.

Run it from the tests folder: python3 -m measure.two_ends
"""

import json
import tempfile

import numpy as np
from scipy.stats import norm
from support.command import gr_otfs_json
from support.radio import PrivateAir

CASES = [  # preset, frames, SNR, plan
    ("b200", 64, 8, "--mcs qpsk --channel awgn --detector mmse"),
    ("default", 20, 8, "--mcs qpsk --channel awgn --detector mmse"),
    ("b200", 96, 12, "--mcs 16qam-1/2 --speed 500"),
    ("default", 27, 14, "--mcs 16qam --speed 500 --detector mmse"),
]


def measured(preset, plan):
    with tempfile.TemporaryDirectory() as folder, PrivateAir(folder) as air:
        radio = ["--preset", preset, "--usrp", air.device(), "--freq", "2.45G"]
        listening = air.start(["gr_otfs", "measure", "receive", *radio, "--json", "--quiet"])
        air.wait_for("rx_start", listening)
        air.run(["gr_otfs", "measure", "send", *radio, *plan], timeout=600)
        return json.loads(listening.communicate()[0])["points"]


for preset, frames, snr_db, words in CASES:
    plan = [*words.split(), "--waveform", "otfs", "ofdm", "--frames", frames, "--snr"]
    points, near = measured(preset, [*plan, snr_db]), [snr_db - 1, snr_db + 1]
    simulated = gr_otfs_json(
        "ber", "--preset", preset, "--whole-link", "--workers", 1, *plan, *near
    )
    for point in points:
        worse, better = (
            p["ber"] for p in simulated["points"] if p["waveform"] == point["waveform"]
        )
        loss = 1 - 2 * np.log(point["ber"] / worse) / np.log(better / worse)
        line = f"{preset} {point['waveform']} {words}, {point['frames']} frames: {loss:+.2f} dB"
        if "awgn" in words:
            line += f"; {snr_db - 20 * np.log10(norm.isf(point['ber'])):+.2f} dB from theory"
        print(line, flush=True)
