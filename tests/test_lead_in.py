# SPDX-License-Identifier: GPL-3.0-or-later
"""Zeros before each burst, for a radio that radiates nothing at first."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import bursts, pacing
from gnuradio.otfs.measurement.sender import PlanSender
from scipy.signal import resample_poly
from support import measure
from support.flowgraph import run, tag
from support.own_frames import qpsk
from support.packets import pdu, post, send
from support.sinks import Sink, running, until

LINK = otfs.Link.preset("b200")
TWO = otfs.Link(LINK.grid, LINK.spacing_hz, streams=2)
BURST, RATE = LINK.burst_len, LINK.sample_rate
LEAD_S, LEAD = 400e-6, 800
PACKETS = [b"one", bytes(range(250)) * 2, b"three"]  # of 1, 3 and 1 frames


def whole(lead_in_s=0, **options):
    return [otfs.transmitter(LINK, lead_in_s=lead_in_s, **options)]


def opened(lead_in_s=0, **options):
    stages = otfs.packet_encoder(LINK, **options), otfs.grid_mapper(LINK), otfs.modulator(LINK.grid)
    return [*stages, otfs.burst_shaper(LINK, lead_in_s=lead_in_s)]


def named(tags, key):
    return [(at, value) for at, name, value in tags if name == key]


def led_in(samples, starts, zeros=LEAD):
    return np.insert(samples, np.repeat(starts, zeros), 0, axis=-1)


def through_a_slow_radio(samples, starts, dead):
    samples = samples.copy()
    for start in starts:
        samples[start : start + dead] = 0
    return otfs.apply_channel(samples, otfs.Paths([1], [0], [0]), LINK.noise_var(20), seed=1)


@pytest.mark.parametrize("chain", [whole, opened])
@pytest.mark.parametrize(("lead_in_s", "expected"), [(0, []), (LEAD_S, PACKETS)])
def test_a_slow_radio_loses_every_packet_unless_it_has_a_lead_in(chain, lead_in_s, expected):
    samples, tags = send(map(pdu, PACKETS), *chain(lead_in_s))
    heard = through_a_slow_radio(samples, [at for at, _ in named(tags, "packet_len")], LEAD)
    assert [packet.data for packet in otfs.receive(LINK, heard)] == expected


@pytest.mark.parametrize("chain", [whole, opened])
@pytest.mark.parametrize(("zeros", "max_items"), [(LEAD, None), (1, 999), (400_001, 3 * BURST)])
def test_a_packet_gets_it_once_and_its_preamble_keeps_its_time(chain, zeros, max_items):
    messages = [pdu(PACKETS[0]), pdu(PACKETS[1], tx_time=3.0, tx_freq=1e9), pdu(PACKETS[2])]
    samples, tags = send(messages, *chain(zeros / RATE), max_items=max_items)
    expected = led_in(otfs.transmit(LINK, PACKETS), [0, BURST, 4 * BURST], zeros)
    assert np.allclose(samples, expected, atol=1e-6)
    one, three = zeros + BURST, zeros + 3 * BURST
    assert named(tags, "packet_len") == [(0, one), (one, three), (one + three, one)]
    assert named(tags, "tx_freq") == [(one, 1e9)]
    assert named(tags, "tx_time") == [(one, (2, pytest.approx(1 - zeros / RATE, abs=1e-12)))]


@pytest.mark.parametrize("chain", [whole, opened])
def test_joined_packets_share_it(chain):
    messages = [pdu(PACKETS[0], more=True), pdu(PACKETS[1]), pdu(PACKETS[2])]
    samples, tags = send(messages, *chain(LEAD_S, length_tag=""))
    assert np.allclose(samples, led_in(otfs.transmit(LINK, PACKETS), [0, 4 * BURST]), atol=1e-6)
    assert [(at, name) for at, name, _ in tags] == [
        (0, "tx_sob"),
        (LEAD + BURST - 32, "tx_command"),
        (LEAD + 4 * BURST - 1, "tx_eob"),
        (LEAD + 4 * BURST, "tx_sob"),
        (samples.size - 1, "tx_eob"),
    ]


def test_it_is_counted_at_the_rate_of_the_radio():
    plain, _ = send(map(pdu, PACKETS[:2]), *whole(sample_rate=2.5e6))
    samples, tags = send(map(pdu, PACKETS[:2]), *whole(LEAD_S, sample_rate=2.5e6))
    one = plain.size // 4
    assert np.array_equal(samples, led_in(plain, [0, one], 1000))
    assert named(tags, "packet_len") == [(0, 1000 + one), (1000 + one, 1000 + 3 * one)]
    assert [p.data for p in otfs.receive(LINK, resample_poly(samples, 4, 5))] == PACKETS[:2]


def test_two_streams_get_the_same_and_timed_bursts_do_not_overlap():
    top, sinks = gr.top_block(), [Sink(), Sink()]
    block = otfs.transmitter(TWO, clock=lambda: 7.0, lead_in_s=LEAD_S)
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    post(block, pdu(b"a", tx_time=20.5), pdu(b"b"))
    top.run()
    expected = led_in(otfs.transmit(TWO, [b"a", b"b"]), [0, TWO.burst_len])
    assert np.array_equal([sink.samples for sink in sinks], expected)
    assert sinks[0].tags == sinks[1].tags
    times = [sum(value) for _, value in named(sinks[0].tags, "tx_time")]
    assert times == pytest.approx([20.5 - LEAD_S, 20.5 + (TWO.burst_len + 64) / RATE], abs=1e-9)


def test_a_stream_of_bytes_gets_it_once_for_each_burst():
    top, sink, data = gr.top_block(), Sink(), list(range(256)) * 4
    block = otfs.stream_transmitter(LINK, length_tag="", lead_in_s=LEAD_S)
    top.connect(blocks.vector_source_b(data), block, sink)
    top.run()
    starts, frames = sink.offsets("tx_sob"), block.counters["frames"]
    assert len(starts) < frames and sink.count == frames * BURST + len(starts) * LEAD
    packets = otfs.receive(LINK, through_a_slow_radio(sink.samples, starts, LEAD))
    assert b"".join(packet.data for packet in packets) == bytes(data)


def test_a_stream_that_never_pauses_gets_it_once():
    samples, tags = send(map(pdu, PACKETS), *whole(LEAD_S, fill_idle=True))
    expected = led_in(otfs.transmit(LINK, PACKETS), [0])
    assert not tags and np.array_equal(samples[: expected.size], expected)


def test_frames_with_no_burst_tags_get_it_once():
    frames, _ = run(np.ones((3, LINK.layout.cells.size)), *opened()[1:3])
    plain, _ = run(frames, otfs.burst_shaper(LINK))
    given = [tag(2, "tx_time", pmt.from_double(5))]
    samples, tags = run(frames, otfs.burst_shaper(LINK, lead_in_s=LEAD_S), tags=given)
    assert np.array_equal(samples, led_in(plain, [0]))
    assert [(at, pmt.to_python(value)) for at, _, value in tags] == [(LEAD + 2 * BURST, 5)]


@pytest.mark.parametrize("chain", [whole, opened])
def test_retuning_waits_for_it_too(chain, monkeypatch):
    now = [1000.0]
    for module in (bursts, pacing):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    stages, sink = chain(0.1), Sink()
    with running(*stages, sink) as top:
        post(stages[0], pdu(b"a", tx_freq=1e9), pdu(b"b", tx_freq=2e9))
        until(lambda: sink.count)
        now[0] += 0.1
        time.sleep(0.05)
        assert sink.offsets("tx_freq") == [0]
        now[0] += 0.02
        top.wait()
    assert sink.offsets("tx_freq") == [0, 200_000 + BURST]


def test_each_frame_of_ones_own_is_a_burst():
    sent = qpsk(np.random.default_rng(1), LINK.grid, 3)
    given = [tag(1, "tx_time", pmt.to_pmt((3, 0.5))), tag(2, "tx_time", pmt.intern("noon"))]
    block = otfs.frame_transmitter(LINK, lead_in_s=LEAD_S)
    samples, tags = run(sent, otfs.modulator(LINK.grid), block, tags=given)
    tags = [(at, name, pmt.to_python(value)) for at, name, value in tags]
    plain = otfs.transmit_frames(LINK, sent)
    size = plain.size // 3
    assert np.array_equal(samples, led_in(plain, [0, size, 2 * size]))
    size += LEAD
    assert named(tags, "packet_len") == [(i * size, size) for i in range(3)]
    assert named(tags, "tx_time") == [(size, (3, pytest.approx(0.5 - LEAD_S))), (2 * size, "noon")]
    heard = through_a_slow_radio(samples, [0, size, 2 * size], LEAD)
    assert [frame.number for frame in otfs.receive_frames(LINK, heard)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("make", "link", "sent"),
    [
        (otfs.transmit, LINK, PACKETS),
        (otfs.transmit, TWO, PACKETS),
        (otfs.transmit_frames, LINK, np.ones((2, LINK.grid.cells))),
    ],
)
def test_an_array_is_one_burst(make, link, sent):
    samples = make(link, sent, lead_in_s=LEAD_S)
    assert samples.dtype == np.complex64
    assert np.array_equal(samples, led_in(make(link, sent), [0]))
    assert make(link, sent, lead_in_s=1).shape[-1] == samples.shape[-1] - LEAD + RATE
    assert not make(link, [], lead_in_s=LEAD_S).size


def test_a_measurement_gets_it_once_for_each_train():
    plan, plain = measure.trains(frames=6)
    trains = [train.samples[0] for train in PlanSender(plan, {"amplitude": 0.25}, LEAD_S)]
    assert [train.size - LEAD for train in trains] == [train.size for train in plain]
    assert not any(train[:LEAD].any() for train in trains)
    totals = measure.totals(measure.hear(np.concatenate(trains)))
    assert (totals["frames"], totals["frame_errors"]) == (plan.frames, 0)


@pytest.mark.parametrize("wrong", [-1e-6, 1.001, np.nan, "1ms", None, True])
@pytest.mark.parametrize(
    "make",
    [
        *(otfs.transmitter, otfs.stream_transmitter, otfs.frame_transmitter, otfs.burst_shaper),
        lambda link, **options: otfs.transmit(link, [], **options),
        lambda link, **options: otfs.transmit_frames(link, [], **options),
    ],
)
def test_a_wrong_one_is_refused(make, wrong):
    with pytest.raises(ValueError, match="lead_in_s must be a finite number from 0 to 1,"):
        make(LINK, lead_in_s=wrong)


def test_one_that_would_fill_the_memory_is_refused():
    otfs.transmitter(LINK, sample_rate=2**28, lead_in_s=0.25)
    with pytest.raises(ValueError, match=r"from 0 to 0\.25,"):
        otfs.transmitter(LINK, sample_rate=2**28, lead_in_s=0.26)
