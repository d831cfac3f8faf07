"""Opens gr-uhd's blocks, and checks that the device did what it was asked."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..common.checks import real_number
from . import virtual

_log = logging.getLogger(__name__)

RATE_TOLERANCE = 1e-6  # less than two crystals differ by
FREQUENCY_TOLERANCE_HZ = 100.0
MAX_FREQUENCY_ERROR_HZ = 10e3  # beyond this the device is refused: it would radiate elsewhere
GAIN_TOLERANCE_DB = 0.51  # half of the coarsest common step


@dataclass(frozen=True)
class RadioSettings:
    """One direction of a radio. A setting that is None stays as the device has it.

    `device` is UHD's device arguments, such as "type=b200", or "virtual[,key=value...]".
    """

    device: str
    frequency_hz: float
    sample_rate: float
    gain_db: float | None = None
    antenna: str | None = None
    lo_offset_hz: float = 0.0
    clock_source: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.device, str):
            raise ValueError(f"device must be text such as 'type=b200', not {self.device!r}")
        if self.frequency_hz is None:
            raise ValueError(
                "frequency_hz is missing, and a radio has no default: "
                "give a frequency that you are allowed to use"
            )
        real_number("frequency_hz", self.frequency_hz, 1, 1e12)
        real_number("sample_rate", self.sample_rate, 1, 1e10)
        real_number("lo_offset_hz", self.lo_offset_hz, -1e9, 1e9)
        if self.gain_db is not None:
            real_number("gain_db", self.gain_db, -200, 200)
        for name in ("antenna", "clock_source"):
            if not isinstance(getattr(self, name), str | None):
                raise ValueError(f"{name} must be a name or None, not {getattr(self, name)!r}")


@dataclass(frozen=True)
class RadioState:
    """What a device is really set to, with a sentence for each difference from the request."""

    sample_rate: float
    frequency_hz: float
    gain_db: float
    mismatches: tuple[str, ...]


def open_sink(settings: RadioSettings, length_tag: str = "packet_len") -> Any:
    """Return a tuned `uhd.usrp_sink` for bursts marked by `length_tag` ("" for a plain stream).

    Mismatches are logged as warnings; `read_back` returns them with the true sample rate.
    """
    return _open(settings, "usrp_sink", length_tag)


def open_source(settings: RadioSettings) -> Any:
    """Return a tuned `uhd.usrp_source`. Mismatches are reported as by `open_sink`."""
    return _open(settings, "usrp_source")


def read_back(block: Any, settings: RadioSettings) -> RadioState:
    """Ask the device behind `block` for its true settings and compare them with `settings`."""
    rate, frequency, gain = block.get_samp_rate(), block.get_center_freq(0), block.get_gain(0)
    mismatches = []
    if abs(rate / settings.sample_rate - 1) > RATE_TOLERANCE:
        mismatches.append(
            f"sample rate mismatch: asked for {settings.sample_rate / 1e6:.9g} Msamples/s, but the "
            f"device runs at {rate / 1e6:.9g}. It divides its master clock "
            f"({block.get_clock_rate(0) / 1e6:.9g} MHz) by a whole number: add master_clock_rate= "
            "with a multiple of the rate to the device arguments, choose a link whose rate the "
            "device has, or resample"
        )
    if abs(frequency - settings.frequency_hz) > FREQUENCY_TOLERANCE_HZ:
        mismatches.append(_frequency_mismatch(block, settings))
    if settings.gain_db is not None and abs(gain - settings.gain_db) > GAIN_TOLERANCE_DB:
        span = block.get_gain_range(0)
        mismatches.append(
            f"gain mismatch: asked for {settings.gain_db:g} dB, but the device set {gain:g}. "
            f"Choose a gain from {span.start():g} to {span.stop():g} dB"
        )
    return RadioState(rate, frequency, gain, tuple(mismatches))


def verify(block: Any, settings: RadioSettings) -> None:
    """Refuse a device that is tuned elsewhere, and log its other mismatches. For stock blocks."""
    state = read_back(block, settings)
    if abs(state.frequency_hz - settings.frequency_hz) > MAX_FREQUENCY_ERROR_HZ:
        raise ValueError(_frequency_mismatch(block, settings))
    for mismatch in state.mismatches:
        _log.warning("%s", mismatch)


def _frequency_mismatch(block: Any, settings: RadioSettings) -> str:
    span = block.get_freq_range(0)
    return (
        f"frequency mismatch: asked for {settings.frequency_hz / 1e6:.10g} MHz, but the device "
        f"tuned to {block.get_center_freq(0) / 1e6:.10g}. Give frequency_hz in hertz, from "
        f"{span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz"
        + (", or a smaller lo_offset_hz" if settings.lo_offset_hz else "")
    )


def _open(settings: RadioSettings, kind: str, *extra: str) -> Any:
    arguments = virtual.device_arguments(settings.device)
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise ValueError(f"a radio needs GNU Radio with UHD support (gr-uhd): {error}") from None
    try:
        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        block = getattr(uhd, kind)(arguments, stream, *extra)
        _configure(block, settings, uhd.tune_request(settings.frequency_hz, settings.lo_offset_hz))
        verify(block, settings)
    except (RuntimeError, LookupError, OSError) as error:
        raise ValueError(_explain(settings.device, error)) from None
    return block


def _configure(block: Any, settings: RadioSettings, tune_request: Any) -> None:
    if settings.clock_source is not None:
        source = _offered("clock_source", settings.clock_source, block.get_clock_sources(0))
        block.set_clock_source(source, 0)
    block.set_samp_rate(settings.sample_rate)
    block.set_center_freq(tune_request, 0)
    if settings.antenna is not None:
        block.set_antenna(_offered("antenna", settings.antenna, block.get_antennas(0)), 0)
    if settings.gain_db is not None:
        block.set_gain(settings.gain_db, 0)


def _offered(name: str, value: str, choices: Sequence[str]) -> str:
    """Return the device's own spelling of `value`."""
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise ValueError(f"{name} must be one of {', '.join(choices)} on this device; not {value!r}")


def _explain(device: str, error: Exception) -> str:
    reason = " ".join(str(error).split())
    if "No devices found" not in reason:
        return f"cannot use the radio {device!r}: {reason}"
    if virtual.is_virtual(device):
        return (
            "UHD cannot reach the virtual radio: install uhd-soapysdr, and call "
            "gnuradio.otfs.radio.virtual.make_findable() before any other device is opened"
        )
    return (
        f"no radio matches the device {device!r}: check its power and cable, and that no other "
        "program holds it. uhd_find_devices lists what is connected; 'virtual' needs no hardware"
    )
