"""The LDPC kernels against py3gpp and NumPy. Run as a program, this measures AWGN thresholds."""

import argparse

import numpy as np
import py3gpp
import pytest
from gnuradio.otfs import _kernels
from gnuradio.otfs.dsp.constellation import map_bits, soft_bits
from gnuradio.otfs.link.code import ChannelCode
from gnuradio.otfs.link.ldpc import segment
from gnuradio.otfs.link.ldpc_tables import BASE_GRAPHS, LIFTING_SETS
from gnuradio.otfs.link.mcs import ALL_MCS, Mcs
from py3gpp.nrDLSCHInfo import getBGNInfo, getCBSInfo, getZarray
from py3gpp.nrLDPCEncode import _encode_thangaraj, _load_basegraph

MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}


class Reference:
    """One code block, built from py3gpp's tables and rate matching."""

    def __init__(self, graph, z, block_bits, sent_bits, depth):
        self.z, self.block_bits = z, block_bits
        self.matrix = _load_basegraph([z in sizes for sizes in getZarray()].index(True), graph)
        self.matrix[self.matrix > 0] %= (
            z  # py3gpp's encoder mistakes a shift of Z + 1 for no entry.
        )
        self.data_columns = self.matrix.shape[1] - self.matrix.shape[0]
        self.filler = slice(block_bits, self.data_columns * z)
        places = np.arange(self.matrix.shape[1] * z)
        places[self.filler] = -1
        self.sent = py3gpp.nrRateMatchLDPC(
            places[2 * z :, None], sent_bits, 0, MODULATIONS[depth], 1
        )
        self.layers = [
            np.array([c * z + (np.arange(z) + int(s)) % z for c, s in enumerate(row) if s >= 0])
            for row in self.matrix[: max(4, self.sent.max() // z + 1 - self.data_columns)]
        ]

    @classmethod
    def of(cls, code):
        cut = segment(code.data_bytes, code.coded_bits)
        assert cut.blocks == 1, "the reference takes one code block: use fewer symbols"
        return cls(
            cut.base_graph, cut.lifting_size, cut.block_bits, code.coded_bits, code.bits_per_symbol
        )

    def encode(self, data):
        message = np.unpackbits(data, count=self.data_columns * self.z)
        return _encode_thangaraj(self.matrix, self.z, message)[self.sent]

    def receive(self, llrs):
        """(frames, sent bits) -> (codeword bits, frames)"""
        word = np.zeros((self.matrix.shape[1] * self.z, len(llrs)), np.float32)
        np.add.at(word, self.sent, llrs.T)
        word[self.filler] = 1e3
        return word

    def sum_product(self, llrs, iterations, truth=None):
        """Layered, in floating point. A frame stops early once its data bits equal `truth`."""
        result = self.receive(llrs)
        word, active = result.copy(), np.arange(len(llrs))
        messages = [np.zeros_like(word[layer]) for layer in self.layers]
        for _ in range(iterations):
            for index, layer in enumerate(self.layers):
                inputs = word[layer] - messages[index]
                soft = np.tanh(inputs / 2)
                soft[abs(soft) < 1e-12] = 1e-12
                messages[index] = 2 * np.arctanh((soft.prod(0) / soft).clip(-0.9999999, 0.9999999))
                word[layer] = inputs + messages[index]
            result[:, active] = word
            if truth is not None:
                wrong = ((word[: self.block_bits].T < 0) != truth[active]).any(-1)
                word, active = word.compress(wrong, -1), active[wrong]
                messages = [message.compress(wrong, -1) for message in messages]
        return result.T

    def fixed_point(self, llrs):
        """One iteration of the kernel's arithmetic, as docs/coding.md states it."""

        def box_plus(a, b):
            near, far = (np.maximum(0, 109 - x) for x in (abs(a - b), a + b))
            return np.minimum(a, b) - (near**2 - far**2 + 256) // 512

        word = np.rint(32 * self.receive(llrs).clip(-24, 24)).astype(int)
        word[self.filler] = 1920
        live = [layer[layer.min(1) < self.block_bits] for layer in self.layers]
        parity = [layer[layer.min(1) >= self.filler.stop] for layer in self.layers]
        layers = [np.vstack(pair) for pair in zip(live, parity, strict=True)]
        cost = [
            ((layer[:, 0] < 2 * self.z).sum(), len(layer) - (row >= 4), row)
            for row, layer in enumerate(layers)
        ]
        start = word.copy()
        for *_, row in sorted(cost):
            inputs = word[layers[row]]
            sizes = np.pad(abs(inputs), [(0, 4), (0, 0), (0, 0)], constant_values=1024)
            first, second, third, fourth = np.sort(sizes, 0)[:4]
            others = box_plus(box_plus(second, third), fourth)
            signs = np.where(inputs < 0, -1, 1)
            size = np.where(abs(inputs) == first, others, box_plus(first, others))
            word[layers[row]] += signs * signs.prod(0) * size
        return (self.receive(llrs) + (word - start) / 32)[self.sent].T


def transmit(code, snr_db, frames, rng):
    """Return random data, and its LLRs after AWGN."""
    name, variance = MODULATIONS[code.bits_per_symbol], 10 ** (-snr_db / 10)
    data = rng.integers(256, size=(frames, code.data_bytes), dtype=np.uint8)
    symbols = map_bits(name, code.encode(data))
    noise = rng.standard_normal((frames, 2 * symbols.shape[1]), np.float32).view(np.complex64)
    return data, soft_bits(name, symbols + noise * (variance / 2) ** 0.5, variance)


def kernel_errors(code, data, llrs):
    return (code.decode(llrs)[0] != data).any(-1).sum()


def sum_product_errors(reference, data, llrs):
    truth = np.unpackbits(data, axis=-1)
    word = reference.sum_product(llrs, 50, truth)
    return ((word[:, : truth.shape[1]] < 0) != truth).any(-1).sum()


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


def threshold_db(code, count_errors, start_db, frames):
    """Step up by 0.1 dB until under 1% of frames fail, and interpolate the logarithm."""
    previous = None
    for snr_db in start_db + np.arange(100) / 10:
        rng, errors, sent = np.random.default_rng(0), 0, 0
        while sent < frames and errors < frames // 50:
            errors += count_errors(*transmit(code, snr_db, 20, rng))
            sent += 20
        rate = max(errors, 0.5) / sent
        if rate < 0.01:
            if previous is None:
                return threshold_db(code, count_errors, start_db - 0.2, frames)
            return snr_db - 0.1 * np.log(0.01 / rate) / np.log(previous / rate)
        previous = rate
    raise RuntimeError("no threshold within 10 dB")


def print_thresholds(mcs, symbols, compare, frames=2000):
    code = ChannelCode.for_symbols(mcs, symbols)
    capacity_db = round(10 * np.log10(2 ** (8 * code.data_bytes / symbols) - 1), 1)
    ours = threshold_db(code, lambda *frame: kernel_errors(code, *frame), capacity_db, frames)
    cut = segment(code.data_bytes, code.coded_bits)
    print(f"{mcs} in {symbols} symbols, {cut}: {ours:.2f} dB", end="", flush=True)
    if compare:
        reference = Reference.of(code)
        start_db = round(ours - 0.2, 1)
        best = threshold_db(code, lambda *f: sum_product_errors(reference, *f), start_db, frames)
        print(f", sum-product {best:.2f} dB", end="")
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Find the SNR at which 1% of frames fail in AWGN.")
    parser.add_argument("symbols", type=int, help="in a frame")
    parser.add_argument("mcs", type=Mcs.parse, nargs="*", help="default: every coded one")
    parser.add_argument("--sum-product", action="store_true", help="compare; one block only")
    arguments = parser.parse_args()
    for chosen in arguments.mcs or [mcs for mcs in ALL_MCS if mcs.rate < 1]:
        print_thresholds(chosen, arguments.symbols, arguments.sum_product)
