# SPDX-License-Identifier: GPL-3.0-or-later
"""Satellites, trains and vehicles, against closed forms and through the link."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.channels.changing import random_moment, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import oracle

LIGHT, EARTH, GRAVITY = 299_792_458, 6371e3, 3.986004418e14


def frequency_hz(samples, rate):
    return np.angle(samples[1:] * samples[:-1].conj()).astype(float) * rate / (2 * np.pi)


def test_a_single_tap_follows_the_standards_trajectory():
    rate, speed, top_hz = 2e4, 300 / 3.6, 750
    paths = otfs.fading_paths("hst", rate, 300, top_hz * LIGHT / speed)
    out = otfs.apply_channel(np.ones(int(16 * rate)), paths)
    gone = speed * (np.arange(out.size - 1) + 0.5) / rate % 600
    ahead = np.where(gone <= 300, 150 - gone, gone - 450)
    assert np.abs(frequency_hz(out, rate) - top_hz * ahead / np.hypot(2, ahead)).max() < 0.2
    assert np.abs(np.abs(out) - 1).max() < 1e-4


@pytest.mark.parametrize("gone_m", [3, 200, 350, 697, 1e6])
def test_the_network_has_the_standards_powers_shifts_and_delays(gone_m):
    rate, speed = 3e7, 500 / 3.6
    paths = otfs.fading_paths("hst-sfn", rate, 500, 870 * LIGHT / speed).at(gone_m / speed * rate)
    masts = 700 * (gone_m // 700 + np.arange(-1, 3)) + 150j - gone_m
    masts, order = masts[::-1], np.argsort(-paths.dopplers)
    powers = np.abs(paths.gains[order]) ** 2
    assert np.allclose(powers / powers.sum(), np.abs(masts) ** -2 / np.sum(np.abs(masts) ** -2))
    assert np.allclose(paths.dopplers[order] * rate, 870 * np.cos(np.angle(masts)))
    assert np.allclose(paths.delays[order] / rate * LIGHT, np.abs(masts) - 150)


def test_a_tone_through_the_network_is_the_sum_of_four_masts_with_no_click():
    rate, speed, carrier, tone = 4e6, 500 / 3.6, 2e9, 3e5
    paths = otfs.fading_paths("hst-sfn", rate, 500, carrier).advanced(697 / speed * rate)
    time = np.arange(170_000) / rate
    sent = np.exp(2j * np.pi * tone * time)
    out = otfs.apply_channel(sent, paths)[50:]
    gone = 697 + speed * time[50:, None]
    distances = np.abs(700 * (gone // 700 + np.arange(-1, 3)) + 150j - gone)
    cycles = carrier * distances / LIGHT + tone * ((distances - 150) / LIGHT + 3 / rate)
    gains = np.exp(-2j * np.pi * cycles) / distances
    expected = sent[50:] * gains.sum(axis=1) / np.linalg.norm(gains, axis=1)
    away = np.abs(gone[:, 0] - 700) > 1
    scale = np.vdot(expected[away], out[away]) / np.vdot(expected[away], expected[away])
    assert 1 < scale.real < 1.06 and np.abs(out - scale.real * expected)[away].max() < 0.02
    assert np.abs(np.diff(out / sent[50:])).max() < 2e-3  # the standard's own step is 0.1


def test_the_network_has_unit_power_over_a_pass():
    rng, train = np.random.default_rng(0), otfs.fading_paths("hst-sfn", 7.68e6, 500, 4e9)
    draws = [snapshot(train, rng, 8768) for _ in range(400)]
    assert np.mean([np.sum(np.abs(p.taps(0)) ** 2) for p in draws]) == pytest.approx(1, abs=0.02)
    assert max(p.length for p in draws) == train.length == 40


def flown(height_m, seconds):
    """The distance and elevation of a body that Newton's law moves from the zenith on."""
    radius = EARTH + height_m
    flight = solve_ivp(
        lambda _, y: [y[1], -GRAVITY * y[0] / abs(y[0]) ** 3],
        (0, seconds.max()),
        [1j * radius, np.sqrt(GRAVITY / radius) + 0j],
        t_eval=seconds,
        rtol=1e-12,
        atol=1e-9,
    )
    seen = flight.y[0] - 1j * EARTH
    return np.abs(seen), np.degrees(np.angle(seen))


@pytest.mark.parametrize("height_km", [600, 1200])
def test_the_shift_and_the_clock_follow_an_orbit(height_km):
    rate, carrier, tone = 1e3, 1e7, 200.0
    seconds = np.arange(300_000) / rate
    distances, elevations = flown(1e3 * height_km, seconds)
    for start in (0, 100_000):
        more = {"orbit_km": height_km, "elevation_deg": 180 - elevations[start]}
        paths = otfs.fading_paths("awgn", rate, 0, carrier, **more)
        time, delays = (
            seconds[: seconds.size - start],
            (distances[start:] - distances[start]) / LIGHT,
        )
        out = otfs.apply_channel(np.exp(2j * np.pi * tone * time), paths)
        expected = np.exp(2j * np.pi * (tone * (time - delays) - carrier * delays))
        assert np.abs(out - expected)[30:-30].max() < 2e-3


def test_a_pass_has_the_figures_of_tr_38_821_and_goes_on_for_ever():
    rate = 2e6
    paths = otfs.fading_paths("awgn", rate, 0, 2e10, elevation_deg=0)
    ppm = [paths.at(second * rate).dopplers[0] * rate / 2e4 for second in range(0, 3400, 2)]
    assert 23 < ppm[0] < 24 and -24 < min(ppm) < -23  # 24 and 0.27, on an Earth that turns
    assert np.abs(np.diff(ppm)).max() / 2 == pytest.approx(0.27, rel=0.1)


@pytest.mark.parametrize(
    ("shift_hz", "clock_ppm"), [(48e3, None), (-48e3, None), (0, 24), (9e3, 0)]
)
def test_a_given_shift_rate_and_clock(shift_hz, clock_ppm):
    rate, carrier, change, tone = 2e5, 2e9, -540, -7e4
    more = {"doppler_hz": shift_hz, "doppler_rate_hz_s": change, "clock_ppm": clock_ppm}
    time = np.arange(300_000) / rate
    channel = otfs.Channel(otfs.fading_paths("awgn", rate, 0, carrier, **more))
    out = channel(np.exp(2j * np.pi * tone * time))
    time = np.arange(out.size) / rate
    cycles = shift_hz * time + change * time**2 / 2
    early = cycles / carrier if clock_ppm is None else clock_ppm * 1e-6 * time
    assert np.abs(out - np.exp(2j * np.pi * (cycles + tone * (time + early))))[30:].max() < 2e-3
    assert out.size + early[-1] * rate + channel.pending == pytest.approx(300_000, abs=1.1)


def test_a_frame_at_a_given_time_meets_the_streams_channel():
    for name, more in [("hst-sfn", {}), ("ntn-tdl-b", {"clock_ppm": 0})]:
        paths = otfs.fading_paths(name, 1e6, 300, 2e9, 1, **more)
        sent = oracle.gaussian(np.random.default_rng(0), 60_000)
        frame = otfs.apply_channel(sent[50_001:], paths.advanced(50_001))
        assert oracle.error(frame[20:], otfs.apply_channel(sent, paths)[50_021:]) < 1e-4


def test_random_moments_cover_the_pass_unless_one_is_given():
    rng = np.random.default_rng(0)
    for more, least, most in [({}, 9e4, 9.3e4), ({"elevation_deg": 30}, 0, 0)]:
        paths = otfs.fading_paths("ntn-tdl-a", 1e6, 0, 2e9, 1, **more)
        shifts = [random_moment(paths, rng).at(0).dopplers[0] * 1e6 for _ in range(50)]
        assert least <= np.ptp(shifts) <= most
        assert not snapshot(paths, rng, 1000).dopplers.any()


# TR 38.811 scales each table to a delay spread of 1, and states the K-factor of the first tap.
@pytest.mark.parametrize(
    ("letter", "k_db"), [("a", None), ("b", None), ("c", 10.224), ("d", 11.707)]
)
def test_ntn_profiles_have_their_delay_spread_and_k_factor(letter, k_db):
    paths = otfs.fading_paths(f"NTN-TDL-{letter}", 1e9, 3, 2e9, 0, 300e-9).at(0)
    power = np.abs(paths.gains) ** 2 / np.sum(np.abs(paths.gains) ** 2)
    assert np.sqrt(np.cov(paths.delays, aweights=power, ddof=0)) == pytest.approx(300, rel=0.002)
    if k_db:
        first = np.sort(power[paths.delays == 0])
        assert 10 * np.log10(first[-1] / first[:-1].sum()) == pytest.approx(k_db, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "delays_ns", "powers_db", "edges_hz"),
    [
        ("rural-los", [83, 183], [-14, -17], [492, -295]),
        ("urban-approaching", [117, 183, 333], [-8, -10, -15], [236, -157, 492]),
        ("urban-crossing", [267, 400, 533], [-3, -5, -10], [295, -98, 591]),
        ("highway-los", [100, 167, 500], [-10, -15, -20], [689, -492, 886]),
        ("highway-nlos", [200, 433, 700], [-2, -5, -7], [689, -492, 886]),
    ],
)
def test_vehicles_have_one_sided_spectra(name, delays_ns, powers_db, edges_hz):
    paths = otfs.fading_paths(f"v2v-{name}", 1e9, seed=0, rays=8, whole_delays=True)
    taps = paths.taps(np.arange(4096) * 5e5)[:, [0, *delays_ns]]
    spectra = np.abs(np.fft.fft(taps * np.hanning(4096)[:, None], axis=0)) ** 2
    powers, hertz = spectra.sum(axis=0), np.fft.fftfreq(4096, 5e-4)
    assert np.ptp(np.abs(taps[:, 0])) < 1e-9
    assert np.mean(np.abs(taps) ** 2, axis=0).sum() == pytest.approx(1, abs=0.02)
    assert np.allclose(10 * np.log10(powers[1:] / powers[0]), powers_db, atol=0.3)
    for spectrum, edge_hz in zip((spectra / powers).T[1:], edges_hz, strict=True):
        assert spectrum[np.abs(hertz / edge_hz - 0.5) < 0.52].sum() > 0.999
        assert spectrum @ hertz / edge_hz == pytest.approx(2 / np.pi, abs=0.05)


SERIES = "time_s,delay_s,doppler_hz,gain_real,gain_imag\n0,0,90,1,0\n0,3.3e-6,-50,0,1\n.01,0,9,1,1"


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    file = tmp_path_factory.mktemp("paths") / "series.csv"
    file.write_text(SERIES)
    return file


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(["hst", "hst-sfn", "ntn-tdl-d", "eva", "series"]),
    st.sampled_from([(1, 1), (2, 2)]),
    st.sampled_from([2.1e5, 1e6, 3e7]),
    st.lists(st.integers(0, 20_000) | st.integers(0, 30), max_size=6),
    st.integers(0, 99),
)
def test_output_does_not_depend_on_the_cuts(series, name, shape, rate, cuts, seed):
    rng, more = np.random.default_rng(seed), {"antennas": shape[0], "streams": shape[1], "rays": 2}
    paths = otfs.fading_paths(series if name == "series" else name, rate, 500, 4e9, rng, **more)
    paths, sent = random_moment(paths, rng), oracle.gaussian(rng, shape[1], 20_000).squeeze()
    channel = otfs.Channel(paths, 0.1, 7)
    pieces = [channel(piece) for piece in np.split(sent, sorted(cuts), axis=-1)]
    assert np.array_equal(np.concatenate(pieces, axis=-1), otfs.Channel(paths, 0.1, 7)(sent))


@pytest.mark.parametrize(
    ("name", "speed_kmh", "carrier_hz", "start_s", "more"),
    [
        ("ntn-tdl-c", 3, 2e10, 0, {"doppler_hz": 480e3, "doppler_rate_hz_s": -5400}),
        ("ntn-tdl-d", 3, 2e10, 0, {"elevation_deg": 170}),
        ("ntn-tdl-a", 120, 2e9, 0, {"elevation_deg": 90}),
        ("ntn-tdl-b", 120, 2e9, 0, {}),
        ("hst", 500, 4e9, 1.075, {}),  # beside a mast
        ("hst-sfn", 500, 4e9, 2.52, {}),  # between two
        ("hst-sfn", 500, 4e9, 5.035, {}),  # beside one
        ("v2v-highway-nlos", 0, 5.9e9, 0, {}),
    ],
)
def test_the_link_delivers_through_each(name, speed_kmh, carrier_hz, start_s, more):
    link, packets = otfs.Link(), [bytes([number]) * 800 for number in range(8)]
    paths = otfs.fading_paths(name, link.sample_rate, speed_kmh, carrier_hz, 1, **more)
    paths = paths.advanced(start_s * link.sample_rate)
    sent = np.pad(otfs.transmit(link, packets), 500)
    got = otfs.receive(link, otfs.apply_channel(sent, paths, link.noise_var(20), seed=2))
    assert [packet.data for packet in got] == packets
    offsets_hz = [packet.frequency_offset_hz for packet in got]
    if "doppler_hz" in more:
        assert np.allclose(offsets_hz, 480e3, atol=150)
    if name == "hst":
        assert offsets_hz[0] > 400 and offsets_hz[-1] < -300


@pytest.mark.parametrize(
    ("name", "more", "message"),
    [
        ("ntn-tdl-a", {"carrier_hz": 3e10}, "orbit_km gives a Doppler shift of up to 69"),
        ("ntn-tdl-a", {"doppler_hz": 1, "orbit_km": 600}, "not both"),
        ("ntn-tdl-a", {"orbit_km": 600e3}, "orbit_km must be"),
        ("ntn-tdl-a", {"elevation_deg": 181}, "from 0 to 180"),
        ("ntn-tdl-a", {"doppler_hz": 401e3}, "doppler_hz must be"),
        ("ntn-tdl-a", {"clock_ppm": 201}, "-200 to 200"),
        ("hst", {"orbit_km": 600}, "not for a train"),
        ("hst", {"speed_kmh": None}, "speed_kmh must be"),
        ("hst-sfn", {"mast_spacing_m": 1e5, "sample_rate": 1e8}, "delay past 16384"),
        ("eva", {"mast_spacing_m": 500}, "for the profiles hst and hst-sfn"),
        ("v2v-highway-los", {"sample_rate": 1e3}, "half the sample_rate"),
        ("ntn-a", {}, "did you mean 'ntn-tdl-a'"),
    ],
)
def test_bad_arguments_are_named(name, more, message):
    with pytest.raises(ValueError, match=message):
        otfs.fading_paths(name, **{"sample_rate": 1e6, "speed_kmh": 3, "carrier_hz": 2e9} | more)
