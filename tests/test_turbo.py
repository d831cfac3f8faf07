# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo rounds: which frames get them, how many, and what they gain."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.mcs import Mcs
from gnuradio.otfs.link.framing import Frame, Header, checked_payload, data_code, encode_frames
from gnuradio.otfs.reception import turbo
from gnuradio.otfs.reception.decoder import FrameDecoder

LINK = otfs.Link(otfs.Grid(256, 14, 17))
FRAMES = 100


def receiver_of(mcs, snr_db, count=FRAMES):
    """The payloads sent, and a function that decodes their frames as received."""
    rng, layout = np.random.default_rng(1), LINK.layout
    payloads = [rng.bytes(LINK.payload_bytes(mcs)) for _ in range(count)]
    frames = [Frame(Header(Mcs.parse(mcs), len(p), i), p) for i, p in enumerate(payloads)]
    bodies = layout.to_body(otfs.modulate(LINK.grid, layout.to_grid(encode_frames(layout, frames))))
    for body in bodies:
        paths = otfs.fading_paths("eva", LINK.chip_rate, 500, 4e9, rng)
        body[:] = otfs.apply_channel(body, paths, 10 ** (-snr_db / 10), rng)
    channel = otfs.estimators.periodic(bodies[:, None], layout.pilots).channel
    batch = FrameDecoder(layout).demodulate(bodies[:, None], channel)
    return payloads, lambda *args, **options: FrameDecoder(layout, *args, **options).decode(batch)


def lost(outcomes):
    return {i for i, outcome in enumerate(outcomes) if outcome.payload is None}


@pytest.mark.parametrize(
    ("mcs", "snr_db", "count", "most"), [("qpsk-1/2", 5.5, 1000, 50), ("64qam-3/4", 22, 100, 7)]
)
def test_turbo_rescues_most_frames_that_mmse_loses(mcs, snr_db, count, most):
    """It loses 30 and 2 frames; and with 1 dB less, 131 and 14."""
    payloads, decode = receiver_of(mcs, snr_db, count)
    once, looped = decode("mmse"), decode("turbo")
    assert len(lost(once)) >= 10
    assert lost(looped) < lost(once)
    assert len(lost(looped)) <= min(most, len(lost(once)) / 5)
    assert all(o.payload in (None, sent) for o, sent in zip(looped, payloads, strict=True))


def test_the_decoder_and_the_refined_channel_each_rescue_frames():
    _, decode = receiver_of("qpsk-1/2", 4)
    both = len(lost(decode("turbo")))
    assert both < len(lost(decode("ep")))
    assert both < len(lost(decode("turbo", channel_is_known=True)))


@pytest.mark.parametrize("budget", [0, 1, 3])
def test_only_failed_frames_get_rounds_and_no_more_than_the_budget(budget, monkeypatch):
    _, decode = receiver_of("16qam-3/4", 15)
    calls, refine = [], turbo.refine
    monkeypatch.setattr(turbo, "refine", lambda *args: calls.extend(args[1]) or refine(*args))
    failed = lost(decode("mmse"))
    assert 0 < len(failed) < FRAMES and not calls
    rounds = [outcome.rounds for outcome in decode("turbo", budget)]
    assert {i for i, count in enumerate(rounds) if count} == (failed if budget else set())
    assert max(rounds) == budget
    assert sum(rounds) == len(calls)


def test_with_all_the_rounds_giving_up_costs_hardly_a_frame(monkeypatch):
    def frames_lost():
        sweep = {"delay_bins": 256, "doppler_bins": 14, "guard_len": 17, "rays": 16, "workers": 1}
        point = {"mcs": "16qam-3/4", "speed": 1000, "snr": 14.5}
        results = otfs.simulate(**sweep, **point, turbo_rounds=50, frames=100)
        return results["points"][0]["frame_errors"]

    with_the_rule = frames_lost()
    monkeypatch.setattr(turbo, "_HOPELESS", np.inf)
    assert 5 <= frames_lost() >= with_the_rule - 1


@pytest.mark.parametrize("detector", ["turbo", "ep"])
def test_no_frame_is_lost_that_the_decoder_could_read_in_its_last_round(detector, monkeypatch):
    payloads, decode = receiver_of("16qam-1/2", 9.5, 200)
    last, calibrated = {}, turbo.calibrated

    def watched(*args):
        found = calibrated(*args)
        last.update({it.sequence: (it, found.llrs(it.mcs, i)) for i, it in enumerate(args[-1])})
        return found

    monkeypatch.setattr(turbo, "calibrated", watched)
    failed, code = lost(decode(detector)), data_code(LINK.layout, Mcs.parse("16qam-1/2"))
    readable = {
        i
        for i, (header, llrs) in last.items()
        if checked_payload(header, code.decode(llrs)[0]) == payloads[i]
    }
    assert failed and readable
    assert not failed & readable


def test_hopeless_frames_are_given_up_early():
    _, decode = receiver_of("64qam-5/6", 10)
    outcomes = decode("turbo", 50)
    assert len(lost(outcomes)) == FRAMES
    assert np.mean([outcome.rounds for outcome in outcomes]) < 5


@pytest.mark.parametrize(
    ("settings", "antennas", "snr_db"),
    [({}, 1, 7), ({"waveform": "ofdm"}, 1, 7), ({}, 2, 3.5), ({"streams": 2}, 2, 7.5)],
    ids=str,
)
def test_a_frame_ends_in_a_batch_of_mixed_mcs_as_it_does_alone(settings, antennas, snr_db):
    link, rng = otfs.Link(LINK.grid, **settings), np.random.default_rng(2)
    layout, schemes = (
        link.layout,
        [Mcs.parse(name) for name in ("qpsk-1/2", "qpsk-2/3", "qpsk-3/4")],
    )
    frames = [
        Frame(Header(schemes[i % 3], 100, i, version=layout.version), rng.bytes(100))
        for i in range(45)
    ]
    sent = layout.to_body(layout.waveform.modulate(layout.to_grid(encode_frames(layout, frames))))
    bodies = np.empty((len(frames), antennas, layout.body_len), np.complex64)
    shape = {"antennas": antennas, "streams": link.streams}
    for body, each in zip(bodies, sent / link.streams**0.5, strict=True):
        paths = otfs.fading_paths("eva", link.chip_rate, 120, 4e9, rng, **shape)
        body[:] = otfs.apply_channel(each, paths, 10 ** (-snr_db / 10), rng)
    decoder = FrameDecoder(layout)
    together = decoder.decode(decoder.demodulate(bodies))
    alone = [decoder.decode(decoder.demodulate(body[None]))[0] for body in bodies]
    assert [(o.payload, o.rounds) for o in together] == [(o.payload, o.rounds) for o in alone]
    assert len({o.rounds for o in together}) > 2
    assert lost(together) and any(o.rounds and o.payload for o in together)
