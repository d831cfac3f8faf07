# SPDX-License-Identifier: GPL-3.0-or-later
"""One guard for a whole frame, which is longer than a symbol, and paths that are as long."""

import numpy as np
import pytest
from gnuradio import blocks, otfs
from support import air, mrc, oracle
from support.flowgraph import run

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
GAINS, DELAYS, RATE = np.array([1, 0.4j, -0.3, 0.2]), [0, 9, 17, 29], 1e6


@pytest.fixture(params=["rcp", "rzp"])
def grid(request):
    return otfs.Grid(8, 16, 29, request.param)


def paths_of(grid):
    return otfs.Paths(GAINS, DELAYS, np.array([0.3, -1, 1.6, 0.5]) / grid.cells)


def system(grid, paths):
    return oracle.system(grid, oracle.whole_delay_taps(paths, grid.frame_len))


@pytest.mark.parametrize("guard", ["rcp", "rzp"])
@pytest.mark.parametrize("length", [7, 29, 30])
def test_the_modem_and_the_channel_state_are_the_dense_ones(guard, length):
    grid, rng = otfs.Grid(6, 5, length, guard), np.random.default_rng(0)
    sent, paths = oracle.random_frames(rng, grid), oracle.random_paths(rng, length, first_gain=2)
    samples, h = otfs.modulate(grid, sent), system(grid, paths)
    assert oracle.error(samples, oracle.modulator(grid) @ sent) < 1e-6
    assert oracle.error(otfs.demodulate(grid, samples), sent) < 1e-6
    link = otfs.Link(grid, pilots="none")
    state, cells = otfs.ChannelState.from_paths(link, paths, 0.1), sent[None, None]
    states = (
        [state, otfs.ChannelState.from_taps(link, state.taps(), 0.1)] if length < 30 else [state]
    )
    solved = np.linalg.solve(h.conj().T @ h + 0.1 * np.eye(30), h.conj().T @ sent)
    for each in states:
        assert oracle.error(each.matrix()[0], h) < 1e-5
        assert oracle.error(each.apply(cells)[0, 0], h @ sent) < 1e-5
        assert oracle.error(each.adjoint(cells)[0, 0], h.conj().T @ sent) < 1e-5
        assert oracle.error(each.solve(cells, 0.1)[0][0, 0], solved) < 1e-4


def test_a_guard_may_not_outlast_what_it_guards():
    with pytest.raises(ValueError, match="guard_len must be a whole number from 0 to 30"):
        otfs.Grid(6, 5, 31, "rcp")


@pytest.mark.parametrize("waveform", ["otfs", "otsm", "ofdm", "afdm"])
@pytest.mark.parametrize("method", ["zf", "mmse", "ep", "mp", "mrc"])
def test_every_detector_undoes_the_long_paths(grid, method, waveform):
    link, paths = otfs.Link(grid, waveform=waveform, pilots="none"), paths_of(grid)
    made, sent = link.frame_layout.waveform, oracle.qpsk(np.random.default_rng(0), grid.cells)
    samples = oracle.convolution(oracle.whole_delay_taps(paths, grid.frame_len)) @ made.modulate(
        sent
    )
    found = otfs.equalize(link, made.demodulate(samples), paths, method, 1e-4, constellation="qpsk")
    found = mrc.nearest(found, QPSK) if method == "mp" else found  # it ends once it is sure
    assert oracle.error(found, link.frame_layout.from_grid(sent)) < 0.02


def test_one_tap_is_exact_while_the_long_paths_stand_still():
    grid, paths = otfs.Grid(8, 16, 29, "rcp"), otfs.Paths(GAINS, DELAYS, np.zeros(4))
    sent = oracle.qpsk(np.random.default_rng(0), grid.cells)
    received = system(grid, paths) @ sent
    for channel in paths, otfs.extract_paths(grid, sent, received, RATE):
        assert oracle.error(otfs.equalize(grid, received, channel, "one_tap"), sent) < 0.01


@pytest.mark.parametrize("method", ["mmse", "mrc"])
@pytest.mark.parametrize("late", [0, 0.4])
def test_the_paths_are_found_and_equalize(grid, method, late):
    sent = oracle.qpsk(np.random.default_rng(0), grid.cells)
    dopplers, delays = paths_of(grid).dopplers, abs(np.array(DELAYS) - late)
    copies = air.delayed(otfs.modulate(grid, sent), delays)
    received = otfs.demodulate(grid, sum(map(air.shifted, GAINS[:, None] * [*copies], dopplers)))
    found = otfs.extract_paths(grid, sent, received, RATE)
    assert [path.delay_s * RATE for path in found[:4]] == pytest.approx(delays, abs=0.03)
    assert [path.doppler_hz / RATE for path in found[:4]] == pytest.approx(dopplers, abs=2e-4)
    estimates = otfs.equalize(grid, received, found, method, 1e-3, constellation="qpsk")
    assert oracle.error(mrc.nearest(estimates, QPSK), sent) < 1e-6


def test_the_blocks_take_it(grid):
    sent, paths = oracle.qpsk(np.random.default_rng(0), 3 * grid.cells), paths_of(grid)
    chain = otfs.modulator(grid), blocks.vector_to_stream(8, grid.frame_len)
    chain += otfs.channel_model(paths, grid=grid), otfs.demodulator(grid), otfs.equalizer(grid)
    found, _ = run(sent, *chain)
    assert oracle.error(found.ravel(), sent) < 1e-3


def test_own_frames_bring_their_long_paths(grid):
    rng, link = np.random.default_rng(0), otfs.Link(grid, RATE / 8, pilots="none")
    sent = oracle.qpsk(rng, 2, grid.cells)
    samples = air.padded(rng, otfs.transmit_frames(link, sent))
    samples = air.rays(rng, samples, 2 * RATE, [(0, 0, 0), (-6, 11e-6, 0), (-9, 22e-6, 0)])
    frames = otfs.receive_frames(link, air.with_noise(rng, samples, 40))
    found = [otfs.equalize(grid, f.cells, f.paths, "mmse", f.noise_var) for f in frames]
    assert oracle.error(np.array(found), sent) < 0.2


def test_a_map_too_large_to_search_is_refused():
    grid = otfs.Grid(8, 1024, 257, "rcp")
    with pytest.raises(ValueError, match="counts in their place"):
        otfs.extract_paths(grid, np.ones(grid.cells), np.ones(grid.cells), RATE)
