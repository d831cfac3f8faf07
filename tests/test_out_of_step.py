# SPDX-License-Identifier: GPL-3.0-or-later
"""Antennas that get the same bursts at different times."""

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs.receivers.packets import Receiver
from support import air
from support.command import gr_otfs_json
from support.measure import hear, totals, trains
from support.packets import stored
from support.reception import losses
from support.trials import noisy

LINK = otfs.Link.preset("b200")
BURST = LINK.burst_len
PACKETS = [np.random.default_rng(n).bytes(size) for n, size in enumerate([100, 900, 5, 700, 100])]


def late(samples, lags, snr_db=20):
    rows = [np.pad(samples, (500 + lag, 500 + max(lags) - lag)) for lag in lags]
    return noisy(np.random.default_rng(0), np.array(rows), snr_db).astype(np.complex64)


def received(rows, link=LINK, chunk=10**7):
    packets = []
    receiver = Receiver(link, packets.append, threads=1, antennas=len(rows))
    for start in range(0, rows.shape[1], chunk):
        receiver.push(rows[:, start : start + chunk])
    receiver.close()
    return [packet.data for packet in packets], losses(receiver), receiver.finding(True).cause


@pytest.mark.parametrize("chunk", [10**7, 1500])
@pytest.mark.parametrize("lag", [20, 144, 150, 1020, 4096, BURST, BURST + 40, 20 * BURST])
@pytest.mark.parametrize("which", [(0, 1), (1, 0), (0, 0, 1), (2, 0, 1)], ids=str)
def test_each_packet_comes_once_and_the_cause_is_named(which, lag, chunk):
    rows = late(otfs.transmit(LINK, PACKETS, "16qam-1/2"), lag * np.array(which))
    assert received(rows, chunk=chunk) == (PACKETS, {}, "out_of_step")


def test_an_antenna_may_be_255_frames_late():
    sent = [bytes([n]) for n in range(256)]
    assert received(late(otfs.transmit(LINK, sent), [0, 255 * BURST + 2000]))[0] == sent


@pytest.mark.parametrize("lag", [150, 4096, 2 * BURST + 700])
def test_what_either_antenna_gives_is_kept(lag):
    rows = late(otfs.transmit(LINK, PACKETS, "16qam-1/2"), [0, lag])
    for antenna, frame in (0, 1), (1, 4), (0, 5):
        start = 500 + antenna * lag + frame * BURST + 2500
        rows[antenna, start : start + 2500] = air.noise(np.random.default_rng(0), 2500, 0.06)
    assert [len(otfs.receive(LINK, row)) for row in rows] == [3, 4]
    packets, lost, _ = received(rows)
    assert sorted(packets) == sorted(PACKETS)
    assert lost == {} or lag > BURST


def test_antennas_in_step_give_a_frame_as_often_as_it_was_sent():
    rows = late(np.tile(otfs.transmit(LINK, [b"again"]), 3), [0, 2])
    assert received(rows) == ([b"again"] * 3, {}, "none")


@pytest.mark.parametrize("lag", [40, 1020])
def test_two_streams_name_the_cause(lag):
    link = otfs.Link(LINK.grid, LINK.spacing_hz, streams=2)
    mixed = np.array([[1, 0.6j], [0.8j, 0.9]]) @ otfs.transmit(link, PACKETS, "16qam-1/2")
    rows = np.array([late(row, [0, lag])[antenna] for antenna, row in enumerate(mixed)])
    assert received(rows, link)[2] == "out_of_step"


def test_the_block():
    top, debug, block = gr.top_block(), blocks.message_debug(), otfs.receiver(LINK, antennas=2)
    for port, row in enumerate(late(otfs.transmit(LINK, PACKETS), [1020, 0])):
        top.connect(blocks.vector_source_c(row), (block, port))
    top.msg_connect(block, "out", debug, "store")
    top.run()
    assert [data for data, _ in stored(debug)] == PACKETS
    assert block.core.finding(final=True).cause == "out_of_step"


def test_rx(tmp_path):
    (tmp_path / "sent").write_bytes(PACKETS[1])
    gr_otfs_json("tx", "--in", "sent", "--preset", "b200", "--iq", "a.npy", cwd=tmp_path)
    np.save(tmp_path / "b.npy", late(np.load(tmp_path / "a.npy"), [0, 1020]))
    options = "--preset", "b200", "--antennas", 2, "--iq", "b.npy", "--out", "heard"
    status = gr_otfs_json("rx", *options, cwd=tmp_path)["receiver"]
    assert (status["cause"], status["duplicates"]) == ("out_of_step", 0)
    assert (tmp_path / "heard").read_bytes() == PACKETS[1]


@pytest.mark.parametrize("lags", [(0, 150), (1020, 0), (0, 4096), (BURST + 700, 0)], ids=str)
def test_measure(lags):
    _, sent = trains(antennas=[1, 2], waveform="otfs", mcs="16qam-1/2", frames=6)
    session = hear(late(np.hstack(sent).ravel(), lags))
    assert (totals(session)["frames"], totals(session)["frame_errors"]) == (12, 0)
    [said] = session.document()["diagnosis"]
    assert "out of step" in said
