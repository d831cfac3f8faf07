# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.otfs import _kernels
from gnuradio.otfs.coding import constellation as qam
from scipy.special import erfc, expit

each_modulation = pytest.mark.parametrize("name", qam.BITS_PER_SYMBOL)
LENGTHS = (1, 7, 256, 531)


def labels(name):
    bits = qam.BITS_PER_SYMBOL[name]
    return (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1).astype(np.uint8)


def standard_points(name):
    """The formulas of TS 38.211 sections 5.1.2 to 5.1.6."""
    s = 1.0 - 2 * labels(name).T
    axis, power = {
        "bpsk": (lambda i: s[0], 2),
        "qpsk": (lambda i: s[i], 2),
        "16qam": (lambda i: s[i] * (2 - s[i + 2]), 10),
        "64qam": (lambda i: s[i] * (4 - s[i + 2] * (2 - s[i + 4])), 42),
        "256qam": (lambda i: s[i] * (8 - s[i + 2] * (4 - s[i + 4] * (2 - s[i + 6]))), 170),
    }[name]
    return (axis(0) + 1j * axis(1)) / np.sqrt(power)


def noise(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def distances(name, symbols):
    return abs(symbols[..., None] - standard_points(name)) ** 2


@each_modulation
def test_mapping_follows_the_standard(name):
    np.testing.assert_allclose(qam.points(name), standard_points(name), atol=3e-7)
    for length in (*LENGTHS, 8, 9):
        index = np.random.default_rng(length).integers(len(labels(name)), size=(2, 3, length))
        symbols = qam.map_bits(name, labels(name)[index].reshape(2, 3, -1))
        assert symbols.dtype == np.complex64
        np.testing.assert_array_equal(symbols, qam.points(name)[index])


@each_modulation
def test_soft_bits_are_max_log(name, instruction_set):
    rng = np.random.default_rng(1)
    for length in LENGTHS:
        symbols = noise(rng, 2, 2, length)
        far = distances(name, symbols)
        gaps = [far[..., b == 1].min(-1) - far[..., b == 0].min(-1) for b in labels(name).T]
        for shape in ((), (2, 2, 1), (2, 2, length), (length,), (2, 1), (2, 1, 1)):
            variance = rng.uniform(0.05, 2, shape)
            expected = np.stack([gap / variance for gap in gaps], -1).reshape(2, 2, -1)
            llrs = qam.soft_bits(name, symbols, variance)
            assert llrs.dtype == np.float32
            np.testing.assert_allclose(llrs, expected, rtol=1e-5, atol=2e-5)


@each_modulation
def test_soft_symbols_are_the_moments_over_all_points(name, instruction_set):
    for length in LENGTHS:
        llrs = np.random.default_rng(2).normal(0, 6, (2, length, 1, qam.BITS_PER_SYMBOL[name]))
        chance = expit(llrs * (1.0 - 2 * labels(name))).prod(-1)
        expected = chance @ standard_points(name)
        mean, variance = qam.soft_symbols(name, llrs.reshape(2, -1))
        np.testing.assert_allclose(mean, expected, atol=2e-6)
        np.testing.assert_allclose(variance, (chance * distances(name, expected)).sum(-1), 1e-4)


@each_modulation
def test_decisions_and_error_power(name, instruction_set):
    for length in LENGTHS:
        symbols = noise(np.random.default_rng(3), 3, length)
        far = distances(name, symbols)
        np.testing.assert_array_equal(qam.nearest(name, symbols), qam.points(name)[far.argmin(-1)])
        np.testing.assert_allclose(qam.error_power(name, symbols), far.min(-1).mean(-1), 1e-4)


@pytest.mark.parametrize(
    ("name", "snr_db"), [("bpsk", 3), ("qpsk", 7), ("16qam", 14), ("64qam", 20), ("256qam", 26)]
)
def test_symbol_error_rate_matches_the_closed_form(name, snr_db):
    rng, count, snr = np.random.default_rng(4), 200_000, 10 ** (snr_db / 10)
    size = len(labels(name))
    bits = labels(name)[rng.integers(size, size=count)]
    received = qam.map_bits(name, bits.ravel()) + noise(rng, count) / np.sqrt(snr)
    wrong = (qam.soft_bits(name, received, 1 / snr).reshape(bits.shape) < 0) != bits
    on_axis = (1 - size**-0.5) * erfc(np.sqrt(1.5 * snr / (size - 1)))
    expected = erfc(np.sqrt(snr)) / 2 if name == "bpsk" else 1 - (1 - on_axis) ** 2
    assert wrong.any(-1).mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / count))


@each_modulation
def test_wild_values_give_finite_results(name, instruction_set):
    wild = np.array([np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-44, 0, -1], np.float32)
    symbols = np.stack(np.meshgrid(wild, wild), -1).view(np.complex64).ravel()
    for variance in wild:
        for spread in (variance, np.full(symbols.shape, variance)):
            llrs = qam.soft_bits(name, symbols, spread).reshape(len(symbols), -1)
            assert np.isfinite(llrs).all()
            assert not llrs[~np.isfinite(symbols.real) & ~np.isfinite(symbols.imag)].any()
            assert 0 <= variance < np.inf or not llrs.any()
    assert np.isin(qam.nearest(name, symbols), qam.points(name)).all()
    assert np.isfinite(qam.error_power(name, symbols))
    mean, variance = qam.soft_symbols(name, np.repeat(wild[:3], qam.BITS_PER_SYMBOL[name]))
    np.testing.assert_allclose(mean, [0, *qam.points(name)[[0, -1]]], atol=1e-6)
    np.testing.assert_allclose(variance, [1, 0, 0], atol=1e-6)


def test_empty_and_strided_arrays():
    assert qam.soft_bits("16qam", np.zeros((0, 5)), np.ones((0, 1))).shape == (0, 20)
    assert qam.map_bits("qpsk", np.zeros((3, 0), np.uint8)).shape == (3, 0)
    assert qam.error_power("qpsk", np.zeros((2, 0))).tolist() == [0, 0]
    every_other = qam.points("64qam")[::2]
    np.testing.assert_array_equal(qam.nearest("64QAM", every_other), every_other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qam.points("16qa"), "did you mean '16qam'"),
        (lambda: qam.map_bits("16qam", [0, 1, 1]), "bits must be a multiple of 4"),
        (lambda: qam.map_bits("qpsk", [0, 256]), "bits must hold whole numbers from 0 to 1"),
        (lambda: qam.map_bits("qpsk", np.array([0, 2], np.uint8)), "bits must be 0 or 1"),
        (lambda: qam.soft_bits("qpsk", [1, 1, 1], [1, 1]), "noise_var must broadcast"),
        (lambda: qam.soft_symbols("qpsk", [1j, 1]), "llrs must be an array of real"),
        (lambda: _kernels.Qam(3), "bits_per_symbol"),
        (lambda: _kernels.Qam(2).soft_bits(np.ones(3, "F"), np.ones(2, "f")), "noise_var"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
