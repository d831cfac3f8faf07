# SPDX-License-Identifier: GPL-3.0-or-later
"""Numbers as radio engineers type them."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from .terminal import log

_PREFIXES = {"k": 3, "K": 3, "M": 6, "G": 9, "g": 9, "m": -3, "u": -6, "n": -9}
_LOOKALIKES = str.maketrans("\u2212\u2013\u00b5\u03bc", "--uu")  # minus, en dash, micro, mu
_NUMBER = re.compile(r"([+-]?(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d{1,4})?)\s*(.*)")
_LONGEST_TEXT = 200


class _Unit(NamedTuple):
    examples: str
    spellings: Mapping[str, int | Fraction]  # in lower case, each with its size in the unit itself
    prefixes: dict[str, int]  # that may stand before a spelling, each with its power of ten


# Nobody means millihertz by "915 mhz" or megaseconds by "5 MS", so here the case is forgiven.
_LARGE = {"k": 3, "m": 6, "g": 9}
_SMALL = {"m": -3, "u": -6, "n": -9}
_HERTZ = ("hz", "hertz")
_UNITS = {
    "": _Unit("1000, 1e3 or 1k", {}, {}),
    "Hz": _Unit("2450000000, 2.45e9, 2.45G or 2.45 GHz", dict.fromkeys(_HERTZ, 1), _LARGE),
    "S/s": _Unit(
        "7680000, 7.68e6, 7.68M or 7.68 MS/s",
        dict.fromkeys(("s/s", "sps", "sa/s", "samp/s", "sample/s", "samples/s", *_HERTZ), 1),
        _LARGE,
    ),
    "s": _Unit(
        "2.5, 2.5 s, 100 ns or 3 min",
        dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1)
        | dict.fromkeys(("min", "mins", "minute", "minutes"), 60)
        | dict.fromkeys(("h", "hour", "hours"), 3600),
        _SMALL,
    ),
    "dB": _Unit("20, -3.5 or 20 dB", {"db": 1}, {}),
    "km/h": _Unit(
        "120, 120 km/h or 30 m/s",
        dict.fromkeys(("km/h", "kmh", "kph", "kmph", "km/hr"), Fraction(1))
        | {"m/s": Fraction("3.6"), "mph": Fraction("1.609344")},
        {},
    ),
}


def quantity(text: str, unit: str = "") -> float:
    """Read `2.45G`, `2.45 GHz`, `2.45e9` or `2450000000`, which are all the same value.

    Args:
        unit: of the result: "Hz", "S/s", "s", "dB", "km/h", any other symbol, or "" for a plain
            number. The text may leave it out. A unit of another kind is refused, and so is a
            comma, which is a decimal point to some and separates thousands for others.
    """
    kind = _UNITS.get(unit) or _Unit(f"10, 1e3 or 10 {unit}", {unit.lower(): 1}, {})
    found = _NUMBER.fullmatch(text.translate(_LOOKALIKES).strip()[: _LONGEST_TEXT + 1])
    scale = _scale(found[2], kind) if found and len(found[0]) <= _LONGEST_TEXT else None
    try:
        value = float(Fraction(Decimal(found[1])) * scale) if found and scale else math.nan
    except ArithmeticError:
        value = math.nan
    if math.isfinite(value):
        return value
    advice = ""
    if "," in text:
        advice = ": write a point for decimals, and nothing between thousands"
    elif found and not scale and is_unit(found[2]):
        advice = f": its unit must be {unit}" if unit else ": it takes no unit"
    raise ValueError(f"{text!r:.60} is not a number such as {kind.examples}{advice}")


class Magnitude(NamedTuple):
    """How large a frequency of some kind is, so that a forgotten prefix is noticed."""

    unit: str
    prefixes: str  # that may have been forgotten, the likeliest first
    refused_under: float
    doubted_under: float = 0.0


CARRIER = Magnitude("Hz", "GM", 1e5)
SPACING = Magnitude("Hz", "k", 125, 1e3)
SAMPLE_RATE = Magnitude("S/s", "M", 1e3)


def frequency(given: str | float, kind: Magnitude) -> float:
    """As `quantity`, but refuse a value such as a carrier of 2.4, unless its unit is written."""
    value = quantity(given, kind.unit) if isinstance(given, str) else given
    found = _NUMBER.fullmatch(str(given).strip())
    if 0 < value < max(kind[2:]) and not (found and len(found[2]) > 1):
        digits = found[1] if found else f"{value:g}"
        prefix = kind.prefixes[0 if float(digits) < 100 else -1]
        message = (
            f"{given} means {value:g} {kind.unit}: did you mean {digits}{prefix}? "
            f"If not, write {value:g}{kind.unit}"
        )
        if value < kind.refused_under:
            raise ValueError(message)
        log.warning("%s", message)
    return value


def is_unit(word: str) -> bool:
    """Whether `word` is a unit of any kind, such as "dB" or "kHz", or a prefix alone."""
    word = word.translate(_LOOKALIKES)
    return bool(word) and any(_scale(word, kind) for kind in _UNITS.values())


def _scale(suffix: str, kind: _Unit) -> Fraction | None:
    """What the text after a number multiplies it by; None if that is no unit of this kind."""
    if not suffix or suffix in _PREFIXES:
        return Fraction(10) ** _PREFIXES.get(suffix, 0)
    word = "".join(suffix.lower().split())
    if word in kind.spellings:
        return Fraction(kind.spellings[word])
    if word[0] in kind.prefixes and kind.spellings.get(word[1:]) == 1:
        return Fraction(10) ** kind.prefixes[word[0]]
    return None


def with_prefix(value: float, unit: str) -> str:
    """Write 7680000 and "Hz" as "7.68 MHz"."""
    for prefix, scale in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}"


def counted(count: int, thing: str) -> str:
    """Write "1 path" or "2 paths"."""
    return f"{count} {thing}s" if count > 1 else f"{count} {thing}"
