# SPDX-License-Identifier: GPL-3.0-or-later
"""What each setting is called in Python, in GRC, in a settings file and on the command line."""

from typing import NamedTuple

from .units import CARRIER, SPACING, Magnitude, frequency, quantity


class Term(NamedTuple):
    """A setting, beside its name in Python, which is also the id of its field in GRC."""

    words: tuple[str, ...]  # its keys in a settings file, and its options; the usual one first
    unit: str = ""
    magnitude: Magnitude | None = None  # by which a forgotten prefix is noticed

    @property
    def flags(self) -> list[str]:
        """Its options."""
        return [f"--{word.replace('_', '-')}" for word in self.words]

    def number(self, text: str) -> float:
        """Read a value, which may end in its unit."""
        return frequency(text, self.magnitude) if self.magnitude else quantity(text, self.unit)


TERMS = {
    "spacing_hz": Term(("spacing",), "Hz", SPACING),
    "carrier_hz": Term(("carrier", "freq"), "Hz", CARRIER),
    "frequency_hz": Term(("freq",), "Hz", CARRIER),
    "offset_hz": Term(("offset",), "Hz"),
    "lo_offset_hz": Term(("lo_offset",), "Hz"),
    "sample_rate": Term(("rate",), "S/s"),
    "sample_format": Term(("format",)),
    "speed_kmh": Term(("speed",), "km/h"),
    "snr_db": Term(("snr",), "dB"),
    "pilot_snr_db": Term(("pilot_snr",), "dB"),
    "gain_db": Term(("gain",), "dB"),
    "delay_spread_s": Term(("delay_spread",), "s"),
    "lead_in_s": Term(("lead_in",), "s"),
    "period_s": Term(("period",), "s"),
    "start_in_s": Term(("start_in",), "s"),
    "duration_s": Term(("duration",), "s"),
    "idle_s": Term(("idle",), "s"),
    "seconds": Term(("seconds",), "s"),
    "profile": Term(("channel", "paths")),
    "mcs": Term(("mcs", "modulation")),
    "detector": Term(("detector", "method")),
    "device": Term(("usrp",)),
}
_BY_WORD = {each.words[0]: each for each in TERMS.values()}
_UNITS = ("Hz/s", "Hz", "dB", "s", "km", "deg", "ppm")


def term(name: str) -> Term:
    """Look up a name or a usual word. A setting that is not listed has one name everywhere, and
    that ends in its unit."""
    units = (unit for unit in _UNITS if name.endswith(f"_{unit.lower().replace('/', '_')}"))
    return TERMS.get(name) or _BY_WORD.get(name) or Term((name,), next(units, ""))
