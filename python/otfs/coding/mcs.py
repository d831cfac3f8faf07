# SPDX-License-Identifier: GPL-3.0-or-later
"""Modulation and coding schemes, and the numbers that stand for them on the air."""

import functools
from dataclasses import dataclass
from fractions import Fraction

from ..common.checks import one_of
from ..common.names import folded
from ..common.scalars import plain
from .constellation import BITS_PER_SYMBOL

# An id is 8 * (place of the modulation) + (place of the rate). Only ever append to these.
_MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
_RATES = tuple(Fraction(rate) for rate in ("1", "1/3", "1/2", "2/3", "3/4", "5/6"))


@dataclass(frozen=True)
class Mcs:
    """A modulation and a code rate, which is 1 without a code."""

    modulation: str
    rate: Fraction

    def __post_init__(self) -> None:
        object.__setattr__(self, "modulation", one_of("modulation", self.modulation, _MODULATIONS))
        rate = one_of("rate", str(self.rate), map(str, _RATES))
        object.__setattr__(self, "rate", Fraction(rate))

    def __str__(self) -> str:
        return self.name

    def __hash__(self) -> int:
        return self.id

    @functools.cached_property
    def name(self) -> str:
        """Such as "qpsk-1/2" or "16qam-uncoded"."""
        return f"{self.modulation}-{'uncoded' if self.rate == 1 else self.rate}"

    @functools.cached_property
    def id(self) -> int:
        """The six-bit number in a frame's header."""
        return 8 * _MODULATIONS.index(self.modulation) + _RATES.index(self.rate)

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    @staticmethod
    def parse(name: "str | Mcs") -> "Mcs":
        """Look up a name, however spelled. "16-QAM 1/2" is "16qam-1/2"; "16qam" is uncoded."""
        if isinstance(name, Mcs):
            return name
        name = plain(name)
        if isinstance(name, str) and (known := _BY_NAME.get(name) or _SPELLED.get(folded(name))):
            return known
        return _BY_NAME[one_of("mcs", name, _BY_NAME)]

    @staticmethod
    def from_id(id: int) -> "Mcs":
        """Look up the number from a header."""
        try:
            return _BY_ID[id]
        except (KeyError, TypeError):
            raise ValueError(f"id must be an MCS id, one of {list(_BY_ID)}; not {id!r}") from None


ALL_MCS = tuple(Mcs(modulation, rate) for modulation in _MODULATIONS for rate in _RATES)
_BY_NAME = {mcs.name: mcs for mcs in ALL_MCS}
_SPELLED = {folded(mcs.name).removesuffix("uncoded"): mcs for mcs in ALL_MCS}
_BY_ID = {mcs.id: mcs for mcs in ALL_MCS}
