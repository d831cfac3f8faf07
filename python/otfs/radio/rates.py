# SPDX-License-Identifier: GPL-3.0-or-later
"""The master clocks of the USRP families, and the sample rate that suits a link on each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

RATE_TOLERANCE = 1e-6  # less than two crystals differ by
USABLE_BAND = 0.8  # of a sample rate: the rest is for the skirts of the radio's filters
_MAX_FREE_CLOCK_HZ = 61.44e6
TWO_CHANNEL_CLOCK_HZ = 30.72e6  # the most of those: an AD9361's channels share one data port
ONE_CHANNEL = ("b200", "b200mini", "b205mini")  # products
GIGABIT_RATE = 25e6  # samples of 4 bytes a second, over all channels, that 1 GbE carries
# A CIC filter divides the clock by up to 128, and each of two half-band filters by 2.
_DIVISORS = (*range(1, 128), *range(128, 256, 2), *range(256, 513, 4))


class Family(NamedTuple):
    """What a kind of USRP offers."""

    clocks_hz: tuple[float, ...] = ()  # the default first; none if any up to 61.44 MHz will do
    max_rate: float = math.inf  # that its cable carries; UHD accepts more, and loses samples
    follows_rate: bool = False  # whether UHD itself fits the clock to the sample rate
    cable: str = "ethernet"  # or "usb"


_B200 = Family(follows_rate=True, cable="usb")
_N210 = Family((100e6,), GIGABIT_RATE)
_X310 = Family((200e6, 184.32e6))
_N310 = Family((125e6, 122.88e6, 153.6e6))
# By the `product` or the `type` that UHD's discovery gives, in lower case.
FAMILIES = {
    "b200": _B200,
    "b210": _B200,
    "e3xx": Family(),
    "usrp2": _N210,
    "n210": _N210,
    "x300": _X310,
    "x310": _X310,
    "n300": _N310,
    "n310": _N310,
    "n320": Family((245.76e6, 250e6, 200e6)),
}


def same_rate(one: float, other: float) -> bool:
    """Whether two rates are equal for all purposes of a link."""
    return abs(one / other - 1) <= RATE_TOLERANCE


def best_rate(clock_hz: float, rate: float, width_hz: float, max_rate: float = math.inf) -> float:
    """The sample rate to ask of a radio with this clock, for a signal made at `rate`.

    That is `rate` if the radio has it. Otherwise it is the next above, or else the next below that
    holds `width_hz`. Odd divisors come last: they bypass the half-band filters, so the band droops.
    """
    offered = [divisor for divisor in _DIVISORS if clock_hz / divisor <= max_rate]
    if any(same_rate(clock_hz / divisor, rate) for divisor in offered):
        return rate

    def rank(divisor: int) -> tuple[bool, bool, float]:
        excess = clock_hz / divisor - rate
        return divisor > 1 and divisor % 2 == 1, excess < 0, abs(excess)

    wide_enough = [divisor for divisor in offered if USABLE_BAND * clock_hz / divisor >= width_hz]
    if not wide_enough:
        raise ValueError(
            f"the link is {width_hz / 1e6:.6g} MHz wide and needs at least "
            f"{width_hz / USABLE_BAND / 1e6:.6g} Msamples/s, but with a master clock of "
            f"{clock_hz / 1e6:.9g} MHz this radio gives at most "
            f"{min(clock_hz, max_rate) / 1e6:.9g}: choose a narrower link, or a higher "
            "master_clock_rate if the radio has one"
        )
    return clock_hz / min(wide_enough, key=rank)


def best_clock(family: Family, rate: float, reach_hz: float, channels: int = 1) -> float:
    """The master clock to ask for. Some radios keep the one that their last user chose.

    `reach_hz` is how far from the local oscillator the signal extends: at most half the clock.
    Two `channels` halve the fastest clock of a B210.
    """
    if family.clocks_hz:

        def rank(clock_hz: float) -> tuple[bool, bool]:
            divisor = round(clock_hz / rate)
            is_exact = divisor in _DIVISORS and same_rate(clock_hz / divisor, rate)
            return not is_exact, is_exact and divisor > 1 and divisor % 2 == 1

        return min(family.clocks_hz, key=rank)
    most_hz = _MAX_FREE_CLOCK_HZ if channels == 1 else TWO_CHANNEL_CLOCK_HZ
    if rate > most_hz:
        return most_hz
    # UHD takes the highest power of two that fits, but 1 in place of 2.
    multiple = 2 ** math.floor(math.log2(most_hz / rate))
    own_hz = rate * (1 if multiple == 2 else multiple)
    if family.follows_rate and multiple in _DIVISORS and reach_hz <= own_hz / 2:
        return own_hz
    even = (divisor for divisor in _DIVISORS if divisor == 1 or divisor % 2 == 0)
    return rate * max(divisor for divisor in even if rate * divisor <= most_hz)


def least_offered(spans: Sequence[tuple[float, float]], least: float) -> float | None:
    """The lowest value from `least` up that lies in one of the `spans`."""
    return min((max(low, least) for low, high in spans if high >= least), default=None)


def offered_rate(spans: Sequence[tuple[float, float]], rate: float, width_hz: float) -> float:
    """As `best_rate`, for a radio that lists the `spans` of its rates."""
    least = width_hz / USABLE_BAND
    wanted = rate * math.ceil(least / rate)
    highest = max((high for _, high in spans), default=wanted)
    if highest < least:
        raise ValueError(too_slow(width_hz, highest))
    return least_offered(spans, wanted) or highest


def too_slow(width_hz: float, rate: float) -> str:
    """The refusal of a radio that gives at most `rate`."""
    return (
        f"the link is {width_hz / 1e6:.6g} MHz wide, with any LO offset, and needs at least "
        f"{width_hz / USABLE_BAND / 1e6:.6g} Msamples/s, but this radio gives at most "
        f"{rate / 1e6:.9g}: choose a narrower link, such as the preset b200"
    )


def resampling_note(wanted: float, rate: float) -> str:
    """The warning that a radio runs at `rate`."""
    return (
        f"sample rate mismatch: this radio does not have the link's {wanted / 1e6:.9g} "
        f"Msamples/s, so it runs at {rate / 1e6:.9g} and the signal is resampled. That "
        "takes processor time; the other end needs no change"
    )
