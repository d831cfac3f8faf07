# SPDX-License-Identifier: GPL-3.0-or-later
"""Fits a USRP's master clock and sample rate to a link, before the radio is opened."""

from ..common.checks import real_number, whole_number
from ..common.terminal import log
from ..link.settings import Link, check_link
from . import rates, usrp, virtual
from .arguments import keys_of, with_defaults

_CLOCK_KEY = "master_clock_rate"
# UHD's 16 frames last 16 ms at 2 Msamples/s. Two radios with these fit in the 16 MB that Linux
# allows for all USB transfers.
_USB_FRAMES = {"num_recv_frames": 512, "num_send_frames": 256}
_USB_FRAME_LEN = 2040  # samples
_TEN_GIGABIT_SUBNETS = ("192.168.20.", "192.168.30.", "192.168.40.")  # as the radios are shipped


class RadioPlan:
    """How to open a USRP so that it carries `link`.

    Making one touches no radio, so it can be a variable in GRC. Call `fit()` before the blocks are
    made. Then give `arguments` to the USRP blocks, and `sample_rate` to them and to the OTFS
    transmitter and receiver.

    Args:
        device: UHD's device arguments, or "virtual". A `master_clock_rate`, `num_recv_frames` or
            `num_send_frames` among them is kept.
        link: an `otfs.Link`.
        lo_offset_hz: how far the local oscillator will be tuned from the carrier.
        channels: the most that will stream in one direction; None for the link's streams.
    """

    def __init__(
        self, device: str, link: Link, lo_offset_hz: float = 0.0, channels: int | None = None
    ) -> None:
        self.device = usrp.check_device(device)  # as given, with what `fit` chose
        self.sample_rate = check_link(link).sample_rate
        self.notes: list[str] = []  # what a user should know of the choice
        self.queue_len = 0  # the most samples that a sink may hold in USB transfers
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
        """Find the radio, and choose its master clock, sample rate and buffers.

        Returns:
            This plan, with `arguments` and `sample_rate` set.

        Raises:
            ValueError: if the radio has no rate that can carry the link.
        """
        found, wanted = usrp.discover(self.device), self._link.sample_rate
        if self._channels > 1 and found.get("product", "").lower() in rates.ONE_CHANNEL:
            raise usrp.too_few_channels(self.device, 1)
        names = (found.get(key, "").lower() for key in ("product", "type"))
        family = next((rates.FAMILIES[name] for name in names if name in rates.FAMILIES), None)
        rate = self._rate_by_trial() if family is None else self._rate_in(family)
        self.notes = []
        if not rates.same_rate(rate, wanted):
            self.sample_rate = rate
            self.notes.append(rates.resampling_note(wanted, rate))
        if family and family.cable == "usb":
            self._deepen_buffers()
        elif family and rate * self._channels > rates.GIGABIT_RATE and not _has_fast_port(found):
            self.notes.append(
                f"{rate * self._channels / 1e6:.6g} Msamples/s in all is more than the "
                f"{rates.GIGABIT_RATE / 1e6:g} that 1 GbE carries: unless the radio is on a 10 GbE "
                "port, samples will be lost. Use such a port, or a narrower link"
            )
        for note in self.notes:
            log.warning("%s", note)
        return self

    def _deepen_buffers(self) -> None:
        self.device = with_defaults(self.device, **_USB_FRAMES)
        self.queue_len = round(self._given("num_send_frames", 1, 1e5, "256") or 0) * _USB_FRAME_LEN

    def _rate_in(self, family: rates.Family) -> float:
        rate, clock_hz = self._link.sample_rate, self._given(_CLOCK_KEY, 1e5, 1e10, "30.72e6")
        if len(family.clocks_hz) == 1:
            clock_hz = family.clocks_hz[0]
        elif clock_hz is None:
            clock_hz = rates.best_clock(family, rate, self._reach_hz, self._channels)
            self.device = with_defaults(self.device, **{_CLOCK_KEY: f"{clock_hz:.12g}"})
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

    def _given(self, key: str, low: float, high: float, example: str) -> float | None:
        text = keys_of(self.device).get(key)
        try:
            return None if text is None else real_number(key, float(text), low, high)
        except ValueError:
            raise ValueError(
                f"{key} must be a number written like {example}; not {text!r}"
            ) from None


def _has_fast_port(found: dict[str, str]) -> bool:
    """Whether discovery shows PCIe, an FPGA image with no 1 GbE port, or a 10 GbE address."""
    is_fast_address = found.get("addr", "").startswith(_TEN_GIGABIT_SUBNETS)
    return is_fast_address or "resource" in found or found.get("fpga") == "XG"
