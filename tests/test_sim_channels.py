# SPDX-License-Identifier: GPL-3.0-or-later
"""Bare frames, tables of paths, channels that outlast the guard, and the whole link."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.experiment import sending
from gnuradio.otfs.experiment.channel_draws import paths_on_air
from gnuradio.otfs.experiment.delay_profile import MAX_ROWS, DelayProfile
from gnuradio.otfs.experiment.propagation import known_channel
from gnuradio.otfs.experiment.settings import Settings
from scipy import stats
from support import oracle

BARE = {"pilots": "none", "header": False, "mcs": "qpsk", "detector": "mmse", "workers": 1}
TINY = {"delay_bins": 8, "doppler_bins": 8, "guard_len": 2}
STILL = {"doppler_hz": 0, "fading": False}
TABLE = oracle.ROOT / "examples" / "sweeps" / "paths.csv"


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_bare_frames_of_any_waveform_and_guard_meet_the_closed_form(guard):
    options = {"waveform": "otfs ofdm afdm otsm", "channel": "awgn", "snr": 3, "frames": 100}
    for point in otfs.simulate(**BARE, **TINY, **options, guard=guard)["points"]:
        assert point["bits"] == 100 * 2 * (48 if guard == "zp" else 64)
        expected = stats.norm.sf(10 ** (3 / 20)) * point["bits"]
        assert abs(point["bit_errors"] - expected) < 3.5 * np.sqrt(expected)


def test_a_coded_frame_without_a_header_fills_the_grid():
    options = BARE | {"mcs": "qpsk-1/2", "detector": "turbo", "guard": "rcp", "channel": "awgn"}
    low, high = otfs.simulate(**options, preset="b200", snr=[0, 2.5], frames=20)["points"]
    assert (low["fer"], high["fer"], high["bits"]) == (1, 0, 20 * (2048 - 32))


def test_a_table_gives_the_paths_that_it_lists():
    settings, rng = Settings(channel=TABLE, whole_delays=True), np.random.default_rng(0)
    drawn = [settings.draw_paths(500, rng) for _ in range(2000)]
    powers = np.array([abs(paths.gains) ** 2 for paths in drawn])
    hertz = np.array([paths.dopplers for paths in drawn]) * 7.68e6
    listed = 10 ** (np.array([0, -4.5, -9]) / 10)
    assert powers.mean(axis=0) == pytest.approx(listed / listed.sum(), rel=0.07)
    assert powers.std(axis=0) / powers.mean(axis=0) == pytest.approx([0, 1, 1], abs=0.1)
    assert hertz[:, :2] == pytest.approx(np.tile([850, -620], (2000, 1)))
    assert hertz[:, 2].std() == pytest.approx(500 / 3.6 * 4e9 / 3e8 / np.sqrt(2), rel=0.03)
    assert Settings(channel=TABLE).draw_paths(500, 0).delays == pytest.approx([0, 2.9952, 8.9856])


@pytest.mark.parametrize(
    "text",
    [
        "Measured in March\n\nTap;Delay (ns);Power [dB]\n1;0;0\n2;390;-4,5\n;;\n",
        "# a comment\ndelay (\u00b5s)\tpower_db\n0\t0\n0.39\t\u22124.5\n",
        "#,delay,power-db,notes\n1,0,,direct\n2,390 ns,-4.5 dB,a wall\n",
        "delay_ns  power_db\n0  0\n390  -4.5\n",
    ],
)
def test_a_table_is_read_however_it_was_typed(text, tmp_path):
    (tmp_path / "p.csv").write_bytes(text.encode("utf-16"))
    rows = [{"delay_s": 0}, {"delay_s": 3.9e-7, "power_db": -4.5}]
    assert Settings(channel=tmp_path / "p.csv").channel == DelayProfile.from_rows(rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n100,-3", "must name its columns"),
        ("delay_ns,power\n0,1", "did you mean 'power_db'"),
        ("delay_ns,power_db\n0,0\n100,-3,5", "line 3 has a value with no column"),
        ("delay_ns;power_db\n0;-4,5\n1.170;-3", "line 3: '1.170' is ambiguous"),
        ("delay_ns,power_db\n0,0\n#N/A,-3", "line 3: delay_ns"),
        ("delay\n0\n300", "line 3: delay must be"),
        ("delay_bins,doppler_hz,doppler_bins\n0,1,1", "has both"),
        ("delay_bins,doppler_hz\n0,31k", "gives a Doppler shift of 31000 Hz"),
        ("delay_bins\n" + "0\n" * (MAX_ROWS + 1), "1 to 1024 paths"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_table_is_named(text, message, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        Settings(channel=tmp_path / "p.csv")


def test_the_largest_table_runs_and_is_never_pooled_with_another(tmp_path):
    rows = [{"delay_bins": n % 3} for n in range(MAX_ROWS)]
    options = BARE | TINY | {"snr": 10, "frames": 2, "out": tmp_path / "r.json"}
    assert otfs.simulate(**options, channel=rows)["complete"]
    with pytest.raises(ValueError, match="another table of paths"):
        otfs.simulate(**options, channel=rows[1:])


@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_all_that_a_short_guard_lets_in_is_counted_as_noise(guard, monkeypatch, caplog):
    """The detector's residual, given the true cells, is the other symbols' and frames' echo."""
    rows = [{"delay_bins": 0, **STILL}, {"delay_bins": 6, "doppler_bins": 0.7, "fading": False}]
    sent, residuals, claimed = [], [], []
    through = sending.through_channel
    monkeypatch.setattr(sending, "through_channel", lambda *a: sent.append(a[1]) or through(*a))

    def detect(received, channel, prior):
        cells = channel.waveform.demodulate(sent[-1])[None]
        residuals.append(np.mean(abs(received - channel.apply(cells)) ** 2))
        claimed.append(channel.noise_var[0])
        return received, None

    options = BARE | {"detector": detect, "snr": 100, "frames": 50}
    otfs.simulate(**options, delay_bins=16, doppler_bins=4, guard_len=2, guard=guard, channel=rows)
    echo = 0.5 * 4 / (16 if guard in ("cp", "zp") else 64)  # 4 samples, at half the power
    assert claimed == pytest.approx([echo] * 50)
    assert np.mean(residuals) == pytest.approx(echo, rel=0.15)
    assert "a guard_len of 6 would cover them" in caplog.text


def test_an_echo_from_beyond_the_symbol_is_only_noise():
    waveform = Settings(**TINY, pilots="none", header=False, mcs="qpsk").link.parts[0]
    paths = otfs.Paths([1, 0.5], [0, 20], [0, 0])
    channel = known_channel(waveform.build(otfs.Grid(8, 8, 2)), paths, 0.01)
    assert channel.noise_var == pytest.approx([0.26])
    assert channel.matrix()[0] == pytest.approx(np.eye(64), abs=1e-5)


def test_measured_paths_are_replayed_and_their_results_outlive_the_file(tmp_path):
    file, options = tmp_path / "m.csv", BARE | TINY | {"snr": 3, "out": tmp_path / "r.json"}
    file.write_text("time_s,delay_s,doppler_hz,gain_real,gain_imag\n0,0,0,3,0\n1,0,0,0,1\n")
    first = otfs.simulate(**options, channel=file, frames=300)
    snrs = 10**0.3 * np.array([9, 1]) / 5
    assert first["points"][0]["ber"] == pytest.approx(stats.norm.sf(snrs**0.5).mean(), rel=0.12)
    file.write_text(file.read_text().replace(",3,", ",2,"))
    with pytest.raises(ValueError, match=r"made with channel m\.csv"):
        otfs.simulate(**options, channel=file, frames=301)
    file.unlink()
    assert otfs.simulate(tmp_path / "r.json") == first
    with pytest.raises(ValueError, match="name it yourself"):
        otfs.simulate(tmp_path / "r.json", frames=301)


@pytest.mark.parametrize("whole_link", [False, True])
@pytest.mark.parametrize("channel", ["ntn-tdl-c", "hst", "hst-sfn", "v2v-highway-los"])
def test_satellites_trains_and_vehicles_carry_packets(channel, whole_link):
    options = {"channel": channel, "whole_link": whole_link, "carrier": "2G", "speed": 300}
    low, high = otfs.simulate(**options, guard_len=44, snr=[-6, 15], frames=3, workers=1)["points"]
    assert (low["fer"], high["fer"]) == (1, 0)


def test_only_the_whole_link_meets_a_satellites_shift():
    options = {"preset": "b200", "channel": "awgn", "doppler_hz": "490k", "carrier": "20G"}
    options |= {"snr": 15, "frames": 2, "workers": 1}
    fers = [otfs.simulate(**options, whole_link=w)["points"][0]["fer"] for w in (False, True)]
    assert fers == [0, 1]


def test_antennas_combine_as_the_closed_forms_of_rayleigh_fading_say():
    options = BARE | TINY | {"channel": [{"delay_bins": 0, "doppler_hz": 0}], "snr": 6}
    options |= {"antennas": "1 2", "frames": 250}
    one, two, both = otfs.simulate(**options | {"detector": "zf"}, streams="1 2")["points"]

    def rayleigh(snr):
        return (1 - np.sqrt(snr / (2 + snr))) / 2

    p = rayleigh(10**0.6)
    assert one["ber_low"] < p < one["ber_high"]
    assert two["ber_low"] < p**2 * (3 - 2 * p) < two["ber_high"]
    assert both["ber_low"] < rayleigh(10**0.6 / 2) < both["ber_high"]  # each has half the power
    assert both["bits"] == 2 * one["bits"]
    alike = otfs.simulate(**options | {"antennas": 2}, correlation="high")["points"][0]
    assert alike["ber"] > 1.5 * two["ber"]


@pytest.mark.parametrize("options", [{}, {"whole_link": True}, {"csi": "ideal", "guard_len": 6}])
def test_two_streams_carry_twice_the_bits(options):
    common = {"preset": "b200", "antennas": 3, "streams": "1 2", "speed": 100, "workers": 1}
    one, two = otfs.simulate(**common, **options, snr=12, frames=4)["points"]
    assert one["fer"] == two["fer"] == 0 and two["bits"] > 2 * one["bits"]


WHOLE = {"preset": "b200", "whole_link": True, "workers": 1}


def test_the_whole_link_is_within_a_decibel_of_the_closed_form():
    options = {"channel": "awgn", "mcs": "qpsk", "detector": "mmse", "snr": 7, "frames": 20}
    faults = {"frequency_offset_hz": "20k", "clock_offset_ppm": 40, "dc_offset": 0.02}
    for point in otfs.simulate(**WHOLE, **options, **faults, waveform="otfs ofdm")["points"]:
        assert stats.norm.sf(10 ** (7 / 20)) < point["ber"] < stats.norm.sf(10 ** (6 / 20))


def test_the_channel_on_the_air_has_unit_power_in_the_band():
    settings = Settings(channel=[{"delay_bins": 0.25, **STILL}])
    paths = paths_on_air(settings, 0, np.random.default_rng(0))
    response = np.fft.fft(paths.taps([0])[0], 64)
    assert abs(np.r_[response[:16], response[-16:]]) == pytest.approx(np.ones(32), abs=0.02)


def test_frames_that_are_never_found_are_counted():
    (point,) = otfs.simulate(**WHOLE, snr=-25, frames=8)["points"]
    assert (point["frames_missed"], point["frame_errors"], point["header_errors"]) == (8, 8, 0)
    assert point["ber"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"frequency_offset_hz": "900k"},
        {"clock_offset_ppm": 5000},
        {"linewidth_hz": 2000},
        {"iq_imbalance_db": 4},
        {"dc_offset": 1},
        {"rx_gain_db": 18},
        {"backoff_db": -3},
        {"tone_db": 30, "tone_hz": "100k"},
        {"band_db": 0, "band_width_hz": "1M"},
        {"pulse_db": 10, "pulse_duty": 0.5},
    ],
    ids=str,
)
def test_each_fault_reaches_the_receiver(fault):
    options = {"channel": "awgn", "mcs": "256qam-5/6", "detector": "mmse", "snr": 35, "frames": 3}
    assert otfs.simulate(**WHOLE, **options, **fault)["points"][0]["fer"] == bool(fault)
