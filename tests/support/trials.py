# SPDX-License-Identifier: GPL-3.0-or-later
"""Trials of the default link: short in the tests, and long in tests/measure/link.py."""

from collections import Counter

import numpy as np
import scipy.special
from gnuradio import otfs
from gnuradio.otfs.receivers.packets import Receiver
from gnuradio.otfs.sync.search import Search
from support import air

LINK = otfs.Link()
EMPTY_KINDS = ("noise", "dc", "tone", "tones", "pulses")
_RUN = 5  # packets that share a draw of the channel and the radios
EVA_POWERS = 10 ** (air.EVA_POWERS_DB / 10)


def lost_packets(mcs, snr_db, medium, packets, detectors):
    """How many full packets each detector loses. Fails if one delivers a wrong payload."""
    rng, rate, lost = np.random.default_rng(1), LINK.sample_rate, [0] * len(detectors)
    for run in range(packets // _RUN):
        sent = [rng.bytes(LINK.payload_bytes(mcs)) for _ in range(_RUN)]
        samples = air.padded(rng, otfs.transmit(LINK, sent, mcs))
        if medium == "cable":
            samples = air.resampled(samples, rng.random(), 0)
        else:
            samples = air.eva(rng, samples, rate)
        if medium == "radios":
            offset_hz, ppm = 60e3 * (-1) ** run, 40 * (-1) ** (run // 2)
            samples = air.radios(rng, samples, rate, snr_db, offset_hz, ppm, rng.uniform(-60, 0))
        else:
            samples = air.with_noise(rng, samples, snr_db)
        for i, detector in enumerate(detectors):
            heard = [packet.data for packet in otfs.receive(LINK, samples, detector, threads=1)]
            assert heard == [data for data in sent if data in heard]
            lost[i] += _RUN - len(heard)
    return lost


def listen_to_nothing(kind, count):
    """The receiver's counters after so many samples, and the false alarms of its search."""
    rng, counters, alarms, size = np.random.default_rng(2), Counter(), 0, 2**18
    receiver, search = Receiver(LINK, lambda _: None, counters=counters), Search(LINK.layout)
    time = np.arange(size)
    for _ in range(-(-count // size)):
        samples = air.noise(rng, size, 1e-2 if kind == "noise" else 10 ** rng.uniform(-9, -2))
        if kind == "dc":
            samples += np.complex64(0.3 + 0.2j)
        for _ in range({"tone": 1, "tones": 4, "pulses": 1}.get(kind, 0)):
            phase = (2 * np.pi * (rng.uniform(-0.4, 0.4) * time % 1)).astype(np.float32)
            tone = 0.1 * (np.cos(phase) + 1j * np.sin(phase))
            samples += tone * (time // 5000 % 2) if kind == "pulses" else tone
        receiver.push(samples)
        alarms += len(search.push(samples))
    receiver.close()
    return counters, alarms


def through(link, mcs, medium, snr_db, frames, run=10, seed=0, heard_on=None, **options):
    """Send full frames through `medium(rng, samples)`, `run` at a time, each run with a new draw.

    Returns the packets that arrived, and the last run's final status. Fails on a wrong payload.
    """
    rng, packets = np.random.default_rng(seed), []
    for _ in range(frames // run):
        sent, heard = [rng.bytes(link.payload_bytes(mcs)) for _ in range(run)], []
        samples = medium(rng, air.padded(rng, otfs.transmit(link, sent, mcs)))
        if snr_db is not None:
            samples = air.with_noise(rng, samples, snr_db)
        receiver = Receiver(heard_on or link, heard.append, threads=1, **options)
        receiver.push(samples.astype(np.complex64))
        receiver.close()
        payloads = [packet.data for packet in heard]
        assert payloads == [data for data in sent if data in payloads]
        packets += heard
    return packets, receiver.status(final=True)


def cable(rng, samples):
    return samples


def adding(make, channel=cable):
    """A medium that adds `make(rng, size)` after a channel."""
    return lambda rng, samples: channel(rng, samples) + make(rng, samples.size)


# name: (MCS, SNR in dB, what is added)
INTERFERERS = {
    "tone": ("16qam-3/4", 25, lambda r, n: air.tone(r, n, r.uniform(-0.25, 0.25), 20)),
    "band": ("qpsk-1/2", 20, lambda r, n: air.band_noise(r, n, r.uniform(-0.2, 0.2), 1 / 16, 20)),
    "band that comes and goes": (
        "qpsk-1/2",
        20,
        lambda r, n: (
            air.band_noise(r, n, r.uniform(-0.2, 0.2), 1 / 16, 20) * air.gate(r, n, 3000, 0.4)
        ),
    ),
    "hopping": ("qpsk-1/2", 20, lambda r, n: air.hopping(r, n, 1250, 1 / 16, 20)),
    "impulses": ("qpsk-1/2", 20, lambda r, n: air.pulses(r, n, 1, 30)),
    "pulses": ("qpsk-1/2", 20, lambda r, n: air.pulses(r, n, 64, 30)),
    "long pulses": ("qpsk-1/2", 20, lambda r, n: air.pulses(r, n, 600, 30)),
}


def each_pair(rng, samples, antennas, channel):
    """(antennas, T) from (T,) or (streams, T), with a new draw of `channel` for each pair."""
    return np.array(
        [sum(channel(rng, row) for row in np.atleast_2d(samples)) for _ in range(antennas)]
    )


def over_antennas(link, mcs, medium, frames, run=1, seed=0, **options):
    """As `through`, for a `medium` that adds its own noise and gives a row for each antenna."""
    rng, packets = np.random.default_rng(seed), []
    for _ in range(frames // run):
        sent, heard = [rng.bytes(link.payload_bytes(mcs)) for _ in range(run)], []
        samples = otfs.transmit(link, sent, mcs)
        samples = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [rng.integers(300, 900, 2)])
        samples = np.asarray(medium(rng, samples), np.complex64)
        receiver = Receiver(link, heard.append, threads=1, antennas=len(samples), **options)
        receiver.push(samples if len(samples) > 1 else samples[0])
        receiver.close()
        payloads = [packet.data for packet in heard]
        assert payloads == [data for data in sent if data in payloads]
        packets += heard
    return packets, receiver.status(final=True)


def noisy(rng, rows, snr_db):
    """With independent noise on each antenna, at one SNR or at one for each."""
    levels = np.broadcast_to(snr_db, len(rows))
    return np.array(
        [air.with_noise(rng, row, level) for row, level in zip(rows, levels, strict=True)]
    )


def hashimoto(antennas, snr_db, rate=256 * 30e3):
    """The channel of examples/sweeps/hashimoto.yaml, between radios that are 5 kHz apart."""

    def paths(rng, samples):
        gains = air.noise(rng, 9, 1) * np.sqrt(EVA_POWERS / EVA_POWERS.sum())
        shifts = (5e3 + 370.6 * np.cos(rng.uniform(0, 2 * np.pi, 9))) / rate
        copies = air.delayed(samples, air.EVA_DELAYS_NS * 1e-9 * rate + 0.37)
        return sum(
            air.shifted(g * copy, shift)
            for g, copy, shift in zip(gains, copies, shifts, strict=True)
        )

    return lambda rng, samples: noisy(rng, each_pair(rng, samples, antennas, paths), snr_db)


def ramachandran_ber(snr_db, frames):
    """Their Fig. 2: 2 x 2, 32 x 32, BPSK, five equal Rayleigh paths on whole bins.

    A few weak channels make most errors. So those are drawn more often, and count for as much less.
    Returns the bit error rate of "ep", and its standard error.
    """
    rng, grid, noise_var = np.random.default_rng(0), otfs.Grid(32, 32, 5), 10 ** (-snr_db / 10)
    gains = rng.normal(0, 0.05**0.5, (100_000, 2, 2, 10)).view(complex)
    bounds = scipy.special.erfc(np.sqrt(np.sum(abs(gains) ** 2, axis=(1, 3)) / noise_var))
    odds = bounds.mean(axis=1) ** 0.6
    odds /= odds.sum()
    rates = []
    for i in rng.choice(odds.size, frames, p=odds):
        paths = otfs.PathMatrix(gains[i], np.arange(1, 6), np.arange(5) / grid.frame_len)
        sent = rng.choice([-1.0, 1.0], (2, grid.cells))
        samples = otfs.apply_channel(otfs.modulate(grid, sent), paths, noise_var, rng)
        cells = otfs.demodulate(grid, samples)
        found = otfs.equalize(grid, cells, paths, "ep", noise_var, constellation=[-1, 1])
        rates.append(np.mean(found.real * sent < 0) / (odds[i] * odds.size))
    return np.mean(rates), np.std(rates) / np.sqrt(frames)
