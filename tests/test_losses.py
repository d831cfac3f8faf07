# SPDX-License-Identifier: GPL-3.0-or-later
"""Every lost frame is counted once, and nothing else is."""

import threading
import time
from collections import Counter

import numpy as np
import pytest
from gnuradio import blocks, filter, gr, otfs
from gnuradio.otfs.coding.mcs import Mcs
from gnuradio.otfs.link.clock import BurstTiming
from gnuradio.otfs.link.framing import Frame, Header
from gnuradio.otfs.link.packets import Joiner, Splitter
from gnuradio.otfs.link.transmit import make_bursts
from gnuradio.otfs.receivers.packets import Receiver
from hypothesis import given, settings
from hypothesis import strategies as st
from support import air
from support.measure import trains
from support.packets import hear, stored
from support.reception import CHAINS, losses, numbered, record, time_tag

LINK, MCS = otfs.Link.preset("b200"), Mcs.parse("qpsk-1/2")
BURST = LINK.burst_len
each_chain = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


def frame(sequence):
    return Frame(Header(MCS, 2, sequence), sequence.to_bytes(2, "big"))


def lost(heard, timed=False):
    """`heard` is of (sequence, slot)."""
    joiner = Joiner(Counter())
    for sequence, slot in heard:
        assert joiner.take(frame(sequence), BurstTiming(slot, timed, False, False)) is not None
    return joiner.counters["not_detected"]


def headless(rng):
    """A burst's preamble, and then noise."""
    burst = otfs.transmit(LINK, [b""])
    start = 2 * (LINK.layout.preamble.size + 8)
    burst[start:] = air.noise(rng, BURST - start, 0.06)
    return burst


@settings(max_examples=300, derandomize=True)
@given(st.integers(200, 65534), st.integers(0, 100), st.booleans())
def test_a_restart_with_no_idle_time_loses_nothing_at_any_number(last, missed, timed):
    heard = [(last - 1, 0), (last, 1), (missed, 2 + missed), (missed + 1, 3 + missed)]
    assert lost(heard, timed) == 0


@pytest.mark.parametrize("last", [300, 40000, 65000])
@pytest.mark.parametrize("missed", [0, 3, 50])
@pytest.mark.parametrize("pause", [100.3, 1e5, 3e6])
def test_nor_does_a_restart_after_a_pause(last, missed, pause):
    assert lost([(last - 1, 0), (last, 1), (missed, 2 + missed + pause)], timed=True) == 0


@settings(max_examples=300, derandomize=True)
@given(st.integers(0, 65535), st.integers(0, 200_000), st.sampled_from([1, 0.99996, 2.5, 40]))
def test_every_gap_of_a_steady_transmitter_counts(first, gap, pace):
    heard = [((first + n) % 2**16, n * pace) for n in (0, 1, gap + 2, gap + 3)]
    past_a_lap = gap >= 2**16 and (gap % 2**16 <= 32 or heard[2][0] < gap % 2**16 / 8)
    assert lost(heard) == gap or past_a_lap  # those pass for a pause, or a restart


@pytest.mark.parametrize(
    ("heard", "timed", "count"),
    [
        ([(65533, 0), (1, 900)], True, 3),  # an irregular sender, over the wrap
        ([(10, 0), (50_011, 1e6)], True, 50_000),
        ([(10, 0), (5011, 1)], False, 5000),  # samples vanished, and no tag said so
        ([(65534, 0), (1, 1)], False, 2),
        ([(10, 0), (5011, 1)], True, 0),  # another transmitter
        ([(5, 0), (6, 1), (6, 2), (7, 3), (5, 4), (6, 5), (8, 6)], True, 0),  # duplicates
        ([(5, 0), (6, 1), (7, 2), (5, 3), (9, 5)], True, 1),
        ([(0, 0), (1, 1), (2, 2), (0, 3), (2, 5)], False, 1),  # a recording in a loop
    ],
)
def test_gaps(heard, timed, count):
    assert lost(heard, timed) == count


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=4))
def test_duplicates_inside_a_packet_do_it_no_harm(repeats):
    split, packet = Splitter(LINK.layout), np.random.default_rng(0).bytes(900)
    frames, joiner, heard = split(b"before", MCS) + split(packet, MCS), Joiner(Counter()), []
    for n, each in enumerate(frames):
        heard.append(joiner.take(each))
        heard += [joiner.take(frames[min(old, n)]) for after, old in repeats if after == n]
    assert set(heard) == {b"before", None, packet}
    assert (joiner.counters["duplicates"], losses(joiner)) == (len(repeats), {})


@each_chain
def test_a_restart_is_no_loss_and_a_wrap_hides_none(chain):
    numbers = [39999, 40000, 0, 1, 40, 41, None, 1, 2]
    numbers += [65533, 65534, None, None, 1]
    bursts = [make_bursts(LINK.layout, [frame(n or 0)], 0.25) * (n is not None) for n in numbers]
    stages = chain(LINK)
    assert len(hear(np.concatenate(bursts), *stages, tags=[time_tag(0, 1.0)])) == 11
    assert losses(stages[-1]) == {"not_detected": 2}


@each_chain
@pytest.mark.parametrize("where", [0, 1, 3])
def test_a_stray_preamble_costs_nothing(chain, where):
    rng, stages = np.random.default_rng(0), chain(LINK)
    sent = [rng.bytes(500), b"next"]
    bursts = np.insert(otfs.transmit(LINK, sent).reshape(4, -1), where, headless(rng), axis=0)
    assert [data for data, _ in hear(bursts.ravel(), *stages)] == sent
    assert (losses(stages[-1]), stages[-1].counters["stray"]) == ({}, 1)


@each_chain
def test_a_real_overrun_is_counted(chain):
    sent, stages, start, end = numbered(8), chain(LINK), int(2.3 * BURST), int(4.4 * BURST)
    samples = np.delete(otfs.transmit(LINK, sent), np.s_[start:end])
    tags = [time_tag(0, 3.0), time_tag(start, 3.0 + end / LINK.sample_rate)]
    assert [data for data, _ in hear(samples, *stages, tags=tags)] == sent[:2] + sent[5:]
    assert losses(stages[-1]) == {"overrun": 3}
    assert (stages[0].counters["gaps"], stages[0].counters["samples_lost"]) == (1, end - start)


@each_chain
@pytest.mark.parametrize(("up", "down"), [(1, 4), (2, 5)])
@pytest.mark.parametrize("dropped", [0, 20])
def test_tags_that_a_resampler_has_rounded_are_no_overruns(chain, up, down, dropped):
    rate, stages = LINK.sample_rate * down / up, chain(LINK)
    tags = [time_tag(at, 2 + (at + dropped * (at > 9000)) / rate) for at in range(0, 20000, 333)]
    hear(np.ones(21000), filter.rational_resampler_ccc(up, down), *stages, tags=tags)
    assert stages[0].counters["gaps"] == bool(dropped)
    assert stages[0].counters["samples_lost"] == pytest.approx(dropped * up / down, abs=1)


def test_false_matches_and_strays_dropped_in_an_overload_are_not_frames(monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.receivers.load._QUEUE_SAMPLES", 40 * BURST)
    rng, go_on = np.random.default_rng(0), threading.Event()
    receiver = Receiver(LINK, lambda _: go_on.wait(60), threads=1)
    receiver.load.live = True
    bursts = otfs.transmit(LINK, numbered(46)).reshape(46, -1)
    chirp_alone = np.pad(bursts[0, :280], (0, 3000))
    receiver.push(np.concatenate([*bursts[:45], *[chirp_alone] * 9, np.zeros(BURST, "F")]))
    assert losses(receiver) == {"overload": 5}
    receiver.push(np.pad(headless(rng), (0, BURST)))
    go_on.set()
    receiver.wait()
    receiver.push(bursts[45])
    receiver.close()
    assert (receiver.counters["frames"], losses(receiver)) == (41, {"overload": 5})


class Gate(gr.sync_block):
    """Gives its samples up to `limit`, with a time tag on the first, and waits there."""

    def __init__(self, samples, limit):
        super().__init__("gate", None, [np.complex64])
        self.samples, self.limit, self.sent = samples, limit, 0

    def work(self, _, outputs):
        limit, start = self.limit, self.sent
        if start == self.samples.size:
            return -1
        if start >= limit:
            time.sleep(0.002)
            return 0
        if not start:
            self.add_item_tag(0, time_tag(0, 1.0))
        part = self.samples[start:limit][: len(outputs[0])]
        outputs[0][: part.size], self.sent = part, start + part.size
        return part.size


@each_chain
def test_a_frame_can_span_a_lock(chain):
    sent, stages = [np.random.default_rng(0).bytes(500)], chain(LINK)
    samples, top, debug = otfs.transmit(LINK, sent), gr.top_block(), blocks.message_debug()
    source = Gate(samples, int(1.5 * BURST))
    top.connect(source, *stages)
    top.msg_connect(stages[-1], "out", debug, "store")
    top.start()
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and not (
        stages[-1].counters["frames"] and stages[0].nitems_read(0) >= source.limit - 1
    ):
        time.sleep(0.01)
    top.lock()
    top.unlock()
    source.limit = samples.size
    top.wait()
    [(data, meta)] = stored(debug)
    assert ([data], losses(stages[-1])) == (sent, {})
    assert meta["sample_offset"] == pytest.approx(2 * BURST, abs=0.3)


@each_chain
@pytest.mark.parametrize("steps", [("lock", "unlock"), ("stop", "wait", "start")], ids="-".join)
def test_what_gnu_radio_discards_from_its_buffers_is_counted(chain, steps):
    samples, stages, top = otfs.transmit(LINK, numbered(90)), chain(LINK), gr.top_block()
    source = Gate(samples, int(3.3 * BURST))
    top.connect(source, *stages)
    top.start()
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline and not (
        stages[-1].counters["frames"] == 3 and stages[0].nitems_read(0) >= source.limit - 1
    ):
        time.sleep(0.01)
    for step in steps:
        getattr(top, step)()
    source.sent = int(80.4 * BURST)  # as if all before had been in a buffer
    source.limit = samples.size
    top.wait()
    assert (stages[-1].counters["frames"], losses(stages[-1])) == (12, {"overrun": 78})


@pytest.mark.parametrize("missing", [0, 66, 303])
def test_a_gap_that_ends_within_a_preamble_is_counted(missing):
    samples, receiver = otfs.transmit(LINK, numbered(70)), Receiver(LINK, lambda _: None)
    receiver.set_time(0, (0, 0.0))
    receiver.push(samples[: 5 * BURST - 1067])
    receiver.pause()
    receiver.push(samples[66 * BURST + missing :])
    receiver.close()
    assert receiver.counters["frames"] + receiver.counters["overrun"] == 70


def test_frames_received_and_lost_add_up_when_a_busy_flowgraph_is_locked(tmp_path):
    record(otfs.transmit(LINK, numbered(600)), LINK.sample_rate, tmp_path / "meta", [])
    top, block = gr.top_block(), otfs.receiver(LINK)
    source = blocks.file_meta_source(str(tmp_path / "meta"))
    top.connect(source, blocks.copy(gr.sizeof_gr_complex), block)
    top.start()
    deadline = time.monotonic() + 60
    while not block.counters["frames"] and time.monotonic() < deadline:
        time.sleep(0.001)
    top.lock()
    top.unlock()
    top.wait()
    assert set(losses(block)) <= {"overrun"}
    heard = block.core.latest.header.sequence + 1
    assert block.counters["frames"] + block.counters["overrun"] == heard


@each_chain
@pytest.mark.parametrize(
    "plan", [{"frames": 70}, {"frames": 70, "mcs": ["qpsk-1/2", "16qam-1/2"]}], ids=["one", "two"]
)
def test_a_measurement_has_only_the_losses_that_are_made(chain, plan):
    bursts = np.hstack(trains(waveform="otfs", **plan)[1]).reshape(-1, BURST)
    bursts[30:33] = 0
    stages = chain(LINK)
    assert len(hear(bursts.ravel(), *stages)) == len(bursts) - 3
    assert losses(stages[-1]) == {"not_detected": 3}
