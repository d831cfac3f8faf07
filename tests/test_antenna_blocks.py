# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks with several streams and antennas, in running flowgraphs."""

import math

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import burst_times
from scipy.signal import resample_poly
from support.companion import draw, load_platform
from support.flowgraph import run
from support.packets import pdu, post, stored

ONE = otfs.Link.preset("b200")
TWO = otfs.Link(ONE.grid, ONE.spacing_hz, streams=2)
MIX = np.array([[1, 0.6j], [0.8j, 0.9], [0.5, -0.7]])
PACKETS = [b"one", bytes(range(250)) * 4, b"three"]
FRAME_S = TWO.burst_len / TWO.sample_rate


def outputs(block, *source, max_items=10**7):
    """The samples of both outputs, and the tags, which must be equal."""
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    if source:
        top.connect(*source, block)
    top.run(max_items)
    tags = [sorted((t.offset, str(t.key), pmt.to_python(t.value)) for t in s.tags()) for s in sinks]
    assert tags[0] == tags[1]
    return np.array([sink.data() for sink in sinks], np.complex64), tags[0]


def send(messages, max_items=10**7, **options):
    block = otfs.transmitter(TWO, **options)
    post(block, *messages)
    return outputs(block, max_items=max_items)


def times(tags):
    return [(offset, sum(value)) for offset, key, value in tags if key == "tx_time"]


def heard(samples):
    return [packet.data for packet in otfs.receive(TWO, MIX @ samples)]


@pytest.mark.parametrize("max_items", [10**7, 999])
def test_each_stream_has_an_output_with_the_tags(max_items):
    samples, tags = send(map(pdu, PACKETS), max_items)
    np.testing.assert_allclose(samples, otfs.transmit(TWO, PACKETS), atol=1e-6)
    size = TWO.burst_len
    assert tags == [(at * size, "packet_len", n * size) for at, n in [(0, 1), (1, 3), (4, 1)]]


def test_both_streams_are_resampled():
    samples, tags = send([pdu(PACKETS[1])], sample_rate=2.5e6)
    assert tags == [(0, "packet_len", math.ceil(3 * TWO.burst_len * 1.25))]
    expected = resample_poly(otfs.transmit(TWO, PACKETS[1:2]), 5, 4, axis=1)
    assert np.linalg.norm(samples - expected) < 0.03 * np.linalg.norm(expected)


def test_both_streams_are_filled_with_zeros():
    samples, tags = send(map(pdu, PACKETS), fill_idle=True)
    assert not tags and not samples[:, -100_000:].any()
    assert heard(samples) == PACKETS


def test_a_stream_of_bytes_goes_in_short_timed_bursts():
    data = np.random.default_rng(0).bytes(150 * TWO.payload_bytes("qpsk-1/2"))
    block = otfs.stream_transmitter(TWO, length_tag="", clock=lambda: 5.0)
    samples, tags = outputs(block, blocks.vector_source_b(list(data)))
    assert b"".join(heard(samples)) == data
    starts = [offset for offset, key, _ in tags if key == "tx_sob"]
    assert [offset for offset, _ in times(tags)] == starts
    assert np.diff([*starts, samples.shape[1]]).max() <= (0.25 + FRAME_S) * TWO.sample_rate


def test_bursts_follow_each_other_and_a_users_time_is_kept(monkeypatch):
    monkeypatch.setattr(burst_times, "monotonic", lambda: 0.0)
    messages = [*map(pdu, PACKETS), pdu(b"", tx_time=20.5), pdu(b"")]
    _, tags = send(messages, clock=lambda: 7.0)
    gap = 64 / TWO.sample_rate
    expected = [7.1, 7.1 + FRAME_S + gap, 7.1 + 4 * FRAME_S + 2 * gap, 20.5, 20.5 + FRAME_S + gap]
    assert [time for _, time in times(tags)] == pytest.approx(expected, abs=1e-9)


def test_times_follow_a_radio_that_was_idle_or_whose_clock_was_set(monkeypatch):
    now, radio = [0.0], iter([100.0, 101.0, 3.0])
    monkeypatch.setattr(burst_times, "monotonic", lambda: now[0])
    timer, seen = burst_times.BurstTimer(lambda: next(radio), 1e6), []
    timer.on_timed = lambda time: seen.append(sum(time))
    for now[0] in (0, 0.2, 1, 2):
        timer.open_burst({})
    assert seen == pytest.approx([100.1, 100.3, 101.1, 3.1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: otfs.transmitter(TWO, clock=3), "clock must be a function"),
        (lambda: otfs.transmitter(TWO, clock=float, fill_idle=True), "writes no tags"),
        (lambda: otfs.receiver(TWO, antennas=1), "too few antennas"),
        (lambda: otfs.receiver(ONE, antennas=5), "antennas must be"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(("link", "rate"), [(ONE, None), (TWO, None), (TWO, 2.5e6)])
def test_the_receiver_has_an_input_and_a_sounding_for_each_antenna(link, rate):
    rows = MIX[:, : link.streams] @ np.atleast_2d(otfs.transmit(link, PACKETS))
    rows = resample_poly(rows, 5, 4, axis=1) if rate else rows
    noise = np.random.default_rng(0).normal(0, 0.005, (3, 2 * rows.shape[1])).view(complex)
    top, block = gr.top_block(), otfs.receiver(link, antennas=3, sample_rate=rate)
    for port, row in enumerate(rows + noise):
        source = blocks.vector_source_c(row)
        source.set_max_noutput_items(1000 * 3**port)  # so the inputs fill unevenly
        top.connect(source, (block, port))
    debugs = {port: blocks.message_debug() for port in ("out", "sounding")}
    for port, debug in debugs.items():
        top.msg_connect(block, port, debug, "store")
    top.run()
    assert [data for data, _ in stored(debugs["out"])] == PACKETS
    sounding = pmt.to_python(debugs["sounding"].get_message(0))
    each = np.array([sounding[key] for key in ("snapshots", "snapshots_1", "snapshots_2")])
    gains = MIX[:, 0] / np.linalg.norm(MIX[:, : link.streams], axis=1)  # over each one's level
    measured = each @ each[0].conj() / np.vdot(each[0], each[0])
    assert measured == pytest.approx(gains / gains[0], abs=0.03)


def test_radio_models_with_equal_seeds_share_their_oscillators():
    def turned(max_items):
        model = otfs.radio_model(2e6, 1e3, linewidth_hz=100, seed=4)
        return run(np.full(50_000, 0.5 + 0j), model, max_items=max_items)[0][:49_000]

    np.testing.assert_allclose(turned(777), turned(None), atol=1e-4)


def test_grc_counts_the_ports_and_finds_the_sinks_clock(tmp_path):
    platform = load_platform(tmp_path)

    def canvas(streams="2", antennas="None", fill_idle="False"):
        placed = {
            "link": ("otfs_link", {"streams": streams}),
            "tx": ("otfs_stream_transmitter", {"fill_idle": fill_idle}),
            "away": ("virtual_sink", {"stream_id": "air"}),
            "back": ("virtual_source", {"stream_id": "air"}),
            "radio": ("uhd_usrp_sink", {}),
            "rx": ("otfs_receiver", {"antennas": antennas}),
        }
        graph = draw(platform, placed, ["tx", "away"])
        graph.connect(graph.get_block("back").sources[0], graph.get_block("radio").sinks[0])
        return graph.get_block("tx"), graph.get_block("rx")

    tx, rx = canvas()
    assert (len(tx.sources), len(rx.sinks)) == (2, 2)
    assert "clock=lambda: self.radio.get_time_now()" in tx.templates.render("make")
    assert "clock=None" in canvas(fill_idle="True")[0].templates.render("make")
    tx, rx = canvas("1", "4")
    assert (len(tx.sources), len(rx.sinks)) == (1, 4)
    assert "clock=None" in tx.templates.render("make")
    assert "need at least two" in str(canvas("2", "1")[1].get_error_messages())
