# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's kernels against NumPy, on every instruction set."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import _kernels
from gnuradio.otfs.channels.series import legendre_basis, legendre_fit
from gnuradio.otfs.csi.banded import BandedChannel, node_times
from gnuradio.otfs.dsp.modem import demodulate_view
from gnuradio.otfs.estimators import smoother
from gnuradio.otfs.link.transmit import shape_bursts
from gnuradio.otfs.sync.body import likeliest_hypotheses, read_bodies
from gnuradio.otfs.sync.search import Search
from support import air
from support.oracle import error, gaussian

pytestmark = pytest.mark.usefixtures("instruction_set")


def single(rng, *shape):
    return gaussian(rng, *shape).astype(np.complex64)


@pytest.mark.parametrize("count", [1, 37, 512, 1100])
def test_pulse_shaping_is_a_convolution_limited_to_full_scale(count):
    rng = np.random.default_rng(count)
    chips, pulse = single(rng, count), rng.normal(0, 0.2, 34).astype(np.float32)
    expected = np.convolve(np.kron(chips, [1, 0]), pulse)[: 2 * count]
    samples = np.empty(2 * count, np.complex64)
    _kernels.shape_pulses(chips, pulse, samples)
    assert error(samples, expected / np.maximum(abs(expected), 1)) < 1e-5


def test_level():
    samples = single(np.random.default_rng(0), 4096)
    parts = abs(samples.view(np.float32))
    expected = (2 * np.mean(parts**2), parts.max(), np.mean(parts > 0.9 * parts.max()))
    assert _kernels.measure_level(samples) == pytest.approx(expected, rel=1e-5)


def test_the_correlator_finds_what_a_direct_correlation_does():
    rng = np.random.default_rng(0)
    sequence, pulse = single(rng, 64), np.array([0.2, 1, 0.2, 0], np.float32)
    samples = single(rng, 9000) + np.complex64(3)
    chips = np.correlate(samples, pulse, "valid")[::2]
    centred = sequence - sequence.mean()
    tried, matches, _ = _kernels.Correlator(sequence, pulse, 6.0, False, 0, 0).scan([samples], 0)
    power = abs(np.correlate(chips, centred, "valid")[:tried]) ** 2 / np.vdot(centred, centred).real
    noise = np.array([chips[start : start + 80].var() for start in range(0, tried, 16)])
    scores = power.reshape(-1, 16) / noise[:, None]
    steps = np.flatnonzero(scores.max(axis=1) > 6)
    assert len(steps) > 3
    assert [chip for chip, *_ in matches] == (16 * steps + scores[steps].argmax(axis=1)).tolist()
    assert [score for _, score, *_ in matches] == pytest.approx(scores[steps].max(axis=1), rel=1e-3)


@pytest.mark.parametrize(("delay", "cycles"), [(0, 0), (40.3, 0.0013), (7.5, -0.015)])
def test_the_synchronizer_returns_the_body_that_was_sent(delay, cycles):
    layout, rng = otfs.Link().layout, np.random.default_rng(0)
    frame = otfs.modulate(layout.grid, layout.to_grid(single(rng, 1, layout.cells.size)))
    [samples] = air.delayed(np.pad(shape_bursts(layout, frame, 0.1), 300), [delay])
    samples = 0.3 * samples * np.exp(2j * np.pi * cycles * np.arange(samples.size)) + 0.01j
    [burst] = Search(layout).push(samples.astype(np.complex64))
    bodies = read_bodies(layout, likeliest_hypotheses(layout, [burst]))
    assert burst.trained
    assert bodies.offsets == pytest.approx([300 + delay], abs=0.1)
    assert bodies.frequencies == pytest.approx([2 * cycles], abs=1e-7)
    # Timing that is a twentieth of a sample off, which the equalizer takes for channel, gives 4%.
    sent, body = (
        layout.to_body(frame)[0, : -burst.alignment.strongest_tap],
        bodies.samples[0, 0, burst.alignment.strongest_tap :],
    )
    gain = np.vdot(sent, body) / np.vdot(sent, sent)
    assert abs(gain) == pytest.approx(1, abs=0.02)
    assert error(body, gain * sent) < (0.1 if abs(cycles) > 0.01 else 0.05)


@pytest.mark.parametrize(("symbols", "taps"), [(16, 36), (1, 3), (33, 16)])
def test_the_smoother_is_the_wiener_filter_of_the_powers_that_it_reports(symbols, taps):
    grid, rng = otfs.Grid(64, symbols, 8), np.random.default_rng(0)
    times, powers = grid.symbol_len * np.arange(symbols + 1.0), 0.5 ** np.arange(taps)
    shifts = rng.uniform(-0.1, 0.1, (20, taps)) / grid.symbol_len
    true = (gaussian(rng, 20, taps) * np.exp(2j * np.pi * shifts * times[:, None, None])).sum(
        axis=1
    )
    snapshots = (true * np.sqrt(powers / 20)).astype(np.complex64) + 0.05 * single(
        rng, symbols + 1, taps
    )
    result = smoother.Smoother(grid, times)(snapshots[None])

    def wiener(width):
        def covariance(a):
            return np.sinc(2 * width / grid.symbol_len * (a[..., None] - times))

        noise = result.snapshot_noise[0] * np.eye(times.size)
        at_nodes = [
            p * covariance(node_times(grid, 3)) @ np.linalg.solve(p * covariance(times) + noise, y)
            for p, y in zip(result.tap_powers[0], snapshots.T, strict=True)
        ]
        return legendre_fit(3)[1] @ np.stack(at_nodes, axis=-1)

    errors = [error(result.terms[0], wiener(width)) for width in smoother._WIDTHS]
    assert min(errors) < 1e-4
    if symbols > 1:
        assert 0.065 <= smoother._WIDTHS[np.argmin(errors)] <= 0.125
        assert result.snapshot_noise[0] == pytest.approx(0.05**2, rel=0.2)
        assert result.tap_powers.sum() == pytest.approx(powers.sum(), rel=0.6)


@pytest.mark.parametrize("rows", [2, 8, 30, 64, 77, 143, 256, 51])
@pytest.mark.parametrize("cycles", [0, 0.12, 0.4])
def test_iterated_mmse_is_within_its_tolerance_of_the_dense_solution(rows, cycles):
    taps, noise_var = min(rows, 6), 0.003
    grid, rng = otfs.Grid(rows, 19, taps - 1), np.random.default_rng(rows)
    shifts = rng.uniform(-cycles, cycles, taps) / rows
    paths = otfs.Paths(gaussian(rng, taps) / np.sqrt(taps), np.arange(taps), shifts)
    channel = BandedChannel.smooth_from_paths(grid, paths)
    h = legendre_basis(channel.terms.shape[2], rows).T @ channel.terms[0]
    systems = sum(h[..., lag, None] * np.roll(np.eye(rows), lag, axis=0) for lag in range(taps))
    received = systems @ gaussian(rng, 19, rows, 1) + np.sqrt(noise_var) * gaussian(
        rng, 19, rows, 1
    )
    adjoint = systems.conj().swapaxes(1, 2)
    normal = adjoint @ systems + noise_var * np.eye(rows)
    exact = np.linalg.solve(normal, adjoint @ received)
    solution = channel.solve(received[None, None, ..., 0], np.array([[noise_var]]), True, 0.02)
    least_error = noise_var * np.trace(np.linalg.inv(normal), axis1=1, axis2=2).real.mean() / rows
    excess = np.mean(abs(solution.values[0, 0] - exact[..., 0]) ** 2) / least_error
    assert excess < 0.1
    if rows >= 30:
        assert solution.gains.mean() == pytest.approx(1 - least_error, abs=0.02)


@pytest.mark.parametrize(("length", "taps"), [(8, 8), (37, 5), (512, 36)])
def test_the_halves_of_a_symbol_are_correlated_cyclically(length, taps):
    rng = np.random.default_rng(0)
    heard, sent = single(rng, 2, 3, length), single(rng, 2, 3, length)
    out = np.empty((2, 2, 3, 2, taps), np.complex64)
    _kernels.correlate_halves(heard, sent, out)
    products = np.stack([heard[:, None] * np.roll(sent, lag, -1).conj() for lag in range(taps)], -1)
    expected = np.stack([half.sum(axis=3) for half in np.split(products, [length // 2], 3)], 3)
    assert error(out, expected) < 1e-5


@pytest.mark.parametrize("count", [1, 37, 500])
@pytest.mark.parametrize("each", [False, True])
def test_the_denoiser_gives_the_posterior(count, each):
    rng = np.random.default_rng(count)
    points, symbols = single(rng, 7), single(rng, count)
    noise_var = rng.uniform(0.05, 1, count if each else 1).astype(np.float32)
    weights = np.exp(-(abs(symbols - points[:, None]).astype(float) ** 2) / noise_var)
    weights /= weights.sum(axis=0)
    mean, variance = _kernels.denoise(symbols, noise_var, points.tolist())
    assert error(mean, points @ weights) < 1e-5
    assert variance == pytest.approx(
        np.sum(weights * abs(points[:, None] - points @ weights) ** 2), rel=1e-3
    )


@pytest.mark.parametrize("kept", [600, 700, 1500, 2501, 9000, 18000])
@pytest.mark.parametrize("push", [900, 5000, 10**6])
def test_a_strong_burst_that_is_cut_short_does_not_hide_the_next(kept, push):
    link, rng = otfs.Link(), np.random.default_rng(kept)
    burst = otfs.transmit(link, [b""])
    samples = air.with_noise(
        rng, np.concatenate([burst, burst[:kept], burst, burst, 0 * burst]), 15
    )
    search = Search(link.layout)
    found = [
        each for at in range(0, samples.size, push) for each in search.push(samples[at : at + push])
    ]
    starts = [round(each.offset + each.alignment.start) for each in found]
    assert starts[-2:] == [burst.size + kept, 2 * burst.size + kept]


@pytest.mark.parametrize("suppress", [True, False])
def test_a_train_of_bursts_is_read_as_each_is_alone(suppress):
    """Offsets change from burst to burst, and pulses hit one preamble and one body."""
    link, rng = otfs.Link(otfs.Grid(128, 16, 12)), np.random.default_rng(0)
    bursts = otfs.transmit(link, [b"x"] * 20).reshape(20, -1)
    bursts = bursts * np.exp(2j * np.pi * rng.uniform(-0.1, 0.1, (20, 1)) * range(link.burst_len))
    bursts[7, 1400:1410] += 8
    bursts[12, 4000:4010] += 8
    samples = np.pad(bursts.ravel(), 3000)
    samples = (samples + air.noise(rng, samples.size, 1e-3)).astype(np.complex64)
    search = Search(link.layout, suppress)
    pieces = np.array_split(samples, 50)
    alone = [
        h for x in pieces for b in search.push(x) for h in likeliest_hypotheses(link.layout, [b])
    ]
    train = [burst for burst in Search(link.layout, suppress).push(samples) if burst.alignment]
    together = likeliest_hypotheses(link.layout, train)
    assert len(together) == len(alone) == 20
    for one, other in zip(together, alone, strict=True):
        assert (one.alignment, one.interference) == (other.alignment, other.interference)
        assert one.burst.other_frequencies == other.burst.other_frequencies
        assert np.array_equal(one.samples, other.samples)
    assert [i for i, each in enumerate(together) if each.interference] == [7, 12] * suppress


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_frames_sliced_from_longer_rows_are_demodulated_as_their_copies(guard):
    grid = otfs.Grid(24, 6, 5, guard)
    rows = single(np.random.default_rng(0), 3, 2, 2 * grid.frame_len)
    within = rows[..., 7 : 7 + grid.frame_len]
    for view in (within, within[::-1, 1], within[:, :0], within[0, 0], rows[..., ::2]):
        assert np.array_equal(demodulate_view(grid, view), otfs.demodulate(grid, view.copy()))
