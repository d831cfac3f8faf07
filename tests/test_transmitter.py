# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter in front of a radio: its rate, its tags, its pauses and its idle time."""

import math
import time
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.blocks import bursts, pacing
from gnuradio.otfs.blocks.requests import read_pdu
from gnuradio.otfs.coding.mcs import Mcs
from scipy.signal import resample_poly
from support.packets import pdu, post, send, stored
from support.reception import CHAINS
from support.sinks import Sink, running, until

LINK = otfs.Link.preset("b200")
BURST = LINK.burst_len
FRAME_S = BURST / LINK.sample_rate


def whole(**options):
    return [otfs.transmitter(LINK, **options)]


def opened(**options):
    stages = [otfs.grid_mapper(LINK), otfs.modulator(LINK.grid), otfs.burst_shaper(LINK)]
    return [otfs.packet_encoder(LINK, **options), *stages]


def heard(samples):
    return [packet.data for packet in otfs.receive(LINK, samples)]


def at(tags, key):
    return [offset for offset, name, _ in tags if name == key]


@pytest.fixture
def clock(monkeypatch):
    """The transmitter's clock, which stands still unless a test adds to clock[0]."""
    now = [1000.0]
    for module in (bursts, pacing):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


# The radio's rate


@pytest.mark.parametrize("max_items", [None, 999])
@pytest.mark.parametrize("ratio", ["25/24", "5/4", "25/32", "5/8", "4", "997/1000"])
def test_each_resampled_burst_is_whole_and_tagged_with_its_length(ratio, max_items):
    ratio, sent = Fraction(ratio), [b"one", bytes(range(250)) * 2, b"three"]
    messages = [pdu(sent[0]), pdu(sent[1], tx_time=2.5, tx_freq=915e6), pdu(sent[2])]
    rate = float(ratio * 2_000_000)
    samples, tags = send(messages, *whole(sample_rate=rate), max_items=max_items)
    one, three = math.ceil(BURST * ratio), math.ceil(3 * BURST * ratio)
    assert tags == [
        (0, "packet_len", one),
        (one, "packet_len", three),
        (one, "tx_freq", 915e6),
        (one, "tx_time", (2, 0.5)),
        (one + three, "packet_len", one),
    ]
    assert samples.size == 2 * one + three
    plain = np.split(otfs.transmit(LINK, sent), [BURST, 4 * BURST])
    for made, burst, data in zip(np.split(samples, [one, one + three]), plain, sent, strict=True):
        expected = resample_poly(burst, ratio.numerator, ratio.denominator)
        assert np.linalg.norm(made - expected) < 0.03 * np.linalg.norm(expected)
        back = resample_poly(made, ratio.denominator, ratio.numerator)
        assert heard(back) == [data]


@pytest.mark.parametrize("seed", range(6))
def test_flags_enclose_each_joined_burst_at_any_rate(seed):
    rng = np.random.default_rng(seed)
    rate, lengths = rng.uniform(1.25e6, 6e6), rng.integers(1, 5, 6)
    messages = [pdu(b"x", more=bool(left)) for n in lengths for left in reversed(range(n))]
    chain = whole(length_tag="", sample_rate=rate, amplitude=0.35)
    samples, tags = send(messages, *chain, max_items=int(rng.integers(500, 50_000)))
    ends = np.cumsum(np.ceil(lengths * BURST * rate / 2e6)).astype(int)
    assert at(tags, "tx_sob") == [0, *ends[:-1]]
    assert at(tags, "tx_eob") == list(ends - 1)
    assert samples.size == ends[-1]
    assert abs(samples[ends - 1]).max() < 1e-3
    assert abs(samples.view(np.float32)).max() <= 1


def test_the_highest_rate_works():
    samples, tags = send([pdu(b"x")], *whole(sample_rate=256 * 2e6))
    assert tags == [(0, "packet_len", 256 * BURST)]
    assert heard(samples[::256]) == [b"x"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_rate": 1.249e6}, "from 1250000, the signal's width"),
        ({"sample_rate": 513e6}, "to 512000000"),
        ({"sample_rate": "2M"}, "sample_rate must be a finite number"),
        ({"fill_idle": "no"}, "fill_idle must be True or False"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        whole(**options)


# Joined bursts


@pytest.mark.parametrize("chain", [whole, opened])
def test_a_burst_is_ended_when_no_packet_follows(chain):
    stages, sink = chain(length_tag=""), Sink()
    with running(*stages, sink):
        for count in range(1, 4):
            post(stages[0], pdu(bytes([count]), more=True), done=False)
            until(lambda count=count: sink.count == count * BURST)
    assert sink.offsets("tx_sob") == [0, BURST, 2 * BURST]
    assert sink.offsets("tx_eob") == [BURST - 1, 2 * BURST - 1, 3 * BURST - 1]
    assert heard(sink.samples) == [b"\1", b"\2", b"\3"]


def test_packets_that_come_one_by_one_but_in_time_are_one_burst(clock):
    block, sink = otfs.transmitter(LINK, length_tag=""), Sink()
    with running(block, sink) as top:
        for _ in range(60):
            post(block, pdu(b"x", more=True), done=False)
            time.sleep(0.002)
            clock[0] += 0.9 * FRAME_S
        post(block)
        top.wait()
    assert (sink.offsets("tx_sob"), sink.offsets("tx_eob")) == ([0], [60 * BURST - 1])


@pytest.mark.parametrize("seed", range(20))
def test_a_radio_never_runs_dry_inside_a_burst_however_packets_come(clock, seed):
    rng = np.random.default_rng(seed)
    queue = bursts.BurstQueue(LINK, True, pacing.AirClock(1.0))
    pauses = rng.exponential(rng.choice([0.5, 1, 3]) * FRAME_S, 150) + 0.2 * (
        rng.random(150) < 0.02
    )
    arrivals, frames = list(clock[0] + np.cumsum(pauses)), []
    dry_at, inside = 0.0, False  # the radio
    while arrivals or queue:
        clock[0] += rng.uniform(0, 0.02)  # until the block is next called
        assert not (inside and clock[0] > dry_at)
        while arrivals and arrivals[0] < clock[0]:
            message = pdu(bytes(rng.choice([1, 300])), more=bool(arrivals.pop(0)))
            queue.put(read_pdu(message, Mcs.parse("qpsk-1/2")))
        for slot in queue.take(1000, False):
            assert (slot.opening is None) == inside
            dry_at, inside = max(dry_at, clock[0]) + FRAME_S, not slot.closes
            frames.append(slot.frame.header)
    assert not inside
    assert [header.sequence for header in frames] == list(range(len(frames)))
    assert sum(header.last for header in frames) == 150


@pytest.mark.parametrize("chain", [whole, opened, lambda **o: whole(sample_rate=1.25e6, **o)])
def test_a_usrp_sink_must_split_the_first_burst_before_its_end_flag(chain):
    _, tags = send([pdu(b"a"), pdu(b"b")], *chain(length_tag=""))
    ((split, _, command),) = [tag for tag in tags if tag[1] == "tx_command"]
    end = at(tags, "tx_eob")[0]
    assert 0.98 * end < split < end  # late, so that the radio has enough to send meanwhile
    assert not command


# Settings for the radio


@pytest.mark.parametrize("chain", [whole, opened])
def test_a_packet_that_is_timed_or_tuned_starts_a_burst(chain):
    asked = [{}, {"tx_freq": 915_000_000}, {"tx_freq": 915e6}, {"tx_time": 3.0}]
    asked += [{"tx_command": {"gain": 5.0}}]
    messages = [pdu(b"x", more=True, **each) for each in asked]
    _, tags = send(messages, *chain(length_tag=""))
    assert at(tags, "tx_sob") == [0, BURST, 3 * BURST, 4 * BURST]
    assert at(tags, "tx_eob") == [BURST - 1, 3 * BURST - 1, 4 * BURST - 1, 5 * BURST - 1]
    assert {(BURST, "tx_freq", 915e6), (3 * BURST, "tx_time", (3, 0.0))} <= {
        tag for tag in tags if tag[1] != "tx_command"
    }
    assert (4 * BURST, "tx_command", {"gain": 5.0}) in tags


def test_retuning_waits_until_the_burst_before_has_left_the_radio(clock):
    block, sink = otfs.transmitter(LINK), Sink()
    with running(block, sink) as top:
        post(block, pdu(bytes(2000), tx_freq=1e9), pdu(b"next", tx_freq=2e9))
        until(lambda: sink.count)
        clock[0] += 10 * FRAME_S
        time.sleep(0.05)
        assert sink.offsets("tx_freq") == [0]
        clock[0] += bursts.SETTLE_S
        top.wait()
    assert sink.offsets("tx_freq") == [0, 10 * BURST]


def test_a_timed_command_gets_the_form_of_time_that_gr_uhd_reads():
    top, sink, block = gr.top_block(), blocks.vector_sink_c(), otfs.transmitter(LINK)
    top.connect(block, sink)
    post(block, pdu(b"x", tx_command={"freq": 1e9, "time": 4.5}))
    top.run()
    (command,) = [tag.value for tag in sink.tags() if str(tag.key) == "tx_command"]
    when = pmt.dict_ref(command, pmt.intern("time"), pmt.PMT_NIL)
    assert (pmt.to_uint64(pmt.car(when)), pmt.to_double(pmt.cdr(when))) == (4, 0.5)


@pytest.mark.parametrize(
    ("options", "meta", "message"),
    [
        ({}, {"tx_freq": "915M"}, "tx_freq, in hertz, must be"),
        ({}, {"tx_freq": -1.0}, "tx_freq, in hertz, must be"),
        ({}, {"tx_freq": math.nan}, "tx_freq, in hertz, must be"),
        ({}, {"tx_command": 5}, "tx_command is not a dictionary"),
        ({}, {"tx_command": {"chan": "A"}}, "chan of tx_command"),
        ({}, {"tx_command": {"time": "now"}}, "time of tx_command"),
        ({"fill_idle": True}, {"tx_freq": 1e9}, "tx_freq cannot be obeyed with fill_idle"),
        ({"fill_idle": True}, {"tx_command": {"gain": 1}}, "tx_command cannot be obeyed"),
    ],
)
def test_a_packet_whose_setting_cannot_be_obeyed_is_not_sent(options, meta, message, caplog):
    (block,) = whole(**options)
    samples, _ = send([pdu(b"refused", **meta), pdu(b"good")], block)
    assert heard(samples) == [b"good"]
    assert block.counters["bad_messages"] == 1
    assert message in caplog.text


@pytest.mark.parametrize(
    ("options", "meta", "counter", "message"),
    [
        ({}, {"tx_gain": 3}, "ignored_keys", "ignored the metadata 'tx_gain'"),
        ({"fill_idle": True}, {"tx_time": 3.0}, "untimed", "tx_time cannot be honoured"),
    ],
)
def test_metadata_that_has_no_effect_is_said(options, meta, counter, message, caplog):
    (block,) = whole(**options)
    samples, _ = send([pdu(b"sent", **meta)], block)
    assert heard(samples) == [b"sent"]
    assert block.counters[counter] == 1
    assert message in caplog.text


# Relays


@pytest.mark.parametrize("onward", [whole, opened])
@pytest.mark.parametrize("inward", CHAINS)
def test_a_relay_sends_its_own_mcs(inward, onward):
    top, debug, sink = gr.top_block(), blocks.message_debug(), Sink()
    first, second = CHAINS[inward](LINK), onward(mcs="bpsk-1/3")
    top.connect(blocks.vector_source_c(otfs.transmit(LINK, [b"a", b"b"], "16qam-1/2")), *first)
    top.msg_connect(first[-1], "out", second[0], "in")
    top.msg_connect(first[-1], "out", debug, "store")
    top.connect(*second, sink)
    top.run()
    assert [meta["mcs"] for _, meta in stored(debug)] == ["16qam-1/2"] * 2
    relayed = [(packet.data, packet.mcs) for packet in otfs.receive(LINK, sink.samples)]
    assert relayed == [(b"a", "bpsk-1/3"), (b"b", "bpsk-1/3")]


@pytest.mark.parametrize("onward", [whole, opened])
def test_a_relay_does_not_pass_on_a_frame_that_failed_its_crc(onward):
    samples = otfs.transmit(LINK, [b"a", bytes(100), b"c"], "qpsk-uncoded")
    noise = np.random.default_rng(0).normal(size=(LINK.burst_len, 2)) @ [1, 1j]
    samples[LINK.burst_len : 2 * LINK.burst_len] += noise * np.sqrt(LINK.noise_var(3) / 2)
    top, debug, sink = gr.top_block(), blocks.message_debug(), Sink()
    first, second = otfs.receiver(LINK, deliver_failed=True), onward(mcs="bpsk-1/3")
    top.connect(blocks.vector_source_c(samples), first)
    top.msg_connect(first, "out", second[0], "in")
    top.msg_connect(first, "out", debug, "store")
    top.connect(*second, sink)
    top.run()
    assert [meta["crc_ok"] for _, meta in stored(debug)] == [True, False, True]
    assert [packet.data for packet in otfs.receive(LINK, sink.samples)] == [b"a", b"c"]


@pytest.mark.parametrize(
    "others", [{}, {"sequence": 7}, {"sequence": 7, "evm": 0.1, "rx_mcs": "qpsk-1/2"}]
)
def test_a_users_own_mcs_is_obeyed(others):
    samples, _ = send([pdu(b"x", mcs="16qam-3/4", **others)], *whole(mcs="bpsk-1/3"))
    assert [packet.mcs for packet in otfs.receive(LINK, samples)] == ["16qam-3/4"]


# Idle time


@pytest.mark.parametrize(("rate", "buffer"), [(None, 32768), (2.5e6, 131072)])
def test_the_last_packet_leaves_a_radio_that_takes_only_whole_buffers(rate, buffer):
    block, sink = otfs.transmitter(LINK, sample_rate=rate, fill_idle=True), Sink(buffer)
    with running(block, sink) as top:
        until(lambda: sink.count)
        post(block, pdu(b"first", more=True), pdu(bytes(500)))
        top.wait()
    assert not sink.tags and not sink.samples[:buffer].any()
    samples = resample_poly(sink.samples, 4, 5) if rate else sink.samples
    assert heard(samples) == [b"first", bytes(500)]


def zeros_before_a_packet(block, sink):
    post(block, pdu(b"x"), done=False)
    until(lambda: block.counters["frames"])
    sink.allowed = 2**62
    until(lambda: sink.count and sink.samples.any())
    return np.flatnonzero(sink.samples)[0]


def test_zeros_run_a_tenth_of_a_second_ahead_whatever_the_buffers_downstream(clock):
    block, copy, sink = otfs.transmitter(LINK, fill_idle=True), blocks.copy(8), Sink(allowed=0)
    copy.set_min_output_buffer(0, 2**22)
    with running(block, copy, sink):
        until(lambda: copy.nitems_written(0) > 0.098 * 2e6)
        clock[0] += 0.05
        until(lambda: copy.nitems_written(0) > 0.148 * 2e6)
        time.sleep(0.05)
        assert zeros_before_a_packet(block, sink) < 0.151 * 2e6


def test_a_radio_that_stalls_leaves_at_most_a_quarter_second_of_zeros(clock):
    block, sink = otfs.transmitter(LINK, fill_idle=True), Sink(allowed=0)
    block.set_min_output_buffer(2**22)
    with running(block, sink):
        for _ in range(20):
            clock[0] += 0.1
            time.sleep(0.005)
        assert 0 < zeros_before_a_packet(block, sink) < 0.251 * 2e6


def test_the_stream_ends_though_a_slow_radio_always_has_room_for_more_zeros():
    link, top = otfs.Link(), gr.top_block()
    block, sink = otfs.transmitter(link, fill_idle=True), blocks.null_sink(8)
    top.connect(block, blocks.throttle(8, link.sample_rate / 2), sink)
    post(block, pdu(b"x"))
    top.run()
    assert sink.nitems_read(0) == pytest.approx(link.burst_len + 0.25 * link.sample_rate, rel=0.05)


@pytest.mark.parametrize("options", [{"fill_idle": True}, {"sample_rate": 4e6, "length_tag": ""}])
def test_it_goes_on_after_the_flowgraph_was_locked(options):
    (block,), sink = whole(**options), Sink()
    with running(block, sink) as top:
        top.lock()
        top.unlock()
        post(block, pdu(b"after", more=True))
        top.wait()
    assert heard(sink.samples[:: round(block.sample_rate / 2e6)]) == [b"after"]
