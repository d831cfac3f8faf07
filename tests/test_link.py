# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet link through impairments that share no code with it."""

import threading
from collections import Counter

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.mcs import ALL_MCS, Mcs
from gnuradio.otfs.link.packets import Joiner, Splitter
from gnuradio.otfs.receivers.packets import Receiver
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import air, trials

LINK = otfs.Link()


@pytest.mark.parametrize("medium", ["eva", "radios"])
@pytest.mark.parametrize(("mcs", "snr_db"), [("qpsk-1/2", 6), ("16qam-1/2", 13)])
def test_packets_lost_at_500_kmh_are_within_a_decibel_of_the_curve(mcs, snr_db, medium):
    """6 to 11 are lost; and with 1 dB less, 25 to 37."""
    assert trials.lost_packets(mcs, snr_db, medium, 100, ["mmse"])[0] <= 17


def test_the_radios_faults_leave_no_floor_of_losses():
    assert trials.lost_packets("16qam-1/2", 22, "radios", 100, ["mmse"])[0] <= 1


def test_256qam_is_error_free_over_a_cable():
    assert trials.lost_packets("256qam-5/6", 40, "cable", 50, ["mmse"]) == [0]


def test_below_the_threshold_packets_are_lost_and_none_is_wrong():
    assert 5 < trials.lost_packets("qpsk-uncoded", 19, "eva", 50, ["mmse"])[0] < 50


@pytest.mark.parametrize("kind", trials.EMPTY_KINDS)
def test_nothing_is_found_in_noise_dc_or_tones(kind):
    counters, alarms = trials.listen_to_nothing(kind, 4 * 10**6)
    assert counters.total() == 0
    assert alarms <= 3


def test_every_mcs_is_learned_from_the_header(instruction_set):
    link, rng = otfs.Link.preset("b200"), np.random.default_rng(0)
    sent = [(rng.bytes(link.payload_bytes(mcs)), mcs.name) for mcs in ALL_MCS]
    samples = np.concatenate([otfs.transmit(link, [data], mcs) for data, mcs in sent])
    assert [(packet.data, packet.mcs) for packet in otfs.receive(link, samples)] == sent


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(8, 300), st.integers(1, 40), st.floats(0, 1), st.integers(0, 700))
def test_any_valid_grid_works(rows, symbols, prefix, size):
    try:
        link = otfs.Link(otfs.Grid(rows, symbols, round(prefix**3 * rows)))
        assert link.layout
    except ValueError as error:
        assert "no room for data" in str(error)
        assume(False)
    rng = np.random.default_rng(size)
    sent = [rng.bytes(size), b"next"]
    samples = air.padded(rng, otfs.transmit(link, sent, "qpsk-2/3"))
    samples = air.radios(rng, samples, link.sample_rate, 25, link.sample_rate / 300, 10, -10, 0)
    assert [packet.data for packet in otfs.receive(link, samples)] == sent


@pytest.mark.parametrize("shape", [(16384, 32, 1024), (64, 256, 8), (1024, 16, 72)])
def test_large_grids_work(shape):
    link, rng = otfs.Link(otfs.Grid(*shape)), np.random.default_rng(0)
    sent = rng.bytes(link.payload_bytes("16qam-1/2"))
    samples = otfs.transmit(link, [sent], "16qam-1/2")
    [packet] = otfs.receive(link, air.with_noise(rng, samples + 0.5j * np.roll(samples, 5), 20))
    assert packet.data == sent


def test_the_strongest_path_need_not_be_the_first():
    rng = np.random.default_rng(0)
    sent = [rng.bytes(LINK.payload_bytes("64qam-2/3")) for _ in range(3)]
    early, late = air.delayed(air.padded(rng, otfs.transmit(LINK, sent, "64qam-2/3")), [0, 50.7])
    heard = otfs.receive(LINK, air.with_noise(rng, 0.5 * early + late, 25), "mmse")
    assert [packet.data for packet in heard] == sent
    # Two paths with powers 1 and 1/4 have a spread of 0.4 of their distance.
    assert heard[0].delay_spread_s == pytest.approx(0.4 * 50.7 / LINK.sample_rate, rel=0.05)


def test_the_transmitters_oscillator_leak_is_removed():
    rng = np.random.default_rng(0)
    sent = [rng.bytes(LINK.payload_bytes("16qam-3/4")) for _ in range(10)]
    leaky = air.padded(rng, otfs.transmit(LINK, sent, "16qam-3/4")) + 0.25 * 10 ** (-10 / 20)
    samples = air.radios(rng, air.eva(rng, leaky, LINK.sample_rate), LINK.sample_rate, 25, 60e3, 40)
    assert [packet.data for packet in otfs.receive(LINK, samples, "mmse")] == sent


def test_the_doppler_spread_is_measured():
    rng = np.random.default_rng(0)
    samples = air.eva(rng, otfs.transmit(LINK, [b""] * 20), LINK.sample_rate, speed_kmh=300)
    heard = otfs.receive(LINK, air.with_noise(rng, samples, 25))
    clarke = 300 / 3.6 * 4e9 / 3e8 / np.sqrt(2)
    assert np.mean([packet.doppler_spread_hz for packet in heard]) == pytest.approx(
        clarke, rel=0.15
    )


@pytest.mark.parametrize("poison", [np.nan, np.inf, 3e38])
@pytest.mark.parametrize("where", [20, 300, 800, 9000])
def test_a_sample_that_is_not_finite_spoils_no_other_frame(poison, where):
    samples = otfs.transmit(LINK, [b"0", b"1", b"2"])
    samples[LINK.burst_len + where] = poison
    assert {b"0", b"2"} <= {packet.data for packet in otfs.receive(LINK, samples)}


@pytest.mark.parametrize("pushes", [30, 7], ids=["keeping up", "slipping"])
def test_a_live_receiver_gives_the_same_packets_with_turbo_rounds_among_them(pushes):
    rng, heard = np.random.default_rng(0), []
    sent = [rng.bytes(100) for _ in range(30)]
    samples = air.eva(rng, otfs.transmit(LINK, sent, "64qam-3/4"), LINK.sample_rate)
    samples = air.with_noise(rng, samples, 23)
    receiver = Receiver(LINK, heard.append)
    receiver.load.live = True
    for chunk in np.array_split(samples, pushes):
        receiver.push(chunk)
        receiver.wait()
    receiver.close()
    assert 0 < receiver.counters["rescued"] < 30
    offline = otfs.receive(LINK, samples)
    assert [packet.data for packet in heard] == [packet.data for packet in offline]
    assert pushes < 30 or heard == offline


def test_an_overloaded_receiver_drops_whole_frames_counts_them_and_recovers():
    heard, faults, stalled = [], [], threading.Event()

    def take(packet):
        stalled.wait(60)
        heard.append(packet.data)

    receiver = Receiver(LINK, take, threads=2, on_fault=lambda *fault: faults.append(fault))
    receiver.load.live = True
    sent = [i.to_bytes(2, "big") for i in range(970)]
    samples = otfs.transmit(LINK, sent)
    receiver.push(samples[: 950 * LINK.burst_len])
    stalled.set()
    receiver.wait()
    receiver.push(samples[950 * LINK.burst_len :])
    receiver.close()
    held = 2**24 // LINK.burst_len
    assert (len(heard), heard[-20:]) == (held + 20, sent[-20:])
    assert heard == sorted(heard)
    assert +receiver.counters == {
        "frames": len(heard),
        "packets": len(heard),
        "bytes": 2 * len(heard),
        "overload": 950 - held,
    }
    assert "overload" in faults[0][1]


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.integers(0, 900), min_size=1, max_size=6), st.sets(st.integers(1, 25)))
def test_whatever_is_lost_only_whole_packets_are_joined(sizes, lost):
    split, rng = Splitter(otfs.Link.preset("b200").layout), np.random.default_rng(0)
    sent = [rng.bytes(size) for size in [*sizes, 1]]
    frames = [(i, f) for i, packet in enumerate(sent) for f in split(packet, Mcs.parse("qpsk-1/2"))]
    lost = {n for n in lost if n < len(frames) - 1}
    joiner = Joiner(Counter())
    joined = [joiner.take(frame) for n, (_, frame) in enumerate(frames) if n not in lost]
    spoiled = {frames[n][0] for n in lost}
    assert [p for p in joined if p is not None] == [
        p for i, p in enumerate(sent) if i not in spoiled
    ]
    assert joiner.counters["not_detected"] == len(lost)


def test_halves_of_two_packets_never_pass_for_one():
    layout, mcs = otfs.Link.preset("b200").layout, Mcs.parse("qpsk-1/2")
    first, second = (Splitter(layout)(byte * 300, mcs) for byte in (b"a", b"b"))
    joiner = Joiner(Counter())
    assert [joiner.take(first[0]), joiner.take(second[1])] == [None, None]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: otfs.Link(otfs.Grid(guard="zp")).layout, "needs guard 'cp'"),
        (lambda: otfs.Link(otfs.Grid(16, 4, 2)).layout, "no room for data"),
        (lambda: otfs.Link(otfs.Grid(64, 512, 8)).layout, "doppler_bins must be at most 256"),
        (lambda: otfs.Link(spacing_hz=0), "spacing_hz must be"),
        (lambda: otfs.Link.preset("b210"), "did you mean 'b200'"),
        (lambda: otfs.Link.from_dict(LINK.to_dict() | {"air_format": 3}), "upgrade"),
        (lambda: otfs.transmit(LINK, b"bytes"), "list of bytes objects"),
        (lambda: otfs.transmit(LINK, [bytes(2**20 + 1)]), "at most 1048576 bytes"),
        (lambda: otfs.receive(LINK, np.zeros((2, 2))), "one stream"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


VALUES = st.one_of(st.none(), st.integers(), st.floats(), st.text(max_size=3), st.lists(st.none()))


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from([*LINK.to_dict(), "other"]), VALUES, max_size=2))
def test_any_stored_settings_give_a_link_or_a_value_error(changes):
    stored = LINK.to_dict() | changes
    try:
        link = otfs.Link.from_dict(stored)
    except ValueError as error:
        assert any(key in str(error) for key in [*changes, "grid"])
    else:
        assert link.to_dict().items() <= stored.items() or link.spacing_hz != LINK.spacing_hz
