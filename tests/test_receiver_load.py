# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver runs what it was asked to, and says when load makes it do less."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.receivers.liveness import SourceWatch
from gnuradio.otfs.receivers.packets import Receiver
from gnuradio.otfs.receivers.workers import Workers
from support import air
from support.packets import hear
from support.reception import losses, numbered, record, time_tag

LINK = otfs.Link()


@pytest.fixture(scope="module")
def marginal():
    """30 frames, some of which need turbo rounds."""
    rng = np.random.default_rng(0)
    samples = otfs.transmit(LINK, [rng.bytes(100) for _ in range(30)], "64qam-3/4")
    return air.with_noise(rng, air.eva(rng, samples, LINK.sample_rate), 23)


@pytest.fixture
def short_queue(monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.receivers.load._QUEUE_SAMPLES", 32 * LINK.burst_len)


def live_receiver(on_packet, faults, *settings):
    receiver = Receiver(LINK, on_packet, *settings, on_fault=lambda *fault: faults.append(fault))
    receiver.load.live = True
    return receiver


@pytest.mark.parametrize("detector", ["zf", "one_tap", "ep", "mmse"])
def test_a_live_receiver_uses_the_detector_asked_for(detector):
    rng, heard = np.random.default_rng(1), []
    samples = air.eva(rng, otfs.transmit(LINK, numbered(4)), LINK.sample_rate, speed_kmh=60)
    samples = air.with_noise(rng, samples, 25)
    receiver = live_receiver(heard.append, [], detector)
    for chunk in np.array_split(samples, 4):
        receiver.push(chunk)
        receiver.wait()
    receiver.close()
    offline = otfs.receive(LINK, samples, detector)
    assert len(heard) == 4
    assert [each.evm for each in heard] == pytest.approx([each.evm for each in offline], rel=1e-4)


def test_rough_equalization_is_counted_and_said():
    faults = []
    receiver = live_receiver(lambda _: None, faults)
    receiver.push(otfs.transmit(LINK, numbered(6)))
    assert receiver.status()["rough"] == receiver.status()["frames"] == 6
    assert "roughly" in faults[0][1]


def test_a_frame_lost_for_want_of_its_rounds_is_overload(marginal, monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.receivers.load._QUEUE_SAMPLES", 47 * LINK.burst_len)
    faults, go_on = [], threading.Event()
    receiver = live_receiver(lambda _: go_on.wait(60), faults, "turbo", 6, 1)
    receiver.push(np.concatenate([otfs.transmit(LINK, [b""] * 8), marginal]))
    receiver.push(otfs.transmit(LINK, [b""] * 8))
    go_on.set()
    receiver.close()
    lost = 30 - len(otfs.receive(LINK, marginal, "mmse"))
    assert losses(receiver) == {"overload": lost}
    assert receiver.status()["rounds_skipped"] == lost > 0
    assert "turbo rounds" in faults[0][1]


def test_a_file_meta_source_loses_nothing(marginal, tmp_path, short_queue):
    tags = [time_tag(at, 5 + 1.2 * at / LINK.sample_rate) for at in (0, 2 * marginal.size)]
    for each in tags:
        each.srcid = pmt.intern("usrp_source0")  # it was recorded from a radio that overran
    record(np.tile(marginal, 4), LINK.sample_rate, tmp_path / "meta", tags)
    top, block = gr.top_block(), otfs.receiver(LINK)
    top.connect(blocks.file_meta_source(str(tmp_path / "meta")), block)
    top.run()
    status = block.status()
    assert status["frames"] == 4 * len(otfs.receive(LINK, marginal))
    assert (status["gaps"], status["rough"], status["overload"]) == (1, 0, 0)


def test_a_usrp_source_is_live_from_its_first_tag():
    block, first = otfs.receiver(LINK), time_tag(0, 1.0)
    first.srcid = pmt.intern("usrp_source3")
    hear(np.ones(100), block, tags=[first])
    assert block.core.load.live


@pytest.mark.parametrize(
    ("delivered", "lost", "can_wait"),
    [(0.7, 0.3, False), (3.0, 0.0, True), (0.4, 0.01, None), (1.0, 0.3, None), (0.5, 2.0, None)],
    ids=["radio", "fast file", "slow file", "throttled file", "slow file with long gaps"],
)
def test_a_source_is_judged_by_what_each_second_brings(delivered, lost, can_wait):
    watch = SourceWatch(100.0)
    for now in np.arange(100.1, 103, 0.1):
        watch.lost(lost / 10, now)
        watch.delivered(delivered / 10, now)
    assert watch.can_wait is can_wait


class Radio(gr.sync_block):
    """Repeats samples by the computer's clock, and loses those that wait longer than 20 ms."""

    def __init__(self, samples, rate):
        super().__init__("radio", None, [np.complex64])
        self.samples, self.rate, self.sent, self.began = samples, rate, 0, None

    def work(self, _, outputs):
        time.sleep(0.002)
        first, self.began = self.began is None, self.began or time.monotonic()
        due = int((time.monotonic() - self.began) * self.rate)
        if first or due - self.sent > 0.02 * self.rate:
            self.sent = due - 1000 * (not first)
            self.add_item_tag(0, time_tag(self.nitems_written(0), self.sent / self.rate))
        count = min(due - self.sent, len(outputs[0]))
        outputs[0][:count] = self.samples.take(self.sent + np.arange(count), mode="wrap")
        self.sent += count
        return count


def test_any_radio_that_is_too_fast_ends_in_counted_overload(monkeypatch):
    link = otfs.Link.preset("b200")
    monkeypatch.setattr("gnuradio.otfs.receivers.load._QUEUE_SAMPLES", 32 * link.burst_len)
    monkeypatch.setattr("gnuradio.otfs.blocks.receiver._BUFFER_BYTES", 2**19)

    class Slow(otfs.receiver):
        def deliver(self, packet):
            time.sleep(0.01)

    top, block = gr.top_block(), Slow(link)
    radio = Radio(otfs.transmit(link, numbered(500)), link.sample_rate)
    top.connect(radio, block)
    top.start()
    deadline = time.monotonic() + 60
    while not block.counters["overload"] and time.monotonic() < deadline:
        time.sleep(0.05)
    top.stop()
    top.wait()
    assert block.counters["overload"] and block.counters["gaps"]


@pytest.mark.parametrize(
    ("count", "together", "first"), [(14, False, 7), (14, True, 14), (3, False, 3), (40, True, 32)]
)
def test_threads_share_a_batch_unless_it_is_to_stay_together(count, together, first):
    batches = []
    workers = Workers(list, batches.append, threads=2, largest_batch=32)
    workers.put(list(range(count)), together)
    workers.close()
    assert len(batches[0]) == first
    assert [item for batch in batches for item in batch] == list(range(count))


def test_batches_stay_whole_only_once_frames_have_proved_easy(monkeypatch):
    link, put, asked = otfs.Link(), Workers.put, []

    def watched(workers, items, together):
        asked.append(together)
        put(workers, items, together)

    monkeypatch.setattr(Workers, "put", watched)
    receiver, samples = Receiver(link, lambda packet: None), otfs.transmit(link, [b"easy"] * 4)
    for _ in range(2):
        receiver.push(samples)
        receiver.wait()
    receiver.close()
    assert asked == [False, True]
