# SPDX-License-Identifier: GPL-3.0-or-later
"""Fits a USRP's master clock and sample rate to a link, before the radio is opened."""

from ..common.checks import real_number, whole_number
from ..common.terminal import log
from ..link.settings import Link, check_link
from . import rates, usrp, virtual

_CLOCK_KEY = "master_clock_rate"


class RadioPlan:
    """How to open a USRP so that it carries `link`.

    Making one touches no radio, so it can be a variable in GRC. Call `fit()` before the blocks are
    made. Then give `arguments` to the USRP blocks, and `sample_rate` to them and to the OTFS
    transmitter and receiver.

    Args:
        device: UHD's device arguments, or "virtual". A `master_clock_rate` among them is kept.
        link: an `otfs.Link`.
        lo_offset_hz: how far the local oscillator will be tuned from the carrier.
        channels: the most that will stream in one direction; None for the link's streams.
    """

    def __init__(
        self, device: str, link: Link, lo_offset_hz: float = 0.0, channels: int | None = None
    ) -> None:
        self.device = usrp.check_device(device)  # as given, with the clock that `fit` chose
        self.sample_rate = check_link(link).sample_rate
        self.notes: list[str] = []  # what a user should know of the choice
        self._link = link
        count = link.streams if channels is None else channels
        self._channels = whole_number("channels", count, 1, usrp.MAX_CHANNELS)
        offset_hz = real_number("lo_offset_hz", lo_offset_hz, -1e9, 1e9)
        self._reach_hz = abs(offset_hz) + link.occupied_hz / 2

    def __repr__(self) -> str:
        return f"{self.sample_rate / 1e6:.6g} Msps"  # short, since GRC draws it on the block

    @property
    def arguments(self) -> str:
        """The device address for a stock USRP block."""
        return virtual.device_arguments(self.device)

    def fit(self) -> "RadioPlan":
        """Find the radio, and choose its master clock and sample rate.

        Returns:
            This plan, with `arguments` and `sample_rate` set.

        Raises:
            ValueError: if the radio has no rate that can carry the link.
        """
        found, wanted = usrp.discover(self.device), self._link.sample_rate
        if self._channels > 1 and found.get("product", "").lower() in rates.ONE_CHANNEL:
            raise ValueError(usrp.too_few_channels(self.device, 1))
        names = (found.get(key, "").lower() for key in ("product", "type"))
        family = next((rates.FAMILIES[name] for name in names if name in rates.FAMILIES), None)
        rate = self._rate_by_trial() if family is None else self._rate_in(family)
        if not rates.same_rate(rate, wanted):
            self.sample_rate = rate
            self.notes = [
                f"sample rate mismatch: this radio does not have the link's {wanted / 1e6:.9g} "
                f"Msamples/s, so it runs at {rate / 1e6:.9g} and the signal is resampled. That "
                "takes processor time; the other end needs no change"
            ]
            log.warning("%s", *self.notes)
        return self

    def _rate_in(self, family: rates.Family) -> float:
        rate, clock_hz = self._link.sample_rate, self._given_clock_hz()
        if len(family.clocks_hz) == 1:
            clock_hz = family.clocks_hz[0]
        elif clock_hz is None:
            clock_hz = rates.best_clock(family, rate, self._reach_hz, self._channels)
            if clock_hz is not None:
                self.device = f"{self.device},{_CLOCK_KEY}={clock_hz:.12g}".lstrip(",")
            elif family.follows_rate:
                return rate
            else:
                clock_hz = family.clocks_hz[0]
        elif family.follows_rate and self._channels > 1 and clock_hz > rates.TWO_CHANNEL_CLOCK_HZ:
            raise ValueError(
                f"with two channels, this radio's {_CLOCK_KEY} is at most "
                f"{rates.TWO_CHANNEL_CLOCK_HZ / 1e6:g}e6: lower it, or leave it out"
            )
        return rates.best_rate(clock_hz, rate, self._link.occupied_hz, family.max_rate)

    def _rate_by_trial(self) -> float:
        """For a radio of no known family: open it for a moment, and see what it makes of a rate."""
        wanted = self._link.sample_rate
        with usrp.explaining(self.device):
            source = usrp.make_block(self.device, "usrp_source")
            source.set_samp_rate(wanted)
            clock_hz = source.get_clock_rate(0)
            if not rates.same_rate(source.get_samp_rate(), wanted) and clock_hz > 0:
                source.set_samp_rate(rates.best_rate(clock_hz, wanted, self._link.occupied_hz))
            return float(source.get_samp_rate())

    def _given_clock_hz(self) -> float | None:
        pairs = (part.partition("=") for part in self.device.split(","))
        text = {key.strip(): value for key, _, value in pairs}.get(_CLOCK_KEY)
        if text is None:
            return None
        try:
            return real_number(_CLOCK_KEY, float(text), 1e5, 1e10)
        except ValueError:
            raise ValueError(
                f"{_CLOCK_KEY} must be in hertz, written like 30.72e6; not {text!r}"
            ) from None
