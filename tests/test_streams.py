# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of bytes through the stream transmitter, the receiver and packets_to_stream."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import streams
from support.packets import pdu, post
from support.sinks import Sink, running, until

LINK = otfs.Link.preset("b200")


class Tap(gr.sync_block):
    """A source that gives what a test puts into `pieces`, and never ends."""

    def __init__(self):
        super().__init__("tap", None, [np.uint8])
        self.set_blkd_input_timer_value(2)
        self.pieces = []

    def work(self, input_items, output_items):
        piece = self.pieces.pop(0) if self.pieces else b""
        output_items[0][: len(piece)] = np.frombuffer(piece, np.uint8)
        return len(piece)


def source(data):
    return blocks.vector_source_b(list(data))


def far_end(top, link, sink):
    """Connect a receiver through to `sink`, and return it and the block after it."""
    receiver, joiner = otfs.receiver(link), otfs.packets_to_stream(link)
    top.msg_connect(receiver, "out", joiner, "in")
    top.connect(joiner, sink)
    return receiver, joiner


def sent(data, **options):
    top, sink = gr.top_block(), Sink()
    top.connect(source(data), otfs.stream_transmitter(LINK, **options), sink)
    top.run()
    return sink


def test_a_file_of_20_megabytes_arrives_whole_and_the_flowgraph_ends(tmp_path):
    link, data = otfs.Link.preset("wide"), np.random.default_rng(0).bytes(20_000_003)
    (tmp_path / "in").write_bytes(data)
    top, sender = gr.top_block(), otfs.stream_transmitter(link, "256qam-5/6")
    receiver, joiner = far_end(top, link, blocks.file_sink(1, str(tmp_path / "out")))
    top.connect(blocks.file_source(1, str(tmp_path / "in")), sender, receiver)
    top.run()
    assert (tmp_path / "out").read_bytes() == data
    assert sender.counters["bytes"] == joiner.counters["bytes"] == len(data)
    assert sender.counters["frames"] < 1.01 * len(data) / link.payload_bytes("256qam-5/6")


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (0, {}),
        (0, {"fill_idle": True}),
        (1, {}),
        (204, {}),
        (205, {"length_tag": ""}),
        (5000, {"fill_idle": True}),
        (1000, {"unit_bytes": 188}),
        (1500, {"unit_bytes": 500, "mcs": "bpsk-1/3"}),
    ],
)
def test_every_byte_arrives_and_the_flowgraph_ends(size, options):
    top, sink, data = gr.top_block(), blocks.vector_sink_b(), np.random.default_rng(1).bytes(size)
    top.connect(source(data), otfs.stream_transmitter(LINK, **options), far_end(top, LINK, sink)[0])
    top.run()
    assert bytes(sink.data()) == data


def test_without_a_length_tag_a_file_is_one_burst_at_the_radios_rate():
    sink = sent(bytes(100 * 204), length_tag="", sample_rate=2.5e6)
    assert sink.count == 100 * LINK.burst_len * 1.25
    assert (sink.offsets("tx_sob"), sink.offsets("tx_eob")) == ([0], [sink.count - 1])


def test_a_radio_that_takes_nothing_holds_the_source_up():
    sender, sink = otfs.stream_transmitter(LINK), Sink(allowed=0)
    with running(blocks.null_source(1), sender, sink):
        until(lambda: sender.counters["frames"] > 40)
        time.sleep(0.1)
    assert sender.counters["bytes"] < 0.3 * LINK.bit_rate("qpsk-1/2") / 8


@pytest.mark.parametrize("options", [{}, {"length_tag": ""}, {"fill_idle": True}])
def test_what_came_before_a_pause_arrives_during_it(options):
    top, tap, sink, data = gr.top_block(), Tap(), blocks.vector_sink_b(), b""
    receiver, _ = far_end(top, LINK, sink)
    with running(tap, otfs.stream_transmitter(LINK, **options), receiver, top=top):
        for piece in (b"a", bytes(range(250)), b"end"):
            tap.pieces.append(piece)
            data += piece
            until(lambda data=data: bytes(sink.data()) == data)


def test_part_of_a_unit_goes_after_a_pause_and_the_next_packet_realigns(monkeypatch):
    monkeypatch.setattr(streams, "PART_UNIT_S", 0.05)
    tap, sink = Tap(), Sink()
    sender = otfs.stream_transmitter(LINK, "16qam-1/2", unit_bytes=188)
    with running(tap, sender, sink):
        for size, frames in ((200, 2), (740, 4)):
            tap.pieces.append(bytes(size))
            until(lambda frames=frames: sink.count == frames * LINK.burst_len)
    assert [len(packet.data) for packet in otfs.receive(LINK, sink.samples)] == [188, 12, 364, 376]


@pytest.mark.parametrize(
    ("mcs", "frames_a_packet", "units_a_packet"), [("bpsk-1/3", 3, 1), ("16qam-1/2", 1, 2)]
)
def test_a_transport_stream_stays_aligned_and_losses_are_counted(
    mcs, frames_a_packet, units_a_packet, caplog
):
    units = np.random.default_rng(2).integers(0, 256, (10, units_a_packet * 188), np.uint8)
    frames = sent(units.tobytes(), mcs=mcs, unit_bytes=188).samples.reshape(-1, LINK.burst_len)
    assert len(frames) == 10 * frames_a_packet
    frames[np.array([2, 5, 6]) * frames_a_packet] = 0
    top, sink = gr.top_block(), blocks.vector_sink_b()
    receiver, joiner = far_end(top, LINK, sink)
    top.connect(blocks.vector_source_c(frames.ravel()), receiver)
    top.run()
    assert bytes(sink.data()) == np.delete(units, [2, 5, 6], 0).tobytes()
    assert joiner.counters["lost_frames"] == 3 * frames_a_packet
    size = units.shape[1]
    gaps = [(tag.offset, str(tag.key), pmt.to_long(tag.value)) for tag in sink.tags()]
    assert gaps == [
        (2 * size, "otfs_gap", frames_a_packet),
        (4 * size, "otfs_gap", 2 * frames_a_packet),
    ]
    assert f"data is missing at byte {2 * size}" in caplog.text


def joined(*messages):
    top, joiner, sink = gr.top_block(), otfs.packets_to_stream(LINK), blocks.vector_sink_b()
    top.connect(joiner, sink)
    post(joiner, *messages)
    top.run()
    return bytes(sink.data()), joiner.counters


def test_a_frame_that_failed_its_crc_is_a_gap():
    frames = [(b"a", True), (b"?", False), (b"c", True)]
    data, counters = joined(
        *(pdu(byte, mcs="qpsk-1/2", sequence=i, crc_ok=ok) for i, (byte, ok) in enumerate(frames))
    )
    assert (data, counters["lost_frames"]) == (b"ac", 1)


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [([65535, 0, 1], 0), ([39999, 40000, 0, 1], 0), ([65534, 1], 2), ([40000, 2], 0), ([7, 8], 0)],
)
def test_a_wrap_a_restart_or_joining_late_is_no_loss(numbers, lost):
    _, counters = joined(*(pdu(b"x", mcs="qpsk-1/2", sequence=number) for number in numbers))
    assert (counters["lost_frames"], counters["missed_at_start"]) == (lost, numbers[0])


def test_bad_and_surplus_messages_are_counted_and_the_rest_are_joined(monkeypatch):
    monkeypatch.setattr(streams, "MAX_UNWRITTEN_BYTES", 100_002)
    bad = [pmt.intern("text"), pdu(b"x", mcs="none", sequence=1), pdu(b"x", mcs=1, sequence="a")]
    data, counters = joined(pdu(b"ab"), *bad, pdu(b""), pdu(bytes(100_000)), pdu(b"too much"))
    assert data == b"ab" + bytes(100_000)
    assert (counters["bad_messages"], counters["dropped"]) == (3, 1)


@pytest.mark.parametrize("unit", [0, 1.5, 2**20 + 1])
def test_a_bad_unit_is_named(unit):
    with pytest.raises(ValueError, match="unit_bytes must be"):
        otfs.stream_transmitter(LINK, unit_bytes=unit)
