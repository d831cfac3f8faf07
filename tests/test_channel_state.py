# SPDX-License-Identifier: GPL-3.0-or-later
"""`ChannelState` and the channel tag, against dense matrices written from the signal model."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.waveforms import WAVEFORMS
from scipy.linalg import hadamard
from support import oracle
from support.oracle import dft, error

GUARDS = ("cp", "rcp", "zp", "rzp")
USERS = f"{oracle.ROOT}/examples/parts/waveform.py:Shuffled"


def transform(name, symbols, rows, guard):
    """Cells -> samples, for `symbols` of `rows` samples."""
    size, copies = (symbols * rows, 1) if guard in ("rcp", "rzp") else (rows, symbols)
    inverse = dft(size).conj()
    if name == "otfs":
        return np.kron(dft(symbols).conj(), np.eye(rows))
    if name == "otsm":
        walsh = sorted(hadamard(symbols).tolist(), key=lambda row: np.count_nonzero(np.diff(row)))
        return np.kron(np.transpose(walsh) / np.sqrt(symbols), np.eye(rows))
    if name == "ofdm":
        return np.kron(np.eye(copies), inverse)
    if name == USERS:
        return dft(symbols * rows).conj()[np.random.RandomState(0).permutation(symbols * rows)]
    return None  # the chirps have their equations in test_waveforms.py


def modulation(link, waveform):
    """The unitary matrix of the waveform, before the guard."""
    grid = link.grid
    used = np.flatnonzero(oracle.data_cells(grid))
    inner = transform(link.waveform, grid.doppler_bins, grid.data_rows, grid.guard)
    if inner is None or (link.waveform == "otsm" and grid.guard == "zp"):
        cells = np.eye(grid.cells, dtype=np.complex64).reshape(
            -1, grid.doppler_bins, grid.delay_bins
        )
        whole = waveform.to_time(cells).reshape(grid.cells, -1).T.astype(complex)
        assert error(whole.conj().T @ whole, np.eye(grid.cells)) < 1e-5
        return whole
    whole = transform("otfs", grid.doppler_bins, grid.delay_bins, grid.guard)
    whole[np.ix_(used, used)] = inner
    return whole


def dense(link, waveform, taps):
    """H, from h(t, l) of shape (frame_len, L)."""
    add, remove = oracle.guard_matrices(link.grid)
    if link.grid.guard == "zp":  # each symbol's zeros keep it from the next
        rows = np.arange(link.grid.cells)[:, None] % link.grid.delay_bins
        taps = taps * (rows >= np.arange(taps.shape[1]))
    unitary = modulation(link, waveform)
    return unitary.conj().T @ remove @ oracle.convolution(taps) @ add @ unitary


def by_symbol(grid, taps):
    return taps[grid.symbol_starts[:, None] + np.arange(grid.delay_bins)]


def check(channel, matrices, rng, tolerance=2e-4):
    grid, frames = channel.grid, len(matrices)
    used = oracle.data_cells(grid)
    assert error(channel.matrix(), matrices) < tolerance
    cells, heard = (
        oracle.random_frames(rng, grid, frames, 1),
        oracle.gaussian(rng, frames, 1, grid.cells),
    )
    assert error(channel.apply(cells), cells @ matrices.transpose(0, 2, 1)) < tolerance
    assert error(channel.adjoint(heard), heard @ matrices.conj()) < tolerance
    loading = 10 ** rng.uniform(-2, 0, frames)
    received = cells @ matrices.transpose(0, 2, 1) + np.sqrt(loading)[:, None, None] * heard
    solved, gain = channel.solve(received, loading)
    closely = channel.changed(tolerance=1e-7).solve(heard, loading)[0]  # of any cells at all
    gain = np.broadcast_to(gain, solved.shape)
    for i, matrix in enumerate(matrices[:, :, used]):
        gram = matrix.conj().T @ matrix
        inverse = np.linalg.inv(gram + loading[i] * np.eye(len(gram)))
        # What the iterative solver leaves is a small share of the error that MMSE has anyway.
        for given, found, share in ((received, solved, 0.03), (heard, closely, 0.003)):
            miss = found[i, 0, used] - inverse @ matrix.conj().T @ given[i, 0]
            assert np.vdot(miss, miss).real < share * loading[i] * np.trace(inverse).real
        true_gain = np.diag(inverse @ gram).real
        groups = {"frame": 1, "symbol": grid.doppler_bins, "subcarrier": true_gain.size}
        wrong = (gain[i, 0, used] - true_gain).reshape(groups[channel.waveform.spread], -1)
        assert np.sqrt(np.mean(wrong.mean(axis=1) ** 2)) < 0.05


def draw(name, guard):
    rng = np.random.default_rng(
        [GUARDS.index(guard), len(name) if name == USERS else ord(name[-3])]
    )
    grid = otfs.Grid(int(rng.choice([12, 16, 21, 32])), 2 ** int(rng.integers(0, 3)), 4, guard)
    link = otfs.Link(grid, waveform=name)
    paths = oracle.random_paths(rng, int(rng.integers(1, 5)), 0.05 / grid.delay_bins)
    return rng, link, paths, oracle.whole_delay_taps(paths, grid.frame_len)


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("name", [*WAVEFORMS, USERS], ids=lambda name: name.rpartition(":")[2])
def test_every_view_of_a_channel_is_the_dense_matrix(name, guard):
    rng, link, paths, taps = draw(name, guard)
    grid = link.grid
    tagged = otfs.channel_from_pmt(otfs.channel_to_pmt(paths), link, 0.1)
    waveform = tagged.waveform
    matrix = dense(link, waveform, taps)[None]
    from_paths = otfs.ChannelState.from_paths(waveform, paths, 0.1)
    for channel in (
        tagged,
        from_paths,
        otfs.channel_from_pmt(otfs.channel_to_pmt(taps), link, 0.1),
        otfs.channel_from_pmt(otfs.channel_to_pmt(from_paths), link),
    ):
        assert isinstance(channel, otfs.ChannelState)
        assert channel.noise_var == pytest.approx([0.1])
        assert error(channel.taps(), by_symbol(grid, taps)[None, None, None]) < 2e-4
        check(channel, matrix, rng)

    other = oracle.whole_delay_taps(paths, grid.frame_len, 1000)
    moving = np.stack([by_symbol(grid, each) for each in (taps, other)])[:, None, None]
    channel = otfs.ChannelState.from_taps(waveform, moving, [0.1, 0.2])
    matrices = np.stack([matrix[0], dense(link, waveform, other)])
    check(channel, matrices, rng)
    check(channel[1:], matrices[1:], rng)
    assert channel[1:].noise_var == pytest.approx([0.2])

    held = np.zeros_like(taps)
    held[grid.symbol_starts[:, None] + np.arange(grid.delay_bins)] = moving[0, 0, 0, :, :1]
    channel = otfs.ChannelState.from_taps(waveform, moving[:1, :, :, :, :1], 0.1)
    check(channel, dense(link, waveform, held)[None], rng)


def test_the_tag_of_the_channel_estimator_is_a_legendre_series():
    rng, grid = np.random.default_rng(0), otfs.Grid(16, 4, 3)
    terms = oracle.gaussian(rng, 4, 2, 3) * [[1], [0.1]]
    fields = {"terms": terms.ravel().astype(np.complex64), "order": 2, "noise_var": 0.25}
    channel = otfs.channel_from_pmt(pmt.to_pmt(fields), grid)
    across = (2 * np.arange(16)[:, None] + 1) / 16 - 1
    taps = np.zeros((grid.frame_len, 3), complex)
    taps[grid.symbol_starts[:, None] + np.arange(16)] = terms[:, :1] + across * terms[:, 1:]
    assert channel.noise_var == pytest.approx([0.25])
    check(channel, oracle.system(grid, taps)[None], rng)


def test_the_tags_of_a_running_channel_model_follow_its_frames():
    rng, grid = np.random.default_rng(0), otfs.Grid(16, 4, 3)
    paths = oracle.random_paths(rng, 3)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(np.zeros(3 * grid.frame_len))
    top.connect(source, otfs.channel_model(paths, 0, 0, grid), sink)
    top.run()
    assert [tag.offset for tag in sink.tags()] == [0, grid.frame_len, 2 * grid.frame_len]
    for tag in sink.tags():
        taps = oracle.whole_delay_taps(paths, grid.frame_len, tag.offset)
        check(otfs.channel_from_pmt(tag.value, grid), oracle.system(grid, taps)[None], rng)


def test_a_matrix_is_made_up_to_its_limit():
    still = otfs.channel_to_pmt(otfs.Paths([2], [0], [0]))
    matrix = otfs.channel_from_pmt(still, otfs.Grid(2048, 2, 0)).matrix()
    assert matrix.shape == (1, 4096, 4096) and np.allclose(np.diag(matrix[0]), 2)
    with pytest.raises(ValueError, match="up to 4096 cells, not 4097"):
        otfs.channel_from_pmt(still, otfs.Grid(4097, 1, 0)).matrix()


def test_what_is_no_channel_is_refused():
    grid = otfs.Grid(8, 2, 2)
    waveform = otfs.channel_from_pmt(otfs.channel_to_pmt(np.ones((20, 1))), grid).waveform
    two = otfs.ChannelState.from_taps(waveform, np.ones((2, 1, 1, 2, 1, 1)), 0)
    for reason, call in {
        "not a dictionary": lambda: otfs.channel_from_pmt(pmt.from_long(1), grid),
        "link must be an otfs.Link": lambda: otfs.channel_from_pmt(otfs.channel_to_pmt(two[:1]), 5),
        "give the tag's value": lambda: otfs.channel_from_pmt(gr.tag_t(), grid),
        "that of one frame, not of 2": lambda: otfs.channel_to_pmt(two),
        r"cells must have shape \(2, 1, 16\)": lambda: two.apply(np.ones(16)),
        "taps must have the axes": lambda: two.from_taps(waveform, np.ones((2, 3)), 0),
        "loading must be": lambda: two.solve(np.ones((2, 1, 16)), [1, 2, 3]),
    }.items():
        with pytest.raises(ValueError, match=reason):
            call()


def test_zero_padded_ofdm_has_a_gain_for_each_subcarrier():
    link = otfs.Link(otfs.Grid(64, 2, 4, "zp"), waveform="ofdm")
    paths = otfs.Paths([1, 0.8j, 0.3], [0, 1, 3], [0, 0, 0])
    channel = otfs.channel_from_pmt(otfs.channel_to_pmt(paths), link, 0.3)
    used = np.arange(128) % 64 < 60
    taps = oracle.whole_delay_taps(paths, link.grid.frame_len)
    matrix = dense(link, channel.waveform, taps)[:, used]
    gram = matrix.conj().T @ matrix
    true_gain = np.diag(np.linalg.solve(gram + 0.3 * np.eye(120), gram)).real
    gain = channel.solve(np.zeros((1, 1, 128)), 0.3)[1]
    assert true_gain.std() > 0.15
    assert np.sqrt(np.mean((gain[0, 0, used] - true_gain) ** 2)) < 0.02
