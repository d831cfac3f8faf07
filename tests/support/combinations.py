# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawn combinations of parts on a clean channel, and the reasons for which one may be refused."""

import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from gnuradio import otfs

from . import air, measure

PARTS = Path(__file__).parents[2] / "examples" / "parts"
SHUFFLED, CHIRP = f"{PARTS}/waveform.py:Shuffled", f"{PARTS}/pilots.py:Chirp"
DETECT, ESTIMATE = f"{PARTS}/detector.py:detect", f"{PARTS}/estimator.py:estimate"
SIZES = {"delay_bins": 48, "doppler_bins": 16, "guard_len": 8, "spacing": 15_000}
SNR_DB, FRAMES = 45, 2
FITTERS = ("paths", "threshold")
CHOICES = {  # repeats make the usual choice likelier, so that about half of the draws can work
    "waveform": ["otfs", "otfs", "ofdm", "ofdm", "afdm", "ocdm", "otsm", SHUFFLED],
    "guard": ["cp"] * 5 + ["rcp", "zp", "rzp"],
    "pilots": ["auto"] * 5 + ["periodic", "comb", "impulse", "impulse", "none", "none", CHIRP],
    "estimator": ["auto"] * 8 + ["periodic", "comb", "paths", "threshold", ESTIMATE],
    "detector": ["turbo", "mmse", "zf", "zf:max_gain_db=20", "one_tap", "ep", "mp", "mrc", DETECT],
    "header": [True, True, True, False],
    "mcs": ["bpsk-1/3", "bpsk", "qpsk-1/2", "qpsk", "16qam-3/4", "16qam"],
    "streams": [1, 1, 2],
    "antennas": [1, 2, 2, 3, 4],
}


def draw(seed):
    rng = np.random.default_rng(seed)
    return {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}


def reasons(parts, is_packet_link):
    """Patterns of the refusals that are true of these parts, by the manual."""
    it = SimpleNamespace(**parts)
    usual = "comb" if it.waveform == "ofdm" else "periodic"
    pilots = usual if it.pilots == "auto" else it.pilots
    known = pilots == "none" and not is_packet_link and it.estimator != ESTIMATE
    estimator = it.estimator
    if estimator == "auto":
        estimator = pilots if pilots in ("periodic", "comb") else "paths"
    estimator, fits_paths = (None, False) if known else (estimator, estimator in FITTERS)
    facts = {
        "at least 2 antennas|too few antennas": it.streams > it.antennas,
        "needs guard 'cp'": it.guard != "cp" and (is_packet_link or pilots in ("periodic", "comb")),
        "comb pilots need": pilots == "comb" and it.waveform != "ofdm",
        "two streams need the pilots": it.streams == 2 and pilots in ("impulse", CHIRP),
        "without pilots|not all zero": pilots == "none" and not known,
        "needs periodic pilots": estimator in ("periodic", ESTIMATE) and pilots != "periodic",
        "needs comb pilots": estimator == "comb" and pilots != "comb",
        "needs impulse pilots": estimator == "threshold" and pilots != "impulse",
        "waveform otfs": fits_paths and it.waveform != "otfs",
        "two streams apart": it.streams == 2 and (fits_paths or estimator == ESTIMATE),
    }
    return [pattern for pattern, is_true in facts.items() if is_true]


def simulated(parts, **more):
    clean = {"channel": "awgn", "speed": 0, "snr": SNR_DB, "frames": FRAMES, "workers": 1}
    [point] = otfs.simulate(**SIZES | parts | clean | more)["points"]
    return point["frames"] - point["frame_errors"]


def received(parts):
    it, rng = SimpleNamespace(**parts), np.random.default_rng(0)
    pilots, estimator = (None if name == "auto" else name for name in (it.pilots, it.estimator))
    *sizes, spacing_hz = SIZES.values()
    link = otfs.Link(otfs.Grid(*sizes, it.guard), spacing_hz, it.waveform, it.streams, pilots)
    packets = [rng.bytes(link.payload_bytes(it.mcs)) for _ in range(FRAMES)]
    sent = np.pad(np.atleast_2d(otfs.transmit(link, packets, it.mcs)), [(0, 0), (700, 700)])
    gains = np.array([[1, 0.3j], [-0.2, 1j], [0.6j, -0.5], [0.5, 0.5]])[: it.antennas, : it.streams]
    heard = gains @ sent
    heard += air.noise(rng, heard.size, link.noise_var(SNR_DB)).reshape(heard.shape)
    found = otfs.receive(link, heard.squeeze(), it.detector, threads=1, estimator=estimator)
    return sum(packet.data in packets for packet in found)


def measured(parts):
    _, trains = measure.trains(**SIZES | parts | {"snr": SNR_DB, "frames": FRAMES})
    own = {name: [parts[name]] for name in ("waveform", "pilots", "estimator", "detector")}
    totals = measure.totals(measure.hear(np.hstack(trains), **SIZES, **own))
    return totals["frames"] - totals["frame_errors"]


def check(seed):
    """Each route delivers every frame, or refuses truly. Returns how many routes delivered."""
    parts, delivered = draw(seed), 0
    packets = parts | {"header": True}
    routes = {
        "ber": lambda: simulated(parts),
        "ber --whole-link": lambda: simulated(packets, whole_link=True),
        "receive": lambda: received(packets),
        "measure": lambda: measured(packets),
    }
    for name, route in routes.items():
        true_reasons, case = reasons(parts, name != "ber"), f"seed {seed}, {name}, {parts}"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                frames = route()
        except RuntimeWarning as warning:  # no delay stays a few cells in a shuffled waveform
            assert "too dense for mp" in str(warning) and parts["waveform"] == SHUFFLED, case
        except ValueError as error:
            assert any(re.search(it, str(error)) for it in true_reasons), f"{case}: {error}"
        else:
            assert frames == FRAMES, f"{case}: {frames} frames arrived"
            assert not true_reasons, f"{case}: not refused for {true_reasons}"
            delivered += 1
    return delivered
