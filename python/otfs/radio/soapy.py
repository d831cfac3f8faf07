# SPDX-License-Identifier: GPL-3.0-or-later
"""Pluto, HackRF, LimeSDR, bladeRF and RTL-SDR, through gr-soapy, as a `Device`."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import Any

from gnuradio import blocks

from ..common.checks import one_of
from ..common.errors import message_of, naming
from ..link.settings import Link, check_link
from . import rates, usrp, virtual
from .arguments import keys_of
from .device import Device, Direction, Tuning

# A driver's name, and its module.
_MODULES = {
    "bladerf": "SoapyBladeRF (soapysdr-module-bladerf)",
    "hackrf": "SoapyHackRF (soapysdr-module-hackrf)",
    "lime": "LimeSuite (soapysdr-module-lms7)",
    "plutosdr": "SoapyPlutoSDR",
    "rtlsdr": "SoapyRTLSDR (soapysdr-module-rtlsdr)",
}
_USUAL = f"{', '.join(_MODULES)} and {virtual.DRIVER}"
_BUFFER_LEN = 2**17  # a HackRF's, which is the longest
_HACKRF_BUFFERS = 15 + 4  # in its module, and in libhackrf


def _fit(block: Any, link: Link, lo_offset_hz: float, channels: int) -> float:
    """Set a sample rate that the radio offers, and its filter. Return the true rate."""
    width_hz = link.occupied_hz + 2 * abs(lo_offset_hz)
    asked = rates.offered_rate(_spans(block.get_sample_rate_range(0)), link.sample_rate, width_hz)
    for channel in range(channels):
        block.set_sample_rate(channel, asked)
        _set_filter(block, asked, channel)
    rate = block.get_sample_rate(0)
    return asked if rates.same_rate(rate, asked) else rate


def _set_filter(block: Any, sample_rate: float, channel: int) -> None:
    """Choose the narrowest analog filter that passes the usable part of a sample rate.

    A bandwidth of 0 means "automatic" only to some drivers: Pluto and bladeRF take their narrowest.
    """
    if offered := _spans(block.get_bandwidth_range(channel)):
        least_hz = rates.USABLE_BAND * sample_rate
        # A Pluto takes wider filters than it lists.
        block.set_bandwidth(channel, rates.least_offered(offered, least_hz) or least_hz)


def _spans(ranges: Any) -> list[tuple[float, float]]:
    return [(each.minimum(), each.maximum()) for each in ranges]


class SoapyDevice(Device):
    """Most of these radios have no digital oscillator, so the computer undoes an LO offset."""

    buffer_len = _BUFFER_LEN

    @classmethod
    def is_full_duplex(cls, device: str) -> bool:
        return not _is_hackrf(device)

    def _open(self, length_tag: str) -> None:
        """The sink gets no length tag: it would drop a burst whose first write times out."""
        tuning, port, link = self.tuning, self.port, self.link
        settings = usrp.RadioSettings(
            tuning.device,
            tuning.frequency_hz,
            link.sample_rate,
            port.gain_db,
            port.antenna,
            tuning.lo_offset_hz,
            channels=self.channels,
            subdev=port.subdev,
        )
        self.queue_len = _BUFFER_LEN * (_HACKRF_BUFFERS if _is_hackrf(tuning.device) else 2)
        with self._explaining():
            self.block = self._make_block()
            self._check_start()
            self._set_clock_source()
            self.sample_rate = _fit(self.block, link, tuning.lo_offset_hz, self.channels)
            gains, antennas = map(settings.for_each_channel, ("gain_db", "antenna"))
            for channel in range(self.channels):
                self._tune(channel, antennas[channel])
                if gains[channel] is not None:
                    self._set_gain(channel, gains[channel])
            self._check_band()

    def _make_block(self) -> Any:
        try:
            from gnuradio import soapy
        except ImportError as error:
            raise ValueError(f"--soapy needs GNU Radio with gr-soapy: {error}") from None
        keys = _keys(self.tuning.device)
        driver = f"driver={keys.pop('driver')}"
        rest = ",".join(f"{key}={value}" for key, value in keys.items())
        make = soapy.sink if self.direction == "tx" else soapy.source
        return make(driver, "fc32", self.channels, rest, "", [""], [""])

    def _check_start(self) -> None:
        """A source that fails to start would hang the flowgraph."""
        model = _keys(self.tuning.device).get("model", "").lower()
        if self.direction == "rx" and self.channels > 1 and model in ("b210", "x310"):
            raise ValueError(
                f"the virtual {model} starts two channels only at a given time, which gr-soapy "
                "cannot give: use model=ideal, or UHD with its bridge to SoapySDR"
            )

    def _set_clock_source(self) -> None:
        block, wanted = self.block, self.tuning.clock_source
        if wanted is None:
            return
        source = usrp.offered("clock_source", wanted, block.list_clock_sources())
        if block.get_clock_source() != source:
            block.set_clock_source(source)
        if source != "internal":  # its `read_sensor` gives Python a sensor's default value
            self._warn(f"gr-soapy cannot tell whether the clock has locked to its {source} source")

    def _tune(self, channel: int, antenna: str | None) -> None:
        block, tuning = self.block, self.tuning
        wanted_hz = tuning.frequency_hz + tuning.lo_offset_hz
        spans = _spans(block.get_frequency_range(channel))
        is_offered = not spans or any(low <= wanted_hz <= high for low, high in spans)
        if is_offered:  # some drivers read back whatever they were given
            block.set_frequency(channel, wanted_hz)
        error_hz = abs(block.get_frequency(channel) - wanted_hz)
        if not is_offered or error_hz > usrp.MAX_FREQUENCY_ERROR_HZ:
            reach = ", ".join(f"{low / 1e6:g} to {high / 1e6:g}" for low, high in spans)
            raise ValueError(
                f"frequency mismatch: this radio does not tune to {wanted_hz / 1e6:.10g} MHz. "
                + naming(f"Give `frequency_hz` in hertz, from {reach} MHz")
            )
        if antenna is not None:
            block.set_antenna(
                channel, usrp.offered("antenna", antenna, block.list_antennas(channel))
            )

    def _set_gain(self, channel: int, wanted_db: float) -> None:
        block, (lowest, highest) = self.block, self.gain_range_db()
        if self.direction == "rx" and block.has_gain_mode(channel):
            block.set_gain_mode(channel, False)
        block.set_gain(channel, min(max(wanted_db, lowest), highest))  # or gr-soapy sets none
        if abs(block.get_gain(channel) - wanted_db) > usrp.GAIN_TOLERANCE_DB:
            self._warn(
                f"gain mismatch: asked for {wanted_db:g} dB, but the device set "
                f"{block.get_gain(channel):g}. Its gains go in steps from {lowest:g} to "
                f"{highest:g} dB"
            )

    def _check_band(self) -> None:
        link, width_hz = self.link, self.link.occupied_hz + 2 * abs(self.tuning.lo_offset_hz)
        if self.sample_rate < width_hz:
            raise ValueError(rates.too_slow(width_hz, self.sample_rate))
        if self.sample_rate != link.sample_rate and not self.tuning.lo_offset_hz:
            self._warn(rates.resampling_note(link.sample_rate, self.sample_rate))
        if 0 < (filter_hz := self.block.get_bandwidth(0)) < width_hz:
            self._warn(
                f"the radio's analog filter is {filter_hz / 1e6:g} MHz wide, and cuts into the "
                f"{width_hz / 1e6:g} that the signal needs: choose a narrower link or LO offset"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """Meanwhile, turn the errors of gr-soapy and the driver into advice."""
        device = self.tuning.device
        try:
            yield
        except (RuntimeError, LookupError, OSError, ValueError) as error:
            reason = " ".join(str(error).split())
            if few := re.search(r"Only (\d+) channels", reason):
                if few[1] != "0":
                    raise usrp.too_few_channels(device, int(few[1])) from None
                verb = "transmit" if self.direction == "tx" else "receive"
                reason = f"the radio {device!r} cannot {verb}"
            elif "no match" in reason:
                reason = _not_found(device)
            elif not isinstance(error, ValueError):
                reason = f"cannot use the radio {device!r}: {reason}"
            elif message_of(error).settings:
                raise
            raise ValueError(reason) from None

    def _between(self) -> list[Any]:
        if not self.tuning.lo_offset_hz:
            return []
        turn = 2 * math.pi * self.tuning.lo_offset_hz / self.sample_rate
        return [blocks.rotator_cc(turn if self.direction == "rx" else -turn)]

    def gain_range_db(self) -> tuple[float, float]:
        return _spans([self.block.get_gain_range(0)])[0]

    def set_gain_db(self, gain_db: float) -> None:
        for channel in range(self.channels):
            self.block.set_gain(channel, gain_db)

    def describe(self) -> dict[str, Any]:
        block = self.block
        return {
            "device": self.tuning.device,
            "channels": self.channels,
            "frequency_hz": block.get_frequency(0) - self.tuning.lo_offset_hz,
            "sample_rate": self.sample_rate,
            "gain_db": self.gain_db(),
            "antenna": block.get_antenna(0),
            "clock_source": block.get_clock_source(),
            "bandwidth_hz": block.get_bandwidth(0),
        }


class SoapyPlan:
    """The sample rate and the filter with which a SoapySDR radio carries `link`.

    Making one touches no radio, so it can be a variable in GRC. Call `fit()` before the blocks are
    made. Then give `sample_rate` to the Soapy block and to the OTFS transmitter or receiver, and
    `bandwidth_hz` to the Soapy block.

    Args:
        device: SoapySDR's device arguments, such as "driver=hackrf".
        link: an `otfs.Link`.
        direction: "tx" or "rx".
    """

    def __init__(self, device: str, link: Link, direction: Direction) -> None:
        self._device, self._link = usrp.check_device(device), check_link(link)
        self._direction: Direction = (
            "tx" if one_of("direction", direction, ("tx", "rx")) == "tx" else "rx"
        )
        self.sample_rate = self.bandwidth_hz = link.sample_rate

    def __repr__(self) -> str:
        return f"{self.sample_rate / 1e6:.6g} Msps"  # short, since GRC draws it on the block

    def fit(self, frequency_hz: float) -> "SoapyPlan":
        """Open the radio for a moment, and choose among what it offers. Nothing is sent.

        Args:
            frequency_hz: the carrier.

        Returns:
            This plan, with `sample_rate` and `bandwidth_hz` set.

        Raises:
            ValueError: if the radio is not found, or cannot carry the link at that frequency.
        """
        radio = SoapyDevice(Tuning(self._device, frequency_hz), self._link, self._direction, 1)
        self.sample_rate = radio.sample_rate
        self.bandwidth_hz = radio.block.get_bandwidth(0) or radio.sample_rate
        return self


def _keys(device: str) -> dict[str, str]:
    """The device's arguments. A first word with no `=` is the driver."""
    keys = keys_of(virtual.soapy_arguments(device))
    first = next(iter(keys), "")
    if first and "driver" not in keys and not keys[first]:
        del keys[first]
        keys["driver"] = first
    if not keys.get("driver"):
        raise ValueError(
            f"--soapy needs a driver, as in driver=hackrf. The usual ones are {_USUAL}"
        )
    return keys


def _is_hackrf(device: str) -> bool:
    """Or its model. gr-soapy does not say which radios are half duplex."""
    keys = _keys(device)
    return "hackrf" in (keys["driver"], keys.get("model"))


def _not_found(device: str) -> str:
    driver = _keys(device)["driver"]
    if driver in _MODULES:
        cure = f"that {_MODULES[driver]} is installed"
    else:
        cure = f"the driver's name: the usual ones are {_USUAL}"
    return (
        f"no radio matches the device {device!r}: check its cable and permissions, that no other "
        f"program holds it, and {cure}. SoapySDRUtil --find lists what is connected"
    )
