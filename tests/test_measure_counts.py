# SPDX-License-Identifier: GPL-3.0-or-later
"""Every frame of a plan is counted at the right point, or set apart for the right reason."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.channels.profiles import CHANNELS
from scipy.stats import norm
from support.measure import hear, totals, trains

BURST = otfs.Link.preset("b200").burst_len
BOTH = ["otfs", "ofdm"]


@pytest.fixture(scope="module")
def run():
    """Three trains of 16 frames, in which nothing is emulated, and the markers at a train's end."""
    _, parts = trains(waveform=BOTH, mcs=["qpsk-1/2", "16qam-3/4", "64qam"], frames=8)
    return parts, (parts[1].size // BURST - 16) // 2


def noise(size, snr_db, seed=0):
    variance = otfs.Link.preset("b200").noise_var(snr_db)
    return np.random.default_rng(seed).normal(0, (variance / 2) ** 0.5, (size, 2)) @ [1, 1j]


def frame_start(run, train, frame):
    parts, markers = run
    return sum(part.size for part in parts[: train + 1]) + (markers + frame) * BURST


def test_nothing_is_emulated_unless_the_plan_says_so(run):
    document = hear(np.concatenate(run[0])).document()
    assert document["complete"] and document["diagnosis"] == []
    for point in document["points"]:
        assert (point["frames"], point["raw_bit_errors"], point["snr_db"]) == (8, 0, None)
        assert point["evm"] < 0.02 and point["measured_snr_db"] > 35
        assert 7 < point["papr_db_low"] < point["papr_db"] < point["papr_db_high"] < 12


def test_the_waveforms_take_turns_and_meet_the_same_channel():
    _, parts = trains(waveform=BOTH, channel="eva", speed=3, frames=6)
    frames = [results[0] for results in hear(np.concatenate(parts)).frames]
    assert [frame.point.waveform for frame in frames] == BOTH * 6
    assert np.diff([frame.offset for frame in frames]) == pytest.approx(BURST, abs=8)
    levels = np.reshape([frame.measures["level_dbfs"] for frame in frames], (6, 2))
    assert np.ptp(levels[:, 0]) > 3 and np.median(abs(levels[:, 0] - levels[:, 1])) < 0.2


@pytest.mark.parametrize("csi", ["estimated", "ideal"])
def test_the_measures_follow_noise_that_the_air_adds(csi):
    samples = np.concatenate(trains(waveform=BOTH, mcs="qpsk", frames=12, detector="mmse")[1])
    for point in hear(samples + noise(samples.size, 6), csi=csi).document()["points"]:
        for rate in (point["ber"], point["raw_ber"]):
            assert 20 * np.log10(norm.isf(rate)) == pytest.approx(6, abs=0.4)
        assert -20 * np.log10(point["evm"]) == pytest.approx(6, abs=0.4)
        assert point["measured_snr_db"] == pytest.approx(6, abs=0.5)


def test_frames_drowned_in_emulated_noise_are_counted_by_cause():
    _, parts = trains(waveform=BOTH, mcs="qpsk-1/2", snr=[-25, -6, 0, 10], frames=4)
    points = hear(np.concatenate(parts)).document()["points"]
    causes = {-25: "frames_missed", -6: "header_errors", 0: "crc_errors"}
    for point in points:
        assert point["frames"] == 4 and point["frame_errors"] == 4 * (point["snr_db"] < 10)
        assert sum(point[cause] for cause in causes.values()) == point["frame_errors"]
        assert point["snr_db"] == 10 or point[causes[point["snr_db"]]] >= 2
        if point["snr_db"] == -6:  # its bits are compared with the right pattern all the same
            assert 0.27 < point["raw_ber"] < 0.4


def test_a_receiver_that_starts_late_counts_what_it_never_heard(run):
    counts = totals(hear(np.concatenate(run[0])[frame_start(run, 1, 6) - 500 :]))
    assert (counts["frames"], counts["frames_unheard"], counts["frame_errors"]) == (26, 22, 0)


def test_a_stream_that_stops_within_a_train_adds_no_errors(run):
    samples = np.concatenate(run[0])
    samples[frame_start(run, 1, 6) + 2000 :] = 0
    for heard in (samples, np.trim_zeros(samples, "b")):
        counts = totals(hear(heard))
        assert (counts["frames"], counts["frames_unheard"], counts["frame_errors"]) == (22, 26, 0)


def test_a_fade_is_the_channels_fault_even_if_it_takes_the_markers(run):
    samples = np.concatenate(run[0])
    samples[frame_start(run, 0, 12) : frame_start(run, 2, 3)] = 0
    counts = totals(hear(samples + noise(samples.size, 40)))
    assert (counts["frames"], counts["frames_missed"], counts["frame_errors"]) == (48, 23, 23)


@pytest.mark.parametrize("is_tagged", [True, False])
@pytest.mark.parametrize("lost", [300, 2000, 3 * BURST, 3 * BURST + 1500, 30 * BURST + 77])
def test_an_overrun_is_no_channel_error(run, lost, is_tagged):
    at = frame_start(run, 0, 5) + 2500
    samples = np.delete(np.concatenate(run[0]), slice(at, at + lost))
    counts = totals(hear(samples, [(at, lost)] * is_tagged))
    assert counts["frame_errors"] == 0
    assert counts["frames"] + counts["frames_overrun"] == 48
    assert counts["frames_overrun"] > 0
    if lost == 2000 or (is_tagged and lost < 30 * BURST):
        assert counts["frames_overrun"] <= lost // BURST + 2


@pytest.mark.parametrize("pause", [900, 100_000, 2_000_000])
def test_an_underflow_is_no_channel_error(run, pause):
    samples, at = np.concatenate(run[0]), frame_start(run, 1, 9) + 2500
    counts = totals(hear(np.concatenate([samples[:at], np.zeros(pause), samples[at + 2040 :]])))
    assert counts["frame_errors"] == 0
    assert 45 <= counts["frames"] == 48 - counts["frames_underflow"] - counts["frames_overrun"] < 48
    assert pause < 2040 or not counts["frames_overrun"]


def test_any_cuts_and_pauses_leave_no_channel_error(run):
    whole = np.concatenate(run[0])
    for seed in range(8):
        rng, samples = np.random.default_rng(seed), whole
        for at in np.sort(rng.integers(frame_start(run, 0, 0), whole.size, 2))[::-1]:
            pause, lost = np.zeros(rng.integers(2) * rng.integers(50_000)), rng.integers(400, 9000)
            samples = np.concatenate([samples[:at], pause, samples[at + lost :]])
        counts = totals(hear(samples, chunk=int(rng.integers(3000, 200_000))))
        assert counts["frame_errors"] == 0 and counts["frames"] >= 14, seed


def test_radios_whose_oscillators_and_clocks_differ(run):
    samples = np.concatenate(run[0])
    spectrum = np.fft.fft(samples)
    stretched = np.fft.ifft(
        np.insert(spectrum, samples.size // 2, np.zeros(samples.size // 20_000))
    )
    turned = stretched * np.exp(2j * np.pi * 60e3 / 2e6 * np.arange(stretched.size))
    session = hear(turned + noise(turned.size, 40))
    assert session.document()["complete"]
    assert all(f.fate == "ok" for [f] in session.frames if f.point.mcs != "64qam-uncoded")
    assert session.frames[0][0].measures["frequency_offset_hz"] == pytest.approx(60e3, abs=50)


def test_several_receivers_get_the_same_frames():
    _, parts = trains(mcs="16qam-1/2", channel="eva", speed=500, snr=22, frames=6)
    session = hear(np.concatenate(parts), detector=["one_tap", "turbo"])
    poor, good = session.document()["points"]
    assert (poor["detector"], poor["frames"], good["frames"]) == ("one_tap", 6, 6)
    assert poor["evm"] > good["evm"] and poor["papr_db"] == good["papr_db"]


@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": ["afdm", "otsm", "otfs"]},
        {"pilots": ["periodic", "impulse"]},
        {"channel": "ntn-tdl-c", "carrier": 2e9},
        {"channel": "hst", "speed": 350},
        {"channel": next(name for name in CHANNELS if name.startswith("v2v"))},
        {"channel": [{"delay_us": 0, "fading": False}, {"delay_us": 2, "power_db": -9}]},
    ],
)
def test_other_links_and_channels_are_learned_from_the_air(settings):
    plan, parts = trains(frames=2, snr=30, **settings)
    session = hear(np.concatenate(parts))
    assert session.counted.plan.settings == plan.settings
    assert [result.fate for [result] in session.frames] == ["ok"] * plan.frames


def test_a_satellites_shift_reaches_the_receiver():
    _, parts = trains(channel="awgn", doppler_hz=40e3, waveform=BOTH, frames=2)
    for [result] in hear(np.concatenate(parts)).frames:
        assert result.fate == "ok"
        assert result.measures["frequency_offset_hz"] == pytest.approx(40e3, abs=100)


def test_sounded_paths_are_replayed_and_their_file_is_not_named_on_the_air(tmp_path):
    link = otfs.Link.preset("b200")
    echoing = otfs.apply_channel(otfs.transmit(link, [b""]), otfs.Paths([1, 0.7], [0, 4], [0, 0]))
    otfs.save_paths(tmp_path / "hall.csv", otfs.sound_channel(link, echoing)[0])
    session = hear(np.concatenate(trains(channel=str(tmp_path / "hall.csv"), frames=2)[1]))
    assert "hall" not in str(session.document()) and totals(session)["frames"] == 2
    spread_s = 2e-6 * 0.7 / (1 + 0.7**2)
    assert session.frames[0][0].measures["delay_spread_s"] == pytest.approx(spread_s, rel=0.2)


def test_the_diagnosis_names_faults_of_the_radios():
    samples = np.concatenate(trains(snr=[10, 20], frames=2)[1])
    [said] = hear(samples + noise(samples.size, 20)).document()["diagnosis"]
    assert "own SNR is 20 dB" in said and "from an emulated 20 dB" in said
    clipped = np.clip((6 * samples).view(np.float32), -1, 1).view(np.complex64)
    assert hear(clipped).document()["diagnosis"][0].startswith("clipping")
