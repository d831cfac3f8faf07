# SPDX-License-Identifier: GPL-3.0-or-later
"""Several antennas and two streams through the whole link, with impairments that share no code."""

import dataclasses

import numpy as np
import pytest
from gnuradio import otfs
from support import air
from support.trials import each_pair, hashimoto, noisy, over_antennas

B200, DEFAULT = otfs.Link.preset("b200"), otfs.Link()
HASHIMOTO = otfs.Link(otfs.Grid(256, 14, 17))
LINKS = {
    f"{name} {waveform}": dataclasses.replace(link, waveform=waveform)
    for name, link in (("b200", B200), ("default", DEFAULT))
    for waveform in ("otfs", "ofdm")
}
links = pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)


def two_streams(link):
    return dataclasses.replace(link, streams=2)


def mixed(matrix, snr_db):
    return lambda rng, samples: noisy(rng, np.array(matrix) @ np.atleast_2d(samples), snr_db)


def fading(link, antennas, speed_kmh, snr_db):
    def channel(rng, samples):
        return air.eva(rng, samples, link.sample_rate, speed_kmh)

    return lambda rng, samples: noisy(rng, each_pair(rng, samples, antennas, channel), snr_db)


def error_db(packets):
    return 10 * np.log10(np.mean([packet.evm**2 for packet in packets]))


@links
@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_antennas_add_their_snrs(link, antennas):
    gains = [[1], [1j], [-1], [0.6 + 0.8j]][:antennas]
    packets, status = over_antennas(link, "qpsk-1/2", mixed(gains, 10), 12, 12)
    expected = 10 + 10 * np.log10(antennas)
    assert len(packets) == 12
    assert -error_db(packets) == pytest.approx(expected, abs=0.8)
    assert np.mean([packet.snr_db for packet in packets]) == pytest.approx(expected, abs=0.6)
    assert status["cause"] == "none"
    for i in range(antennas):
        assert status[f"snr_db_{i}"] == pytest.approx(10, abs=1.5)
        assert status[f"noise_dbfs_{i}"] == pytest.approx(-12 - 10, abs=2)


def test_four_antennas_find_bursts_that_none_finds_alone():
    rng, sent = np.random.default_rng(0), [bytes([i]) for i in range(20)]
    samples = np.pad(otfs.transmit(DEFAULT, sent, "bpsk-1/3"), 500)
    rows = noisy(rng, np.outer([1, 1j, -1, -1j], samples), -9)
    assert otfs.receive(DEFAULT, rows[0]) == []
    assert len(otfs.receive(DEFAULT, rows)) >= 18


BAD_ANTENNAS = {
    "dead": lambda rng, samples: air.with_noise(rng, 0 * samples, 8),
    "silent": lambda rng, samples: 0 * samples,
    "noisy": lambda rng, samples: air.with_noise(rng, samples, -20),
    "unconnected": lambda rng, samples: 0.01 * air.with_noise(rng, 0.01 * samples, 8) + 0.003,
    "not finite": lambda rng, samples: np.nan * samples,
}


@pytest.mark.parametrize("link", [B200, DEFAULT], ids=["b200", "default"])
@pytest.mark.parametrize("fault", BAD_ANTENNAS)
@pytest.mark.parametrize("bad", [0, 1])
def test_a_bad_antenna_costs_under_a_third_of_a_decibel_and_is_named(link, fault, bad):
    def good(rng, samples):
        return air.with_noise(np.random.default_rng(1), air.shifted(samples, 0.01), 8)

    def both(rng, samples):
        return np.roll([BAD_ANTENNAS[fault](rng, samples), good(rng, samples)], bad, axis=0)

    alone, _ = over_antennas(link, "qpsk-1/2", lambda r, x: [good(r, x)], 16, 16)
    packets, status = over_antennas(link, "qpsk-1/2", both, 16, 16)
    assert len(packets) == 16
    assert error_db(packets) < error_db(alone) + 0.3
    assert (status["cause"], status["advice"][:9]) == ("antenna", f"antenna {bad}")


@links
@pytest.mark.parametrize("speed_kmh", [None, 300])
def test_a_wideband_interferer_from_another_direction_is_nulled(link, speed_kmh):
    wanted = mixed([[1], [1j]], 22) if speed_kmh is None else fading(link, 2, speed_kmh, 22)

    def medium(rng, samples):
        interferer = air.band_noise(rng, samples.size, 0, 0.55, 0)
        return wanted(rng, samples) + np.outer([1, -0.6 - 0.8j], interferer)

    packets, status = over_antennas(link, "16qam-1/2", medium, 20, 10)
    assert len(packets) >= 19
    assert status["cause"] == "interference"


@pytest.mark.parametrize(("streams", "snr_db"), [(1, 9.3), (2, 13.5)])
def test_hashimotos_set_up(streams, snr_db):
    """tests/measure/antennas.py has the long run."""
    link = dataclasses.replace(HASHIMOTO, streams=streams)
    assert len(over_antennas(link, "16qam-1/2", hashimoto(2, snr_db), 100)[0]) >= 97


@links
def test_two_streams_carry_twice_the_bits_in_the_same_time_and_power(link):
    one, two = (otfs.transmit(each, [b""] * 4) for each in (link, two_streams(link)))
    assert two.shape == (2, one.size)
    assert np.sum(abs(two) ** 2) == pytest.approx(np.sum(abs(one) ** 2), rel=0.02)
    assert two_streams(link).bit_rate("16qam-1/2") > 2 * link.bit_rate("16qam-1/2")


@links
@pytest.mark.parametrize("detector", ["zf", "mmse", "ep", "turbo"])
def test_two_streams_cross_a_fading_channel_and_an_offset(link, detector):
    def medium(rng, samples):
        return [air.shifted(row, -0.11) + 0.05 for row in fading(link, 2, 120, 25)(rng, samples)]

    assert (
        len(over_antennas(two_streams(link), "16qam-1/2", medium, 6, 6, detector=detector)[0]) == 6
    )


@links
def test_two_streams_follow_doppler_shifts_just_inside_their_limit(link):
    def channel(rng, samples):
        return air.rays(rng, samples, link.sample_rate, [(0, 0, 1990), (0, 1e-6, -1990)])

    def medium(rng, samples):
        return noisy(rng, each_pair(rng, samples, 3, channel), 25)

    assert len(over_antennas(two_streams(link), "16qam-1/2", medium, 12, 3)[0]) == 12


@pytest.mark.parametrize("shape", [(32, 8, 0), (48, 5, 3), (255, 15, 17), (64, 9, 40), (34, 16, 8)])
@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
def test_two_streams_work_on_odd_grids(shape, waveform):
    link = otfs.Link(otfs.Grid(*shape), waveform=waveform, streams=2)
    assert len(over_antennas(link, "qpsk-1/2", mixed([[1, 1j], [1, -1j]], 25), 4, 4)[0]) == 4


@links
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [([[1, 1j], [-1, -1j]], "rank"), ([[1, 0], [1j, 0]], "rank"), ([[1, 1j], [0, 0]], "antenna")],
)
def test_what_keeps_two_streams_from_being_parted_is_named(link, matrix, cause):
    packets, status = over_antennas(two_streams(link), "16qam-3/4", mixed(matrix, 25), 6, 6)
    assert (packets, status["cause"]) == ([], cause)


def test_a_receiver_of_one_stream_takes_nothing_from_two():
    samples = otfs.transmit(two_streams(B200), [b"a"] * 5)
    assert otfs.receive(B200, samples[0]) == otfs.receive(B200, samples.sum(axis=0)) == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: otfs.receive(two_streams(B200), np.zeros(99, complex)), "too few antennas"),
        (lambda: otfs.receive(B200, np.ones((99, 2), complex)), "transpose"),
        (lambda: otfs.receive(B200, np.ones((5, 99), complex)), "up to 4 antennas"),
        (lambda: otfs.Link(streams=3), "streams must be"),
        (lambda: otfs.Link(otfs.Grid(512, 2, 8), streams=2).layout, "at least 4 Doppler bins"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "matrix", [[[1, 0.3j], [-0.2, 1j], [0.5, 0.5]], [[1, 0.5], [0.5, 1]], [[1, 1], [1, 0.2]]]
)
@pytest.mark.parametrize("delay", [0, 0.37, 1])
def test_two_streams_that_arrive_in_phase_keep_their_timing(matrix, delay):
    def medium(rng, samples):
        return mixed(matrix, 45)(rng, [next(air.delayed(row, [delay])) for row in samples])

    packets, _ = over_antennas(two_streams(B200), "qpsk-uncoded", medium, 4, 4)
    noise_gain = np.trace(np.linalg.inv(np.conj(matrix).T @ matrix)).real
    assert len(packets) == 4
    assert error_db(packets) < -45 + 10 * np.log10(noise_gain) + 3
