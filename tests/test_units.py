# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers and names as people type them."""

import random

import pytest
from gnuradio.otfs.coding.mcs import ALL_MCS, Mcs
from gnuradio.otfs.common.checks import one_of
from gnuradio.otfs.common.units import quantity, with_prefix


@pytest.mark.parametrize("text", ["7.68M", "7.68e6", "7680000", " 7680k ", "0.00768G", "7_680_000"])
def test_spellings_of_one_value(text):
    assert quantity(text) == 7680000


@pytest.mark.parametrize(
    ("unit", "value", "texts"),
    [
        ("Hz", 2.45e9, ["2.45GHz", "2.45 ghz", "2.45G", "2450 MHz", "2450mhz", "2.45\u00a0GHz"]),
        ("Hz", -15e3, ["-15 kHz", "-15KHZ", "\u221215k", "-15000 Hz"]),
        ("S/s", 2e6, ["2 MS/s", "2Msps", "2 MSPS", "2 MHz", "2000 kS/s", "2 Msamples/s"]),
        ("s", 3e-7, ["300ns", "0.3 \u00b5s", "0.3us", "300n", "3e-4 ms"]),
        ("s", 90, ["90 s", "1.5 min", "0.025h", "90 seconds"]),
        ("dB", -3.5, ["-3.5dB", "-3.5 db"]),
        ("km/h", 108, ["108 km/h", "108kph", "30 m/s"]),
        ("ppm", 20, ["20", "20 ppm"]),
    ],
)
def test_units_are_read(unit, value, texts):
    assert [quantity(text, unit) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    "text",
    ["", "M", "fast", "nan", "inf", "1,5", "1,000", "1e999", "1 000", "10\u00b2", "1e", "2kk"],
)
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        quantity(text)


@pytest.mark.parametrize(
    ("text", "unit"),
    [("3 dB", "Hz"), ("2 MS/s", "Hz"), ("5 kHz", "s"), ("1 Hz", ""), ("9 s", "dB")],
)
def test_a_wrong_unit_is_refused(text, unit):
    with pytest.raises(ValueError, match="unit"):
        quantity(text, unit)


def test_any_text_gives_a_number_or_a_clear_error():
    rng = random.Random(1)
    for _ in range(3000):
        text = "".join(rng.choices("0123456789" * 2 + ".,eE+-_ kMGHzs/", k=rng.randint(1, 8)))
        try:
            expected = float(text)
        except ValueError:
            expected = None
        try:
            value = quantity(text, "Hz")
        except ValueError as error:
            assert "not a number" in str(error)
            assert expected is None or "e" in text.lower()  # a huge exponent
        else:
            assert expected in (None, value)


def test_prefix_is_written():
    assert with_prefix(15.36e6, "Hz") == "15.36 MHz"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *[("B200", "b200"), ("QPSK", "qpsk"), ("4-QAM", "qpsk"), ("ZF", "zf")],
        *[("16-QAM", "16qam"), ("QAM16", "16qam"), ("Zero forcing", "zf")],
        *[("one-tap", "one_tap"), ("TDL-A", "tdl-a"), ("tdl_a", "tdl-a"), (" TDLA ", "tdl-a")],
    ],
)
def test_names_are_forgiven(text, name):
    assert one_of("x", text, ["b200", "qpsk", "16qam", "zf", "one_tap", "tdl-a"]) == name


def test_a_wrong_name_gets_the_nearest():
    with pytest.raises(ValueError, match="did you mean 'one_tap'"):
        one_of("x", "One-Top", ["zf", "one_tap"])


def test_every_mcs_is_found_as_a_paper_writes_it():
    for mcs in ALL_MCS:
        assert Mcs.parse(mcs.name.upper().replace("-", " ").replace("QAM", "-QAM")) is mcs
    assert Mcs.parse("QAM-64").name == "64qam-uncoded"
