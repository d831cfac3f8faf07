# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle
from support.oracle import error

GUARDS = ["cp", "rcp", "zp", "rzp"]


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("shape", [(16, 8, 4), (15, 7, 3), (9, 1, 0), (1, 5, 0), (12, 6, 11)])
def test_modem_is_the_dense_matrices(shape, guard):
    rng = np.random.default_rng(0)
    grid = otfs.Grid(*shape, guard)
    frame, samples = oracle.random_frames(rng, grid), oracle.gaussian(rng, grid.frame_len)
    weights = rng.uniform(0.2, 2, grid.doppler_bins)
    assert error(otfs.modulate(grid, frame), oracle.modulator(grid) @ frame) < 1e-6
    expected = oracle.demodulator(grid, weights) @ samples
    assert error(otfs.demodulate(grid, samples, weights), expected) < 1e-6


def test_every_transform_size(instruction_set):
    rng = np.random.default_rng(1)
    for symbols in [*range(1, 41), 49, 64, 97, 128, 143, 256, 512]:
        for rows in (3, 8, 261):
            grid = otfs.Grid(rows, symbols, 2)
            frames = oracle.random_frames(rng, grid, 2)
            weights = rng.uniform(0.2, 2, symbols)
            time = np.fft.ifft(frames.reshape(2, symbols, rows), axis=1, norm="ortho")
            expected = np.concatenate([time[..., -2:], time], axis=2).reshape(2, -1)
            assert error(otfs.modulate(grid, frames), expected) < 1e-6
            back = np.fft.fft(time * weights[:, None], axis=1, norm="ortho").reshape(2, -1)
            assert error(otfs.demodulate(grid, expected, weights), back) < 1e-6


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(1, 40), st.floats(0, 1), st.sampled_from(["rect", "hann"]))
def test_fused_equals_unfused(rows, symbols, prefix, window):
    grid = otfs.Grid(rows, symbols, round(prefix * rows))
    frames = oracle.random_frames(np.random.default_rng(rows), grid, 2, 3)
    samples = otfs.modulate(grid, frames)
    assert samples.dtype == np.complex64
    assert np.abs(samples - otfs.analysis.unfused_modulate(grid, frames)).max() < 1e-5
    unfused = otfs.analysis.unfused_demodulate(grid, samples, window)
    assert np.abs(otfs.demodulate(grid, samples, window) - unfused).max() < 1e-5


def test_strided_real_and_empty_input():
    grid = otfs.Grid(8, 4, 2)
    frames = np.arange(128.0).reshape(2, 64)[:, ::2]
    assert error(otfs.demodulate(grid, otfs.modulate(grid, frames)), frames) < 1e-6
    assert otfs.modulate(grid, np.zeros((0, 32))).shape == (0, 40)


@pytest.mark.parametrize("name", ["rect", "tukey", "hann", "hamming", "chebyshev", "tukey:0.9"])
@pytest.mark.parametrize("symbols", [1, 2, 15, 16])
def test_named_windows_are_symmetric_with_unit_power_and_no_zero(name, symbols):
    weights = otfs.window_weights(name, symbols)
    assert weights.min() > 0.01
    assert np.allclose(weights, weights[::-1])
    assert np.mean(weights**2) == pytest.approx(1)


def test_window_shapes():
    hann = np.sin(np.pi * np.arange(1, 17) / 17) ** 2
    assert error(otfs.window_weights("hann", 16), hann / np.sqrt(np.mean(hann**2))) < 1e-6
    spectrum = np.abs(np.fft.rfft(otfs.window_weights("chebyshev:50", 16), 4096))
    assert 20 * np.log10(spectrum[700:].max() / spectrum[0]) == pytest.approx(-50, abs=0.1)


def test_grid_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        otfs.Grid().guard_len = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs.Grid(0, 4, 0), "delay_bins"),
        (lambda: otfs.Grid(8, 2.5, 0), "doppler_bins"),
        (lambda: otfs.Grid("8", 2, 0), "delay_bins"),
        (lambda: otfs.Grid(8, 4, 9), "guard_len must be a whole number from 0 to 8"),
        (lambda: otfs.Grid(8, 4, 8, "zp"), "from 0 to 7"),
        (lambda: otfs.Grid(8, 4, 2, "cpp"), "did you mean 'cp'"),
        (lambda: otfs.Grid(2**16, 2**16, 0), "at most 4194304"),
        (lambda: otfs.modulate((8, 4), np.ones(32)), "otfs.Grid"),
        (lambda: otfs.modulate(otfs.Grid(8, 4, 2), np.ones(31)), "last axis of 32"),
        (lambda: otfs.modulate(otfs.Grid(8, 4, 2), np.ones((8, 4))), "order='F'"),
        (lambda: otfs.modulate(otfs.Grid(8, 4, 2), "text"), "array of numbers"),
        (lambda: otfs.modulate(otfs.Grid(8, 4, 2, "zp"), np.ones(32)), "rows 6 to 7"),
        (lambda: otfs.demodulate(otfs.Grid(8, 4, 2), np.ones(32)), "last axis of 40"),
        (lambda: otfs.window_weights("han", 4), "did you mean 'hann'"),
        (lambda: otfs.window_weights("tukey:2", 4), "from 0 to 1"),
        (lambda: otfs.window_weights([1, 2], 4), "4 weights"),
        (lambda: otfs.window_weights([1, np.nan], 2), "finite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
