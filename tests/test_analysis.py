# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import analysis
from support import oracle
from support.oracle import error

GRID = otfs.Grid(10, 6, 3)


def test_sfft_is_the_papers_double_sum():
    symbols = oracle.gaussian(np.random.default_rng(0), 5, 3)
    m, n, delay, doppler = np.ogrid[:5, :3, :5, :3]
    basis = np.exp(-2j * np.pi * (m * delay / 5 - n * doppler / 3)) / np.sqrt(15)
    expected = (basis * symbols).sum(axis=(2, 3))
    assert error(analysis.inverse_sfft(symbols), expected) < 1e-12
    assert error(analysis.sfft(expected), symbols) < 1e-12


@pytest.mark.parametrize("window", ["rect", "hann"])
def test_block_circulant_matrix_is_the_whole_chain(window):
    paths = oracle.random_paths(np.random.default_rng(1), 3, 0.02)
    taps = oracle.whole_delay_taps(paths, GRID.frame_len)
    expected = oracle.system(GRID, taps, otfs.window_weights(window, 6))
    assert error(analysis.channel_matrix(GRID, paths, window), expected) < 1e-6
    assert (
        error(analysis.channel_blocks(GRID, taps, window).reshape(60, 10), expected[:, :10]) < 1e-6
    )
    response = analysis.doppler_delay_response(GRID, paths, window)
    assert error(response.ravel(order="F"), expected[:, 0]) < 1e-6


def test_a_channel_still_within_symbols_is_a_2d_convolution():
    rng = np.random.default_rng(2)
    taps = np.repeat(oracle.gaussian(rng, 6, 4), 13, axis=0)
    frame, across = oracle.random_frames(rng, GRID), rng.uniform(0.5, 1, 10)
    samples = oracle.convolution(taps) @ analysis.unfused_modulate(GRID, frame)
    received = analysis.unfused_demodulate(GRID, samples, "hamming", across)
    response = analysis.doppler_delay_response(GRID, taps, "hamming", across)
    sent = frame.reshape(10, 6, order="F")
    expected = sum(response[cell] * np.roll(sent, cell, (0, 1)) for cell in np.ndindex(10, 6))
    assert error(received, expected.ravel(order="F")) < 1e-6


def test_a_window_makes_the_doppler_response_sparser():
    grid = otfs.Grid(8, 32, 0)
    paths = otfs.Paths([1], [0], [0.5 / grid.frame_len])
    rect, hann = (
        analysis.doppler_delay_response(grid, paths, w)[0, 5:-4] for w in ("rect", "hann")
    )
    assert np.linalg.norm(hann) < 0.03 * np.linalg.norm(rect)


def test_multiplication_counts():
    assert analysis.multiplications(otfs.Grid(512, 16, 36)) == {
        "unfused": {"modulator": 90112, "demodulator": 94208},
        "ofdm": {"modulator": 36864, "demodulator": 36864},
        "fused": {"modulator": 16384, "demodulator": 20480},
    }


def test_limits():
    with pytest.raises(ValueError, match="the limit is"):
        analysis.channel_matrix(otfs.Grid(1024, 16, 0), otfs.Paths([1], [0], [0]))
    with pytest.raises(ValueError, match="must be 'cp'"):
        analysis.unfused_modulate(otfs.Grid(4, 4, 1, "rcp"), np.ones(16))
