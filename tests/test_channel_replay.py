# SPDX-License-Identifier: GPL-3.0-or-later
"""Measured paths, saved and replayed."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.channels.changing import snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle

HEADING = "time_s,delay_s,doppler_hz,gain_real,gain_imag\n"


def replay(folder, text, rate=1e6, encoding="utf-8"):
    (folder / "paths.csv").write_bytes(text.encode(encoding))
    return otfs.fading_paths(str(folder / "paths.csv"), rate)


@pytest.mark.parametrize("rate", [1e6, 7.68e6, 3e7])
def test_extracted_paths_replay_at_any_rate(tmp_path, rate):
    grid, sent = otfs.Grid(), oracle.qpsk(np.random.default_rng(0), 8192)
    truth = otfs.Paths([1, 0.5j], [2, 12], np.array([300, -1200]) / 7.68e6)
    received = otfs.demodulate(grid, otfs.apply_channel(otfs.modulate(grid, sent), truth, 1e-3, 0))
    found = otfs.extract_paths(grid, sent, received, 7.68e6)
    otfs.save_paths(tmp_path / "one.csv", found)
    paths = otfs.fading_paths(tmp_path / "one.csv", rate)
    assert type(paths) is otfs.Paths and paths == otfs.fading_paths(found, rate)
    assert np.allclose(paths.delays / rate, [0, 10 / 7.68e6], atol=2e-9)
    assert np.allclose(paths.dopplers * rate, [300, -1200], atol=5)
    assert paths.gains[1] / paths.gains[0] == pytest.approx(0.5j, abs=0.02)
    assert np.mean(np.abs(paths.taps(np.arange(999) * rate / 1e4)) ** 2) * paths.length == (
        pytest.approx(1, abs=0.01)
    )


def test_a_series_sounds_the_same_when_it_is_replayed(tmp_path):
    link, rate = otfs.Link(), otfs.Link().sample_rate
    sent = np.pad(otfs.transmit(link, [bytes([n]) * 800 for n in range(6)]), (500, 3000))
    train = otfs.fading_paths("hst-sfn", rate, 500, 4e9).advanced(2 * rate)
    fading = np.linspace(1, 0.6, sent.size)
    first = otfs.sound_channel(link, fading * otfs.apply_channel(sent, train, 1e-6, 0), 4)
    otfs.save_paths(tmp_path / "run.csv", first, rate)
    paths = otfs.fading_paths(tmp_path / "run.csv", rate)
    in_memory = otfs.fading_paths(first, rate, sounding_rate=rate)
    assert paths.at(40_000) == in_memory.at(40_000)
    out = otfs.apply_channel(sent, paths.advanced(-500), 1e-6, 0)
    second = otfs.sound_channel(link, out, 4)
    assert len(first) == len(second) == len(otfs.receive(link, out)) == 6
    for before, after in zip(first, second, strict=True):
        for old, new in zip(before.paths[:2], after.paths[:2], strict=True):
            assert new.delay_s == pytest.approx(old.delay_s, abs=1e-8)
            assert new.doppler_hz == pytest.approx(old.doppler_hz, abs=30)
            assert abs(new.gain) == pytest.approx(abs(old.gain), abs=0.03)
    gains_db = [b.level_dbfs - a.level_dbfs for a, b in zip(first, second, strict=True)]
    assert np.ptp(gains_db[:-1]) < 0.2  # the last ends by blending into the first, 4 dB louder


def test_unknown_common_phases_leave_no_fade_and_no_click(tmp_path):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(5))
    rows = [f"{7 + n / 100},1e-6,130,{g.real},{g.imag}\n" for n, g in enumerate(phases)]
    out = otfs.apply_channel(np.ones(180_000), replay(tmp_path, HEADING + "".join(rows[::-1])))
    assert np.abs(out - phases[0] * np.exp(2j * np.pi * 130e-6 * np.arange(out.size))).max() < 1e-4


def test_a_table_of_doppler_shifts_is_one_tone_that_never_fades(tmp_path):
    shifts = 5000 - 9.5 * np.arange(4)
    rows = [f"{1_700_000_000 + n},0,{hertz},1,0\n" for n, hertz in enumerate(shifts)]
    out = otfs.apply_channel(np.ones(4800 * 49), replay(tmp_path, HEADING + "".join(rows), 48e3))
    assert abs(abs(out) - 1).max() < 1e-3
    heard = np.diff(np.unwrap(np.angle(out.astype(complex)))[::48]) * 1000 / (2 * np.pi)
    knots = np.add.outer(np.arange(5), [0, 0.9]).ravel()
    expected = np.interp((np.arange(heard.size) + 0.5) / 1000, knots, np.repeat([*shifts, 5000], 2))
    assert abs(heard - expected).max() < 0.1


@pytest.mark.parametrize("drift_s", [0, 99e-6])
def test_no_path_of_several_fades_as_its_shift_and_delay_change(tmp_path, drift_s):
    rows = []
    for n in range(3):
        pair = [f"{n},{n * drift_s},{3000 - 7.3 * n},1,0\n", f"{n},0.002,{11.9 * n - 3000},0,1\n"]
        rows += pair[:: (-1) ** n] + [f"{n},0.004,0,1e-6,0\n"] * (n == 1)
    paths = replay(tmp_path, HEADING + "".join(rows), 1e5)
    out = otfs.apply_channel(np.ones(200_000), paths)[1000:].reshape(-1, 200)
    tones = np.fft.fft(out * np.hanning(200))
    for band in tones[:, 1:100], tones[:, 101:]:
        assert np.ptp(10 * np.log10(np.sum(abs(band) ** 2, axis=1))) < 0.1
    assert np.unique(paths.at(95_000).delays.round(6))[0] == pytest.approx(
        drift_s * 1e5 / 2, abs=1e-5
    )
    assert np.sum(abs(paths.at(95_000).taps(0)) ** 2) == pytest.approx(1, abs=0.1)


def test_soundings_take_turns_and_the_simulator_draws_each(tmp_path):
    paths = replay(tmp_path, HEADING + "0,0,0,3,0\n0.01,2.5e-6,0,4,0\n")
    sent = oracle.gaussian(np.random.default_rng(0), 30_000)
    out = otfs.apply_channel(sent, paths)
    for start in (0, 10_000, 20_000):
        held = otfs.apply_channel(sent[start : start + 9000], paths.at(start))
        assert oracle.error(out[start + 20 : start + 9000], held[20:]) < 2e-3
    rng = np.random.default_rng(0)
    draws = [snapshot(paths, rng, 30_000) for _ in range(20)]
    powers = {round(np.sum(np.abs(each.taps(0)) ** 2), 6) for each in draws}
    assert len(powers) == 2 and sum(powers) == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "# a drive\r\n\r\nDelay_s, Doppler Hz, gain_real, gain_imag\r\n0, 5, 1, 0\r\n,,,",
            "utf-8-sig",
        ),
        ('"gain_imag";"note";"gain_real";"doppler_hz";"delay_s"\r0;"a; b";2;5;0', "utf-16"),
        (HEADING.replace(",", "\t") + "3\t1E-6\t+5.\t1\t\u22120\n\n", "utf-8"),
        (
            "sep=;\nMy drive, day 2\n\n" + HEADING.replace(",", ";") + "1,250;0,0;5,0;1,5e-3;0",
            "utf-8",
        ),
        ("Route 7\n" + HEADING.replace(",", " ") + "#\n0  0  5  1  0", "utf-8"),
        ("," + HEADING.strip() + ",note,note\n#\n17,0,0,5,1,0,a,b", "utf-8"),
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, text, encoding):
    assert replay(tmp_path, text, encoding=encoding) == otfs.Paths([1], [0], [5e-6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must have the heading"),
        ("time_s,doppler_hz\n0,0", "one column delay_s"),
        (HEADING + "0,0,0,1", "line 2: gain_imag must be a finite number, not ''"),
        (HEADING + "\n0,0,nan,1,0", "line 3: doppler_hz must be a finite number"),
        (HEADING + "0,0,0,0,5,0", "line 2 has a value with no column"),
        (HEADING.replace(",", ";") + "0;0;1,250;1;0", "line 2: '1,250' is ambiguous"),
        (HEADING.replace(",", ";") + "0;0;1.250;0,5;0", "line 2: '1.250' is ambiguous"),
        (HEADING + "#N/A,0,0,1,0\n0,0,0,1,0", "line 2: time_s must be a finite number"),
        (HEADING + "0,0,0,0,0", "no path whose gain"),
        (HEADING + "0,0,0,1,0\n0,300,0,1,0", r"delay_s \(seconds\)"),
        (HEADING + "0,0,6e5,1,0", "half the sample_rate"),
        (HEADING + "0,0,0,1,0\n1e-9,0,0,1,0", "a sample apart"),
        (HEADING + "0,0,0,1,0\n" * 1025, "limits are 50,000 and 1,024"),
        (HEADING + "".join(f"{max(n, 0)},0,0,1,0\n" for n in range(-1023, 3126)), "their product"),
    ],
    ids=range(14),
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        replay(tmp_path, text)


def test_the_most_soundings_and_the_most_paths(tmp_path):
    rows = [f"{n}e-3,0,0,1,0\n" for n in range(50_000)]
    assert replay(tmp_path, HEADING + "".join(rows)).at(49_999e3) == otfs.Paths([1], [0], [0])
    assert len(replay(tmp_path, HEADING + "0,0,0,1,0\n" * 1024 + "0,0,0,0,0")) == 1024
    rows = [f"{max(n, 0)},0,0,1,0\n" for n in range(-1023, 3125)]
    assert len(replay(tmp_path, HEADING + "".join(rows)).at(0)) == 1024


@pytest.mark.parametrize("slot", ["-1,0", "0,1e9", "nan,inf", ","])
def test_a_ray_tracers_unused_slots_change_nothing(tmp_path, slot):
    rays = ["0,31e-6,200,2e-5,0\n", "0,31.4e-6,-100,0,1e-5\n"]
    plain = replay(tmp_path, HEADING + "".join(rays))
    assert replay(tmp_path, HEADING + f"0,{slot},0,0\n".join(rays)) == plain
    blocked = replay(tmp_path, HEADING + "".join(rays) + f"0.01,{slot},0,0\n")
    out = otfs.apply_channel(np.ones(20_000), blocked)
    assert blocked.length == plain.length
    assert abs(out[10:9000]).min() > 0.1 and not out[10_100:18_900].any()


def test_hundreds_of_rays_are_all_replayed(tmp_path):
    rng = np.random.default_rng(0)
    shifts, gains = rng.uniform(-300, 300, 534), oracle.gaussian(rng, 534)
    rays = [f",{n % 9}e-6,{shifts[n]},{gain.real},{gain.imag}\n" for n, gain in enumerate(gains)]
    paths = replay(tmp_path, HEADING + "".join(time + ray for time in "01" for ray in rays))
    since = np.arange(10, 2000)[:, None] - np.arange(534) % 9
    expected = np.exp(2j * np.pi * shifts * 1e-6 * since) @ gains / np.linalg.norm(gains)
    assert oracle.error(otfs.apply_channel(np.ones(2000), paths)[10:], expected) < 1e-4


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.lists(
            st.sampled_from(["0", "0", "1", "1", "-1e-6", "3e-6", "1e-200", "1e29"]),
            min_size=5,
            max_size=5,
        ),
        max_size=3,
    )
)
def test_any_numbers_replay_or_are_refused(tmp_path_factory, rows):
    try:
        paths = replay(tmp_path_factory.mktemp("any"), HEADING + "\n".join(map(",".join, rows)))
    except ValueError:
        return
    assert np.isfinite(otfs.apply_channel(np.ones(50), paths)).all()


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    file = tmp_path / "run.csv"
    otfs.save_paths(file, [(0, 49_100, 1j)], offset_hz=49e3)
    for measured, message in [([], "1 to 250,000 paths"), ([1, 2], "otfs.sound_channel")]:
        with pytest.raises(ValueError, match=message):
            otfs.save_paths(file, measured)
    assert file.read_text() == HEADING + "0.0,0.0,100.0,0.0,1.0\n"


def test_a_table_of_mean_powers_is_told_where_it_goes():
    with pytest.raises(ValueError, match=r"table of mean powers.* gr_otfs ber .* --channel"):
        otfs.fading_paths(oracle.ROOT / "examples/sweeps/paths.csv", 2e6)
