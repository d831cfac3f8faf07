# SPDX-License-Identifier: GPL-3.0-or-later
"""The conversions in docs/matlab.md, against each MATLAB code's equations written as sums."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import otfs
from support.oracle import ROOT

PAGE = (ROOT / "docs" / "matlab.md").read_text()
GRIDS = re.findall(r"^\| `'(\w+)'` \| `(Grid\(.*\))` \| `?(\w+)`? \|$", PAGE, re.MULTILINE)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The variables of the page's samples."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("matlab"))
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)), names)
    return SimpleNamespace(**names)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-5 * abs(theirs).max())


def turns(size):
    return np.exp(2j * np.pi * np.outer(range(size), range(size)) / size)


def through_paths(sent, page, samples_a_cycle, first_time=0):
    """Each path shifts the signal in frequency, and then delays it."""
    heard = np.zeros(sent.size + page.delays.max(), complex)
    for gain, delay, index in zip(page.gains, page.delays, page.k, strict=True):
        for i, sample in enumerate(sent):
            cycles = index * (first_time + i) / samples_a_cycle
            heard[i + delay] += gain * sample * np.exp(2j * np.pi * cycles)
    return heard[: sent.size]


def mathworks_samples(cells, pad, kind):
    m, n = cells.shape
    symbols = np.einsum("ml,ln->nm", cells, turns(n)) / (n * m)
    blocks = symbols.reshape(1, -1) if kind in ("RCP", "RZP") else symbols
    if kind.endswith("CP"):
        return np.pad(blocks, [(0, 0), (pad, 0)], "wrap").ravel()
    return np.pad(blocks, [(0, 0), (0, pad * (kind != "NONE"))]).ravel()


def mathworks_cells(samples, m, n, offset, kind):
    step = samples.size // n if kind in ("CP", "ZP") else m
    symbols = samples[offset + step * np.arange(n)[:, None] + np.arange(m)]
    return m * np.einsum("nm,nl->ml", symbols, turns(n).conj())


@pytest.mark.parametrize("kind", ["CP", "RCP", "ZP", "RZP", "NONE"])
def test_each_of_mathworks_pad_types_is_the_stated_grid(page, kind):
    (m, n), pad = page.X.shape, 3
    names = {"Grid": otfs.Grid, "M": m, "N": n, "padLen": pad}
    [(grid, offset)] = [eval(f"{grid}, {at}", names) for name, grid, at in GRIDS if name == kind]
    cells = np.pad(page.X, [(0, grid.delay_bins - m), (0, 0)])
    sent = mathworks_samples(page.X, pad, kind)
    assert_close(otfs.modulate(grid, cells.ravel("F")) / (m * np.sqrt(n)), sent)
    heard = through_paths(sent, page, n * (m + pad))
    ours = otfs.demodulate(grid, heard).reshape(-1, n, order="F")[:m] * m * np.sqrt(n)
    assert_close(ours, mathworks_cells(heard, m, n, offset, kind))


def test_the_sample_for_mathworks(page):
    sent = mathworks_samples(page.X, page.pad_len, "ZP")
    heard = through_paths(sent, page, page.N * (page.M + page.pad_len))
    assert_close(page.tx_out, sent)
    assert_close(page.rx_in, heard)
    assert_close(page.Ydd, mathworks_cells(heard, page.M, page.N, 0, "ZP"))
    assert_close(page.X_hat, page.X)


def test_the_sample_for_raviteja(page):
    n, m = page.x.shape
    subcarriers = np.einsum("kl,kn,lm->nm", page.x, turns(n), turns(m).conj()) / np.sqrt(m * n)
    sent = np.einsum("nm,mt->nt", subcarriers, turns(m)).ravel() / np.sqrt(m)
    assert_close(page.s, sent)
    longest = page.delays.max()
    heard = through_paths(np.pad(sent, (longest, 0), "wrap"), page, m * n, first_time=-longest)
    assert_close(page.r, heard[longest:])


def test_the_sample_for_thaj(page):
    m, n = page.X_zp.shape
    taps = np.zeros((page.delays.max() + 1, m * n), complex)
    for gain, delay, index in zip(page.gains, page.delays, page.k, strict=True):
        taps[delay] = gain * np.exp(2j * np.pi * index * (np.arange(m * n) - delay) / (m * n))
    assert_close(page.gs, taps)
    heard = through_paths((page.X_zp @ turns(n)).T.ravel() / np.sqrt(n), page, m * n)
    assert_close(page.Y, heard.reshape(n, m).T @ turns(n).conj() / np.sqrt(n))
    assert_close(page.X_zp_hat, page.X_zp)


def test_a_negative_shift_moves_a_cell_to_the_last_doppler_bin():
    grid, impulse = otfs.Grid(16, 8, 4), np.eye(128)[0]
    paths = otfs.Paths([1], [2], [-1 / grid.frame_len])
    cells = otfs.demodulate(grid, otfs.apply_channel(otfs.modulate(grid, impulse), paths))
    assert_close(abs(cells), np.eye(128)[7 * 16 + 2])
