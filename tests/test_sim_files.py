# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings files and results files, well formed and not."""

import codecs
import copy
import json
import shutil

import pytest
import yaml
from gnuradio import otfs
from gnuradio.otfs.experiment.document import parse_document
from gnuradio.otfs.experiment.plot import curve_name, draw
from gnuradio.otfs.experiment.results import Results
from gnuradio.otfs.experiment.settings import Settings, with_known_keys
from gnuradio.otfs.experiment.sweep import Sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import gr_otfs, gr_otfs_json
from support.oracle import ROOT

STORED = ROOT / "tests" / "data" / "ber-results-1.json"  # never to be written again
DOCUMENT = json.loads(STORED.read_text())
KEYS = list(Settings().to_dict())
TEXT = "delay-bins: 128\nspacing: 30k\nmcs: 16-QAM-1/2\nsnr: 10:2:14\ntitle: 500 km/h, 2.5\xa0µs\n"
fuzz = settings(max_examples=300, deadline=None, derandomize=True, database=None)


def read(text):
    return Settings(**with_known_keys(parse_document(text)))


def test_spellings_of_a_number_are_one_value():
    spellings = ["7.68M", "7.68e6", "7680000", "'7680k'", "7.68E+6", "7_680_000"]
    assert {read(f"spacing: {text}\nchannel: awgn").spacing for text in spellings} == {7_680_000}


@pytest.mark.parametrize(
    "text", ["10:2:14", "[10, 12, 14]", "10, 12, 14", "10 12 14 12", "\n- 10\n- 12:2:15"]
)
def test_spellings_of_a_list_are_one_value(text):
    assert read(f"snr: {text}").snr == (10, 12, 14)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
    ],
)
def test_encodings_read_the_same(data, tmp_path):
    (tmp_path / "sweep.yaml").write_bytes(data)
    expected = Settings(128, spacing=3e4, mcs="16qam-1/2", snr=[10, 12, 14], title=TEXT[-17:-1])
    assert Sweep(tmp_path / "sweep.yaml", {}, []).results.settings == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dopler_bins: 16", "did you mean 'doppler_bins'"),
        ("detector: trubo", "did you mean 'turbo'"),
        ("snr: 1\nsnr: 2", "set twice"),
        ("guard-len: 40\nguard_len: 41", "set twice"),
        ("snr: 0:20:2", "FIRST:STEP:LAST"),
        ("snr: 0:1e-9:20", "FIRST:STEP:LAST"),
        ("snr: 16,5", "ambiguous"),
        ("snr:", "at least one value"),
        ("snr: 1\n\tspeed: 2", "line 2"),
        ("snr: &a [1]\nspeed: *a", "alias"),
        ("snr: " + "[" * 5000, "nested"),
        ("", "must hold settings"),
        ("#" * 70_000, "at most 65536"),
        ("snr: 0:0.1:50\nspeed: 0:1:500", "the limit is 10000"),
        ("speed: 100000", "Doppler shift"),
        ("channel: tdl-a\ndelay_spread: 100u", "too many for this grid"),
        ("delay_bins: 8\ndoppler_bins: 8\nguard_len: 2", "pilots 'none' and no header"),
        ("guard: zp", "choose other pilots"),
        ("waveform: otfs\npilots: comb", "need the waveform ofdm"),
        ("estimator: comb", "needs comb pilots"),
        ("pilot_snr: 40", "needs pilots 'impulse'"),
        ("tone_db: 10", "needs whole_link"),
        ("whole_link: yes\ncsi: ideal", "needs csi 'estimated'"),
        ("whole_link: yes\nfrequency_offset_hz: 1G", "frequency_offset_hz must be"),
        ("waveform: afdm:c3=1", "afdm:c3=1"),
        ("frames: 1.5", "whole number"),
        ("references: {a: {1: 30}}", "an error rate"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_settings_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


words = st.sampled_from(
    [*KEYS, "1", "16", "64", "-0", "1e400", "nan", "7.68M", "0:2:9", "1:0:1", "1e308:1e-308:-1e308"]
) | st.sampled_from(["ofdm", "ep", "qpsk", "tdl-e", "tukey:2", "hann", "yes", "ideal", "doppler"])
scalars = words | st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8)
values = st.recursive(
    scalars | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


def is_refused_or_survives_storing(make):
    try:
        results = make()
    except ValueError as error:
        assert str(error).encode(errors="backslashreplace")
        return
    assert Results.from_document(parse_document(results.to_json(), True)) == results
    assert results.to_csv().encode()


@fuzz
@given(st.dictionaries(st.sampled_from(KEYS), values, max_size=2))
def test_any_settings(given):
    is_refused_or_survives_storing(lambda: Results.empty(Settings(**with_known_keys(given))))
    is_refused_or_survives_storing(lambda: Results.empty(read(yaml.safe_dump(given))))


@fuzz
@given(st.lists(words | st.sampled_from([*"\n:[]{},&*!-?|\"'% ", ": ", '"\\U']) | st.text()))
def test_any_text(pieces):
    is_refused_or_survives_storing(lambda: Results.empty(read("".join(pieces))))


@fuzz
@given(st.data())
def test_any_damage_to_a_results_file(data):
    document = copy.deepcopy(DOCUMENT)
    part = data.draw(st.sampled_from([document, document["settings"], *document["points"][:2]]))
    key = data.draw(st.sampled_from(sorted(part)))
    if data.draw(st.integers(0, 4)):
        part[key] = data.draw(values)
    else:
        del part[key]
    text = json.dumps(document)
    is_refused_or_survives_storing(lambda: Results.from_document(parse_document(text, True)))


def test_a_stored_results_file_still_opens(tmp_path):
    path = shutil.copy(STORED, tmp_path)
    opened = gr_otfs_json("ber", path, "--out", tmp_path / "figure.pdf")
    assert opened["version"] == "0.1.0" and len(opened["points"]) == 4
    for point, stored in zip(opened["points"], DOCUMENT["points"], strict=True):
        assert {key: point[key] for key in stored} == pytest.approx(stored)
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / STORED.name).read_bytes() == STORED.read_bytes()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (DOCUMENT, ["--seed", 8], "made with seed 7, not 8"),
        (DOCUMENT, ["--snr", 4], "a point that this sweep lacks"),
        (DOCUMENT | {"version": "0.0.1"}, ["--frames", 99], "counted by gr-otfs 0.0.1"),
        (DOCUMENT | {"format_version": 2}, [], "upgrade"),
        ({"name": "something else"}, [], "not a results file"),
        (json.dumps(DOCUMENT)[:500], [], "cut short"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(content, options, message, tmp_path):
    text, path = content if isinstance(content, str) else json.dumps(content), tmp_path / "r.json"
    path.write_text(text)
    assert message in gr_otfs("ber", STORED, *options, "--out", path, status=2).stderr
    assert path.read_text() == text


def test_the_ceiling_mends_zero_forcing_for_both_waveforms():
    sweep = {"waveform": "otfs ofdm", "detector": "zf", "mcs": "qpsk", "csi": "ideal", "snr": 40}
    capped, exact = (
        otfs.simulate(**sweep, frames=4, workers=1, **ceiling)["points"]
        for ceiling in ({}, {"max_gain_db": "off"})
    )
    assert capped[0]["ber"] < 1e-4 and capped[1]["ber"] < 2e-3
    assert exact[0]["ber"] > 0.1 and exact[1]["ber"] > 10 * capped[1]["ber"]


def test_counts_with_and_without_the_ceiling_are_never_merged(tmp_path):
    path, stored = tmp_path / "r.json", copy.deepcopy(DOCUMENT)
    stored["settings"]["detector"] = ["zf"]
    for point in stored["points"]:
        point["detector"] = "zf"
    path.write_text(json.dumps(stored))
    assert otfs.simulate(path)["settings"]["max_gain_db"] is None
    with pytest.raises(ValueError, match="made with max_gain_db off, not 30"):
        otfs.simulate(out=path, **stored["settings"])
    assert otfs.simulate(out=path, **stored["settings"] | {"max_gain_db": "off"})["complete"]
    # Counts of other detectors go with either.
    for chosen, ceiling in (({}, 30), ({"max_gain_db": "off"}, None)):
        assert otfs.simulate(STORED, **chosen)["settings"]["max_gain_db"] == ceiling


def test_results_of_a_mistyped_carrier_still_open(tmp_path):
    path = tmp_path / "r.json"
    path.write_text(json.dumps(DOCUMENT | {"settings": DOCUMENT["settings"] | {"carrier": 2.4}}))
    assert otfs.simulate(path)["settings"]["carrier"] == 2.4


def test_the_figure_shows_the_counts_and_keeps_text_as_text(tmp_path):
    text = r"_a $\nosuch$ b"
    sweep = Sweep(STORED, {"title": text, "references": {text: {4: 0.5, 30: 0.1}}}, [])
    figure = draw(sweep.results)
    figure.savefig(tmp_path / "figure.png")
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    assert [lines["OTFS"][0], lines["OFDM"][0]] == [p["fer"] for p in DOCUMENT["points"][::2]]
    assert len(figure.axes[0].get_legend().texts) == 3


def test_a_legend_spells_a_waveform_with_its_options_and_leaves_a_users_name():
    names = [curve_name({"waveform": w}, ["waveform"]) for w in ("afdm:c1=1/8:c2=0", "my.py:Wave")]
    assert names == ["AFDM (c1=1/8, c2=0)", "my.py:Wave"]


def test_the_doppler_panel_shows_what_a_window_does():
    figure = draw(Sweep(ROOT / "examples" / "sweeps" / "window.yaml", {}, []).results)
    far = {line.get_label(): line.get_ydata()[0] for line in figure.axes[0].lines}
    assert far["hann"] < far["rect"] - 30


def test_python_names_a_wrong_argument():
    with pytest.raises(ValueError, match="did you mean 'snr'"):
        otfs.simulate(snrs=3)
    with pytest.raises(ValueError, match="not both"):
        otfs.simulate(workers=2, scheduler="tcp://127.0.0.1:1")
