# SPDX-License-Identifier: GPL-3.0-or-later
"""Expectation propagation against the MRC detector, on the same draws."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.constellation import points
from support import mrc

GRID = otfs.Grid(64, 64, 4)
FRAMES = 40


@pytest.mark.parametrize(("name", "snr_db"), [("qpsk", 14), ("16qam", 21)])
def test_ep_makes_at_most_a_fifth_of_the_errors_of_mrc(name, snr_db):
    rng, alphabet, noise_var = np.random.default_rng(0), points(name), 10 ** (-snr_db / 10)
    channels = [
        otfs.fading_paths("eva", 64 * 15e3, 500, 4e9, rng, rays=1, whole_delays=True)
        for _ in range(FRAMES)
    ]
    sent = rng.choice(alphabet, (FRAMES, GRID.cells))
    pairs = zip(otfs.modulate(GRID, sent), channels, strict=True)
    received = np.stack([otfs.apply_channel(*pair, noise_var, rng) for pair in pairs])
    times = GRID.symbol_starts[:, None] + np.arange(64)
    taps = np.stack([paths.taps(times) for paths in channels])

    def equalized(method):
        pairs = zip(otfs.demodulate(GRID, received), channels, strict=True)
        options = {"unbiased": True, "constellation": name}
        return np.stack([otfs.equalize(GRID, *p, method, noise_var, **options) for p in pairs])

    def errors(estimates):
        return int(np.sum(mrc.nearest(estimates.reshape(sent.shape), alphabet) != sent))

    start = equalized("one_tap").reshape(FRAMES, 64, 64)
    of_mrc = min(errors(mrc.detect(received[:, times], taps, start, alphabet, w)) for w in (1, 0.5))
    of_mmse, of_ep = errors(equalized("mmse")), errors(equalized("ep"))
    print(f"{name} at {snr_db} dB, symbol errors: mmse {of_mmse}, MRC {of_mrc}, ep {of_ep}")
    assert of_mrc < of_mmse / 2  # the baseline is a working one
    assert 0 < of_ep <= of_mrc / 5
