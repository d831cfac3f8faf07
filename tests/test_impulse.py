# SPDX-License-Identifier: GPL-3.0-or-later
"""The impulse pilot, and the estimators `threshold` and `paths`."""

import warnings

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.pilots import make_pilots
from support import air
from support.oracle import error
from support.sounding import qpsk

ESTIMATORS = ["threshold", "paths"]
B200 = otfs.Link.preset("b200")


def pilots_of(grid, name="impulse"):
    waveform, pilots = otfs.Link(grid, pilots=name).parts
    return make_pilots(pilots, waveform, grid)


def estimated(pilots, estimator, paths, noise_var, frames=2, **options):
    """The estimate, the cells sent, and those that the true channel gives without noise."""
    rng, grid = np.random.default_rng(0), pilots.grid
    sent = np.array([np.where(pilots.known, pilots.values, qpsk(rng, grid)) for _ in range(frames)])
    samples = otfs.apply_channel(otfs.modulate(grid, sent), paths)
    noisy = samples + air.noise(rng, samples.size, noise_var).reshape(samples.shape)
    estimate = getattr(otfs.estimators, estimator)(noisy[:, None], pilots, **options)
    return estimate.channel, sent[:, None], otfs.demodulate(grid, samples)[:, None]


def paths_in_bins(grid, dopplers, delays=(0, 3, 8)):
    shifts = np.array(dopplers) / (grid.doppler_bins * grid.symbol_len)
    return otfs.Paths([0.8, 0.5j, -0.3], delays, shifts)


def test_the_options_place_the_impulse_and_its_guard():
    pilots = pilots_of(otfs.Grid(64, 16, 8), "impulse:guard=5:db=20:doppler=2")
    known, values = np.zeros((2, 16, 64))
    known[6:11, 26:37], values[8, 31] = 1, 10
    assert np.array_equal(pilots.known, known.ravel())
    assert np.array_equal(pilots.values, values.ravel())
    assert pilots_of(otfs.Grid(64, 16, 8)).known.sum() == 17 * 16


@pytest.mark.parametrize("option", ["guard=32", "guard=1.5", "db=loud", "doppler=-1", "width=3"])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"impulse:{option}.*{option.split('=')[0]}"):
        pilots_of(otfs.Grid(64, 16, 8), f"impulse:{option}")


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
@pytest.mark.parametrize("options", ["", ":doppler=6"])
def test_each_estimator_finds_the_channel_and_the_noise(guard, estimator, options):
    grid = otfs.Grid(64, 32, 8, guard)
    pilots = pilots_of(grid, "impulse:db=30" + options)
    channel, sent, heard = estimated(pilots, estimator, paths_in_bins(grid, [0, 3, -2]), 0.01, 4)
    assert error(channel.apply(sent), heard) < 0.025
    assert channel.noise_var.mean() == pytest.approx(0.01, rel=0.25)


def test_the_threshold_keeps_a_path_just_above_it_and_drops_one_just_below():
    grid = otfs.Grid(64, 128, 8)
    pilots, paths = pilots_of(grid, "impulse:db=40"), otfs.Paths([1, 0.03], [0, 4], [0, 0])
    for sigmas, expected in ((26, 0.03), (34, 0)):  # the second path stands 30 over the noise
        channel, *_ = estimated(pilots, "threshold", paths, 0.01, 1, sigmas=sigmas)
        assert abs(channel.taps()[0, 0, 0, 0, 0, 4:]).sum() == pytest.approx(expected, abs=0.003)


def test_between_doppler_bins_paths_leaves_a_tenth_of_the_thresholds_error():
    grid = otfs.Grid(128, 64, 8)
    pilots, paths = pilots_of(grid, "impulse:db=25"), paths_in_bins(grid, [0.5, 2.3, -1.6])
    errors = []
    for estimator in ESTIMATORS:
        channel, sent, heard = estimated(pilots, estimator, paths, 0.03)
        errors.append(error(channel.apply(sent), heard) ** 2)
    assert errors[1] < errors[0] / 10


def test_paths_follows_dense_scattering():
    pilots = pilots_of(otfs.Grid(512, 16, 36), "impulse:db=35")
    paths = otfs.fading_paths("eva", 7.68e6, 500, 4e9, 0)
    channel, sent, heard = estimated(pilots, "paths", paths, 0.006, 1)
    assert np.mean(abs(channel.apply(sent) - heard) ** 2) < 0.006


class Chirp(otfs.Pilots):
    def place(self):
        known, values = np.zeros((2, self.grid.doppler_bins, self.grid.delay_bins), complex)
        known[:, :24], values[0, 8:16] = 1, 5 * np.exp(1j * np.pi * np.arange(8) ** 2 / 8)
        return known.real, values


class Scattered(otfs.Pilots):
    def place(self):
        shape, rng = (self.grid.doppler_bins, self.grid.delay_bins), np.random.default_rng(0)
        return rng.random(shape) < 0.4, 2 * np.exp(2j * np.pi * rng.random(shape))


@pytest.mark.parametrize(("scheme", "most"), [(Chirp, 0.03), (Scattered, 0.08), ("periodic", 0.03)])
def test_paths_serves_any_known_cells(scheme, most):
    grid = otfs.Grid(64, 32, 8)
    pilots = pilots_of(grid, scheme)
    paths, rng = paths_in_bins(grid, [0.5, 2.3, -1.6], (0, 3, 6)), np.random.default_rng(0)
    sent = np.where(pilots.known, pilots.values, qpsk(rng, grid))
    heard = otfs.apply_channel(otfs.modulate(grid, sent), paths)
    body = np.pad(heard + air.noise(rng, heard.size, 0.01), (pilots.lead, pilots.tail))
    channel = otfs.estimators.paths(body[None, None], pilots).channel
    assert error(channel.apply(sent[None, None])[0, 0], otfs.demodulate(grid, heard)) < most


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("value", [0, np.nan])
def test_silence_gives_a_finite_channel(estimator, value):
    pilots = pilots_of(B200.grid)
    samples = np.full((1, 1, pilots.body_len), value, np.complex64)
    channel = getattr(otfs.estimators, estimator)(samples, pilots).channel
    assert not channel.taps().any()
    assert 0 < channel.noise_var[0] < 1e-9


@pytest.mark.parametrize(
    ("parts", "estimator", "message"),
    [
        ({"waveform": "ofdm"}, "paths", "cells of the waveform otfs"),
        ({"waveform": "afdm", "pilots": "impulse"}, None, "cells of the waveform otfs"),
        ({"waveform": "otsm", "pilots": "impulse"}, "threshold", "cells of the waveform otfs"),
        ({}, "threshold", "needs impulse pilots"),
        ({"pilots": "none"}, "paths", "not all zero"),
        ({"pilots": "impulse"}, "threshold:sigmas=-1", "sigmas must be"),
        ({"pilots": "impulse"}, "paths:max_paths=65", "max_paths must be"),
    ],
)
def test_an_estimator_says_what_it_cannot_serve(parts, estimator, message):
    with pytest.raises(ValueError, match=message):
        otfs.receive(otfs.Link(B200.grid, **parts), np.zeros(100), estimator=estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("preset", ["b200", "default"])
def test_packets_cross_two_radios_with_the_usual_impulse(preset, estimator):
    usual, rng = otfs.Link.preset(preset), np.random.default_rng(0)
    link = otfs.Link(usual.grid, usual.spacing_hz, pilots="impulse")
    packets = [rng.bytes(link.payload_bytes("16qam-1/2")) for _ in range(3)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bursts = otfs.transmit(link, packets, "16qam-1/2", amplitude=0.35)
    rays = [(0, 0, 300), (-5, 3.4 / link.chip_rate, -700)]
    samples = air.rays(rng, air.padded(rng, bursts), link.sample_rate, rays)
    samples = air.radios(rng, samples, link.sample_rate, 15, 5e3, 5)
    assert [each.data for each in otfs.receive(link, samples, estimator=estimator)] == packets


@pytest.mark.parametrize(
    ("db", "amplitude", "message"),
    [(26.4, 0.25, None), (26.6, 0.25, "will clip"), (28.3, 0.1, None), (28.6, 0.1, "may blank")],
)
def test_an_impulse_is_said_to_be_too_strong_just_when_it_is(db, amplitude, message):
    link = otfs.Link(B200.grid, pilots=f"impulse:db={db}")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        bursts = otfs.transmit(link, [b"x"], amplitude=amplitude)
    assert [message in str(each.message) for each in said] == [True] * bool(message)
    first = 2 * (link.layout.preamble.size + 8 + 8 + 31)  # after the filter's delay and the prefix
    peaks = abs(bursts[first :: 2 * 72][:32])
    assert (peaks.mean() > 0.9999) == (message == "will clip")
