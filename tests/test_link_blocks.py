# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter, the receiver and their stages in running flowgraphs."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import pdus
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly
from support import air
from support.flowgraph import run, tag
from support.packets import hear, pdu, post, send, stored
from support.reception import losses, opened_receiver, time_tag

LINK = otfs.Link()
SMALL = otfs.Link.preset("b200")


def packets(count, size=500, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for _ in range(count)]


def opened_transmitter(link):
    return [
        otfs.packet_encoder(link),
        otfs.grid_mapper(link),
        otfs.modulator(link.grid),
        otfs.burst_shaper(link),
    ]


def whole(block):
    return lambda link: [block(link)]


@pytest.mark.parametrize(
    ("chain", "max_items"),
    [(whole(otfs.transmitter), None), (whole(otfs.transmitter), 999), (opened_transmitter, None)],
)
def test_each_packet_is_one_tagged_burst(chain, max_items):
    sent = [b"short", bytes(range(250)) * 40, b""]
    messages = [pdu(sent[0]), pdu(sent[1], tx_time=12.25), pdu(sent[2])]
    samples, tags = send(messages, *chain(LINK), max_items=max_items)
    np.testing.assert_allclose(samples, otfs.transmit(LINK, sent), atol=1e-6)
    burst = LINK.burst_len
    assert tags == [
        (0, "packet_len", burst),
        (burst, "packet_len", 12 * burst),  # 10,000 bytes at 884 a frame
        (burst, "tx_time", (12, 0.25)),
        (13 * burst, "packet_len", burst),
    ]


def test_without_a_length_tag_bursts_have_start_and_end_flags():
    messages, burst = [pdu(b"a", more=True), pdu(b"b"), pdu(b"c")], SMALL.burst_len
    opened = [otfs.packet_encoder(SMALL, length_tag=""), *opened_transmitter(SMALL)[1:]]
    for chain in ([otfs.transmitter(SMALL, length_tag="")], opened):
        assert send(messages, *chain)[1] == [
            (0, "tx_sob", True),
            (burst - 32, "tx_command", None),
            (2 * burst - 1, "tx_eob", True),
            (2 * burst, "tx_sob", True),
            (3 * burst - 1, "tx_eob", True),
        ]


@pytest.mark.parametrize("chain", [whole(otfs.receiver), opened_receiver])
@pytest.mark.parametrize("link", [LINK, otfs.Link(otfs.Grid(255, 15, 17))], ids=["default", "odd"])
def test_packets_and_their_measures_come_out(chain, link, capfd):
    rng, sent = np.random.default_rng(1), [*packets(3, 100), *packets(1, 10_000)]
    samples = np.pad(otfs.transmit(link, sent), (1000, 0))
    samples = samples * np.exp(2j * np.pi * 20e3 / link.sample_rate * np.arange(samples.size))
    heard = hear(air.with_noise(rng, samples, 20), *chain(link), tags=[time_tag(0, 7.5)])
    assert [data for data, _ in heard] == sent
    meta = heard[1][1]
    assert set(meta) == set(otfs.Packet.__annotations__) - {"data"}
    assert (meta["mcs"], meta["sequence"]) == ("qpsk-1/2", 1)
    assert meta["snr_db"] == pytest.approx(20, abs=1)
    assert meta["evm"] == pytest.approx(0.1, rel=0.2)
    assert meta["frequency_offset_hz"] == pytest.approx(20e3, abs=20)
    start = 1000 + link.burst_len
    assert meta["sample_offset"] == pytest.approx(start, abs=0.2)
    assert meta["rx_time"] == (7, pytest.approx(0.5 + start / link.sample_rate, abs=5e-8))
    assert "warn" not in "".join(capfd.readouterr()).lower()


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("max_items", [None, 777])
def test_frames_come_out_in_order_however_the_stream_is_cut(threads, max_items):
    sent = packets(120, 100)
    heard = hear(
        otfs.transmit(SMALL, sent), otfs.receiver(SMALL, threads=threads), max_items=max_items
    )
    assert [data for data, _ in heard] == sent


def test_a_lone_packet_gets_through_a_running_loopback_that_nobody_holds_a_reference_to():
    top, debug = gr.top_block(), blocks.message_debug()
    source, sink = otfs.transmitter(LINK), otfs.receiver(LINK)
    paths = otfs.fading_paths("eva", LINK.sample_rate, 500, 4e9)
    top.connect(
        source,
        otfs.channel_model(paths, LINK.noise_var(25)),
        otfs.radio_model(LINK.sample_rate, -60e3, 40, 10, 0.5, 0.08, -30),
        sink,
    )
    top.msg_connect(sink, "out", debug, "store")
    top.start()
    for count, mcs in enumerate(["bpsk-1/3", "16qam-1/2"], 1):
        post(source, pdu(b"alone", mcs=mcs), done=False)
        deadline = time.monotonic() + 30
        while debug.num_messages() < count and time.monotonic() < deadline:
            time.sleep(0.01)
        assert [(data, meta["mcs"]) for data, meta in stored(debug)[count - 1 :]] == [
            (b"alone", mcs)
        ]
    top.stop()
    top.wait()


@pytest.mark.parametrize("cut", [0, 2 * LINK.layout.silence + 16])
def test_the_last_packet_comes_out_of_a_stream_that_ends_right_after_it(cut):
    sent = packets(3)
    samples = otfs.transmit(LINK, sent)
    assert [data for data, _ in hear(samples[: samples.size - cut], otfs.receiver(LINK))] == sent


def test_an_overrun_costs_only_the_frames_it_touches(caplog):
    sent, burst = packets(8), LINK.burst_len
    start, end = int(2.3 * burst), int(4.4 * burst)
    samples = np.delete(otfs.transmit(LINK, sent), np.s_[start:end])
    tags = [time_tag(0, 3.0), time_tag(start, 3.0 + end / LINK.sample_rate)]
    block = otfs.receiver(LINK)
    heard = hear(air.with_noise(np.random.default_rng(0), samples, 20), block, tags=tags)
    assert [data for data, _ in heard] == sent[:2] + sent[5:]
    assert losses(block) == {"overrun": 3}
    assert block.counters["samples_lost"] == end - start
    assert heard[2][1]["rx_time"][1] == pytest.approx(5 * burst / LINK.sample_rate, abs=1e-7)
    assert "overrun" in caplog.text


def test_losses_are_counted_by_cause():
    rng, sent = np.random.default_rng(2), packets(7)
    bursts = otfs.transmit(LINK, sent, "64qam-5/6").reshape(7, -1)
    bursts[1] = 0
    bursts[3, 1100:] = air.noise(rng, bursts[3, 1100:].size, 0.06)
    bursts[5] = air.with_noise(rng, bursts[5], 8)
    block = otfs.receiver(LINK)
    assert [data for data, _ in hear(bursts.ravel(), block)] == sent[::2]
    assert losses(block) == {"not_detected": 1, "header": 1, "crc": 1}


@pytest.mark.parametrize(("gain_db", "verdict"), [(18, "clipping"), (0, "ok"), (-58, "low")])
def test_a_wrong_gain_is_reported_by_name(gain_db, verdict, caplog):
    block = otfs.receiver(LINK)
    hear(
        otfs.transmit(LINK, packets(4)), otfs.radio_model(LINK.sample_rate, gain_db=gain_db), block
    )
    assert ("clipping:" in caplog.text) == (verdict == "clipping")
    assert ("low level:" in caplog.text) == (verdict == "low")


def test_a_wrong_sample_rate_is_reported(caplog):
    hear(np.ones(100), otfs.receiver(LINK), tags=[tag(0, "rx_rate", pmt.from_double(16e6))])
    assert "sample rate mismatch: the radio runs at 16000000" in caplog.text
    assert "sample_rate=16000000," in caplog.text


@pytest.mark.parametrize(("up", "down"), [(625, 768), (625, 576), (125, 96)])
def test_another_sample_rate_is_resampled_inside(up, down, caplog):
    rate, sent, burst = LINK.sample_rate * up / down, packets(8), LINK.burst_len * up / down
    samples = np.pad(otfs.transmit(LINK, sent, "256qam-3/4"), (down, 0))
    samples = resample_poly(samples, up, down, window=("kaiser", 8))
    start, end = int(2.3 * burst), int(4.4 * burst)
    tags = [tag(0, "rx_rate", pmt.from_double(rate)), time_tag(0, 3.0)]
    tags += [time_tag(999, 3 + 999 / rate), time_tag(start, 3 + end / rate)]
    block = otfs.receiver(LINK, sample_rate=rate)
    heard = hear(np.delete(samples, np.s_[start:end]), block, tags=tags, max_items=5001)
    assert [data for data, _ in heard] == sent[:2] + sent[5:]
    assert (losses(block), block.counters["samples_lost"]) == ({"overrun": 3}, end - start)
    for _, meta in heard:
        began = up + meta["sequence"] * burst
        assert meta["sample_offset"] == pytest.approx(
            began - (end - start) * (began > end), abs=0.2
        )
        assert meta["rx_time"] == (3, pytest.approx(began / rate, abs=0.2 / rate))
        assert meta["evm"] < 0.01
    assert "mismatch" not in caplog.text


@pytest.mark.parametrize(("gain", "verdict"), [(1, "ok"), (4, "clipping")])
def test_clipping_is_seen_through_the_resampler(gain, verdict):
    samples = gain * resample_poly(np.pad(otfs.transmit(LINK, packets(3)), 9000), 125, 96)
    block = otfs.receiver(LINK, sample_rate=20e6)
    hear(samples.real.clip(-1, 1) + 1j * samples.imag.clip(-1, 1), block)
    assert (block.status()["packets"], block.status()["level"]) == (3, verdict)


@pytest.mark.parametrize("factor", [1, 2])
def test_the_status_says_how_long_ago_the_last_frame_was(factor):
    rate = factor * SMALL.sample_rate
    block = otfs.receiver(SMALL, sample_rate=rate)
    hear(np.zeros(9000), block)
    assert "since_frame_s" not in block.status()
    samples = resample_poly(np.pad(otfs.transmit(SMALL, [b""]), (500, 20_000)), factor, 1)
    hear(samples, block, tags=[time_tag(0, 0), time_tag(samples.size - 9, samples.size / rate + 2)])
    assert block.status()["since_frame_s"] == pytest.approx(2.01, abs=1e-5)


def test_sounding_speaks_on_a_short_recording_with_no_other_port_connected():
    top, block, sounding = gr.top_block(), otfs.receiver(SMALL), blocks.message_debug()
    top.connect(blocks.vector_source_c(np.pad(otfs.transmit(SMALL, [b""]), 30_000)), block)
    top.msg_connect(block, "sounding", sounding, "store")
    top.run(4000)
    assert sounding.num_messages() == 1


def test_the_last_status_counts_everything_and_the_sounding_shows_the_channel():
    top, block = gr.top_block(), otfs.receiver(SMALL)
    status, sounding = blocks.message_debug(), blocks.message_debug()
    samples = otfs.transmit(SMALL, packets(5, 50))
    top.connect(blocks.vector_source_c(samples + 0.5 * np.roll(samples, 6)), block)
    top.msg_connect(block, "status", status, "store")
    top.msg_connect(block, "sounding", sounding, "store")
    top.run()
    last = pmt.to_python(status.get_message(status.num_messages() - 1))
    assert last == block.status()
    assert (last["packets"], last["bytes"], last["crc"], last["level"]) == (5, 250, 0, "ok")
    taps = abs(pmt.to_python(sounding.get_message(0))["snapshots"].reshape(33, 8)).mean(axis=0)
    assert taps[taps.argmax() + 3] / taps.max() == pytest.approx(0.5, abs=0.05)


def test_a_flowgraph_can_be_locked_and_unlocked():
    top, debug = gr.top_block(), blocks.message_debug()
    source, sink = otfs.transmitter(SMALL), otfs.receiver(SMALL)
    top.connect(source, sink)
    top.msg_connect(sink, "out", debug, "store")
    top.start()
    top.lock()
    top.unlock()
    post(source, pdu(b"after"))
    top.wait()
    assert [data for data, _ in stored(debug)] == [b"after"]


@pytest.mark.parametrize("chain", [whole(otfs.receiver), opened_receiver])
def test_a_flowgraph_can_be_run_again(chain):
    top, stages, seen = gr.top_block(), chain(SMALL), []
    source = blocks.vector_source_c(otfs.transmit(SMALL, [b"one", b"two"]))
    top.connect(source, *stages)
    for _ in range(2):
        debug = blocks.message_debug()
        top.msg_connect(stages[-1], "out", debug, "store")
        top.run()
        seen.append([(data, round(meta["sample_offset"])) for data, meta in stored(debug)])
        top.msg_disconnect(stages[-1], "out", debug, "store")
        source.rewind()
    assert seen == [[(b"one", 0), (b"two", SMALL.burst_len)]] * 2


def test_the_transmit_queue_is_bounded(monkeypatch, caplog):
    monkeypatch.setattr(pdus, "MAX_QUEUED_BYTES", 250)
    block = otfs.transmitter(SMALL)
    samples, _ = send(map(pdu, packets(5, 100)), block)
    assert samples.size == 2 * SMALL.burst_len
    assert block.counters["dropped"] == 3
    assert "faster than the link" in caplog.text


def test_malformed_messages_are_counted_and_the_flowgraph_goes_on(caplog):
    bad = [
        pmt.intern("text"),
        pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(2, [1, 2])),
        pmt.cons(pmt.from_long(3), pmt.init_u8vector(1, [1])),
        pdu(b"x", mcs="qpsk-9/10"),
        pdu(b"x", tx_time=-1.0),
        pdu(bytes(2**20 + 1)),
    ]
    block = otfs.transmitter(SMALL)
    samples, _ = send([*bad, pdu(b"good")], block)
    assert [packet.data for packet in otfs.receive(SMALL, samples)] == [b"good"]
    assert block.counters["bad_messages"] == len(bad)
    assert "not a PDU" in caplog.text


NAMES = st.sampled_from(["mcs", "tx_time", "terms", "order", "noise_var", "taps", "qpsk", ""])
ATOMS = st.one_of(
    st.just(pmt.PMT_NIL),
    st.booleans().map(pmt.from_bool),
    st.integers(-(2**63), 2**63 - 1).map(pmt.from_long),
    st.integers(0, 2**64 - 1).map(pmt.from_uint64),
    st.floats().map(pmt.from_double),
    st.complex_numbers().map(pmt.from_complex),
    NAMES.map(pmt.intern),
    st.binary(max_size=9).map(lambda data: pmt.init_u8vector(len(data), list(data))),
    st.sampled_from([0, 1, 32, 96]).map(lambda size: pmt.init_c32vector(size, [1j] * size)),
)


def as_dict(fields):
    result = pmt.make_dict()
    for key, value in fields.items():
        result = pmt.dict_add(result, pmt.intern(key), value)
    return result


PMTS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds(pmt.cons, inner, inner),
        st.lists(inner, max_size=3).map(lambda items: pmt.make_tuple(*items)),
        st.dictionaries(NAMES, inner, max_size=4).map(as_dict),
    ),
    max_leaves=6,
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(PMTS, min_size=10, max_size=30))
def test_no_message_or_tag_stops_a_block(values):
    data = pmt.init_u8vector(1, [7])
    block = otfs.transmitter(SMALL)
    messages = [*values, *(pmt.cons(value, data) for value in values), pdu(b"good")]
    samples, _ = send(messages, block)
    assert block.counters["packets"] + block.counters["bad_messages"] == len(messages)
    keys = ("rx_time", "rx_rate", "otfs_frame", "otfs_place", "otfs_header", "otfs_channel")
    tags = [tag(i, key, value) for i, value in enumerate(values) for key in keys]
    assert hear(samples, otfs.receiver(SMALL), tags=tags)[-1][0] == b"good"
    # The synchronizer passes no tags on, so the stages after it are given them directly.
    chain = opened_receiver(SMALL)[1:]
    bodies, _ = run(otfs.transmit(SMALL, [b"first", b"good"]), otfs.synchronizer(SMALL))
    top, debug = gr.top_block(), blocks.message_debug()
    tags = [tag(0, key, value) for value in values for key in keys]
    top.connect(blocks.vector_source_c(bodies.ravel(), False, bodies.shape[1], tags), *chain)
    top.msg_connect(chain[-1], "out", debug, "store")
    top.run()
    assert not any(stage.counters["failures"] for stage in chain)
    assert chain[-1].counters["frames"] >= 1


def test_the_radio_model_does_what_each_setting_says():
    rate, tone = 1e6, 0.25 * np.exp(2j * np.pi * 0.05 * np.arange(100_000))

    def line(samples, cycles):
        return abs(np.mean(samples * np.exp(-2j * np.pi * cycles * np.arange(samples.size))))

    out, _ = run(tone, otfs.radio_model(rate, 1e4, 1000, 0, 0.5, 0.08, -20))
    cycles = 0.05 / 1.001 + 0.01
    assert out.size == pytest.approx(100_100, abs=12)
    assert line(out, cycles) == pytest.approx(0.025, rel=0.01)
    assert line(out, 0) == pytest.approx(0.008, rel=0.01)
    tilt = 10 ** (0.5 / 20)
    assert line(out, -cycles) == pytest.approx(0.025 * (tilt - 1) / (tilt + 1), rel=0.02)
    out, _ = run(np.full(100_000, 0.5), otfs.radio_model(rate, linewidth_hz=100))
    assert np.angle(out[1:] / out[:-1]).var() == pytest.approx(2 * np.pi * 100 / rate, rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: otfs.transmitter(otfs.Grid()), "link must be an otfs.Link"),
        (lambda: otfs.transmitter(LINK, "qpsk-1/5"), "mcs must be one of"),
        (lambda: otfs.transmitter(LINK, amplitude=1), "amplitude must be"),
        (lambda: otfs.receiver(None), "link must be an otfs.Link"),
        (lambda: otfs.receiver(LINK, "trubo"), "did you mean 'turbo'"),
        (lambda: otfs.receiver(LINK, turbo_rounds=-1), "turbo_rounds must be"),
        (lambda: otfs.receiver(LINK, threads=1000), "threads must be"),
        (lambda: otfs.receiver(LINK, sample_rate=20), "cannot hold this link"),
        (lambda: otfs.receiver(LINK, sample_rate="20M"), "sample_rate must be"),
        (lambda: otfs.radio_model(1e6, 1e6), "frequency_offset_hz must be"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
