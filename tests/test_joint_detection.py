# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas and streams against dense matrices, and against a published curve."""

import numpy as np
import pytest
from gnuradio import otfs
from support import oracle
from support.oracle import error, gaussian
from support.trials import ramachandran_ber

SHAPES = [(2, 1), (4, 1), (2, 2), (3, 2)]


def draw(rng, grid, antennas, streams, doppler=0.004):
    """A matrix of paths, and its dense system."""
    delays = np.array([0, 1, grid.guard_len])
    gains = gaussian(rng, antennas, streams, 3) * [1, 0.4, 0.3] + 1.5 * np.eye(antennas, streams)[
        ..., None
    ] * [1, 0, 0]
    paths = otfs.PathMatrix(gains, delays, rng.uniform(-doppler, doppler, 3))
    dense = [
        [
            oracle.system(grid, oracle.whole_delay_taps(paths[a, s], grid.frame_len))
            for s in range(streams)
        ]
        for a in range(antennas)
    ]
    return paths, np.block(dense)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
@pytest.mark.parametrize(("method", "noise_var"), [("zf", 0), ("mmse", 0.1)])
def test_joint_equalizers_equal_the_dense_solution(shape, guard, method, noise_var):
    rng, grid = np.random.default_rng(0), otfs.Grid(15, 4, 3, guard)
    paths, dense = draw(rng, grid, *shape)
    used = np.tile(np.arange(grid.cells) % 15 < grid.data_rows, shape[1])
    received, h = gaussian(rng, 2, shape[0], grid.cells), dense[:, used]
    normal = h.conj().T @ h + noise_var * np.eye(used.sum())
    expected = np.linalg.solve(normal, h.conj().T @ received.reshape(2, -1).T).T
    estimates = otfs.equalize(grid, received, paths, method, noise_var)
    assert estimates.shape == ((2, 2, grid.cells) if shape[1] == 2 else (2, grid.cells))
    assert error(estimates.reshape(2, -1)[:, used], expected) < 1e-5


def test_a_channel_of_rank_one_is_singular_unless_there_is_a_ceiling():
    grid, paths = otfs.Grid(16, 4, 2), otfs.PathMatrix(np.ones((2, 2, 1)), [0], [0])
    received = gaussian(np.random.default_rng(0), 2, grid.cells)
    with pytest.warns(otfs.SingularChannelWarning):
        otfs.equalize(grid, received, paths, "zf")
    capped = otfs.equalize(grid, received, paths, "zf", max_gain_db=30)
    assert error(capped, np.tile(received.sum(axis=0) / 4, (2, 1))) < 0.01


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rows", [32, 30])
def test_the_channel_state_is_the_dense_system(shape, rows):
    rng, grid, (antennas, streams) = np.random.default_rng(1), otfs.Grid(rows, 5, 3), shape
    paths, dense = draw(rng, grid, antennas, streams)
    channel = otfs.ChannelState.from_paths(otfs.waveforms.Otfs(grid), paths, 0.02)
    sent, received = gaussian(rng, 1, streams, grid.cells), gaussian(rng, 1, antennas, grid.cells)
    assert error(channel.matrix()[0], dense) < 1e-4
    assert error(channel.apply(sent).ravel(), dense @ sent.ravel()) < 1e-4
    assert error(channel.adjoint(received).ravel(), dense.conj().T @ received.ravel()) < 1e-4
    again = otfs.ChannelState.from_taps(channel.waveform, channel.taps(), 0.02)
    assert error(again.matrix()[0], dense) < 1e-4

    loading = np.array([[0.02, 0.3][:streams]])
    inverse = np.linalg.inv(dense.conj().T @ dense + np.diag(np.repeat(loading, grid.cells)))
    heard = channel.apply(sent) + 0.1 * received
    expected = inverse @ dense.conj().T @ heard.ravel()
    gains = 1 - loading[0] * inverse.diagonal().real.reshape(streams, -1).mean(axis=1)
    # The iterative solver stops far under the error of the solution itself.
    for state, tolerance in ((channel, np.sqrt(0.1 * (1 - gains.mean()))), (again, 1e-4)):
        solved, gain = state.solve(heard, loading)
        assert error(solved.ravel(), expected) < tolerance
        assert gain.ravel() == pytest.approx(gains, abs=0.005)


@pytest.mark.parametrize(("snr_db", "frames", "published"), [(6, 20, 9.01e-3), (10, 120, 2.22e-4)])
def test_ep_beats_the_message_passing_of_ramachandran_and_chockalingam(snr_db, frames, published):
    """tests/measure/antennas.py has the long run."""
    assert 0.4 * published < ramachandran_ber(snr_db, frames)[0] < published
