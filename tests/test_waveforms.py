# SPDX-License-Identifier: GPL-3.0-or-later
"""Every waveform against dense matrices that are written from its paper."""

import numpy as np
import pytest
import scipy.linalg
from gnuradio import otfs
from gnuradio.otfs.waveforms import WAVEFORMS, make_waveform, waveform_part
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle

GUARDS = ["cp", "rcp", "zp", "rzp"]


def waveform(name, *grid):
    return make_waveform(waveform_part(name), otfs.Grid(*grid))


def modulator(made):
    return made.modulate(np.eye(made.grid.cells, dtype=np.complex64)).T


def afdm_block(size, c1, c2, prefix):
    """Bemani's modulator, and his chirp-periodic prefix."""
    n, before = np.arange(size), np.arange(-prefix, 0)
    block = np.exp(2j * np.pi * (c1 * n[:, None] ** 2 + np.outer(n, n) / size + c2 * n**2))
    turns = np.exp(-2j * np.pi * c1 * (size**2 + 2 * size * before))
    return np.vstack([block[size + before] * turns[:, None], block]) / np.sqrt(size)


@pytest.mark.parametrize(
    ("name", "grid", "c1", "c2"),
    [
        ("afdm:c1=7/512:c2=1/131072", (16, 16, 2, "rcp"), 7 / 512, 1 / 131072),
        ("afdm:c1=-5/32:c2=3.14159", (16, 3, 4, "cp"), -5 / 32, 3.14159),
        ("afdm:c1=2/15:c2=0", (15, 3, 4, "cp"), 2 / 15, 0),
        ("afdm:c1=0.0123:c2=0", (15, 3, 0, "cp"), 0.0123, 0),
        ("afdm", (16, 16, 2, "rcp"), 17 / 512, 1 / 131072),
        ("afdm", (16, 4, 3, "cp"), 3 / 32, 1 / 512),
        ("afdm", (16, 4, 8, "cp"), 1 / 32, 1 / 512),
        ("afdm", (15, 4, 3, "cp"), 2 / 30, 1 / 450),
        ("ocdm", (16, 16, 2, "rcp"), 1 / 512, 1 / 512),
        ("ocdm", (12, 5, 3, "cp"), 1 / 24, 1 / 24),
        ("ofdm", (12, 5, 3, "cp"), 0, 0),
    ],
)
def test_chirp_waveforms_are_bemanis(name, grid, c1, c2):
    m, n, prefix, guard = grid
    size = m if guard == "cp" else m * n
    expected = np.kron(np.eye(m * n // size), afdm_block(size, c1, c2, prefix))
    assert oracle.error(modulator(waveform(name, *grid)), expected) < 1e-6


def test_ocdm_of_an_odd_length_is_a_chirp_that_goes_on_through_the_prefix():
    total = np.arange(-4, 15)[:, None] + np.arange(15)
    expected = np.exp(1j * np.pi * total * (total + 1) / 15) / np.sqrt(15)
    assert oracle.error(modulator(waveform("ocdm", 15, 1, 4)), expected) < 1e-6


def test_the_usual_afdm_keeps_all_paths_apart():
    made = waveform("afdm", 8, 4, 3, "rcp")
    places = set()
    for delay in range(4):
        for doppler in range(-2, 3):
            paths = otfs.Paths([1], [delay], [doppler / 32])
            column = abs(otfs.ChannelState.from_paths(made, paths, 0).matrix()[0, :, 0])
            assert column.max() > 0.999
            places.add(column.argmax())
    assert len(places) == 20


@pytest.mark.parametrize("symbols", [1, 2, 8, 64])
@pytest.mark.parametrize("guard", GUARDS)
def test_otsm_has_walsh_functions_in_the_order_of_their_sign_changes(symbols, guard):
    made, hadamard = waveform("otsm", 5, symbols, 2, guard), scipy.linalg.hadamard(symbols)
    walsh = hadamard[np.argsort(np.count_nonzero(np.diff(hadamard), axis=1))] / np.sqrt(symbols)
    expected = oracle.guard_matrices(made.grid)[0] @ np.kron(walsh.T, np.eye(5))
    assert oracle.error(modulator(made), expected) < 1e-6


@pytest.mark.parametrize(
    ("name", "grid", "words"),
    [
        ("afdm:c1=0.013", (16, 16, 2, "rcp"), "nearest are 6/512 and 7/512"),
        ("afdm:c1=3/30", (15, 4, 2), "nearest are 1/15 and 2/15"),
        ("afdm:c1=steep", (16, 4, 2), "c1 must be"),
        ("afdm:c2=nan", (16, 4, 2), "c2 must be"),
        ("afdm:c3=1", (16, 4, 2), "option 'c3'"),
        ("ocdm:c1=1/32", (16, 4, 2), "option 'c1'"),
        ("otsm", (16, 12, 2), "power of two, such as 8 or 16; not 12"),
    ],
)
def test_impossible_settings_are_refused(name, grid, words):
    with pytest.raises(ValueError, match=words):
        waveform(name, *grid)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(WAVEFORMS)),
    st.integers(4, 13),
    st.sampled_from([1, 2, 4]),
    st.integers(0, 3),
    st.sampled_from(GUARDS),
)
def test_any_waveform_is_unitary_and_has_the_channel_that_its_samples_meet(name, m, n, g, guard):
    made, rng = waveform(name, m, n, g, guard), np.random.default_rng(m)
    sent, paths = oracle.random_frames(rng, made.grid, 1), oracle.random_paths(rng, g, 0.02)
    samples = made.modulate(sent)
    assert oracle.error(made.demodulate(samples), sent) < 1e-5
    assert np.linalg.norm(made.to_symbols(sent)) == pytest.approx(np.linalg.norm(sent), 1e-5)
    heard = samples @ oracle.convolution(oracle.whole_delay_taps(paths, samples.size)).T
    modelled = otfs.ChannelState.from_paths(made, paths, 0).apply(sent[:, None])[:, 0]
    assert oracle.error(modelled, made.demodulate(heard.astype(np.complex64))) < 1e-3
