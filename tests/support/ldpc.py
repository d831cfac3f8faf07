# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code from py3gpp's tables and NumPy."""

import numpy as np
import py3gpp
from gnuradio.otfs.coding.constellation import map_bits, soft_bits
from gnuradio.otfs.coding.ldpc import segment
from py3gpp.nrDLSCHInfo import getZarray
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
        """One iteration of the kernel's arithmetic."""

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
