# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0
from support import oracle
from support.oracle import error


@pytest.mark.parametrize("doppler", [0, 2e-4, 0.01, 0.5])
def test_whole_delays_follow_the_equation(doppler, instruction_set):
    rng = np.random.default_rng(0)
    paths, samples = oracle.random_paths(rng, 9, doppler), oracle.gaussian(rng, 2, 1100)
    taps = oracle.whole_delay_taps(paths, 1100)
    assert error(paths.taps(np.arange(1100)), taps) < 1e-12
    assert error(otfs.apply_channel(samples, paths), samples @ oracle.convolution(taps).T) < 1e-6


@pytest.mark.parametrize("frequency", [-0.3, 0.02, 0.2])
def test_fractional_delay_of_a_tone(frequency):
    paths = otfs.Paths([1, 0.5j, -0.3], [0.5, 2.27, 4], [1e-3, -2e-3, 0])
    assert (paths.latency, paths.length) == (3, 10)
    time = np.arange(400)
    late = time[:, None] - paths.delays - 3
    expected = np.exp(2j * np.pi * (frequency + paths.dopplers) * late) @ paths.gains
    actual = otfs.apply_channel(np.exp(2j * np.pi * frequency * time), paths)
    assert np.abs(actual - expected)[10:].max() < 0.015


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3000), max_size=8))
def test_output_does_not_depend_on_the_cuts(cuts):
    paths = otfs.fading_paths("eva", 7.68e6, 500, 4e9, seed=1)
    samples = oracle.gaussian(np.random.default_rng(1), 3000)
    channel = otfs.Channel(paths, 0.1, seed=7)
    pieces = [channel(piece) for piece in np.split(samples, sorted(cuts))]
    assert np.array_equal(np.concatenate(pieces), otfs.apply_channel(samples, paths, 0.1, seed=7))


def test_phase_is_accurate_after_days():
    channel = otfs.Channel(otfs.Paths([1], [0], [2**-12]))
    channel.time = 10**12 // 4096 * 4096
    assert error(channel(np.ones(999)), np.exp(2j * np.pi * np.arange(999) / 4096)) < 1e-6


def test_noise_is_white_circular_and_seeded():
    still = otfs.Paths([1], [0], [0])
    noise = otfs.apply_channel(np.zeros(200_000), still, 0.3, seed=1)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.3, rel=0.01)
    assert abs(np.mean(noise**2)) < 0.003
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 0.003
    assert not np.array_equal(noise[:9], otfs.apply_channel(np.zeros(9), still, 0.3, seed=2))


# The RMS delay spreads that TS 36.101 states; TR 38.901 normalizes its tables to 1.
@pytest.mark.parametrize(
    ("profile", "spread_ns"),
    [("epa", 43), ("EVA", 357), ("etu", 991), *((f"tdl-{k}", 300) for k in "abcde")],
)
def test_profiles_have_their_delay_spread(profile, spread_ns):
    paths = otfs.fading_paths(profile, 1e9, 100, 2e9, seed=0, delay_spread_s=300e-9)
    power = np.abs(paths.gains) ** 2 / np.sum(np.abs(paths.gains) ** 2)
    spread = np.sqrt(power @ paths.delays**2 - (power @ paths.delays) ** 2)
    assert spread == pytest.approx(spread_ns, rel=0.01)


@pytest.mark.parametrize("rays", [1, 16])
def test_fading_has_unit_power_and_the_jakes_correlation(rays):
    rng, times = np.random.default_rng(2), np.array([0, 800, 1600, 2500])
    taps = np.array(
        [otfs.fading_paths("eva", 7.68e6, 500, 4e9, rng, rays=rays).taps(times) for _ in range(600)]
    )
    correlation = np.sum(taps * taps[:, :1].conj(), axis=2).mean(axis=0)
    assert np.abs(correlation - j0(2 * np.pi * 1853.1 / 7.68e6 * times)).max() < 0.06


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs.Paths([1, 1], [0], [0]), "one length"),
        (lambda: otfs.Paths([], [], []), "1 to 4096 paths"),
        (lambda: otfs.Paths([1], [-1], [0]), "delays must be from 0"),
        (lambda: otfs.Paths([1], [1j], [0]), "real numbers"),
        (lambda: otfs.Paths([1], [0], [1850]), "divide hertz by the sample rate"),
        (lambda: otfs.Paths([np.nan], [0], [0]), "gains must be finite"),
        (lambda: otfs.fading_paths("evb", 1e6, 1, 1e9), "did you mean 'eva'"),
        (lambda: otfs.fading_paths("eva", 1e3, 500, 4e9), "half the sample_rate"),
        (lambda: otfs.fading_paths("tdl-a", 1e6, 5, 4e9, delay_spread_s=100), "seconds"),
        (lambda: otfs.fading_paths("eva", 1e6, 1, 1e9, seed=-1), "seed"),
        (lambda: otfs.Channel("eva"), "otfs.fading_paths"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def summed_path_by_path(paths, samples):
    """Whole delays only."""
    out, time = np.zeros(samples.size, complex), np.arange(samples.size)
    for gain, delay, doppler in zip(paths.gains, paths.delays, paths.dopplers, strict=True):
        count = max(samples.size - int(delay), 0)
        turning = np.exp(2j * np.pi * doppler * time[:count])
        out[int(delay) :] += gain * turning * samples[:count]
    return out


def test_the_most_paths_at_the_most_doppler_and_delay():
    rng = np.random.default_rng(3)
    delays = np.append(rng.integers(0, 1500, 4095), 16384)
    paths = otfs.Paths(oracle.gaussian(rng, 4096), delays, np.linspace(-0.5, 0.5, 4096))
    samples = oracle.gaussian(rng, 1500)
    assert error(otfs.apply_channel(samples, paths), summed_path_by_path(paths, samples)) < 3e-6


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from([1, 7, 600]),
    st.sampled_from([3, 2500]),
    st.sampled_from([1e-4, 0.03, 0.2, 0.5]),
    st.lists(st.integers(0, 900), max_size=3),
)
def test_any_paths_act_as_their_taps_say_however_the_stream_is_cut(count, longest, doppler, cuts):
    rng = np.random.default_rng([count, longest])
    delays = np.append(rng.uniform(0, longest, count - 1), 0.3)
    paths = otfs.Paths(oracle.gaussian(rng, count), delays, rng.uniform(-doppler, doppler, count))
    samples, channel = oracle.gaussian(rng, 900), otfs.Channel(paths)
    past = np.append(np.zeros(paths.length), samples)
    inputs = past[paths.length + np.arange(900)[:, None] - np.arange(paths.length)]
    whole = otfs.apply_channel(samples, paths)
    assert error(whole, np.sum(paths.taps(np.arange(900)) * inputs, axis=1)) < 3e-6
    pieces = [channel(piece) for piece in np.split(samples, sorted(cuts))]
    assert np.array_equal(np.concatenate(pieces), whole)


def test_sizes_beyond_the_limits_are_refused():
    many = otfs.Paths(np.ones(4096), np.zeros(4096), np.full(4096, 0.5))
    long, huge = otfs.Paths([1], [16384], [0]), otfs.Grid(2**18, 2, 0)
    for call in (
        lambda: many.taps(np.arange(2**18 + 1)),
        lambda: long.taps(np.arange(2**14)),
        lambda: otfs.equalize(huge, np.zeros(huge.cells), many),
        lambda: otfs.analysis.doppler_delay_response(huge, many),
    ):
        with pytest.raises(ValueError, match="the limits are"):
            call()
    assert otfs.window_weights("rect", 2**24).size == 2**24
    for symbols in (2**24 + 1, 10**9, 0, -1, 2.5):
        with pytest.raises(ValueError, match="symbols must be a whole number from 1 to 16777216"):
            otfs.window_weights("hann", symbols)


@pytest.mark.parametrize("name", ["epa", "eva", "etu", "tdl-a", "tdl-c"])
def test_the_links_half_of_the_band_gains_under_half_a_decibel(name):
    paths = otfs.fading_paths(name, otfs.Link().sample_rate, 0, 4e9, seed=0)
    powers = 0
    for gains in np.diag(paths.gains):
        taps = otfs.Paths(gains, paths.delays, paths.dopplers).taps([0])
        powers += abs(np.fft.fft(taps[0], 512)) ** 2
    assert powers.mean() == pytest.approx(1)
    assert 0 < 10 * np.log10(powers[abs(np.fft.fftfreq(512)) < 0.25].mean()) < 0.5
