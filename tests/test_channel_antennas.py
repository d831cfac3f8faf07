# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel between several antennas."""

import numpy as np
import pytest
from gnuradio import otfs
from support import oracle

# The first rows of the matrices that TS 36.101, Annex B.2.3, gives, by the number of antennas.
ROWS = {
    0.0: {2: [1, 0], 4: [1, 0, 0, 0]},
    0.3: {2: [1, 0.3]},
    0.9: {2: [1, 0.9], 4: [1, 0.9883, 0.9542, 0.9]},
}


def toeplitz(row):
    return np.array(row)[np.abs(np.subtract.outer(*[np.arange(len(row))] * 2))]


@pytest.mark.parametrize(
    ("correlation", "alpha", "beta"), [("low", 0, 0), ("medium", 0.3, 0.9), ("High", 0.9, 0.9)]
)
@pytest.mark.parametrize(("antennas", "rays"), [(2, 1), (4, 16)])
def test_pairs_have_unit_power_and_the_standards_correlation(
    correlation, alpha, beta, antennas, rays
):
    rng, more = np.random.default_rng(0), {"antennas": antennas, "streams": 2, "rays": rays}
    total, draws = 0, 250
    for _ in range(draws):
        matrix = otfs.fading_paths("etu", 3e7, 100, 2e9, rng, correlation=correlation, **more)
        taps = np.array([matrix[pair].taps(999) for pair in np.ndindex(antennas, 2)])
        total += taps @ taps.conj().T / draws
    expected = np.kron(toeplitz(ROWS[beta][antennas]), toeplitz(ROWS[alpha][2]))
    assert np.abs(total - expected).max() < 0.08


@pytest.mark.parametrize("profile", ["eva", "tdl-d", "v2v-rural-los"])
def test_more_antennas_leave_the_first_pair_as_it_was(profile):
    alone = otfs.fading_paths(profile, 1e7, 100, 2e9, 4, correlation="high")
    matrix = otfs.fading_paths(profile, 1e7, 100, 2e9, 4, antennas=3, streams=2, correlation="high")
    assert type(alone) is otfs.Paths and matrix.shape == (3, 2) and matrix[0, 0] == alone
    assert matrix.advanced(77)[2, 1] == matrix[2, 1].advanced(77)


@pytest.mark.parametrize(("antennas", "streams"), [(1, 2), (2, 1), (4, 2)])
def test_each_antenna_hears_the_sum_of_its_pairs(antennas, streams):
    rng = np.random.default_rng(1)
    matrix = otfs.PathMatrix(
        oracle.gaussian(rng, antennas, streams, 3), [0, 2, 7], [1e-3, 0, -4e-3]
    )
    sent, expected = oracle.gaussian(rng, streams, 700), np.zeros((antennas, 700), complex)
    for antenna, stream in np.ndindex(matrix.shape):
        taps = oracle.whole_delay_taps(matrix[antenna, stream], 700)
        expected[antenna] += oracle.convolution(taps) @ sent[stream]
    out = otfs.apply_channel(np.squeeze(sent), matrix)
    assert out.shape == np.squeeze(expected).shape and oracle.error(out, expected.squeeze()) < 1e-6
    batch = otfs.apply_channel(np.stack([sent, 2 * sent, sent]), matrix)
    assert batch.shape == (3, antennas, 700) and oracle.error(batch[1], 2 * expected) < 1e-6


def test_noise_is_independent_at_each_antenna():
    still = otfs.fading_paths("awgn", 1e6, antennas=4)
    noise = otfs.apply_channel(np.zeros(50_000), still, 0.5, seed=0)
    assert np.abs(noise @ noise.conj().T / 50_000 - 0.5 * np.eye(4)).max() < 0.01


@pytest.mark.parametrize("profile", ["awgn", "hst"])
def test_a_channel_with_no_fading_carries_two_streams(profile):
    matrix = otfs.fading_paths(profile, 1e6, 0, 2e9, antennas=2, streams=2)
    gains = otfs.apply_channel(np.eye(2), matrix)
    assert np.allclose(gains / gains[0, 0], [[1, 1j], [1, -1j]], atol=1e-6)


TWO = otfs.fading_paths("awgn", 1e6, antennas=2, streams=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs.fading_paths("awgn", 1e6, antennas=5), "antennas must be .* 1 to 4"),
        (lambda: otfs.fading_paths("awgn", 1e6, streams=3), "streams must be .* 1 to 2"),
        (lambda: otfs.fading_paths("awgn", 1e6, correlation="med"), "low, medium, high"),
        (lambda: otfs.PathMatrix([1, 2], [0, 1], [0, 0]), r"\(antennas, streams, paths\)"),
        (lambda: otfs.apply_channel(np.ones(99), TWO), r"shape \(2, T\)"),
        (lambda: otfs.Channel(TWO)(np.ones((99, 2))), "give x.T"),
        (lambda: TWO.gains.fill(0), "read-only"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
