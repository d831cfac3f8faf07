# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC kernels against py3gpp and NumPy."""

import numpy as np
import pytest
from gnuradio.otfs import _kernels
from gnuradio.otfs.coding.code import ChannelCode
from gnuradio.otfs.coding.ldpc import segment
from gnuradio.otfs.coding.ldpc_tables import BASE_GRAPHS, LIFTING_SETS
from py3gpp.nrDLSCHInfo import getBGNInfo, getCBSInfo, getZarray
from py3gpp.nrLDPCEncode import _load_basegraph
from support.ldpc import MODULATIONS, Reference, kernel_errors, sum_product_errors, transmit


def test_tables_equal_py3gpp():
    assert {z: i for i, sizes in enumerate(getZarray()) for z in sizes} == LIFTING_SETS
    for graph, table in BASE_GRAPHS.items():
        for index in range(8):
            matrix = _load_basegraph(index, graph)
            np.testing.assert_array_equal(np.argwhere(matrix >= 0), table[:, :2])
            np.testing.assert_array_equal(matrix[matrix >= 0], table[:, 2 + index])


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_encodes_like_py3gpp_and_decodes(graph):
    rng, table = np.random.default_rng(graph), BASE_GRAPHS[graph]
    columns = {1: 22, 2: 10}[graph]
    for z, index in LIFTING_SETS.items():
        depth, data_bytes = rng.choice(list(MODULATIONS)), (columns * z - rng.integers(2 * z)) // 8
        bits = 70 * z // depth * depth  # Every bit of the codeword, and some twice.
        entries = table[:, [0, 1, 2 + index]].tolist()
        kernel = _kernels.LdpcCode(data_bytes, bits, depth, 1, z, columns, entries)
        data = rng.integers(256, size=data_bytes, dtype=np.uint8)
        expected = Reference(graph, z, 8 * data_bytes, bits, depth).encode(data)
        llrs = (2 - 4 * expected + rng.normal(size=bits)).astype(np.float32)
        for name in _kernels.instruction_sets()[::-1]:
            _kernels.use_instruction_set(name)
            np.testing.assert_array_equal(kernel.encode(data), expected)
            decoded, converged, _ = kernel.decode(llrs, 25, False)
            assert converged and np.array_equal(decoded, data)


@pytest.mark.parametrize(
    ("data_bytes", "bits", "depth"),
    [(8, 192, 2), (8, 1024, 2), (60, 578, 1), (1775, 28400, 4), (2201, 21138, 6), (1001, 40008, 8)],
)
def test_frames_encode_like_py3gpp(data_bytes, bits, depth, instruction_set):
    data = np.random.default_rng(bits).integers(256, size=data_bytes, dtype=np.uint8)
    cut = segment(data_bytes, bits)
    pieces = [piece[::-1] for piece in np.array_split(data[::-1], cut.blocks)][::-1]
    lengths = [depth * len(part) for part in np.array_split(range(bits // depth), cut.blocks)][::-1]
    expected = [
        Reference(cut.base_graph, cut.lifting_size, cut.block_bits, length, depth).encode(piece)
        for piece, length in zip(pieces, lengths, strict=True)
    ]
    np.testing.assert_array_equal(
        ChannelCode(data_bytes, bits, depth).encode(data), np.hstack(expected)
    )


def test_graph_and_lifting_size_are_chosen_like_py3gpp():
    for data_bytes in range(1, 1057):
        for bits in (10 * data_bytes, 12 * data_bytes, 24 * data_bytes, 32 * data_bytes):
            cut = segment(data_bytes, bits)
            assert cut.base_graph == getBGNInfo(8 * data_bytes, 8 * data_bytes / bits)["BGN"]
            standard = getCBSInfo(8 * data_bytes, cut.base_graph)
            assert (cut.blocks == 1) == (standard["C"] == 1)
            assert cut.blocks > 1 or cut.lifting_size == standard["Zc"]


@pytest.mark.parametrize(
    ("data_bytes", "bits"), [(2, 60), (8, 1024), (17, 400), (25, 280), (70, 690), (888, 14200)]
)
def test_an_iteration_equals_its_numpy_statement(data_bytes, bits, instruction_set):
    code = ChannelCode(data_bytes, bits, 2)
    # Eighths add exactly, in whatever order repeated bits are summed.
    llrs = np.random.default_rng(5).integers(-40, 40, (6, bits)).astype(np.float32) / 8
    llrs[0] *= 8
    _, converged, posterior = code.decode_soft(llrs, 1)
    assert not converged.all()
    expected = Reference.of(code).fixed_point(llrs)
    np.testing.assert_allclose(posterior[~converged], expected[~converged], atol=1e-4)


def test_instruction_sets_agree_to_the_bit(instruction_set):
    for mcs, symbols, snr_db in [
        ("qpsk-1/3", 96, -1),
        ("16qam-1/2", 700, 6),
        ("64qam-5/6", 99, 17),
    ]:
        code = ChannelCode.for_symbols(mcs, symbols)
        _, llrs = transmit(code, snr_db, 8, np.random.default_rng(6))
        _kernels.use_instruction_set(_kernels.instruction_sets()[0])
        expected = code.decode_soft(llrs)
        _kernels.use_instruction_set(instruction_set)
        for ours, best in zip(code.decode_soft(llrs), expected, strict=True):
            np.testing.assert_array_equal(ours, best)


@pytest.mark.parametrize(
    ("mcs", "symbols", "snr_db"),
    [("qpsk-1/3", 1200, -1.4), ("16qam-1/2", 2000, 5.8), ("256qam-5/6", 400, 21.9)],
)
def test_within_a_fifth_of_a_decibel_of_sum_product(mcs, symbols, snr_db):
    code = ChannelCode.for_symbols(mcs, symbols)
    theirs = sum_product_errors(
        Reference.of(code), *transmit(code, snr_db, 100, np.random.default_rng(7))
    )
    ours = kernel_errors(code, *transmit(code, snr_db + 0.2, 100, np.random.default_rng(7)))
    assert 5 <= theirs <= 95
    assert ours <= theirs


@pytest.mark.parametrize(
    ("mcs", "snr_db"), [("qpsk-1/3", -2.5), ("16qam-1/2", 5), ("64qam-5/6", 15.5)]
)
def test_posteriors_of_failed_frames_predict_their_errors(mcs, snr_db):
    code = ChannelCode.for_symbols(mcs, 3000)
    data, llrs = transmit(code, snr_db, 20, np.random.default_rng(8))
    _, converged, posterior = code.decode_soft(llrs)
    signs = 1.0 - 2 * code.encode(data)
    assert not converged.any()
    predicted = (1 - np.tanh(abs(posterior) / 2)).mean() / 2
    assert (posterior * signs < 0).mean() == pytest.approx(predicted, rel=0.15)
    assert np.logaddexp(0, -posterior * signs).mean() < np.logaddexp(0, -llrs * signs).mean()


@pytest.mark.parametrize(
    "change",
    [
        {"lifting_size": 0},
        {"lifting_size": 4},
        {"lifting_size": 64},
        {"blocks": 0},
        {"blocks": 9},
        {"coded_bits": 62},
        {"bits_per_symbol": 3},
        {"data_columns": 23},
        {"base_graph": []},
        {"base_graph": [[46, 0, 0]]},
        {"base_graph": [[row, 0, 0] for row in range(4)] * 20},
    ],
)
def test_kernel_refuses_sizes_that_do_not_fit(change):
    sizes = {"data_bytes": 8, "coded_bits": 192, "bits_per_symbol": 2, "blocks": 1}
    graph = {"lifting_size": 11, "data_columns": 10, "base_graph": BASE_GRAPHS[2][:, :3].tolist()}
    kernel = _kernels.LdpcCode(**sizes | graph)
    with pytest.raises(ValueError, match="must"):
        _kernels.LdpcCode(**sizes | graph | change)
    with pytest.raises(ValueError, match="coded_bits"):
        kernel.decode(np.zeros(190, np.float32), 1, False)
    with pytest.raises(ValueError, match="data_bytes"):
        kernel.encode(np.zeros(7, np.uint8))
