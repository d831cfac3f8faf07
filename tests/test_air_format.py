# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter against docs/air-format.md, written out again, and a stored recording."""

import math
import shutil
import zlib
from fractions import Fraction

import numpy as np
import py3gpp
import pytest
import scipy.linalg
from gnuradio import otfs
from gnuradio.otfs.coding.mcs import ALL_MCS
from gnuradio.otfs.link.framing import Header
from hypothesis import given, settings
from hypothesis import strategies as st
from py3gpp.nrDLSCHInfo import getZarray
from support.command import gr_otfs
from support.ldpc import MODULATIONS, Reference
from support.oracle import ROOT

RATES = ["uncoded", "1/3", "1/2", "2/3", "3/4", "5/6"]
NAMES = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def zadoff_chu(n):
    i = np.arange(n)
    return np.exp(1j * np.pi * i * (i + n % 2) / n)


def pulse():
    """By integrating its spectrum."""
    f = (np.arange(20_000) + 0.5) / 20_000 * 0.625
    spectrum = np.cos(np.pi / 2 * np.clip((f - 0.375) / 0.25, 0, 1))
    return 2 * 0.625 * np.mean(spectrum * np.cos(np.pi * np.arange(-16, 17)[:, None] * f), axis=1)


def crc16(data):
    register = 0xFFFF
    for bit in np.unpackbits(np.frombuffer(data, np.uint8)).tolist():
        register = (register << 1 & 0xFFFF) ^ (0x1021 if register >> 15 != bit else 0)
    return register.to_bytes(2, "big")


def scrambled(data, offset):
    s = [(167 * i + 13) % 256 for i in range(23)]
    while len(s) < 4096 + offset + len(data):
        s.append(s[-18] ^ s[-23])
    return np.frombuffer(data, np.uint8) ^ np.array(s[4096 + offset :], np.uint8)


def shares(total, parts):
    return [total // parts + (i >= parts - total % parts) for i in range(parts)]


def coded(data, symbols, depth):
    a, e = 8 * len(data), symbols * depth
    graph = 2 if a <= 292 or (a <= 3824 and a / e <= 0.67) or a / e <= 0.25 else 1
    blocks = math.ceil(a / (8448 if graph == 1 else 3840))
    sizes = shares(len(data), blocks)
    columns = 22 if graph == 1 else 10 if a > 640 else 9 if a > 560 else 8 if a > 192 else 6
    z = min(z for sizes_of_set in getZarray() for z in sizes_of_set if columns * z >= 8 * sizes[-1])
    pieces = zip(np.split(data, np.cumsum(sizes)[:-1]), shares(symbols, blocks), strict=True)
    return np.concatenate(
        [Reference(graph, z, 8 * sizes[-1], n * depth, depth).encode(part) for part, n in pieces]
    )


def mapped(bits, depth):
    return py3gpp.nrSymbolModulate(bits.astype(int), MODULATIONS[depth])


def symbols_of(x, waveform, k):
    """The samples (N, M) of cells (N, M), of which the first k in each symbol carry data."""
    n, i = len(x), np.arange(k)
    s = np.fft.ifft(x, axis=0, norm="ortho")
    if waveform == "ofdm":
        return np.fft.ifft(x, norm="ortho")
    if waveform == "otsm":
        walsh = sorted(scipy.linalg.hadamard(n), key=lambda row: np.count_nonzero(np.diff(row)))
        return np.transpose(walsh) @ x / np.sqrt(n)
    if waveform == "afdm":
        c1, c2 = (3 - k % 2) / (2 * k), 1 / (2 * k**2)
        turns = c1 * i**2 + np.outer(i, i) / k + c2 * i[:, None] ** 2
        s[:, :k] = x[:, :k] @ np.exp(2j * np.pi * turns) / np.sqrt(k)
    if waveform == "ocdm":
        s[:, :k] = x[:, :k] @ zadoff_chu(k)[(i[:, None] + i) % k] / np.sqrt(k)
    return s


def bursts(m, n, g, mcs, packet, waveform="otfs", streams=1):
    modulation, rate = mcs.split("-")
    depth = NAMES[modulation]
    period = min(max(g, 8), m // 4)
    rows = period if period == g else 2 * period
    comb = [(2 * i + 1) * m // (2 * rows) for i in range(rows)]
    taken = comb if waveform == "ofdm" else range(m - rows, m)
    cells = [column * m + k for column in range(streams * n) for k in range(m) if k not in taken]
    version = 1 if (waveform, streams) == ("otfs", 1) else 2
    stride = next(s for s in range(382 * len(cells) // 1000, 10**7) if math.gcd(s, len(cells)) == 1)
    h = min(max(m * n // 16, 96), 512)
    d = len(cells) - h
    size = int(d * depth * Fraction(1 if rate == "uncoded" else rate) / 8)
    if len(packet) > size - 4:
        packet += zlib.crc32(packet).to_bytes(4, "little")
    payloads = [packet[i : i + size - 4] for i in range(0, len(packet), size - 4)]
    for sequence, payload in enumerate(payloads):
        fields = f"{version:04b}{sequence == 0:b}{sequence == len(payloads) - 1:b}"
        fields += f"{list(NAMES).index(modulation):03b}{RATES.index(rate):03b}"
        header = int(f"{fields}{len(payload):020b}{sequence:016b}", 2).to_bytes(6, "big")
        header += crc16(header)
        block = (payload + zlib.crc32(header + payload).to_bytes(4, "little")).ljust(size, b"\0")
        block = scrambled(block, sequence % 256)
        bits = (
            np.unpackbits(block, count=d * depth) if rate == "uncoded" else coded(block, d, depth)
        )
        symbols = np.concatenate(
            [mapped(coded(scrambled(header, 0), h, 2), 2), mapped(bits, depth)]
        )
        x = np.zeros(streams * m * n, complex)
        x[[cells[i * stride % len(cells)] for i in range(len(cells))]] = symbols
        both = [
            burst(grid, g, waveform, period, taken, second)
            for second, grid in enumerate(x.reshape(streams, n, m))
        ]
        yield np.squeeze(both) / np.sqrt(streams)


def burst(x, g, waveform, period, taken, second):
    (n, m), rows = x.shape, len(taken)
    signs = (-1.0 if second else 1.0) ** np.arange(n + 1)
    z = zadoff_chu(period) * np.exp(1j * np.pi * second * np.arange(period) / period)
    ending = z if period == g else np.concatenate([z, signs[1] * z])
    lead, tail = signs[1] * ending, signs[n] * z[: period * (period == g)]
    if waveform == "ofdm":
        x[:, taken], lead, tail = np.outer(signs[:n], zadoff_chu(rows)), 0 * lead, 0 * tail
    s = symbols_of(x, waveform, m - rows)
    if waveform != "ofdm":
        s[:, m - rows :] = np.outer(signs[:n], ending)
    training = np.tile(zadoff_chu(16), max(16, math.ceil(m / 32)))
    preamble = np.concatenate([np.zeros(second), np.roll(zadoff_chu(256), -128), training])
    body = np.concatenate([lead, np.hstack([s[:, m - g :], s]).ravel(), tail])
    chips = np.concatenate([preamble[: 256 + training.size], body, np.zeros(48 + max(period, 16))])
    return 0.25 * np.convolve(np.kron(chips, [1, 0]), pulse())[: 2 * chips.size]


@pytest.mark.parametrize(
    ("shape", "mcs", "size"),
    [
        ((512, 16, 36), "16qam-3/4", 3000),
        ((64, 32, 8), "qpsk-1/2", 500),
        ((255, 15, 17), "64qam-uncoded", 20),
        ((33, 19, 2), "bpsk-2/3", 3),
        ((1024, 4, 300), "256qam-5/6", 900),
    ],
)
def test_the_transmitter_sends_what_the_specification_says(shape, mcs, size):
    packet = np.random.default_rng(0).bytes(size)
    sent = otfs.transmit(otfs.Link(otfs.Grid(*shape)), [packet], mcs)
    np.testing.assert_allclose(sent, np.concatenate([*bursts(*shape, mcs, packet)]), atol=1e-5)


@pytest.mark.parametrize("waveform", ["ofdm", "afdm", "ocdm", "otsm"])
@pytest.mark.parametrize("shape", [(512, 16, 36), (64, 32, 8), (33, 16, 2), (80, 8, 13)])
def test_it_does_so_for_the_other_waveforms(shape, waveform):
    packet = np.random.default_rng(0).bytes(150)
    sent = otfs.transmit(otfs.Link(otfs.Grid(*shape), waveform=waveform), [packet], "16qam-3/4")
    expected = np.concatenate([*bursts(*shape, "16qam-3/4", packet, waveform)])
    np.testing.assert_allclose(sent, expected, atol=1e-5)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
@pytest.mark.parametrize("shape", [(512, 16, 36), (64, 15, 8), (33, 16, 2), (80, 9, 23)])
def test_it_does_so_for_two_streams(shape, waveform):
    packet = np.random.default_rng(0).bytes(700)
    link = otfs.Link(otfs.Grid(*shape), waveform=waveform, streams=2)
    expected = np.hstack([*bursts(*shape, "16qam-3/4", packet, waveform, 2)])
    np.testing.assert_allclose(otfs.transmit(link, [packet], "16qam-3/4"), expected, atol=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_recording_still_opens(tmp_path, version):
    for file in (ROOT / "tests" / "data").glob(f"air-format-{version}.*"):
        shutil.copy(file, tmp_path)
    gr_otfs("rx", "--iq", tmp_path / f"air-format-{version}.sigmf-meta", "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == bytes(range(256)) * 2


def test_preamble_header_and_pilots_take_under_a_quarter():
    link = otfs.Link()
    # Everything but the data counts here, even prefixes and silence.
    data_symbols = link.payload_bytes("256qam-uncoded") + 4
    assert 1 - data_symbols / (link.burst_len / 2) <= 0.25


@pytest.mark.parametrize("preset", ["b200", "default"])
@pytest.mark.parametrize("mcs", ["bpsk-uncoded", "qpsk-1/3", "256qam-5/6"])
@pytest.mark.parametrize("byte", [b"", b"\0", b"\xff"])
def test_peaks_stay_low_whatever_the_data(preset, mcs, byte):
    link = otfs.Link.preset(preset)
    power = abs(otfs.transmit(link, [byte * link.payload_bytes(mcs)] * 20, mcs, 0.35)) ** 2
    assert power.max() <= 1
    power = abs(otfs.transmit(link, [byte * link.payload_bytes(mcs)] * 20, mcs, 0.01)) ** 2
    assert np.percentile(power, 99.9) < 10 * power.mean()


@settings(max_examples=500, derandomize=True)
@given(st.binary(min_size=6, max_size=6), st.booleans())
def test_any_header_is_refused_with_a_reason_or_fits_the_frame(fields, known_version):
    link = otfs.Link()
    if known_version:
        fields = bytes([0x10 | fields[0] & 15, fields[1] & 0xF0, *fields[2:]])
    try:
        header = Header.unpack(fields + crc16(fields), link.layout)
    except ValueError as error:
        assert any(word in str(error) for word in ("air format", "MCS id", "does not fit"))
    else:
        assert header.mcs in ALL_MCS
        assert header.length <= link.payload_bytes(header.mcs)
        assert header.pack()[:6] == fields
