# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks for frames of one's own, and what the packet link's stages say to such frames."""

import numpy as np
import pmt
import pytest
from gnuradio import otfs
from support import air
from support.flowgraph import run, tag
from support.own_frames import error_db, over_one_path, qpsk

LINK = otfs.Link.preset("b200")
GRID = LINK.grid


@pytest.fixture
def rng():
    return np.random.default_rng(12)


def values(tags, key):
    return [(at, pmt.to_python(value)) for at, name, value in tags if name == key]


def uhd_time(whole, fraction):
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


@pytest.mark.parametrize("max_items", [None, 1000])
def test_the_transmitter_tags_each_burst_for_the_sink(rng, max_items):
    sent = qpsk(rng, GRID, 3)
    given = [tag(1, "tx_time", uhd_time(3, 0.5)), tag(0, "packet_len", pmt.from_long(3))]
    samples, tags = run(
        sent, otfs.modulator(GRID), otfs.frame_transmitter(LINK), tags=given, max_items=max_items
    )
    assert np.array_equal(samples, otfs.transmit_frames(LINK, sent))
    assert values(tags, "packet_len") == [(8048 * i, 8048) for i in range(3)]
    assert values(tags, "tx_time") == [(8048, (3, 0.5))]


def test_without_a_length_tag_bursts_are_flagged(rng):
    _, tags = run(qpsk(rng, GRID, 2), otfs.modulator(GRID), otfs.frame_transmitter(LINK, 0.1, ""))
    assert sorted((at, name) for at, name, _ in tags) == [
        (0, "tx_sob"),
        (8016, "tx_command"),
        (8047, "tx_eob"),
        (8048, "tx_sob"),
        (16095, "tx_eob"),
    ]


@pytest.mark.parametrize(
    ("grid", "ratio"),
    [
        (GRID, 1),
        (GRID, 25 / 24),
        (GRID, 0.75),
        (otfs.Grid(1, 1, 0), 1),
        (otfs.Grid(255, 15, 17, "rzp"), 3.125),
        (otfs.Grid(16384, 32, 64, "rcp"), 1),
    ],
)
def test_the_papers_modem_runs_between_the_blocks(rng, grid, ratio):
    link, sent = otfs.Link(grid), qpsk(rng, grid, 3)
    rate = ratio * link.sample_rate
    samples, tags = run(sent, otfs.modulator(grid), otfs.frame_transmitter(link, sample_rate=rate))
    length = samples.size // 3
    assert values(tags, "packet_len") == [(length * i, length) for i in range(3)]
    cells, tags = run(
        air.shifted(samples, 0.003),
        otfs.frame_receiver(link, sample_rate=rate),
        otfs.demodulator(grid),
        tags=[tag(0, "rx_time", uhd_time(7, 0.0))],
    )
    assert error_db(cells.reshape(sent.shape), sent) < -40
    for i, (at, fields) in enumerate(values(tags, "otfs_frame")):
        assert at == fields["number"] == i
        assert fields["sample_offset"] == pytest.approx(i * length, abs=0.05)
        assert sum(fields["rx_time"]) == pytest.approx(7 + i * length / rate, abs=0.05 / rate)
        assert abs(fields["gain"]) == pytest.approx(0.25, rel=0.01)
    assert i == 2


def test_the_channel_tag_lets_zero_forcing_undo_echoes(rng):
    sent = qpsk(rng, GRID, 4)
    bursts = otfs.transmit_frames(LINK, sent).reshape(4, -1)
    bursts[1] = 0
    echoes = [(-6, 0, 0), (0, 1.7e-6, 0)]
    samples = air.rays(rng, np.pad(bursts.ravel(), 300), LINK.sample_rate, echoes)
    receiver = otfs.frame_receiver(LINK, 3)
    cells, tags = run(
        over_one_path(rng, LINK, samples), receiver, otfs.demodulator(GRID), otfs.equalizer(GRID)
    )
    assert [fields["number"] for _, fields in values(tags, "otfs_frame")] == [0, 2, 3]
    assert error_db(cells, sent[[0, 2, 3]]) < -24
    assert receiver.counters == {"frames": 3, "lost": 1}


def test_a_time_tag_shows_an_overrun_that_leaves_a_burst_whole_to_look_at(rng, caplog):
    samples = otfs.transmit_frames(LINK, qpsk(rng, GRID, 4))
    cut = 8048 + 5000
    times = [
        tag(0, "rx_time", uhd_time(0, 0)),
        tag(cut, "rx_time", uhd_time(0, (cut + 8048) / 2e6)),
    ]
    receiver = otfs.frame_receiver(LINK)
    _, tags = run(np.delete(samples, cut + np.arange(8048)), receiver, tags=times)
    assert [fields["number"] for _, fields in values(tags, "otfs_frame")] == [0, 3]
    assert receiver.counters["lost"] == 2 and "overrun: 8048 samples" in caplog.text


def test_the_transmitter_says_what_it_could_not_send_as_it_was(rng, caplog):
    sent = qpsk(rng, GRID, 3)
    sent[0, 9], sent[1, 9] = 100, np.nan
    transmitter = otfs.frame_transmitter(LINK)
    cells, _ = run(
        sent, otfs.modulator(GRID), transmitter, otfs.frame_receiver(LINK), otfs.demodulator(GRID)
    )
    assert transmitter.counters == {"frames": 3, "scaled": 1, "not_finite": 1}
    assert "frame 0 would be clipped" in caplog.text
    sent[1] = 0
    assert abs(cells - sent).max() < 0.3


@pytest.mark.parametrize("link", [LINK, otfs.Link()], ids=str)
def test_the_stages_name_frames_that_lack_the_pilot(rng, link, caplog):
    sent = qpsk(rng, link.grid, 4)
    sent[1], sent[2] = 0, 1
    sent[1, 70] = 10
    shaper, synchronizer = (
        otfs.burst_shaper(link),
        otfs.synchronizer(link, suppress_interference=False),
    )
    samples, _ = run(sent, otfs.modulator(link.grid), shaper)
    bodies, _ = run(over_one_path(rng, link, samples, snr_db=15), synchronizer)
    assert shaper.counters["no_pilots"] == synchronizer.counters["no_pilots"] == len(bodies) == 4
    assert caplog.text.count("OTFS Frame Transmitter") >= 2


@pytest.mark.parametrize("link", [LINK, otfs.Link(), otfs.Link(GRID, waveform="ofdm")], ids=str)
@pytest.mark.parametrize("snr_db", [3, 25])
def test_the_stages_keep_quiet_about_own_symbols_beside_the_pilot(rng, link, snr_db):
    symbols = qpsk(rng, link.grid, 20)[:, : link.layout.cells.size]
    shaper, synchronizer = otfs.burst_shaper(link), otfs.synchronizer(link)
    samples, _ = run(0.9 * link.layout.waveform.modulate(link.layout.to_grid(symbols)), shaper)
    faded = air.eva(rng, np.pad(samples, 300), link.sample_rate)
    bodies, _ = run(air.with_noise(rng, faded, snr_db), synchronizer)
    assert len(bodies) > 10 and not shaper.counters and not synchronizer.counters


@pytest.mark.parametrize(
    "stage",
    [
        *(otfs.packet_encoder, otfs.grid_mapper, otfs.burst_shaper, otfs.synchronizer),
        *(otfs.channel_estimator, otfs.grid_demapper, otfs.soft_demapper, otfs.packet_decoder),
    ],
)
def test_the_stages_refuse_a_link_that_cannot_carry_packets(stage):
    with pytest.raises(ValueError, match="needs guard 'cp'"):
        stage(otfs.Link(otfs.Grid(64, 32, 8, "rzp")))
    with pytest.raises(ValueError, match="no room for data"):
        stage(otfs.Link(otfs.Grid(8, 8, 2)))
    with pytest.raises(ValueError, match="carry one stream"):
        stage(otfs.Link(streams=2))
