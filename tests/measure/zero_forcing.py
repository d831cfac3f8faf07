# SPDX-License-Identifier: GPL-3.0-or-later
"""The table in docs/maths.md: zero forcing's bit error rate with and without its ceiling."""

import warnings

import numpy as np
from gnuradio import otfs

GRID, FRAMES = otfs.Grid(), 150
CASES = [(500, 40), (500, 20), (120, 40), (120, 20)]  # km/h, dB


def error_rate(speed_kmh, snr_db, max_gain_db):
    rng, wrong = np.random.default_rng(1), 0
    for _ in range(FRAMES):
        paths = otfs.fading_paths("eva", 7.68e6, speed_kmh, 4e9, rng)
        sent = (rng.choice([-1, 1], GRID.cells) + 1j * rng.choice([-1, 1], GRID.cells)) / np.sqrt(2)
        samples = otfs.apply_channel(otfs.modulate(GRID, sent), paths, 10 ** (-snr_db / 10), rng)
        found = otfs.equalize(GRID, otfs.demodulate(GRID, samples), paths, max_gain_db=max_gain_db)
        wrong += np.sum(found.view(np.float32) * sent.view(float) < 0)
    return wrong / (2 * FRAMES * GRID.cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", otfs.SingularChannelWarning)
    for ceiling in (None, 30):
        rates = " | ".join(f"{error_rate(*case, ceiling):.2g}" for case in CASES)
        print(f"| `max_gain_db={ceiling}` | {rates} |")
