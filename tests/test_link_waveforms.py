# SPDX-License-Identifier: GPL-3.0-or-later
"""The other waveforms on the packet link, through impairments that share no code with it."""

import dataclasses

import numpy as np
import pytest
from gnuradio import otfs
from support import air
from support.packets import hear, pdu, send
from support.trials import INTERFERERS, adding, cable, through

NAMES = ("ofdm", "afdm", "ocdm", "otsm")


@pytest.fixture(params=[(p, w) for p in ("b200", "default") for w in NAMES], ids="-".join)
def link(request):
    preset = otfs.Link.preset(request.param[0])
    return otfs.Link(preset.grid, preset.spacing_hz, request.param[1])


@pytest.mark.parametrize("offset", [0, 0.1249])
def test_without_noise_the_evm_is_under_1_percent(link, offset):
    packets, _ = through(link, "256qam-5/6", lambda _, x: air.shifted(x, offset), None, 3, 3)
    assert [packet.evm < 0.01 for packet in packets] == 3 * [True]


@pytest.mark.parametrize("share", [0.047, -0.1249, 0.1249])
def test_an_offset_is_found_between_two_radios_at_12_db(link, share):
    def medium(rng, samples):
        return air.radios(rng, samples, link.sample_rate, 12, share * link.sample_rate, 20)

    packets, _ = through(link, "qpsk-1/2", medium, None, 2, 1)
    offsets = [packet.frequency_offset_hz for packet in packets]
    assert offsets == pytest.approx(2 * [share * link.sample_rate], abs=150)


def test_fading_at_500_kmh_with_dc_and_an_oscillator_leak(link):
    def medium(rng, samples):
        faded = air.eva(rng, samples + 0.25 * 10 ** (-25 / 20), link.sample_rate)
        return air.radios(rng, faded, link.sample_rate, 22, 60e3, 40)

    assert len(through(link, "16qam-1/2", medium, None, 8, 4)[0]) == 8


@pytest.mark.parametrize("power_db", [0, -6])
def test_opposite_doppler_shifts_are_followed(link, power_db):
    hertz = {64: 2990, 512: 4190}[link.grid.delay_bins] if link.waveform == "ofdm" else 4790
    paths = [(0, 0, hertz), (power_db, 0.5e-6, -hertz)]
    packets, _ = through(
        link, "16qam-1/2", lambda rng, x: air.rays(rng, x, link.sample_rate, paths), 25, 4, 2
    )
    assert len(packets) == 4


@pytest.mark.parametrize("name", ["tone", "band", "hopping", "pulses"])
def test_interference_is_taken_out(link, name):
    mcs, snr_db, make = INTERFERERS[name]
    assert len(through(link, mcs, adding(make), snr_db, 5, 5)[0]) == 5


def test_the_blocks_carry_packets(link):
    rng = np.random.default_rng(0)
    sent = [b"short", rng.bytes(2000)]
    samples, _ = send(list(map(pdu, sent)), otfs.transmitter(link))
    np.testing.assert_allclose(samples, otfs.transmit(link, sent), atol=1e-6)
    faded = air.eva(rng, air.padded(rng, samples), link.sample_rate)
    heard = hear(air.radios(rng, faded, link.sample_rate, 20, 20e3, 10), otfs.receiver(link))
    assert [data for data, _ in heard] == sent


def test_a_receiver_of_air_format_1_takes_no_packet_from_them(link):
    first = otfs.Link(link.grid, link.spacing_hz)
    packets, status = through(link, "qpsk-1/2", cable, 30, 5, 5, heard_on=first)
    assert (packets, status["crc"]) == ([], 0)
    assert status["header"] > 0
    assert link.to_dict()["air_format"] == 2


@pytest.mark.parametrize("leak_db", [-30, -20])
def test_an_oscillator_leak_spares_uncoded_ofdm(leak_db):
    link = otfs.Link(waveform="ofdm")

    def medium(rng, samples):
        leaky = samples + 0.25 * 10 ** (leak_db / 20)
        return air.radios(rng, leaky, link.sample_rate, 35, 20e3, 2, 0, 0)

    assert len(through(link, "qpsk-uncoded", medium, None, 10, 5)[0]) == 10


@pytest.mark.parametrize("offset_hz", [0, 300, -3e3, 15e3, 20e3, 62.5e3, -105e3])  # two on pilots
@pytest.mark.parametrize(("preset", "antennas"), [("b200", 1), ("default", 1), ("default", 2)])
def test_and_16_qam_at_any_frequency_offset(preset, antennas, offset_hz):
    link = dataclasses.replace(otfs.Link.preset(preset), waveform="ofdm")
    rng = np.random.default_rng(0)
    sent = [rng.bytes(link.payload_bytes("16qam-uncoded")) for _ in range(6)]
    leaky = air.padded(rng, otfs.transmit(link, sent, "16qam-uncoded")) + 0.25 * 10 ** (-30 / 20)
    leaky = air.shifted(air.resampled(leaky, 0.3, 2), offset_hz / link.sample_rate)
    samples = [air.with_noise(rng, leaky * 1j**i, 33) + 0.05 for i in range(antennas)]
    assert [packet.data for packet in otfs.receive(link, np.squeeze(samples))] == sent


def mean_snr_db(preset, waveform, speed_kmh, snr_db):
    """As reported, on the same channel and noise whatever the waveform."""
    link = dataclasses.replace(otfs.Link.preset(preset), waveform=waveform)
    rng, sent = np.random.default_rng(1), np.pad(otfs.transmit(link, 24 * [b"x"]), 999)
    samples = air.with_noise(rng, air.eva(rng, sent, link.sample_rate, speed_kmh), snr_db)
    return 10 * np.log10(np.mean([10 ** (p.snr_db / 10) for p in otfs.receive(link, samples)]))


@pytest.mark.parametrize("channel", [(250, 25), (500, 15), (500, 25)])
@pytest.mark.parametrize("preset", ["b200", "default"])
def test_ofdm_reports_the_snr_of_otfs(preset, channel):
    expected = mean_snr_db(preset, "otfs", *channel)
    assert mean_snr_db(preset, "ofdm", *channel) == pytest.approx(expected, abs=0.5)


def test_the_comb_loses_little_to_the_interference_between_subcarriers():
    """With that taken for noise, 32 of these frames were lost; with the true channel, 4 are."""
    settings = {"preset": "b200", "waveform": "ofdm", "mcs": "64qam-3/4", "detector": "mmse"}
    results = otfs.simulate(**settings, channel="eva", speed=500, snr=25, frames=200, workers=1)
    assert results["points"][0]["frame_errors"] <= 8
