# SPDX-License-Identifier: GPL-3.0-or-later
"""Message passing and the rake, against slow versions that are written from their papers."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.constellation import points
from gnuradio.otfs.detectors import sparse
from gnuradio.otfs.detectors.base import Prior
from gnuradio.otfs.waveforms import WAVEFORMS, make_waveform, waveform_part
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from support import air, mp, mrc, oracle

GUARDS = ["cp", "rcp", "zp", "rzp"]
ALPHABETS = {name: points(name) for name in ("bpsk", "qpsk", "16qam")} | {
    "8psk": np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64),
    "on-off": np.array([0, 1.4], np.complex64),
}


class Frame:
    """Random points through a channel, with a tenth of the cells known and strong."""

    def __init__(self, rng, name, grid, paths, alphabet, noise_var, known_share=0.1):
        self.waveform = made = make_waveform(waveform_part(name), grid)
        is_pilot, is_data = rng.random(grid.cells) < known_share, oracle.data_cells(grid)
        self.unknown = is_data & ~is_pilot
        self.sent = (rng.choice(alphabet, grid.cells) + 5 * is_pilot) * is_data
        samples = made.modulate(self.sent.astype(np.complex64))
        self.received = made.demodulate(otfs.apply_channel(samples, paths, noise_var, rng))
        self.channel = otfs.ChannelState.from_paths(made, paths, noise_var)
        self.prior = Prior.of_frames(self.sent[None, None], ~self.unknown, alphabet)

    def detect(self, name, **options):
        detect = getattr(otfs.detectors, name)
        mean, variance = detect(self.received[None, None], self.channel, self.prior, **options)
        return mean[0, 0, self.unknown], np.broadcast_to(variance, mean.shape)[0, 0, self.unknown]

    def errors(self, name):
        decided = mrc.nearest(self.detect(name)[0], self.prior.points)
        return np.count_nonzero(abs(decided - self.sent[self.unknown]) > 1e-3)


def assert_mp_is_the_papers(name, grid, alphabet, damping=0.7, iterations=6):
    rng, alphabet = np.random.default_rng(1), ALPHABETS[alphabet]
    paths = oracle.random_paths(rng, grid.guard_len, 0.02)
    frame = Frame(rng, name, grid, paths, alphabet, 0.1)
    made, unknown = frame.waveform, frame.unknown
    convolution = oracle.convolution(oracle.whole_delay_taps(paths, grid.frame_len))
    columns = made.modulate(np.diag(oracle.data_cells(grid)).astype(np.complex64)) @ convolution.T
    h = made.demodulate(columns.astype(np.complex64)).T.astype(complex)
    y = frame.received - h[:, ~unknown] @ frame.sent[~unknown]
    expected = mp.detect(y, h[:, unknown], 0.1, alphabet, damping, iterations)
    mean, variance = frame.detect("mp", damping=damping, iterations=iterations)
    found = softmax(-(abs(mean[:, None] - alphabet) ** 2) / variance[:, None], axis=1)
    np.testing.assert_allclose(found, expected, atol=5e-3)


@pytest.fixture
def every_edge(monkeypatch):
    monkeypatch.setattr(sparse, "_LEFT_OUT", 0)


@pytest.mark.parametrize("alphabet", ALPHABETS)
@pytest.mark.parametrize("name", ["otfs", "afdm"])
def test_mp_gives_the_papers_probabilities(instruction_set, every_edge, name, alphabet):
    assert_mp_is_the_papers(name, otfs.Grid(4, 19, 2, "rcp"), alphabet)


@pytest.mark.parametrize(
    ("name", "guard"),
    [(n, g) for n in WAVEFORMS for g in GUARDS if g != "zp" or n in ("otfs", "otsm")],
)
def test_mp_does_so_for_any_waveform_and_guard(every_edge, name, guard):
    assert_mp_is_the_papers(name, otfs.Grid(11, 4, 3, guard), "qpsk", 0.6, 20)


@pytest.mark.parametrize(("name", "weight", "noise_var"), [("qpsk", 1, 0.1), ("16qam", 0.5, 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_mrc_makes_the_papers_decisions(name, weight, noise_var, seed):
    rng, grid, alphabet = np.random.default_rng(seed), otfs.Grid(32, 12, 3), points(name)
    paths, sent = oracle.random_paths(rng, 3, 0.01), rng.choice(alphabet, grid.cells)
    samples = otfs.apply_channel(otfs.modulate(grid, sent), paths, noise_var, rng)
    given = grid, otfs.demodulate(grid, samples), paths
    start = otfs.equalize(*given, "one_tap", noise_var, unbiased=True).reshape(1, 12, 32)
    times = grid.symbol_starts[:, None] + np.arange(32)
    taps = oracle.whole_delay_taps(paths, grid.frame_len)[times]
    expected = mrc.detect(samples[times][None], taps[None], start, alphabet, weight)
    found = otfs.equalize(
        *given, f"mrc:weight={weight}:start=one_tap", noise_var, constellation=name
    )
    assert (mrc.nearest(start, alphabet) != expected).any()
    np.testing.assert_array_equal(mrc.nearest(found, alphabet), expected.ravel())


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from(["mp", "mrc"]),
    st.sampled_from(list(WAVEFORMS)),
    st.integers(4, 19),
    st.sampled_from([1, 2, 8]),
    st.integers(0, 4),
    st.sampled_from(GUARDS),
    st.sampled_from([0, 1e-3]),
    st.sampled_from([1e-6, 1, 1e6]),
)
def test_a_mild_channel_leaves_no_errors(detector, name, m, n, g, guard, noise_var, gain):
    rng, grid = np.random.default_rng(m), otfs.Grid(m, n, min(g, m - (guard == "zp")), guard)
    paths = otfs.Paths([gain, 0.3j * gain], [0, grid.guard_len], [0.1 / grid.cells, -0.004])
    frame = Frame(rng, name, grid, paths, points("qpsk"), noise_var * gain**2)
    assert frame.errors(detector) == 0
    mean, variance = frame.detect(detector)
    assert np.all(abs(mean - frame.sent[frame.unknown]) ** 2 < 15 * variance)


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("name", ["otfs", "otsm", "afdm"])
def test_errors_beside_mmse_with_fractional_delays_and_doppler_shifts(name, guard):
    rng, grid, frames = np.random.default_rng(0), otfs.Grid(32, 8, 12, guard), []
    for _ in range(6):
        paths = otfs.Paths(
            oracle.gaussian(rng, 5) / 5**0.5, rng.uniform(0, 5, 5), rng.uniform(-3e-3, 3e-3, 5)
        )
        frames.append(Frame(rng, name, grid, paths, points("qpsk"), 0.06))
    errors = {d: sum(frame.errors(d) for frame in frames) for d in ("mp", "mrc", "mmse")}
    assert errors["mp"] < errors["mmse"]
    # A cell at a time, the rake has no row to average its wrong decisions over.
    assert errors["mrc"] < errors["mmse"] * (1.5 if name == "afdm" else 1)


@pytest.mark.parametrize(  # "rzp" loses the last samples' echoes, so that nothing is exact
    ("name", "guard"), [("otfs", "cp"), ("otfs", "rcp"), ("otfs", "zp"), ("otsm", "rcp")]
)
def test_without_noise_the_rake_is_exact_on_fractional_delays(name, guard):
    rng, grid, stuck = np.random.default_rng(0), otfs.Grid(32, 8, 12, guard), 0
    for _ in range(30):
        paths = otfs.Paths(
            oracle.gaussian(rng, 4), rng.uniform(0, 5, 4), rng.uniform(-3e-3, 3e-3, 4)
        )
        frame = Frame(rng, name, grid, paths, points("16qam"), 0, known_share=0)
        given = frame.received[None, None], frame.channel, frame.prior
        stuck += abs(otfs.detectors.mrc(*given, start="one_tap")[0] - frame.sent).max() > 0.3
        np.testing.assert_allclose(frame.detect("mrc")[0], frame.sent[frame.unknown], atol=1e-3)
    assert stuck


@pytest.mark.parametrize("detector", ["mp", "mrc"])
@pytest.mark.parametrize("name", ["otfs", "ofdm", "afdm", "otsm"])
def test_packets_arrive_through_an_estimated_channel(name, detector):
    rng, link = np.random.default_rng(0), otfs.Link(otfs.Grid(64, 16, 8), 15625, name)
    packets = [rng.bytes(link.payload_bytes("16qam-1/2")) for _ in range(4)]
    samples = air.padded(rng, otfs.transmit(link, packets, "16qam-1/2"))
    paths = [(0, 0, 900), (-3, 1.3e-6, -1100), (-6, 2.6e-6, 300)]
    samples = air.with_noise(rng, air.rays(rng, samples, link.sample_rate, paths), 15)
    assert [p.data for p in otfs.receive(link, samples, detector)] == packets


@pytest.mark.parametrize("detector", ["mp", "mrc"])
def test_a_dead_channel_or_a_spoilt_frame_harms_no_other(detector):
    grid, sent = otfs.Grid(16, 8, 2), oracle.qpsk(np.random.default_rng(0), 3, 128)
    taps, received = np.ones((3, grid.frame_len, 1)), sent.copy()
    taps[0], received[1, 5] = 0, np.nan
    found = otfs.equalize(grid, received, taps, detector, 0.01, constellation="qpsk")
    assert np.isfinite(found[0]).all()
    np.testing.assert_allclose(found[2], sent[2], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "shape", "detector", "words"),
    [
        ("otfs", (8, 8, 2), "mp:damping=0", "damping must be"),
        ("otfs", (8, 8, 2), "mp:iterations=0", "iterations must be"),
        ("otfs", (8, 8, 2), "mp:dampening=0.5", "option 'dampening'"),
        ("otfs", (8, 8, 2), "mrc:weight=2", "weight must be"),
        ("otfs", (8, 8, 2), "mrc:start=ep", "start must be one of"),
        ("otfs", (4, 513, 2), "mrc", "up to 512 Doppler bins"),
        ("otfs", (1024, 512, 2), "mp:neighbours=65", "fewer neighbours"),
        ("otfs", (1024, 512, 64), "mrc", "524,288 cells times 65 taps"),
        ("afdm", (128, 64, 2, "rcp"), "mp", "smaller grid"),
    ],
)
def test_what_cannot_be_done_is_refused(name, shape, detector, words):
    grid = otfs.Grid(*shape)
    paths = otfs.Paths([1, 0.5], [0, grid.guard_len], [0.5 / grid.frame_len, 0])
    frame = Frame(np.random.default_rng(0), name, grid, paths, points("qpsk"), 0)
    link = grid if name == "otfs" else otfs.Link(grid, waveform=name, pilots="none")
    with pytest.raises(ValueError, match=words):
        otfs.equalize(link, frame.received, paths, detector, constellation="qpsk")


@pytest.mark.parametrize("detector", ["mp", "mrc"])
def test_256_points_and_512_doppler_bins_are_taken_but_no_more_points(detector):
    rng, grid = np.random.default_rng(0), otfs.Grid(4, 512, 1)
    paths = otfs.Paths([1, 0.2], [0, 1], [0, 3 / grid.frame_len])
    assert Frame(rng, "otfs", grid, paths, points("256qam"), 1e-5).errors(detector) == 0
    with pytest.raises(ValueError, match="at most 256 points"):
        otfs.equalize(grid, np.ones(grid.cells), paths, detector, constellation=np.arange(257))


@pytest.mark.parametrize("detector", ["mp", "mrc"])
def test_the_variances_are_those_of_the_errors(detector):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(6):
        paths = otfs.fading_paths("eva", 1e6, 500, 4e9, rng)
        frame = Frame(rng, "otfs", otfs.Grid(64, 16, 12), paths, points("qpsk"), 0.2)
        mean, variance = frame.detect(detector)
        ratios.append(np.mean(abs(mean - frame.sent[frame.unknown]) ** 2 / variance))
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("detector", ["mp", "mrc"])
@pytest.mark.parametrize("name", ["otfs", "afdm", "otsm"])
@pytest.mark.parametrize("streams", [1, 2])
def test_three_antennas_and_two_streams_are_taken(detector, name, streams):
    rng, grid = np.random.default_rng(0), otfs.Grid(16, 8, 2, "rcp")
    made, sent = getattr(otfs.waveforms, name.title())(grid), oracle.qpsk(rng, 1, streams, 128)
    paths = [[oracle.random_paths(rng, 2) for _ in range(streams)] for _ in range(3)]
    samples = [sum(map(otfs.apply_channel, made.modulate(sent[0]), row)) for row in paths]
    received = made.demodulate(np.array(samples) + air.noise(rng, 3 * 130, 0.02).reshape(3, -1))
    prior = Prior.of_frames(0 * sent, np.zeros(128, bool), points("qpsk"))
    channel = otfs.ChannelState.from_paths(made, paths, 0.02)
    mean, _ = getattr(otfs.detectors, detector)(received[None], channel, prior)
    np.testing.assert_allclose(mrc.nearest(mean, points("qpsk")), sent, atol=1e-6)
