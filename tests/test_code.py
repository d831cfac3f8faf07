# SPDX-License-Identifier: GPL-3.0-or-later
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.otfs.coding.code import ChannelCode
from gnuradio.otfs.coding.constellation import map_bits, soft_bits
from gnuradio.otfs.coding.mcs import ALL_MCS, Mcs


def payload(code, *batch, seed=0):
    return np.random.default_rng(seed).integers(256, size=(*batch, code.data_bytes), dtype=np.uint8)


def clean_llrs(code, data, size=8.0):
    return np.float32(size) * (1 - 2 * code.encode(data).astype(np.float32))


def test_mcs_names_and_ids():
    assert len({mcs.id for mcs in ALL_MCS}) == 30
    for mcs in ALL_MCS:
        assert mcs.id < 64
        assert Mcs.from_id(mcs.id) == Mcs.parse(mcs.name.upper()) == Mcs.parse(mcs) == mcs
    on_air = {"bpsk": 0, "qpsk-1/3": 9, "16-QAM-1/2": 18, "64qam-3/4": 28, "256qam-5/6": 37}
    assert {name: Mcs.parse(name).id for name in on_air} == on_air
    assert Mcs.parse("16-qam").name == "16qam-uncoded"
    assert Mcs.parse("64qam-2/3") == Mcs("64qam", Fraction(2, 3))


@pytest.mark.parametrize("mcs", ALL_MCS, ids=str)
def test_round_trip_through_the_constellation(mcs):
    rng = np.random.default_rng(mcs.id)
    for symbols in (192, 7100, *rng.integers(200, 12000, 4)):
        code = ChannelCode.for_symbols(mcs, symbols)
        assert 0 <= symbols * mcs.bits_per_symbol * mcs.rate - 8 * code.data_bytes < 8
        data = payload(code, 2, 1)
        bits = code.encode(data)
        llrs = soft_bits(mcs.modulation, map_bits(mcs.modulation, bits), 1e-3)
        decoded, converged, posterior = code.decode_soft(llrs)
        assert converged.shape == (2, 1) and converged.all()
        np.testing.assert_array_equal(decoded, data)
        np.testing.assert_array_equal(posterior < 0, bits)
        assert (abs(posterior) >= abs(llrs)).all()


def test_every_size_decodes_at_the_highest_rate():
    for data_bytes in range(1, 1100):
        code = ChannelCode(data_bytes, -(-48 * data_bytes // 5), 1)
        data = payload(code)
        decoded, converged = code.decode(clean_llrs(code, data))
        assert converged and np.array_equal(decoded, data), data_bytes


def test_a_million_symbols():
    code = ChannelCode.for_symbols("256qam-5/6", 2**20)
    data = payload(code)
    llrs = clean_llrs(code, data)
    decoded, converged = code.decode(llrs)
    assert converged and np.array_equal(decoded, data)
    llrs[3_000_000:3_010_000] = 0
    assert not code.decode(llrs)[1]


def test_repetition_adds_up_weak_bits():
    code, rng = ChannelCode(8, 20_000, 2), np.random.default_rng(1)
    data = payload(code, 50)
    llrs = clean_llrs(code, data, 0.05) + rng.normal(0, 0.1**0.5, (50, 20_000))
    np.testing.assert_array_equal(code.decode(llrs)[0], data)


@pytest.mark.parametrize("size", [20, 1e3, 1e30, np.inf])
@pytest.mark.parametrize("sizes", [(8, 1024, 2), (1000, 24000, 4), (1000, 9600, 8)])
def test_confident_wrong_bits_are_corrected(sizes, size, instruction_set):
    code = ChannelCode(*sizes)
    data = payload(code, 3)
    llrs = clean_llrs(code, data, size)
    llrs[:, 5::401] *= -1
    llrs[:, 7::301] = np.nan
    decoded, converged, posterior = code.decode_soft(llrs)
    assert converged.all() and np.isfinite(posterior).all()
    np.testing.assert_array_equal(decoded, data)


@pytest.mark.parametrize("mcs", ["qpsk-1/3", "16qam-5/6", "16qam"])
@pytest.mark.parametrize("symbols", [96, 3000])
def test_erased_frames_do_not_converge(mcs, symbols, instruction_set):
    code = ChannelCode.for_symbols(mcs, symbols)
    llrs = np.repeat([[0], [np.nan], [1]], code.coded_bits, axis=1)
    assert code.decode(llrs)[1].tolist() == [False, False, True]


def test_noise_does_not_converge():
    code = ChannelCode.for_symbols("qpsk-1/2", 1000)
    assert not code.decode(np.random.default_rng(2).normal(0, 4, (100, 2000)))[1].any()


def test_uncoded_is_the_bits_then_zeros():
    code = ChannelCode.for_symbols("64qam", 3)
    assert "".join(map(str, code.encode([0x80, 0x35]))) == "100000000011010100"
    llrs = clean_llrs(code, [0x80, 0x35])
    np.testing.assert_array_equal(code.decode_soft(llrs)[2], llrs)


def test_threads_share_codes():
    def round_trips(seed):
        code = ChannelCode.for_symbols("16qam-1/2", 500 + seed % 2 * 3000)
        data = payload(code, 20, seed=seed)
        return np.array_equal(code.decode(clean_llrs(code, data))[0], data)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trips, range(24)))


def test_codes_are_cached_and_pickle_and_take_empty_batches():
    code = ChannelCode.for_symbols("qpsk-1/2", 400)
    assert code is ChannelCode.for_symbols(Mcs.parse("qpsk-1/2"), 400)
    copy = pickle.loads(pickle.dumps(code))
    np.testing.assert_array_equal(copy.encode(payload(code)), code.encode(payload(code)))
    assert code.decode(code.encode(payload(code, 0)))[0].shape == (0, 50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mcs.parse("qpsk-1/4"), "mcs must be one of"),
        (lambda: Mcs.parse(3), "mcs must be one of"),
        (lambda: Mcs.from_id(6), "id must be"),
        (lambda: Mcs("qpsk", Fraction(1, 7)), "rate must be one of"),
        (lambda: ChannelCode(8, 66, 2), "too few"),
        (lambda: ChannelCode(9, 64, 2, coded=False), "data_bytes"),
        (lambda: ChannelCode(8, 193, 2), "multiple of 2"),
        (lambda: ChannelCode(8, 192, 3), "bits_per_symbol"),
        (lambda: ChannelCode(8, 2**40, 2), "coded_bits"),
        (lambda: ChannelCode.for_symbols("bpsk-1/3", 23), "symbols must be at least 24"),
        (lambda: ChannelCode(8, 192, 2).encode([0] * 7), "data must have length 8"),
        (lambda: ChannelCode(8, 192, 2).encode([256] * 8), "from 0 to 255"),
        (lambda: ChannelCode(8, 192, 2).decode([0] * 191), "llrs must have length 192"),
        (lambda: ChannelCode(8, 192, 2).decode([0] * 192, 0), "iterations"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("mcs", ["16qam-1/2", "qpsk-uncoded"])
def test_frames_decoded_together_are_those_decoded_alone(instruction_set, mcs):
    rng, modulation = np.random.default_rng(0), mcs.split("-")[0]
    code = ChannelCode.for_symbols(mcs, 301)
    data = rng.integers(0, 256, (3, code.data_bytes), np.uint8)
    noise = 0.1 * rng.standard_normal((3, 602), np.float32).view(np.complex64)
    symbols = list(map_bits(modulation, code.encode(data)) + noise)
    variances = [np.full(size, 0.02, np.float32) for size in (1, 301, 1)]
    assert np.array_equal(code.decode_symbols(modulation, symbols, variances), data)
    with pytest.raises(ValueError, match=r"wrong size|must have length"):
        code.decode_symbols(modulation, [symbols[0][1:]], variances[:1])
