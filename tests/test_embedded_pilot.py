# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths from a pilot beside unknown data, and their way into the equalizer."""

import pickle

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from support import air
from support.embedded import DOPPLERS, GAINS, impulse, trial
from support.flowgraph import run, tag
from support.oracle import error
from support.sounding import RATE, columns, qpsk, through

GUARDS = ["cp", "rcp", "zp", "rzp"]
GRID = otfs.Grid(128, 16, 16)


def in_bins(grid, paths):
    delays_s, dopplers_hz, gains = columns(paths)
    return delays_s * RATE, dopplers_hz / RATE * grid.doppler_bins * grid.symbol_len, gains


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize(
    ("delays", "made_by", "latency"),
    [
        ([0, 5, 16], "paths", 0),
        ([0.5, 3.3, 9.7], "paths", 3),
        ([0.5, 6.3, 15.5], "ramp", 0),
        ([-0.3, 4, 9.2], "ramp", 0),
        ([-1, 4, 9], "ramp", 0),
    ],
    ids=str,
)
def test_found_paths_are_the_true_ones_and_equalize_as_well(guard, delays, made_by, latency):
    grid = otfs.Grid(128, 16, 16, guard)
    case = trial(grid, delays, made_by, 14, window="hann" if latency else "rect")
    found = case.found()
    assert in_bins(grid, found)[0] == pytest.approx(np.add(delays, latency), abs=0.05)
    assert in_bins(grid, found)[1] == pytest.approx(DOPPLERS, abs=0.05)
    assert abs(in_bins(grid, found)[2]) == pytest.approx(abs(GAINS), abs=0.03)
    # Taps cannot hold a band-limited path's precursors, so whole delays are the measure there.
    best = case if made_by == "paths" else trial(grid, np.maximum(np.rint(delays), 0), snr_db=14)
    assert case.error_rate(found) <= 1.3 * best.error_rate(best.truth) + 0.003


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("off", [-0.001, 0.001])
def test_a_whole_delay_that_is_measured_a_little_off_changes_nothing(guard, off):
    case = trial(otfs.Grid(128, 16, 16, guard), [0, 5, 16], snr_db=30)
    moved = [path._replace(delay_s=path.delay_s + off / RATE) for path in case.found()]
    assert error(case.estimates(moved), case.estimates(case.truth)) < 0.05


@pytest.mark.parametrize("guard", GUARDS)
@pytest.mark.parametrize("method", ["zf", "one_tap", "ep", "mp", "mrc"])
def test_every_method_takes_a_path_at_a_negative_delay(guard, method):
    case = trial(otfs.Grid(64, 16, 8, guard), [-0.25], "ramp", 20)
    assert case.error_rate(case.found(), method) < 0.003


@pytest.mark.parametrize(
    ("method", "told"), [("ep", False), ("ep", True), ("mp", True), ("mrc", True)]
)
def test_a_pilot_that_a_long_pulse_carries_beyond_its_guard_is_not_taken_for_data(method, told):
    rates = []
    for seed in range(6):
        case = trial(otfs.Grid(64, 16, 8), [-0.25], "ramp", 20, seed=seed)
        given = {"known": case.known.reshape(16, 64), "pilot": case.pilot} if told else {}
        rates.append(case.error_rate(case.found(), method, **given))
    assert np.mean(rates) < 0.0005


def test_known_cells_are_not_decided_and_the_pilot_counts_only_there():
    case = trial(otfs.Grid(64, 16, 8), [0, 3, 7], snr_db=25)
    pilot = np.where(case.known, case.pilot, 99)
    found = case.estimates(case.truth, "mrc", known=case.known, pilot=pilot)
    assert found[case.known] == pytest.approx(case.pilot[case.known])
    assert case.error_rate(case.truth, "mrc", known=case.known, pilot=pilot) == 0


def test_known_cells_that_cannot_be_used_are_refused():
    case = trial(otfs.Grid(64, 16, 8), [0])
    for channel, cells, cause in (
        (case.truth, {"pilot": case.pilot}, "pilot needs known"),
        (case.truth, {"known": case.pilot}, "true or false"),
        (case.truth, {"known": case.known[:-1]}, "known must"),
        (otfs.PathMatrix(np.ones((1, 2, 1)), [0], [0]), {"known": case.known}, "one stream"),
    ):
        with pytest.raises(ValueError, match=cause):
            case.estimates(channel, "ep", **cells)


@pytest.mark.parametrize(("made_by", "pulse"), [("paths", "kaiser"), ("ramp", "sinc")])
def test_a_wholly_known_frame_gives_a_channel_too(made_by, pulse):
    case = trial(GRID, [0.5, 3.3, 9.7], made_by, 20)
    found = otfs.extract_paths(GRID, case.sent, case.received, RATE)
    assert found == otfs.extract_paths(GRID, case.sent, case.received, RATE, known=[1] * GRID.cells)
    assert {path.pulse for path in found} == {pulse}
    assert case.error_rate(found) < 0.003


@pytest.mark.parametrize(
    "pilot",
    [{"row": 0}, {"row": 127}, {"guard": 7}, {"guard": 30}, {"doppler": 5}, {"db": 20}],
    ids=str,
)
def test_the_pilot_and_its_guard_may_be_anywhere(pilot):
    case = trial(GRID, [0, 3, 7], snr_db=15, **pilot)
    assert in_bins(GRID, case.found())[0] == pytest.approx([0, 3, 7], abs=0.05)
    assert case.error_rate(case.found()) <= 1.3 * case.error_rate(case.truth) + 0.002


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(GUARDS),
    st.integers(40, 70),
    st.integers(7, 12),
    st.lists(st.floats(0, 4), min_size=3, max_size=3),
    st.floats(-6, 6),
)
def test_any_channel_at_any_level_is_equalized_nearly_as_by_itself(
    guard, rows, symbols, delays, level
):
    case = trial(otfs.Grid(rows, symbols, 11, guard), delays, snr_db=15)
    scaled = case._replace(
        received=case.received * 10**level, noise_var=case.noise_var * 100**level
    )
    assert scaled.error_rate(scaled.found()) <= 1.3 * case.error_rate(case.truth) + 0.01


@pytest.mark.parametrize("is_embedded", [False, True])
@pytest.mark.parametrize("symbols", [15, 16])
@pytest.mark.parametrize("share", [0.499, -0.499, 0.495, -0.495])
def test_doppler_just_inside_half_the_symbol_rate_keeps_its_sign(share, symbols, is_embedded):
    grid = otfs.Grid(64, symbols, 8)
    case = trial(grid, [2, 6], snr_db=20, dopplers=[share * symbols, -share * symbols])
    found = (
        case.found() if is_embedded else otfs.extract_paths(grid, case.sent, case.received, RATE)
    )
    assert in_bins(grid, found)[1] == pytest.approx([share * symbols, -share * symbols], abs=0.02)


@pytest.mark.parametrize("guard", ["cp", "rcp", "rzp"])
@pytest.mark.parametrize("delay", [13.6, 14, 15])
def test_a_delay_near_a_whole_symbol_is_not_taken_for_a_negative_one(guard, delay):
    grid = otfs.Grid(16, 32, 15, guard)
    sent = qpsk(np.random.default_rng(0), grid)
    samples = through(otfs.modulate(grid, sent), [delay], [1e-3], [1])
    samples += air.noise(np.random.default_rng(1), samples.size, 0.01)
    found = otfs.extract_paths(grid, sent, otfs.demodulate(grid, samples), RATE)
    assert in_bins(grid, found)[0] == pytest.approx([delay], abs=0.05)


def test_the_result_is_a_list_of_tuples_and_any_part_of_it_is_a_channel():
    case = trial(GRID, [0, 5, 16], snr_db=20)
    found = case.found()
    assert type(found) is list
    assert found == [(path.delay_s, path.doppler_hz, path.gain) for path in found]
    assert repr(found[0]).startswith("SoundedPath(delay_s=")
    whole = case.estimates(found)
    for same in (pickle.loads(pickle.dumps(found)), found[::-1], tuple(found)):
        assert error(case.estimates(same), whole) < 1e-4
    assert np.array_equal(case.estimates(found[0]), case.estimates(found[:1]))


def test_the_mask_may_be_a_matrix_and_the_unknown_cells_of_sent_do_not_count():
    case = trial(GRID, [0, 5, 16])
    shaped = case._replace(pilot=case.sent.reshape(16, 128), known=1 * case.known.reshape(16, 128))
    assert shaped.found() == case.found()


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (np.ones(100, bool), "known must have a last axis of 2048"),
        (np.ones((128, 16), bool), "ravel"),
        (np.arange(2048), "true or false"),
        (~impulse(GRID)[1], "true for the pilot and its guard"),
    ],
)
def test_a_bad_mask_is_named(known, message):
    with pytest.raises(ValueError, match=message):
        trial(GRID, [0])._replace(known=known).found()


def test_data_with_no_pilot_and_noise_and_silence_hold_no_path():
    case, rng = trial(GRID, [0, 5, 16], db=-200), np.random.default_rng(0)
    case = case._replace(pilot=impulse(GRID)[0])
    for received in [case.received, 0 * case.sent, *(air.noise(rng, 2048, 1) for _ in range(5))]:
        assert case._replace(received=received).found() == []


@pytest.mark.parametrize("made_by", ["paths", "ramp"])
def test_the_block_takes_found_paths_as_a_parameter_and_in_a_tag(made_by):
    case = trial(GRID, [0, 5.4, 8], made_by, 20)
    found, frames = case.found(), case.received[None]
    tags = [tag(0, "otfs_channel", otfs.channel_to_pmt(found))]
    by_parameter, _ = run(frames, otfs.equalizer(GRID, found, "mmse", case.noise_var))
    by_tag, _ = run(frames, otfs.equalizer(GRID, None, "mmse", case.noise_var), tags=tags)
    for out in (by_parameter, by_tag):
        assert error(out[0], case.estimates(found)) < 1e-4


def test_a_tag_of_found_paths_gives_a_channel_state_or_says_why_not():
    case = trial(GRID, [0.5, 5.4, 8], snr_db=30)
    channel = otfs.channel_from_pmt(otfs.channel_to_pmt(case.found()), GRID)
    assert error(channel.apply(case.sent[None, None])[0, 0], case.received) < 0.05
    with pytest.raises(ValueError, match="arrives before the frame starts"):
        otfs.channel_from_pmt(otfs.channel_to_pmt(trial(GRID, [-1], "ramp").found()), GRID)


def test_what_is_no_channel_of_the_frame_is_refused_by_name():
    case, link = trial(GRID, [0, 5, 16]), otfs.Link.preset("b200")
    soundings = otfs.sound_channel(link, np.pad(otfs.transmit(link, [b"x"]), 500))
    for take in (case.estimates, otfs.channel_to_pmt, lambda paths: otfs.equalizer(GRID, paths)):
        with pytest.raises(ValueError, match="extract_paths found none"):
            take([])
        for relative in (soundings, soundings[0], soundings[0].paths, soundings[0].paths[0]):
            with pytest.raises(ValueError, match="sound_channel are relative"):
                take(relative)
    with pytest.raises(ValueError, match="guard_len of at least 16"):
        otfs.equalize(otfs.Grid(128, 16, 8), case.received, case.found())
    with pytest.raises(ValueError, match=r"5\.0 samples before the frame"):
        case.estimates(case.found()[0]._replace(delay_s=-5 / RATE))
