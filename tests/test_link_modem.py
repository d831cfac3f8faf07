# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's three blocks and functions, given a Link: they find the channel themselves."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import air, stock
from support.flowgraph import run, tag
from support.oracle import ROOT

B200 = otfs.Link.preset("b200")
SMALL = otfs.Link(otfs.Grid(64, 16, 16))


def qpsk(link, frames, seed=0):
    turns = np.random.default_rng(seed).integers(4, size=(frames, link.data_cells))
    return np.exp(2j * np.pi * (turns + 0.5) / 4).astype(np.complex64)


def wrong(estimates, sent):
    sent = sent.ravel()[: estimates.size]
    return np.mean(abs(np.angle(estimates.ravel() / sent)) > np.pi / 4)


def modem(link, method="zf", **more):
    return (
        otfs.modulator(link, plain_streams=True),
        otfs.demodulator(link, plain_streams=True),
        otfs.equalizer(link, method=method, plain_streams=True, **more),
    )


def heard(link, sent, delay=0, echoes=(1,), snr_db=35):
    samples = np.convolve(otfs.modulate(link, sent.ravel()), echoes)
    samples = np.concatenate([np.zeros(max(delay, 0)), samples[max(-delay, 0) :]])
    return air.with_noise(np.random.default_rng(3), samples, snr_db, 1)


@pytest.mark.parametrize("method", ["mmse", "zf"])
@pytest.mark.parametrize("name", ["still", "selective", "dynamic"])
@pytest.mark.parametrize(
    "size", [(512, 16, 36), (64, 32, 8), (32, 8, 4), (127, 7, 0), (256, 1, 18), (128, 16, 100)]
)
def test_stock_channels(size, name, method, caplog):
    link = otfs.Link(otfs.Grid(*size))
    frames = max(12, 60_000 // link.data_cells)
    modulator, demodulator, equalizer = modem(link, method)
    chain = modulator, *stock.channel(name, link.chip_rate), demodulator, equalizer
    errors = stock.symbol_errors(frames * link.data_cells, *chain)
    assert errors.size >= (frames - 1) * link.data_cells
    assert errors.mean() < 2e-3
    assert not caplog.text


@pytest.mark.parametrize(
    "parts",
    [{"waveform": name} for name in ("ofdm", "afdm", "ocdm", "otsm")] + [{"pilots": "impulse"}],
    ids=str,
)
def test_the_link_s_waveform_and_pilots_are_carried(parts, caplog):
    link = otfs.Link(otfs.Grid(128, 16, 16), **parts)
    modulator, demodulator, equalizer = modem(link, "mmse")
    chain = modulator, *stock.channel("still", link.chip_rate), demodulator, equalizer
    assert stock.symbol_errors(8 * link.data_cells, *chain).mean() < 2e-3
    assert not caplog.text


def test_the_modulator_adds_the_pilots_of_a_packet():
    sent = qpsk(B200, 2)
    samples, _ = run(sent, otfs.modulator(B200))
    staged, _ = run(sent, otfs.grid_mapper(B200), otfs.modulator(B200.grid))
    assert np.allclose(samples, staged, atol=1e-6)
    assert np.allclose(samples, otfs.modulate(B200, sent), atol=1e-6)


@pytest.mark.parametrize("max_items", [None, 1])
@pytest.mark.parametrize("plain", [False, True])
def test_blocks_agree_with_functions_and_move_tags(plain, max_items):
    sent = qpsk(SMALL, 5)
    samples = heard(SMALL, sent, 3, [1, 0, 0.5j], 60)
    chain = (
        otfs.demodulator(SMALL, "hamming", plain_streams=plain),
        otfs.equalizer(SMALL, window="hamming", plain_streams=plain),
    )
    mark = tag(2 * SMALL.grid.frame_len + 700, "mark", pmt.PMT_T)
    symbols, tags = run(samples, *chain, tags=[mark], max_items=max_items)
    by_functions = otfs.equalize(SMALL, otfs.demodulate(SMALL, samples, "hamming"))
    assert by_functions.size == sent.size
    assert np.allclose(by_functions, sent.ravel(), atol=0.05)
    assert np.allclose(symbols.ravel(), by_functions[: 4 * SMALL.data_cells], atol=0.02)
    step = SMALL.data_cells if plain else 1
    assert [at for at, key, _ in tags if key == "mark"] == [2 * step]
    assert [at for at, key, _ in tags if key == "otfs_channel"] == [i * step for i in range(4)]


def test_demodulate_returns_the_cells_with_their_channel():
    sent = qpsk(SMALL, 3)
    cells, channel = otfs.demodulate(SMALL, 0.5j * otfs.modulate(SMALL, sent))
    assert cells.shape == (3, SMALL.grid.cells) and len(channel) == 3
    assert np.allclose(channel.taps().sum(axis=-1), 0.5j, atol=1e-2)
    assert np.allclose(otfs.equalize(SMALL, cells, channel, "mmse"), sent, atol=1e-2)
    with pytest.raises(ValueError, match="all that demodulate returned"):
        otfs.equalize(SMALL, cells)


@pytest.mark.parametrize(
    "delay, last_echo", [(-15, 0), (-8, 7), (-3, 12), (0, 15), (7, 8), (15, 0)]
)
def test_a_stream_may_be_early_or_late_within_the_period(delay, last_echo, caplog):
    sent, echoes = qpsk(SMALL, 12), np.eye(last_echo + 1)[0] + 0.6 * np.eye(last_echo + 1)[-1]
    symbols, _ = run(heard(SMALL, sent, delay, echoes), *modem(SMALL, "mmse")[1:])
    assert wrong(symbols, sent) < 2e-3
    assert not caplog.text


@pytest.mark.parametrize(
    "delay, echoes",
    [(30, [1]), (-30, [1]), (45, [1]), (80, [1]), (1000, [1]), (0, [1] + [0] * 25 + [0.7])],
)
def test_beyond_it_a_message_names_the_frame_blocks(delay, echoes, caplog):
    samples = heard(SMALL, qpsk(SMALL, 12), delay, echoes)
    run(samples, *modem(SMALL)[1:])
    assert "Frame Transmitter" in caplog.text and "Frame Receiver" in caplog.text
    caplog.clear()
    otfs.demodulate(SMALL, samples)
    assert "Frame Transmitter" in caplog.text


@pytest.mark.parametrize("snr_db", [3, 10, 20])
def test_noise_alone_brings_no_such_message(snr_db, caplog):
    otfs.demodulate(SMALL, heard(SMALL, qpsk(SMALL, 100), 2, [1, 0.5], snr_db))
    assert not caplog.text


@pytest.mark.parametrize("method", ["mmse", "zf"])
@pytest.mark.parametrize("link", [B200, otfs.Link()], ids=str)
def test_around_the_frame_blocks_they_follow_eva_at_500_kmh(link, method, caplog):
    rng, sent = np.random.default_rng(5), qpsk(link, 10)
    modulator, demodulator, equalizer = modem(link, method)
    bursts, _ = run(sent, modulator, otfs.frame_transmitter(link, plain_streams=True))
    faded = air.eva(rng, air.padded(rng, bursts), link.sample_rate)
    receiver = otfs.frame_receiver(link, plain_streams=True)
    symbols, _ = run(air.with_noise(rng, faded, 35), receiver, demodulator, equalizer)
    assert symbols.size == sent.size
    assert wrong(symbols, sent) < (2e-3 if method == "mmse" else 1e-2)
    assert not caplog.text


@pytest.mark.parametrize("speed_kmh, is_told", [(0, False), (54, True), (500, True)])
def test_frames_with_no_pilots_say_when_the_fading_is_too_fast(speed_kmh, is_told, caplog):
    rng, link = np.random.default_rng(5), B200
    bursts = otfs.transmit_frames(link, np.exp(2j * np.pi * rng.random((8, link.grid.cells))))
    samples = air.with_noise(rng, air.eva(rng, air.padded(rng, bursts), 2e6, speed_kmh), 15)
    run(samples, otfs.frame_receiver(link), otfs.demodulator(link.grid), otfs.equalizer(link.grid))
    assert ("the Link in place of its grid" in caplog.text) == is_told
    caplog.clear()
    otfs.receive_frames(link, samples)
    assert ("send rows of link.data_cells" in caplog.text) == is_told


class Reversed(otfs.Waveform):
    def to_time(self, cells):
        return cells[..., ::-1]

    from_time = to_time


@pytest.mark.parametrize("pilots", [None, "periodic"])
@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm", "ocdm", "otsm", Reversed])
def test_symbols_cross_in_own_frames_with_every_waveform(waveform, pilots, caplog):
    link = otfs.Link(otfs.Grid(64, 32, 12), 15625, waveform=waveform, pilots=pilots)
    sent = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(4, size=(2, link.data_cells)))
    frames = otfs.receive_frames(link, np.pad(otfs.transmit_frames(link, sent), 200))
    heard = [otfs.equalize(link, otfs.demodulate(link, it.samples), method="mmse") for it in frames]
    assert np.mean(abs(np.reshape(heard, sent.shape) - sent) ** 2) < 1e-3
    assert not caplog.text


def test_the_frame_transmitter_takes_a_plain_stream():
    cells = np.exp(2j * np.pi * np.random.default_rng(1).random((3, B200.grid.cells)))
    chain = (
        otfs.modulator(B200.grid, plain_streams=True),
        otfs.frame_transmitter(B200, plain_streams=True),
    )
    samples, tags = run(cells, *chain, tags=[tag(B200.grid.cells + 5, "mark", pmt.PMT_T)])
    assert np.allclose(samples, otfs.transmit_frames(B200, cells), atol=1e-6)
    assert [at for at, key, _ in tags if key == "mark"] == [samples.size // 3]


def test_the_frame_transmitter_names_the_power_of_the_stock_qpsk(caplog):
    run(2 * qpsk(B200, 1), otfs.modulator(B200), otfs.frame_transmitter(B200))
    assert "mean power is 3." in caplog.text and "Multiply Const of 0.5" in caplog.text


def test_a_link_without_pilots_takes_the_true_channel():
    link = otfs.Link(otfs.Grid(32, 4, 8), waveform="afdm", pilots="none")
    paths, sent = otfs.Paths([1, 0.5j], [0, 3], [1e-3, -2e-3]), qpsk(link, 3)
    modulator, demodulator, tagged = modem(link, max_gain_db=None)
    symbols, _ = run(sent, modulator, otfs.channel_model(paths, grid=link), demodulator, tagged)
    assert np.allclose(symbols, sent.ravel(), atol=1e-3)
    modulator, demodulator, told = modem(link, channel=paths, max_gain_db=None)
    symbols, _ = run(sent, modulator, otfs.channel_model(paths), demodulator, told)
    assert np.allclose(symbols, sent.ravel(), atol=1e-3)


def test_a_user_s_estimator_and_an_iterative_detector():
    sent, name = qpsk(SMALL, 3), f"{ROOT}/examples/parts/estimator.py:estimate"
    samples = heard(SMALL, sent, 2, [1, 0.5j])
    own, usual = (
        run(samples, otfs.demodulator(SMALL, estimator=it), otfs.equalizer(SMALL))[0]
        for it in (name, None)
    )
    assert wrong(own, sent) == 0 and not np.allclose(own, usual, atol=1e-3)
    chain = modem(SMALL, "ep", constellation="qpsk")[1:]
    assert wrong(run(heard(SMALL, sent, 1, [1, 0.9], 20), *chain)[0], sent) == 0


@pytest.mark.parametrize("spoilt", [0, np.nan, np.inf])
def test_a_spoilt_frame_leaves_the_others_right(spoilt):
    sent = qpsk(SMALL, 9)
    samples = heard(SMALL, sent)
    samples[3 * SMALL.grid.frame_len : 4 * SMALL.grid.frame_len] = spoilt
    chain = modem(SMALL)[1:]
    symbols = run(samples, *chain)[0].reshape(8, -1)
    assert wrong(symbols[:2], sent[:2]) == wrong(symbols[5:], sent[5:]) == 0
    assert not any(block.error for block in chain)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: otfs.modulator("default"), "or an otfs.Link"),
        (lambda: otfs.modulator(otfs.Link(streams=2)), "one stream"),
        (lambda: otfs.demodulator(otfs.Link(otfs.Grid(8, 4, 2))), "no room"),
        (lambda: otfs.demodulator(SMALL.grid, estimator="paths"), "needs a Link"),
        (lambda: otfs.equalizer(SMALL, otfs.Paths([1], [0], [0])), 'pilots="none"'),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        make()


WIDE, LONG = otfs.Grid(512, 16, 0), otfs.Grid(256, 32, 0)
OFDM = otfs.Link(SMALL.grid, waveform="ofdm")


@pytest.mark.parametrize(
    "settings, windows, words",
    [
        ((WIDE, LONG, LONG), ("rect", "rect"), "256x32 with a guard of 0, but the modulator"),
        ((WIDE, WIDE, LONG), ("rect", "rect"), "but the demodulator before it has 512x16"),
        ((OFDM, SMALL, SMALL), ("rect", "rect"), "before it has OFDM 64x16"),
        ((SMALL, SMALL.grid, SMALL), ("rect", "rect"), "give the Demodulator the same Link"),
        ((SMALL, SMALL, SMALL.grid), ("rect", "rect"), "come out among the symbols"),
        ((SMALL, SMALL.grid, SMALL.grid), ("rect", "rect"), "come out among the symbols"),
        ((SMALL.grid, SMALL, SMALL), ("rect", "rect"), "has a Grid and adds none"),
        ((WIDE, WIDE, WIDE), ("hamming", "rect"), "give both the same Window"),
        ((SMALL, SMALL, SMALL), ("rect", "hamming"), "give both the same Window"),
        ((WIDE, WIDE, WIDE), ("rect", "rect"), "one Link in place of the Grid"),
    ],
)
def test_blocks_that_disagree_say_so_even_from_a_hierarchical_block(
    settings, windows, words, caplog
):
    class Receive(gr.hier_block2):
        def __init__(self):
            super().__init__("receive", *[gr.io_signature(1, 1, 8)] * 2)
            demodulator = otfs.demodulator(settings[1], windows[0], plain_streams=True)
            equalizer = otfs.equalizer(settings[2], window=windows[1], plain_streams=True)
            self.connect(self, demodulator, blocks.copy(8), equalizer, self)

    run(qpsk(otfs.Link(), 3), otfs.modulator(settings[0], plain_streams=True), Receive())
    assert words in caplog.text


def test_pilots_from_the_grid_mapper_need_no_link_at_the_modulator(caplog):
    sent = qpsk(B200, 3)
    chain = otfs.grid_mapper(B200), otfs.modulator(B200.grid, plain_streams=False)
    symbols, _ = run(
        sent, *chain, blocks.vector_to_stream(8, B200.grid.frame_len), *modem(B200)[1:]
    )
    assert symbols.size and wrong(symbols, sent) == 0 and not caplog.text


def test_a_frame_receiver_says_that_its_transmitter_is_missing(caplog):
    run(qpsk(B200, 2), modem(B200)[0], otfs.frame_receiver(B200))
    assert "put one after the Modulator" in caplog.text


@pytest.mark.parametrize("turns_a_symbol", [-0.48, 0.48])
def test_an_offset_within_half_the_symbol_rate(turns_a_symbol):
    sent = qpsk(B200, 4)
    samples = heard(B200, sent)
    samples = samples * np.exp(2j * np.pi * turns_a_symbol / 72 * np.arange(samples.size))
    assert wrong(otfs.equalize(B200, otfs.demodulate(B200, samples)), sent) < 2e-3


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_transmit_frames_adds_the_pilots_to_rows_of_symbols(waveform, flat, caplog):
    link = otfs.Link(B200.grid, B200.spacing_hz, waveform)
    sent = qpsk(link, 4)
    samples = np.pad(otfs.transmit_frames(link, sent.ravel() if flat else sent), 1500)
    paths = otfs.fading_paths("eva", link.sample_rate, 300, 4e9, seed=1)
    late = otfs.apply_channel(samples, paths, link.noise_var(35), seed=1)
    frames = otfs.receive_frames(link, late, margin=2)
    assert [frame.number for frame in frames] == [0, 1, 2, 3]
    cells = [otfs.demodulate(link, frame.samples) for frame in frames]
    assert wrong(np.array([otfs.equalize(link, each, "mmse") for each in cells]), sent) < 5e-3
    assert "OTFS demodulate" not in caplog.text and "demodulate(link, frame.samples)" in caplog.text


def test_transmit_frames_says_what_to_give_in_place_of_modulated_samples():
    with pytest.raises(ValueError, match=f"link.data_cells = {B200.data_cells} symbols"):
        otfs.transmit_frames(B200, otfs.modulate(B200, qpsk(B200, 2)))


@pytest.mark.parametrize(
    ("level", "options", "is_told"),
    [
        (1, {}, True),
        (1, {"full_scale": 100}, False),
        (1, {"gain_db": -12}, False),
        (0.25, {"gain_db": 30}, False),
    ],
)
def test_the_radio_model_says_that_it_clips_the_bare_modem(level, options, is_told, caplog):
    radio = otfs.radio_model(B200.chip_rate, **options)
    top = gr.top_block()
    source = blocks.vector_source_c(level * otfs.modulate(B200, qpsk(B200, 4).ravel()))
    top.connect(source, radio, blocks.null_sink(gr.sizeof_gr_complex))
    top.run()
    assert ("raise Full scale" in caplog.text) == bool(radio.counters["clipping"]) == is_told
