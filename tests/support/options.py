# SPDX-License-Identifier: GPL-3.0-or-later
"""For each option of the simulator and of a built-in part: where it applies, and another value."""

import json
import tempfile
from pathlib import Path

from gnuradio import otfs

BASE = {
    "delay_bins": 32,
    "doppler_bins": 8,
    "guard_len": 12,
    "spacing": 30_000,
    "channel": "eva",
    "mcs": "16qam",
    "snr": 8,
    "speed": 500,
    "frames": 3,
    "workers": 1,
    "detector": "mmse",
}
AIR, SKY = {"whole_link": True, "snr": 14}, {"whole_link": True, "snr": 14, "channel": "ntn-tdl-a"}
IMPULSE = {"pilots": "impulse", "delay_bins": 64}
BAND, PULSE = AIR | {"band_db": -6}, AIR | {"pulse_db": 6, "pulse_duty": 0.2}
SHIFTED = SKY | {"doppler_hz": 1000}
PLAIN = {  # with nothing but BASE
    "delay_bins": 48,
    "doppler_bins": 16,
    "guard_len": 10,
    "spacing": 15_000,
    "channel": "etu",
    "carrier": 2e9,
    "rays": 4,
    "whole_delays": True,
    "whole_dopplers": True,
    "seed": 99,
    "waveform": "ofdm",
    "mcs": "qpsk",
    "detector": "zf",
    "csi": "ideal",
    "speed": 100,
    "snr": 12,
    "frames": 4,
    "errors": 1,
    "header": False,
    "whole_link": True,
    "pilots": "impulse:guard=4",
    "estimator": "paths",
    "antennas": 2,
}
ON_THE_AIR = {
    "frequency_offset_hz": 2e4,
    "clock_offset_ppm": 500,
    "linewidth_hz": 100,
    "dc_offset": 0.3,
    "iq_imbalance_db": 2,
    "rx_gain_db": 15,
    "backoff_db": 1,
    "tone_db": -6,
    "band_db": -6,
    "pulse_db": 10,
}
FIGURE = {"panels": "ber", "title": "Mine", "references": {"A paper": {8: 0.1}}}
# The settings with which an option applies, and those that then differ.
CASES = {name: ({}, {name: value}) for name, value in (PLAIN | FIGURE).items()}
CASES |= {name: (AIR, {name: value}) for name, value in ON_THE_AIR.items()}
CASES |= {
    name: (context, {name: value})
    for context, name, value in [
        ({"channel": "tdl-a"}, "delay_spread", 500e-9),
        ({"detector": "turbo"}, "turbo_rounds", 1),
        ({"detector": "zf"}, "max_gain_db", 3),
        ({"pilots": "none"}, "guard", "zp"),
        (IMPULSE, "pilot_snr", 15),
        ({"antennas": 2}, "streams", 2),
        ({"antennas": 2}, "correlation", "high"),
        (SKY, "orbit_km", 1500),
        (SKY, "elevation_deg", 80),
        (SKY, "doppler_hz", 1000),
        (SHIFTED, "doppler_rate_hz_s", 5e5),
        (SHIFTED, "clock_ppm", 100),
        (AIR | {"tone_db": -6}, "tone_hz", 1e5),
        (BAND, "band_hz", 2e5),
        (BAND, "band_width_hz", 5e5),
        (BAND, "band_duty", 0.3),
        (PULSE, "pulse_duty", 0.02),
        (PULSE, "on_time_s", 2e-4),
    ]
}
PARTS = {
    ("waveform", "afdm"): {"c1": "2/20", "c2": "0.01"},
    ("pilots", "impulse"): {"guard": "14", "db": "10", "doppler": "2"},
    ("estimator", "paths"): {"max_paths": "1"},
    ("estimator", "threshold"): {"sigmas": "8"},
    ("detector", "mmse"): {"unbiased": "false", "exact": "true"},
    ("detector", "zf"): {"max_gain_db": "0", "unbiased": "false", "exact": "true"},
    ("detector", "one_tap"): {"unbiased": "false"},
    ("detector", "mp"): {"damping": "0.1", "iterations": "1", "neighbours": "2"},
    ("detector", "mrc"): {"weight": "0.1", "iterations": "1", "start": "mmse"},
}
for (kind, part), values in PARTS.items():
    context = (IMPULSE if kind in ("pilots", "estimator") else {}) | {kind: part}
    context |= {"waveform": "ofdm", "mcs": "16qam-1/2"} if part in ("mmse", "zf") else {}
    context |= {"snr": 25, "speed": 3000} if part == "mrc" else {}
    context |= {"max_gain_db": 10} if part == "zf" else {}
    CASES |= {f"{part}:{k}": (context, {kind: f"{part}:{k}={v}"}) for k, v in values.items()}


def outcome(settings, picture):
    """The counts, and the figure if that is asked for."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "figure.png")] if picture else []
        points = otfs.simulate(**settings, out=files)["points"]
        counts = [[point[key] for key in ("bits", "bit_errors", "rounds")] for point in points]
        return json.dumps(counts), [file.read_bytes() for file in files]


def check(name, seed):
    """The option changes the outcome. Equal counts may be chance, so a few seeds are tried."""
    context, change = CASES[name]
    tries = (BASE | context | {"seed": 4 * seed + i} for i in range(4))
    assert any(
        outcome(usual, name in FIGURE) != outcome(usual | change, name in FIGURE) for usual in tries
    ), f"{change} changes nothing"
