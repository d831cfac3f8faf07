# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's part can call a built-in one, and have all that it has by declaring so."""

import functools

import numpy as np
import pytest
from gnuradio import otfs

LINK = otfs.Link.preset("b200")
EDGE = {"preset": "b200", "mcs": "16qam-1/2", "snr": 10, "speed": 500, "frames": 40, "workers": 1}


def counts(**settings):
    points = otfs.simulate(**EDGE | settings)["points"]
    return [(point["frame_errors"], point["rounds"]) for point in points]


def declared(function, **traits):
    def part(*arguments, **options):
        return function(*arguments, **options)

    vars(part).update(traits)
    return part


def periodic_channel(samples, pilots):
    return otfs.estimators.periodic(samples, pilots).channel


def periodic_taps(samples, pilots):
    channel = periodic_channel(samples, pilots)
    return otfs.ChannelState.from_taps(pilots.waveform, channel.taps(), channel.noise_var)


@pytest.mark.parametrize(("antennas", "streams", "snr"), [(1, 1, 10), (2, 1, 6), (2, 2, 11)])
def test_an_estimator_that_wraps_ours_loses_the_same_frames(antennas, streams, snr):
    estimators = ["periodic", periodic_channel, declared(periodic_channel, one_antenna=True)]
    point = {"antennas": antennas, "streams": streams, "snr": snr, "speed": 250}
    ours, *wrapped = counts(estimator=estimators, **point)
    assert ours[1] > 10
    assert [lost for lost, _ in wrapped] == pytest.approx([ours[0]] * 2, abs=1)


def test_an_estimator_says_whether_the_rounds_refine_its_channel():
    estimators = [
        "periodic",
        declared(periodic_taps, refinable=True),
        periodic_taps,
        declared(periodic_channel, refinable=False),
    ]
    ours, refined, plain, forbidden = (lost for lost, _ in counts(estimator=estimators, frames=80))
    assert refined == pytest.approx(ours, abs=1)
    assert min(plain, forbidden) >= ours + 4


@pytest.mark.parametrize(
    ("name", "iterative"), [("mmse", False), ("turbo", True), ("ep", "constellation")]
)
def test_a_detector_that_declares_what_ours_is_counts_as_ours(name, iterative):
    mine = declared(otfs.detectors.mmse, linear=True, batched=True, iterative=iterative)
    ours, theirs = counts(detector=[name, mine])
    assert ours == theirs and ours[0] > 0


def test_a_batched_detector_gets_several_frames_and_any_other_one():
    def sizes(**traits):
        seen = []

        def detect(received, channel, prior):
            seen.append(len(received))
            return otfs.detectors.mmse(received, channel, prior)

        samples = np.pad(otfs.transmit(LINK, [b"x"] * 8), 300)
        assert len(otfs.receive(LINK, samples, declared(detect, **traits), threads=1)) == 8
        return seen

    assert sizes() == [1] * 8
    assert max(sizes(batched=True)) > 1


def test_a_wrapper_that_copies_the_declarations_of_ep_is_still_called():
    calls = []

    @functools.wraps(otfs.detectors.ep)
    def watched(received, channel, prior):
        calls.append(prior.points.size)
        return otfs.detectors.ep(received, channel, prior)

    assert len(otfs.receive(LINK, np.pad(otfs.transmit(LINK, [b"x"]), 300), watched)) == 1
    assert calls == [4]


@pytest.mark.parametrize(
    ("need", "link", "reason"),
    [
        ({"pilots": otfs.pilots.Impulse}, {}, "needs impulse pilots"),
        ({"waveform": otfs.waveforms.Ofdm}, {}, "waveform ofdm"),
        ({"streams": 1}, {"streams": 2}, "two streams"),
    ],
)
def test_a_need_that_the_link_does_not_meet_is_refused(need, link, reason):
    link = otfs.Link(LINK.grid, **link)
    samples = np.ones((2, 100), complex)
    assert otfs.receive(link, samples, estimator=periodic_channel) == []
    with pytest.raises(ValueError, match=reason):
        otfs.receive(link, samples, estimator=declared(periodic_channel, **need))


@pytest.mark.parametrize(
    ("name", "point", "reason"),
    [
        ("paths", {"waveform": "afdm", "pilots": "impulse"}, "reads the cells of the waveform"),
        ("periodic", {"waveform": "ofdm"}, "needs periodic pilots"),
        ("comb", {}, "needs comb pilots"),
        ("paths", {"streams": 2, "antennas": 2}, "cannot tell two streams apart"),
    ],
)
def test_a_built_in_estimator_keeps_its_needs_inside_a_wrapper(name, point, reason):
    with pytest.raises(ValueError, match=f"the estimator {name} {reason}"):
        counts(estimator=declared(getattr(otfs.estimators, name)), **point)


class SameOtfs(otfs.waveforms.Otfs):
    pass


class OtherOtfs(otfs.waveforms.Otfs):
    def to_time(self, cells):
        return super().to_time(cells[..., ::-1, :].copy())

    def from_time(self, symbols):
        return super().from_time(symbols)[..., ::-1, :]


def test_a_subclass_is_its_waveform_if_it_keeps_the_transform():
    point = {"pilots": "impulse", "frames": 2, "snr": 30}
    assert counts(waveform=SameOtfs, **point) == [(0, 0)]
    with pytest.raises(ValueError, match="reads the cells of the waveform otfs"):
        counts(waveform=OtherOtfs, **point)


@pytest.mark.parametrize("waveform", [OtherOtfs, otfs.waveforms.Afdm])
def test_an_estimator_may_need_any_waveform(waveform):
    point = {"estimator": declared(periodic_channel, waveform=waveform), "frames": 2, "snr": 30}
    assert counts(waveform=waveform, **point) == [(0, 0)]
    with pytest.raises(ValueError, match="reads the cells of the waveform"):
        counts(**point)


@pytest.mark.parametrize("is_declared", [False, True])
def test_settings_that_a_users_detector_does_not_take_are_warned_of(is_declared, caplog):
    traits = {"iterative": True, "settings": ("max_gain_db",)} if is_declared else {}
    counts(detector=declared(otfs.detectors.zf, **traits), frames=1, turbo_rounds=2, max_gain_db=9)
    for name in ("turbo_rounds", "max_gain_db"):
        assert (f"{name} changes nothing" in caplog.text) != is_declared


def test_a_waveforms_wrong_option_is_not_blamed_on_the_pilots():
    with pytest.raises(ValueError, match=r"unexpected option 'c1'$"):
        counts(waveform="ofdm:c1=3")


def test_two_streams_refuse_a_built_in_estimator_that_cannot_part_them():
    with pytest.raises(ValueError, match="paths cannot tell two streams apart"):
        counts(streams=2, antennas=2, estimator=["periodic", "paths"])


@pytest.mark.parametrize("antennas", [1, 2])
def test_an_estimator_is_given_samples_of_power_one_in_the_simulator(antennas):
    def estimate(samples, pilots):
        assert np.allclose(np.mean(abs(samples) ** 2, axis=2), 1, rtol=0.01)
        return periodic_channel(samples, pilots)

    assert counts(estimator=estimate, antennas=antennas, snr=35, frames=4) == [(0, 0)]


def test_and_behind_the_demodulator_whose_cells_keep_their_size():
    powers, sent = [], np.resize([1, 1j, -1j, -1, -1], 3 * LINK.data_cells)

    def estimate(samples, pilots):
        powers.extend(np.mean(abs(samples) ** 2, axis=2).ravel())
        return periodic_channel(samples, pilots)

    heard = otfs.demodulate(LINK, 0.01 * otfs.modulate(LINK, sent), estimator=estimate)
    assert powers == pytest.approx([1] * 3, rel=0.01)
    assert np.allclose(otfs.equalize(LINK, heard, "mmse"), sent, atol=0.05)


def test_a_waveform_names_its_usual_pilots():
    class Mine(otfs.waveforms.Ofdm):
        pilots = "comb"

    link = otfs.Link(LINK.grid, waveform=Mine)
    expected = otfs.transmit(otfs.Link(LINK.grid, waveform="ofdm"), [b"x"])
    assert np.allclose(otfs.transmit(link, [b"x"]), expected, atol=1e-6)
