# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays as a MATLAB user passes them are read rightly, or refused with the cure."""

import io

import numpy as np
import pytest
import scipy.io
from gnuradio import otfs
from gnuradio.otfs import analysis
from support import oracle

GRID, LINK = otfs.Grid(16, 4, 3), otfs.Link.preset("b200")
PATHS = otfs.Paths([1, 0.4j], [0, 2], [1e-3, -2e-3])
FRAME = oracle.qpsk(np.random.default_rng(0), GRID.cells)
SAMPLES = otfs.modulate(GRID, FRAME)
RECEIVED = otfs.demodulate(GRID, otfs.apply_channel(SAMPLES, PATHS))
BURST = otfs.transmit(LINK, [b"hello"])
WEIGHTS = np.array([1.0, 2, 3, 2])
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # np.matrix


def from_matlab(value, vectors="row"):
    """`value` after a trip through a .mat file."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"x": value}, oned_as=vectors)
    return scipy.io.loadmat(file)["x"]


FORMS = {
    "row": from_matlab,
    "column": lambda x: from_matlab(x, "column"),
    "matrix row": np.matrix,
    "matrix column": lambda x: np.matrix(x).T,
    "nested list": lambda x: [[each] for each in x],
}
SIGNAL_TO_SIGNAL = {
    "modulate": (lambda x: otfs.modulate(GRID, x), FRAME),
    "demodulate": (lambda x: otfs.demodulate(GRID, x), SAMPLES),
    "equalize": (lambda x: otfs.equalize(GRID, x, PATHS), RECEIVED),
    "apply_channel": (lambda x: otfs.apply_channel(x, PATHS, 0.1, 1), SAMPLES),
    "Channel": (lambda x: otfs.Channel(PATHS)(x), SAMPLES),
    "unfused_modulate": (lambda x: analysis.unfused_modulate(GRID, x), FRAME),
    "unfused_demodulate": (lambda x: analysis.unfused_demodulate(GRID, x), SAMPLES),
}
FROM_A_RADIO = {
    "receive": (lambda x: [packet.data for packet in otfs.receive(LINK, x)], BURST),
    "sound_channel": (lambda x: [each.paths for each in otfs.sound_channel(LINK, x)], BURST),
}
OTHER_VECTORS = FROM_A_RADIO | {
    "extract_paths": (lambda x: otfs.extract_paths(GRID, FRAME, x, 1e6), RECEIVED),
    "gains": (lambda x: otfs.Paths(x, [0, 2], [0, 0]).taps([0]), PATHS.gains),
    "window": (lambda x: otfs.demodulate(GRID, SAMPLES, x), WEIGHTS),
    "still taps": (lambda x: otfs.equalize(GRID, FRAME, x), np.array([1, 0.3j, 0.1])),
    "analysis taps": (lambda x: analysis.channel_matrix(GRID, x), np.array([1, 0.3j, 0.1])),
    "points": (
        lambda x: otfs.equalize(GRID, RECEIVED, PATHS, "ep", 0.1, constellation=x),
        np.unique(FRAME),
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SIGNAL_TO_SIGNAL)
def test_a_row_gives_a_row_and_a_column_a_column(name, form):
    function, flat = SIGNAL_TO_SIGNAL[name]
    shape = (1, -1) if "row" in form else (-1, 1)
    result = function(FORMS[form](flat))
    assert type(result) is np.ndarray
    assert np.array_equal(result, function(flat).reshape(shape))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", OTHER_VECTORS)
def test_a_row_or_a_column_is_the_vector(name, form):
    function, flat = OTHER_VECTORS[name]
    expected = function(flat)
    assert len(expected)
    assert np.array_equal(function(FORMS[form](flat)), expected)


@pytest.mark.parametrize("name", [*SIGNAL_TO_SIGNAL, *FROM_A_RADIO, "extract_paths"])
def test_i_and_q_columns_and_matrices_are_refused_with_the_cure(name):
    function, flat = (SIGNAL_TO_SIGNAL | OTHER_VECTORS)[name]
    with pytest.raises(ValueError, match=r"x\[:, 0\] \+ 1j \* x\[:, 1\]"):
        function(np.column_stack([flat.real, flat.imag]))
    with pytest.raises(ValueError, match=r"x\.T|a column at a time"):
        function(np.column_stack([flat] * 3))
    with pytest.raises(ValueError, match=r"ravel\(order='F'\)"):
        function(flat[: flat.size // 4 * 4].reshape(-1, 4, order="F"))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16, np.int8, list])
@pytest.mark.parametrize("name", ["modulate", "demodulate", "equalize", *FROM_A_RADIO])
def test_interleaved_reals_are_refused_with_the_cure(name, dtype):
    function, flat = (SIGNAL_TO_SIGNAL | FROM_A_RADIO)[name]
    parts = 30 * flat.view(np.float32)
    with pytest.raises(ValueError, match=r"x\[0::2\] \+ 1j \* x\[1::2\]"):
        function(parts.tolist() if dtype is list else parts.astype(dtype))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, ">f8"])
@pytest.mark.parametrize("name", SIGNAL_TO_SIGNAL)
def test_a_real_signal_of_any_type_is_taken_at_its_value(name, dtype):
    function, flat = SIGNAL_TO_SIGNAL[name]
    values = 127 - np.arange(flat.size)
    assert np.array_equal(function(values.astype(dtype)), function(values.astype(complex)))


def test_silence_may_be_real():
    assert otfs.sound_channel(LINK, np.zeros(5000)) == otfs.sound_channel(LINK, []) == []


def test_many_short_signals_pass_under_one_more_axis():
    signals = oracle.gaussian(np.random.default_rng(1), 40, 5)
    each = [otfs.apply_channel(signal, PATHS) for signal in signals]
    assert np.array_equal(otfs.apply_channel(signals[None], PATHS)[0], each)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (lambda *a: otfs.Grid(*a).frame_len, (16.0, 4.0, 3.0, "rcp")),
        (lambda *a: otfs.Link(otfs.Grid(), *a).sample_rate, (30e3,)),
        (lambda *a: otfs.fading_paths(*a).taps([9]), ("eva", 7.68e6, 500, 4e9, 3.0, 1e-7, 4.0, 1)),
        (lambda *a: otfs.Paths(*a).taps([9]), (1j, 2.0, 1e-3)),
        (lambda *a: PATHS.advanced(*a).gains, (100.0,)),
        (lambda *a: otfs.apply_channel(SAMPLES, PATHS, *a), (0.1, 5.0)),
        (lambda *a: otfs.equalize(GRID, RECEIVED, PATHS, *a), ("mmse", 0.1, "hann")),
        (lambda x: otfs.equalize(GRID, RECEIVED, [1, 1], max_gain_db=x), (10.0,)),
        (lambda x: otfs.equalize(GRID, RECEIVED, PATHS, "ep", constellation=x), ("QPSK",)),
        (lambda *a: otfs.extract_paths(GRID, FRAME, RECEIVED, *a), (1e6, "rect", 2.0)),
        (lambda *a: otfs.sound_channel(LINK, BURST, *a)[0].paths, (1.0,)),
        (lambda x: otfs.transmit(LINK, [b"a"], amplitude=x), (0.1,)),
        (otfs.window_weights, ("tukey:0.3", 8.0)),
    ],
)
def test_scalars_and_names_from_a_mat_file(function, arguments):
    assert np.array_equal(function(*map(from_matlab, arguments)), function(*arguments))


def test_the_sffts_take_matrices_only():
    matrix = FRAME.reshape(16, 4, order="F")
    expected = oracle.dft(16) @ matrix @ oracle.dft(4).conj()
    assert oracle.error(analysis.inverse_sfft(np.matrix(matrix)), expected) < 1e-12
    for function in (analysis.sfft, analysis.inverse_sfft):
        with pytest.raises(ValueError, match=r"reshape\(M, N, order='F'\)"):
            function(FRAME)


def test_transposed_taps_are_refused():
    taps = PATHS.taps(np.arange(GRID.frame_len)).T
    for function in (otfs.channel_to_pmt, lambda x: otfs.equalize(GRID, FRAME, x)):
        with pytest.raises(ValueError, match=r"shape \((76|frame_len), L\)"):
            function(taps)
