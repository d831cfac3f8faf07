# SPDX-License-Identifier: GPL-3.0-or-later
import warnings

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc
from support import oracle
from support.oracle import error

GUARDS = ["cp", "rcp", "zp", "rzp"]


def dense_mmse(grid, taps, noise_var):
    """The matrix from received frame to estimate, and the system itself."""
    system = oracle.system(grid, taps) * oracle.data_cells(grid)
    gram = system.conj().T @ system + np.diag(np.where(oracle.data_cells(grid), noise_var, 1))
    return np.linalg.solve(gram, system.conj().T), system


def through(grid, frames, paths, noise_var=0.0, window="rect"):
    samples = otfs.apply_channel(otfs.modulate(grid, frames), paths, noise_var, seed=5)
    return otfs.demodulate(grid, samples, window)


@pytest.mark.parametrize("guard", GUARDS)
def test_reference_frames_are_reproduced_and_inverted(guard):
    vector = oracle.reference_vector(guard)
    grid = otfs.Grid(*(int(vector[k]) for k in ("delay_bins", "doppler_bins", "guard_len")), guard)
    paths = otfs.Paths(vector["gains"], vector["delays"], vector["dopplers"])
    assert np.abs(through(grid, vector["sent"], paths) - vector["received"]).max() < 1e-5
    assert np.abs(otfs.equalize(grid, vector["received"], paths) - vector["sent"]).max() < 1e-5


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("noise_var", [0, 1e-5, 0.05])
def test_equals_the_dense_solution(guard, noise_var, instruction_set):
    rng = np.random.default_rng(2)
    grid = otfs.Grid(29, 5, 6, guard)
    # A frame cut off before its tail has died away is invertible only if the first path leads.
    paths = oracle.random_paths(rng, 6, first_gain=2 if guard == "rzp" else None)
    taps = oracle.whole_delay_taps(paths, grid.frame_len)
    received = oracle.gaussian(rng, 3, grid.cells)
    expected = received @ dense_mmse(grid, taps, noise_var)[0].T
    for channel in (paths, taps):
        actual = otfs.equalize(grid, received, channel, "mmse" if noise_var else "zf", noise_var)
        assert error(actual, expected) < 3e-5


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(2, 24),
    st.integers(1, 9),
    st.floats(0, 1),
    st.sampled_from(GUARDS),
    st.sampled_from([0, 1e-4, 0.1]),
    st.sampled_from([0, 0.002, 0.5]),
)
def test_any_shape_equals_the_dense_solution(rows, symbols, prefix, guard, noise_var, doppler):
    rng = np.random.default_rng([rows, symbols])
    grid = otfs.Grid(rows, symbols, min(round(prefix * rows), rows - (guard == "zp")), guard)
    paths = oracle.random_paths(rng, grid.guard_len, doppler, None if noise_var else 4)
    solution, system = dense_mmse(grid, oracle.whole_delay_taps(paths, grid.frame_len), noise_var)
    received = oracle.gaussian(rng, grid.cells)
    assert (
        error(otfs.equalize(grid, received, paths, "mmse", noise_var), solution @ received) < 3e-5
    )
    if guard in ("cp", "zp"):
        gains = np.where(oracle.data_cells(grid), np.diag(solution @ system), 1)
        unbiased = otfs.equalize(grid, received, paths, "mmse", noise_var, unbiased=True)
        assert error(unbiased, solution @ received / gains) < 1e-4


@pytest.mark.parametrize("taps", [24, 61])
def test_long_moving_channel(taps, instruction_set):
    rng = np.random.default_rng(3)
    grid = otfs.Grid(256, 3, 64)
    paths = oracle.random_paths(rng, taps - 1, 5e-4)
    channel = oracle.whole_delay_taps(paths, grid.frame_len)
    sent = oracle.qpsk(rng, grid.cells)
    solution, system = dense_mmse(grid, channel, 0.01)
    received = system @ sent
    assert error(otfs.equalize(grid, received, paths), sent) < 1e-4
    assert error(otfs.equalize(grid, received, paths, "mmse", 0.01), solution @ received) < 2e-5


@pytest.mark.parametrize("window", ["hann", "chebyshev", [1, -2, 3, 0.5, 1, 1]])
def test_windowed_system_with_its_coloured_noise(window):
    rng = np.random.default_rng(4)
    grid = otfs.Grid(16, 6, 3)
    paths = oracle.random_paths(rng, 3)
    weights = otfs.window_weights(window, 6)
    system = oracle.system(grid, oracle.whole_delay_taps(paths, grid.frame_len), weights)
    front = oracle.demodulator(grid, weights)
    received = through(grid, oracle.qpsk(rng, grid.cells), paths, 0.1, window)
    zf = np.linalg.solve(system, received)
    covariance = system @ system.conj().T + 0.1 * front @ front.conj().T
    mmse = system.conj().T @ np.linalg.solve(covariance, received)
    assert error(otfs.equalize(grid, received, paths, "zf", window=window), zf) < 2e-5
    assert error(otfs.equalize(grid, received, paths, "mmse", 0.1, window), mmse) < 2e-5


def test_fractional_delays_are_inverted():
    grid = otfs.Grid(512, 4, 36)
    paths = otfs.fading_paths("eva", 7.68e6, 500, 4e9, seed=1)
    sent = oracle.qpsk(np.random.default_rng(5), grid.cells)
    # All that may remain is single-precision rounding, amplified as any noise would be.
    inverses = 1 / np.linalg.svd(otfs.analysis.symbol_matrices(grid, paths), compute_uv=False)
    rounding = np.finfo(np.float32).eps * np.linalg.norm(inverses) / np.sqrt(grid.cells)
    assert error(otfs.equalize(grid, through(grid, sent, paths), paths), sent) < 5 * rounding < 1e-3


def test_each_frame_may_have_its_own_taps():
    rng = np.random.default_rng(6)
    grid = otfs.Grid(12, 4, 2)
    taps = oracle.gaussian(rng, 2, 3, grid.frame_len, 3) + np.array([4, 0, 0])
    sent = oracle.qpsk(rng, 2, 3, grid.cells)
    received = [[oracle.system(grid, taps[i, j]) @ sent[i, j] for j in range(3)] for i in range(2)]
    assert error(otfs.equalize(grid, received, taps), sent) < 1e-5


@pytest.mark.parametrize("guard", ["cp", "zp"])
def test_one_tap_is_exact_only_for_a_still_channel(guard):
    rng = np.random.default_rng(7)
    grid = otfs.Grid(32, 8, 4, guard)
    sent = oracle.random_frames(rng, grid)
    for doppler, least, most in ((0, 0, 1e-5), (0.003, 0.01, 0.3)):
        paths = oracle.random_paths(rng, 4, doppler, first_gain=2)
        estimate = otfs.equalize(grid, through(grid, sent, paths), paths, "one_tap")
        assert least <= error(estimate, sent) < most


def test_one_tap_with_noise_is_mmse_for_a_still_channel():
    rng = np.random.default_rng(8)
    grid, paths = otfs.Grid(16, 4, 16), oracle.random_paths(rng, 16, 0)
    received = oracle.gaussian(rng, grid.cells)
    solution, system = dense_mmse(grid, oracle.whole_delay_taps(paths, grid.frame_len), 0.2)
    actual = otfs.equalize(grid, received, paths, "one_tap", 0.2, unbiased=True)
    assert error(actual, solution @ received / np.diag(solution @ system)) < 1e-5


@pytest.mark.parametrize("snr_db", [4, 9])
def test_error_rate_in_noise_matches_theory(snr_db):
    grid, paths, noise_var = otfs.Grid(), otfs.Paths([1], [0], [0]), 10 ** (-snr_db / 10)
    sent = oracle.qpsk(np.random.default_rng(9), 40, grid.cells)
    estimate = otfs.equalize(grid, through(grid, sent, paths, noise_var), paths)
    wrong = np.sum(estimate.view(np.float32) * sent.view(np.float32) < 0)
    expected = 2 * sent.size * erfc(np.sqrt(0.5 / noise_var)) / 2
    assert abs(wrong - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("method", ["zf", "mmse", "one_tap"])
@pytest.mark.parametrize("gains", [[1, -1], [0.3j, 0.3j], [0, 0]])
@pytest.mark.parametrize("rows", [16, 4096])
def test_singular_channel_warns_and_stays_finite(method, gains, rows):
    grid, paths = otfs.Grid(rows, 2, 1), otfs.Paths(gains, [0, 1], [0, 0])
    sent = oracle.qpsk(np.random.default_rng(10), grid.cells)
    received = through(grid, sent, paths)
    with pytest.warns(otfs.SingularChannelWarning, match="singular"):
        estimate = otfs.equalize(grid, received, paths, method)
    assert np.isfinite(estimate).all()
    if any(gains):  # only the null's own subcarrier is lost
        assert error(estimate, sent) < 2.5 / np.sqrt(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        otfs.equalize(grid, received, paths, "mmse", 0.01)


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_level_does_not_matter(scale):
    rng = np.random.default_rng(11)
    grid, unit = otfs.Grid(16, 4, 3), oracle.random_paths(rng, 3)
    paths, sent = otfs.Paths(unit.gains * scale, unit.delays, unit.dopplers), oracle.qpsk(rng, 64)
    assert error(otfs.equalize(grid, through(grid, sent, paths), paths), sent) < 1e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["zf", "mmse", "one_tap", "ep"])
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_nan_spoils_its_own_frame_only(method, poison):
    rng = np.random.default_rng(12)
    grid, paths = otfs.Grid(16, 3, 3), oracle.random_paths(rng, 3)
    received = through(grid, oracle.qpsk(rng, 4, grid.cells), paths)
    clean = otfs.equalize(grid, received, paths, method, 0.1, constellation="qpsk")
    received[1, 5] = poison
    spoiled = otfs.equalize(grid, received, paths, method, 0.1, constellation="qpsk")
    assert not np.isfinite(spoiled[1]).all()
    assert np.array_equal(spoiled[[0, 2, 3]], clean[[0, 2, 3]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths": otfs.Paths([1], [3], [0])}, "guard_len of at least 3"),
        ({"paths": otfs.Paths([1], [0.5], [0])}, "fractional delays"),
        ({"paths": np.ones((40, 4))}, "prefix is shorter than the channel"),
        ({"paths": np.ones((32, 2))}, r"shape \(40, L\)"),
        ({"paths": np.ones((3, 40, 2))}, "leading axes"),
        ({"paths": np.full((40, 2), np.nan)}, "finite"),
        ({"paths": None}, "otfs.Paths"),
        ({"method": "mse"}, "did you mean 'mmse'"),
        ({"method": "ep"}, "needs constellation"),
        ({"method": "ep", "constellation": [1, 1]}, "constellation must be"),
        ({"noise_var": -1}, "noise_var"),
        ({"window": np.hanning(4)}, "zero weight at symbol 0"),
        ({"frames": np.ones(40)}, "last axis of 32"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = {"frames": np.ones(32), "paths": otfs.Paths([1], [0], [0])} | changes
    with pytest.raises(ValueError, match=message):
        otfs.equalize(otfs.Grid(8, 4, 2), **arguments)


def test_a_system_too_large_to_solve_is_refused():
    grid = otfs.Grid(4096, 256, 100, "rcp")
    with pytest.raises(ValueError, match="the limit on this grid is 32"):
        otfs.equalize(grid, np.zeros(grid.cells, np.complex64), otfs.Paths([1], [100], [0]))
