# SPDX-License-Identifier: GPL-3.0-or-later
"""Path extraction, against channels that share no code with it."""

import numpy as np
import pytest
from gnuradio import otfs
from support import air
from support.sounding import RATE, columns, qpsk, sound_burst, sound_frame


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "shape",
    [(512, 16, 36), (63, 15, 12), (64, 32, 12, "rcp"), (64, 32, 12, "zp"), (64, 32, 12, "rzp")],
    ids=str,
)
def test_a_known_frame_gives_each_path_within_a_twentieth_of_a_bin(shape, seed):
    rng, grid = np.random.default_rng(seed), otfs.Grid(*shape)
    (delays, dopplers, gains), found = sound_frame(rng, grid, ("rect", "hann")[seed % 2])
    assert found[0] == pytest.approx(delays, abs=0.05)
    assert found[1] == pytest.approx(dopplers, abs=0.05)
    assert found[2] == pytest.approx(gains, abs=0.03)


def test_a_lone_pilot_through_the_modules_own_channel_shows_its_latency():
    grid, sent = otfs.Grid(128, 16, 20), np.zeros(128 * 16)
    sent[5] = sent.size**0.5
    paths = otfs.Paths([1, 0.4j], [0.5, 7.3], [2e-4, -7e-4])
    received = otfs.demodulate(grid, otfs.apply_channel(otfs.modulate(grid, sent), paths, 1e-4, 0))
    delays_s, dopplers_hz, gains = columns(otfs.extract_paths(grid, sent, received, RATE))
    assert delays_s * RATE == pytest.approx(paths.delays + paths.latency, abs=0.01)
    assert dopplers_hz == pytest.approx(paths.dopplers * RATE, abs=20)
    assert gains == pytest.approx(paths.gains, abs=0.01)


def test_noise_and_silence_hold_no_path():
    rng, grid = np.random.default_rng(0), otfs.Grid(64, 16, 8)
    sent = qpsk(rng, grid)
    for received in [0 * sent, *(air.noise(rng, grid.cells, 1) for _ in range(100))]:
        assert otfs.extract_paths(grid, sent, received, RATE) == []
    assert otfs.sound_channel(otfs.Link(), air.noise(rng, 10**6, 1)) == []
    assert otfs.sound_channel(otfs.Link(), []) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sent": np.zeros(512)}, "sent is all zeros"),
        ({"sent": np.ones((2, 512))}, "sent must be one frame"),
        ({"received": np.ones(500)}, "received must have a last axis of 512"),
        ({"received": np.full(512, np.nan)}, "received must be finite"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"max_paths": 0}, "max_paths"),
        ({"grid": otfs.Grid(512, 1, 8)}, "at least 2 Doppler bins"),
        ({"grid": otfs.Grid(16384, 32, 8)}, "at most 262144 cells"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {"grid": otfs.Grid(64, 8, 8), "sent": np.ones(512), "received": np.ones(512)}
    with pytest.raises(ValueError, match=message):
        otfs.extract_paths(**good | {"sample_rate": RATE} | change)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("preset", "latest"), [("default", 26), ("b200", 4)])
def test_a_burst_gives_each_path_within_a_twentieth_of_a_bin(preset, latest, seed):
    rng, link = np.random.default_rng(seed), otfs.Link.preset(preset)
    (delays, dopplers, gains), found, sounding = sound_burst(rng, link, latest)
    assert found[0] == pytest.approx(delays - delays.min(), abs=0.05)
    assert found[1] == pytest.approx(dopplers, abs=0.05)
    assert abs(found[2]) == pytest.approx(abs(gains), abs=0.04)
    assert sounding.sample_offset == pytest.approx(500 + 2 * delays.min(), abs=0.1)
    assert sounding.level_dbfs == pytest.approx(-32, abs=0.7)


def test_each_burst_is_sounded_and_a_nan_spoils_only_its_own():
    rng, link = np.random.default_rng(0), otfs.Link()
    samples = air.with_noise(rng, air.eva(rng, otfs.transmit(link, [b"x"] * 3), 15.36e6), 20)
    samples[link.burst_len * 3 // 2] = np.nan
    soundings = otfs.sound_channel(link, samples, max_paths=6)
    assert [round(each.sample_offset / link.burst_len) for each in soundings] == [0, 2]
    for each in soundings:
        delays_s, dopplers_hz, gains = columns(each.paths)
        assert gains.size == 6
        assert delays_s.max() < 2.7e-6
        assert abs(dopplers_hz).max() < 2300
        assert 0.7 < np.sum(abs(gains) ** 2) < 1.5
