# SPDX-License-Identifier: GPL-3.0-or-later
"""Zero forcing's ceiling on noise gain, against dense matrices and at its error rates."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.detectors.linear import DEFAULT_MAX_GAIN_DB
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle
from support.oracle import error

GUARDS = ["cp", "rcp", "zp", "rzp"]
pytestmark = pytest.mark.filterwarnings("error")


def noise_gain_db(grid, taps, window="rect", method="zf", **options):
    """The most that any noise at the antenna is amplified, beside a flat channel's."""
    front = oracle.demodulator(grid, otfs.window_weights(window, grid.doppler_bins))
    whole = otfs.equalize(grid, front.T, taps, method, window=window, **options)
    power = np.sum(np.abs(oracle.guard_matrices(grid)[1] @ taps) ** 2) / grid.cells
    return 10 * np.log10(np.linalg.norm(whole, 2) ** 2 * power)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    st.integers(4, 20),
    st.integers(1, 5),
    st.sampled_from(GUARDS),
    st.sampled_from([0, 0.01, 0.3]),
    st.sampled_from([0, 6, 12, 20, 30, 45]),
    st.sampled_from(["rect", "hann"]),
    st.sampled_from(["zf", "mmse", "one_tap"]),
    st.booleans(),
)
def test_no_noise_is_amplified_past_the_ceiling(
    rows, symbols, guard, doppler, ceiling, window, method, unbiased
):
    rng = np.random.default_rng([rows, symbols, ceiling])
    grid = otfs.Grid(rows, symbols, 3, guard)
    paths = oracle.random_paths(rng, 3, doppler * (method != "one_tap"))
    taps = oracle.whole_delay_taps(paths, grid.frame_len)
    gain = noise_gain_db(grid, taps, window, method, max_gain_db=ceiling, unbiased=unbiased)
    assert gain < ceiling + 0.01


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("ceiling", [8, 30, 50])
def test_exact_just_inside_the_ceiling_and_loaded_just_outside(guard, ceiling, instruction_set):
    rng = np.random.default_rng(1)
    grid = otfs.Grid(19, 5, 2, guard)
    taps = oracle.gaussian(rng, grid.frame_len, 3) / 20 + [1, 0, 0]
    # One weak sample, which little else carries, sets the least singular value.
    for lag in range(3):
        taps[grid.symbol_starts[1] + 7 + lag, lag] *= 10 ** (-ceiling / 20)
    needed = noise_gain_db(grid, taps)
    assert abs(needed - ceiling) < 3
    received = oracle.gaussian(rng, grid.cells)
    system = oracle.system(grid, taps) * oracle.data_cells(grid)
    inside = otfs.equalize(grid, received, taps, max_gain_db=needed + 0.02)
    assert error(inside, np.linalg.pinv(system, 1e-10) @ received) < 1e-4
    assert noise_gain_db(grid, taps, max_gain_db=needed - 0.02) < needed - 5


@pytest.mark.parametrize("unbiased", [False, True])
@pytest.mark.parametrize("from_paths", [False, True])
def test_only_the_ill_conditioned_symbols_are_loaded(unbiased, from_paths, instruction_set):
    rng = np.random.default_rng(2)
    grid = otfs.Grid(47, 21, 2)
    paths = otfs.Paths([1, 0.8, 0.3], [0, 1, 2], [0.0004, -0.0007, 0.013])
    taps = oracle.whole_delay_taps(paths, grid.frame_len)
    matrices = otfs.analysis.symbol_matrices(grid, taps)
    least = np.sum(np.abs(matrices) ** 2) / grid.cells / 10**2.5
    weak = np.linalg.svd(matrices, compute_uv=False)[:, -1] ** 2 < least
    assert 3 < weak.sum() < 18
    adjoints = matrices.conj().swapaxes(1, 2)
    inverses = np.linalg.solve(
        adjoints @ matrices + 2 * least * weak[:, None, None] * np.eye(47), adjoints
    )
    if unbiased:
        inverses /= np.einsum("nij,nji->ni", inverses, matrices).real[..., None]
    samples = oracle.gaussian(rng, 21, 47)
    received, expected = (
        (oracle.dft(21) @ each).ravel()
        for each in (samples, np.einsum("nij,nj->ni", inverses, samples))
    )
    channel = paths if from_paths else taps
    actual = otfs.equalize(grid, received, channel, unbiased=unbiased, max_gain_db=25)
    assert error(actual, expected) < 5e-5


def test_a_faded_symbol_counts_against_the_power_of_its_frame():
    grid = otfs.Grid(8, 4, 0)
    taps = np.repeat([1, 1e-3, 1, 1], 8)[:, None]
    assert noise_gain_db(grid, taps) > 55
    assert noise_gain_db(grid, taps, max_gain_db=30) < 30


@pytest.mark.parametrize("method", ["zf", "one_tap"])
@pytest.mark.parametrize("scale", [1e-25, 1e-3, 7, 1e25])
def test_the_scale_of_each_frames_channel_does_not_matter(method, scale):
    rng = np.random.default_rng(3)
    grid = otfs.Grid(32, 4, 1)
    taps = oracle.whole_delay_taps(otfs.Paths([1, 1], [0, 1], [0, 1e-3]), grid.frame_len)
    received = oracle.gaussian(rng, grid.cells)
    unit, scaled = otfs.equalize(
        grid, [received, scale * received], [taps, scale * taps], method, max_gain_db=20
    )
    assert error(scaled, unit) < 1e-4


@pytest.mark.parametrize("method", ["zf", "one_tap"])
def test_a_null_is_no_fault_but_no_channel_at_all_is(method):
    grid, sent = otfs.Grid(64, 2, 1), oracle.qpsk(np.random.default_rng(4), 128)
    paths = otfs.Paths([1, -1], [0, 1], [0, 0])
    received = otfs.demodulate(grid, otfs.apply_channel(otfs.modulate(grid, sent), paths))
    assert error(otfs.equalize(grid, received, paths, method, max_gain_db=30), sent) < 0.25
    with pytest.warns(otfs.SingularChannelWarning):
        assert not otfs.equalize(grid, received, [0], method, max_gain_db=30).any()


@pytest.mark.parametrize("method", ["mmse", "one_tap", "ep"])
def test_a_method_that_knows_the_noise_is_left_alone(method):
    grid, received = otfs.Grid(16, 2, 1), oracle.qpsk(np.random.default_rng(5), 32)
    free, capped = (
        otfs.equalize(grid, received, [1, 1], method, 1e-4, constellation="qpsk", max_gain_db=each)
        for each in (None, 10)
    )
    assert np.array_equal(free, capped)


@pytest.mark.parametrize("value", [-1, 201, np.nan, "30", True])
def test_a_bad_ceiling_is_named(value):
    with pytest.raises(ValueError, match="max_gain_db must be"):
        otfs.equalize(otfs.Grid(8, 2, 1), np.ones(16), [1], max_gain_db=value)


@pytest.mark.parametrize("speed_kmh", [120, 500])
def test_error_rate_on_eva_at_40_db(speed_kmh):
    grid, rng, wrong = otfs.Grid(), np.random.default_rng(6), 0
    for _ in range(12):
        paths = otfs.fading_paths("eva", 7.68e6, speed_kmh, 4e9, rng)
        sent = oracle.qpsk(rng, grid.cells)
        samples = otfs.apply_channel(otfs.modulate(grid, sent), paths, 1e-4, rng)
        received = otfs.demodulate(grid, samples)
        estimate = otfs.equalize(grid, received, paths, "zf", max_gain_db=DEFAULT_MAX_GAIN_DB)
        wrong += np.sum(estimate.view(np.float32) * sent.view(np.float32) < 0)
    assert wrong / (12 * 2 * grid.cells) < 1e-4
