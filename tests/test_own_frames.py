# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames whose cells are all the user's, through impairments that share no code with the module."""

import struct
import zlib
from collections import Counter

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.code import ChannelCode
from gnuradio.otfs.receivers.own_frames import FrameReceiver
from support import air
from support.own_frames import error_db, over_one_path, qpsk

Grid, Link = otfs.Grid, otfs.Link
B200, DEFAULT = Link.preset("b200"), Link()


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def numbers(frames):
    return [frame.number for frame in frames]


@pytest.mark.parametrize(
    "link",
    [
        B200,
        DEFAULT,
        Link(Grid(1024, 64, 72)),
        Link(Grid(255, 15, 17)),
        Link(Grid(64, 32, 0)),
        Link(Grid(2048, 2, 2048)),
        *(Link(Grid(32, 16, 5, guard), 30e3) for guard in ("rcp", "zp", "rzp")),
        *(Link(B200.grid, 15e3, waveform) for waveform in ("ofdm", "afdm", "otsm")),
    ],
    ids=str,
)
def test_the_grid_comes_back_in_place_with_only_the_noise(rng, link):
    sent = qpsk(rng, link.grid, 2)
    frames = otfs.receive_frames(link, over_one_path(rng, link, otfs.transmit_frames(link, sent)))
    assert numbers(frames) == [0, 1]
    for frame, cells in zip(frames, sent, strict=True):
        assert error_db(frame.cells, cells) - frame.backoff_db < -29.4
        assert frame.frequency_offset_hz == pytest.approx(20e3, abs=10)
        assert frame.snr_db == pytest.approx(30, abs=1.5)
        assert abs(frame.gain) == pytest.approx(0.25 * 0.3, rel=0.01)
        assert frame.samples.shape == (link.grid.frame_len,)


def test_small_and_odd_grids_at_any_offset(rng):
    sizes = [(1, 1), (8, 8), (1, 9), (9, 1), *rng.integers(1, 40, (16, 2))]
    errors = []
    for delay_bins, doppler_bins in sizes:
        guard = rng.choice(["cp", "rcp", "zp", "rzp"])
        link = Link(Grid(delay_bins, doppler_bins, rng.integers(delay_bins), str(guard)))
        sent, offset = qpsk(rng, link.grid, 2), rng.uniform(-1, 1) * link.sample_rate / 8
        samples = over_one_path(rng, link, otfs.transmit_frames(link, sent), offset_hz=offset)
        frames = otfs.receive_frames(link, samples)
        assert numbers(frames) == [0, 1], link
        errors += [frame.cells - cells for frame, cells in zip(frames, sent, strict=True)]
        assert np.array_equal(otfs.demodulate(link.grid, frames[0].samples), frames[0].cells)
    assert max(abs(error).max() for error in errors) < 0.15
    assert error_db(np.concatenate(errors), 0) < -29.7


def awkward_frames(rng, link):
    grid = link.grid
    impulse, subcarrier = np.zeros((2, grid.cells), complex)
    impulse[grid.cells // 3], subcarrier[3] = 100, grid.cells**0.5
    tone = np.exp(2j * np.pi * 3 / grid.delay_bins * np.arange(grid.frame_len))
    steps = np.arange(256)
    preamble = np.exp(1j * np.pi * np.r_[np.roll(steps, 128) ** 2 / 256, steps**2 / 16])
    chirps = np.resize(np.r_[preamble, np.zeros(77)], grid.frame_len)
    data = qpsk(rng, grid, 1)[0]
    in_time = otfs.demodulate(grid, np.stack([tone, chirps, np.ones(grid.frame_len)]))
    return np.array(
        [np.ones(grid.cells), impulse, 0 * data, subcarrier, *in_time, 1e-3 * data, 1e12 * data]
    )


@pytest.mark.parametrize("link", [B200, DEFAULT], ids=str)
def test_what_a_frame_holds_changes_nothing_and_is_never_clipped(rng, link, caplog):
    sent = awkward_frames(rng, link)
    samples = otfs.transmit_frames(link, sent)
    assert abs(samples).max() <= 0.95
    frames = otfs.receive_frames(link, over_one_path(rng, link, samples, snr_db=40))
    assert numbers(frames) == list(range(len(sent))) and not caplog.text
    assert frames[1].backoff_db > 12 and frames[2].backoff_db == frames[4].backoff_db == 0
    for frame, cells in zip(frames, sent, strict=True):
        assert error_db(frame.cells, cells) - frame.backoff_db < -39.3
        assert 10 * np.log10(frame.noise_var) - frame.backoff_db == pytest.approx(-40, abs=1.5)
        assert abs(frame.gain) == pytest.approx(0.25 * 0.3, rel=0.005)
        assert frame.frequency_offset_hz == pytest.approx(20e3, abs=1)


@pytest.mark.parametrize(
    ("link", "ppm"), [(B200, 99), (DEFAULT, -99), (Link(Grid(512, 64, 36)), 40)], ids=str
)
def test_the_drift_of_the_clocks_is_undone(rng, link, ppm):
    sent = qpsk(rng, link.grid, 1)
    [frame] = otfs.receive_frames(
        link, over_one_path(rng, link, otfs.transmit_frames(link, sent), ppm=ppm)
    )
    assert error_db(frame.cells, sent[0]) - frame.backoff_db < -29.4
    assert frame.clock_offset_ppm == pytest.approx(ppm, abs=2)


@pytest.mark.parametrize("link", [B200, DEFAULT], ids=str)
def test_frames_stay_in_place_at_0_db(rng, link):
    sent = qpsk(rng, link.grid, 20)
    samples = over_one_path(rng, link, otfs.transmit_frames(link, sent), snr_db=0)
    frames = otfs.receive_frames(link, samples)
    assert numbers(frames) == list(range(20))
    for frame, cells in zip(frames, sent, strict=True):
        gain = np.vdot(cells, frame.cells) / cells.size
        assert abs(gain - 1) < 0.2 and error_db(frame.cells / gain, cells) < 0.5


@pytest.mark.parametrize(
    ("first_db", "later", "margin"), [(-6, 5, 0), (-19, 1, 0), (-10, 36, 0), (-3, 2, 4), (6, 7, 3)]
)
def test_the_earliest_path_is_at_the_margin(rng, first_db, later, margin):
    sent = np.zeros((16, 512))
    sent[5, 100] = 10
    samples = np.pad(otfs.transmit_frames(DEFAULT, sent.ravel()), 300)
    first, second = air.delayed(samples, [0.37, 0.37 + 2 * later])
    gains = np.array([10 ** (first_db / 20), np.exp(2j)])
    received = air.with_noise(rng, air.shifted(gains[0] * first + gains[1] * second, 0.002), 40)
    [frame] = otfs.receive_frames(DEFAULT, received, margin)
    assert frame.sample_offset == pytest.approx(300.37, abs=0.05)
    expected = np.zeros((16, 512))
    expected[5, [100 + margin, 100 + margin + later]] = 10 * abs(gains) / abs(gains).max()
    assert abs(abs(frame.cells) - expected.ravel()).max() < 0.1


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_the_measured_paths_equalize_the_frame(rng, guard):
    link = Link(Grid(64, 32, 14, guard), 15_625)
    sent = qpsk(rng, link.grid, 1)
    paths = [(-7, 0, 700), (0, 3e-6, 0), (-12, 7e-6, -1100)]
    samples = air.rays(rng, np.pad(otfs.transmit_frames(link, sent), 300), link.sample_rate, paths)
    [frame] = otfs.receive_frames(link, air.with_noise(rng, samples, 35), 2)
    strong = abs(frame.paths.gains) > 0.1
    assert frame.paths.delays[strong].tolist() == [2, 5, 9]
    assert frame.paths.dopplers[strong] * 1e6 == pytest.approx([700, 0, -1100], abs=5)
    assert error_db(frame.cells, sent[0]) > -3
    estimates = otfs.equalize(link.grid, frame.cells, frame.paths, "mmse", frame.noise_var)
    assert error_db(estimates, sent[0]) < -25


@pytest.mark.parametrize("link", [B200, DEFAULT], ids=str)
def test_frames_are_found_at_500_kmh(rng, link):
    samples = np.pad(otfs.transmit_frames(link, qpsk(rng, link.grid, 15)), 300)
    faded = air.with_noise(rng, air.eva(rng, samples, link.sample_rate), 20)
    assert numbers(otfs.receive_frames(link, faded)) == list(range(15))


def stream(samples, pieces):
    counters = Counter()
    receiver = FrameReceiver(B200, 0, None, lambda *_: None, counters)
    return [it for part in np.array_split(samples, pieces) for it in receiver.push(part)], counters


@pytest.mark.parametrize("lost_samples", [5, 100, 2040, 5000])
def test_a_frame_that_lost_samples_is_dropped_and_counted(rng, lost_samples):
    sent = qpsk(rng, B200.grid, 5)
    samples = otfs.transmit_frames(B200, sent)
    length = samples.size // 5
    samples[3 * length : 4 * length] = 0
    samples = np.delete(samples, length + 3000 + np.arange(lost_samples))
    frames, counters = stream(over_one_path(rng, B200, samples), 7)
    assert numbers(frames) == [0, 2, 4]
    assert counters == {"frames": 3, "lost": 2, "cut": 1}
    assert max(error_db(frame.cells, sent[frame.number]) for frame in frames) < -29


@pytest.mark.parametrize("cycles", [0, 0.05, -0.12, 0.12])
def test_the_last_frame_needs_no_samples_after_its_burst(rng, cycles):
    sent = qpsk(rng, B200.grid, 1)
    samples = air.shifted(otfs.transmit_frames(B200, sent), cycles)
    for pieces in (1, 150):
        [frame], _ = stream(samples, pieces)
        assert error_db(frame.cells, sent[0]) < -45


@pytest.mark.parametrize("first", [2**16 - 2, 2**32 - 2, 2**48 - 2])
def test_numbers_go_on_past_any_wrap(rng, first, caplog):
    samples = otfs.transmit_frames(B200, qpsk(rng, B200.grid, 4), first_number=first)
    assert numbers(otfs.receive_frames(B200, samples)) == [first + i for i in range(4)]
    assert not caplog.text


def test_a_transmitter_that_starts_again_loses_nothing(rng):
    samples = otfs.transmit_frames(B200, qpsk(rng, B200.grid, 2))
    frames, counters = stream(np.tile(samples, 2), 3)
    assert numbers(frames) == [0, 1, 0, 1] and counters == {"frames": 4, "restarts": 1}


def test_packets_and_own_frames_are_kept_apart(rng, caplog):
    sent = qpsk(rng, B200.grid, 2)
    packets = otfs.transmit(B200, [b"one", b"two", b"three"])
    samples = over_one_path(rng, B200, np.r_[packets, otfs.transmit_frames(B200, sent), packets])
    assert numbers(otfs.receive_frames(B200, samples)) == [0, 1]
    assert "it holds packets" in caplog.text and "refused: 6" in caplog.text
    assert [it.data for it in otfs.receive(B200, samples)] == 2 * [b"one", b"two", b"three"]
    assert otfs.receive_frames(Link(Grid(32, 64, 4), 31_250), samples) == []


def test_noise_tones_and_values_that_are_not_finite_give_no_frame(rng):
    samples = air.noise(rng, 200_000, 0.01) + air.tone(rng, 200_000, 0.1, 0) + 0.2
    assert otfs.receive_frames(B200, samples) == otfs.receive_frames(B200, []) == []
    bursts = otfs.transmit_frames(B200, qpsk(rng, B200.grid, 5)).reshape(5, -1)
    bursts[1, 1500], bursts[2, 2800], bursts[3, -400] = np.nan, np.inf, np.nan
    assert numbers(otfs.receive_frames(B200, bursts.ravel())) == [0, 4]


def test_a_wrong_level_is_named(rng, caplog):
    samples = 4 * otfs.transmit_frames(B200, qpsk(rng, B200.grid, 1))
    otfs.receive_frames(B200, samples.view(np.float32).clip(-1, 1).view(np.complex64))
    assert "clipping" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs.transmit_frames(B200, np.ones((2, 100))), "last axis of 2048"),
        (lambda: otfs.transmit_frames(B200, np.ones((2, 2, 2048))), r"shape \(F, 2048\)"),
        (lambda: otfs.transmit_frames(B200, np.full(2048, np.nan)), "frame 0 is not"),
        (lambda: otfs.transmit_frames(B200, np.ones(2048), 0.5), "amplitude"),
        (lambda: otfs.transmit_frames(B200.grid, np.ones(2048)), "otfs.Link"),
        (lambda: otfs.transmit_frames(Link(Grid(8, 8, 2, "zp")), np.ones(64)), "keeps empty"),
        (lambda: otfs.receive_frames(B200, np.ones(9, complex), 25), "margin .* 0 to 24"),
        (lambda: otfs.transmit_frames(Link(streams=2), np.ones(8192)), "link of 1 stream"),
        (lambda: otfs.receive_frames(B200, np.ones(9)), "must be complex"),
        (lambda: otfs.receive_frames(B200, np.ones((2, 9), complex)), "one stream"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_no_frames_give_no_samples():
    assert otfs.transmit_frames(B200, []).shape == (0,)


def test_the_burst_is_as_the_manual_specifies(rng):
    """Built from docs/own-frames.md, for the b200 preset."""
    guard, heads, tails, quiet, reach = 32, 4, 1, 96, 24
    noise = [(167 * i + 13) % 256 for i in range(23)]
    while len(noise) < 4096 + (heads + tails) * guard:
        noise.append(noise[-18] ^ noise[-23])

    def to_qpsk(bits):
        return (1 - 2.0 * bits[::2] + 1j * (1 - 2.0 * bits[1::2])) / 2**0.5

    cells = to_qpsk(np.unpackbits(np.array(noise[4096:], np.uint8))).reshape(-1, 4 * guard)
    fields = struct.pack(">Q", 1 << 60 | 70_000)
    crc = zlib.crc32(fields + struct.pack(">4I", 64, 32, 8, 0)).to_bytes(4, "little")
    label = to_qpsk(ChannelCode(12, 512, 2).encode(np.frombuffer(fields + crc, np.uint8)))
    cells[:heads, 1::2] *= label.reshape(heads, -1)
    probes = np.fft.ifft(cells, norm="ortho")[:, np.arange(-guard, 5 * guard) % (4 * guard)]
    sent, steps = 0.5 * qpsk(rng, B200.grid, 1)[0], np.arange(256)
    chips = np.r_[
        np.exp(1j * np.pi * np.r_[np.roll(steps, 128) ** 2 / 256, steps**2 / 16]),
        probes[:heads].ravel(),
        np.zeros(2 * guard + quiet),
        otfs.modulate(B200.grid, sent),
        np.zeros(16),
        probes[heads:].ravel(),
        np.zeros(48 + reach),
    ]
    t = np.arange(-16, 17) / 2 + 1e-7
    pulse = (np.sin(0.75 * np.pi * t) + t * np.cos(1.25 * np.pi * t)) / (np.pi * t * (1 - t * t))
    expected = 0.25 * np.convolve(np.kron(chips, [1, 0]), pulse)[: 2 * chips.size]
    samples = otfs.transmit_frames(B200, sent, first_number=70_000)
    np.testing.assert_allclose(samples, expected, atol=1e-5)


def test_a_40_db_pilot_costs_14_db_and_random_symbols_nothing(rng):
    sent = qpsk(rng, B200.grid, 21)
    sent[0] = 100 * (np.arange(B200.grid.cells) == 1000)
    frames = otfs.receive_frames(B200, over_one_path(rng, B200, otfs.transmit_frames(B200, sent)))
    assert [frame.backoff_db for frame in frames] == pytest.approx([14] + 20 * [0], abs=0.25)


@pytest.mark.parametrize("cycles", [-0.24, -0.186, -0.171, -0.135, 0.135, 0.186])
def test_the_image_of_the_chirp_is_no_burst_under_a_long_guard(rng, cycles):
    link = otfs.Link(otfs.Grid(1024, 14, 256), 15e3)
    cells = qpsk(rng, link.grid, 1)
    [samples] = air.delayed(np.pad(otfs.transmit_frames(link, cells), 300), [22.8])
    [frame] = otfs.receive_frames(link, air.with_noise(rng, air.shifted(samples, cycles / 2), 30))
    assert abs(np.vdot(cells, frame.cells)) / cells.size == pytest.approx(1, abs=0.01)
    assert frame.sample_offset == pytest.approx(322.8, abs=0.2)
