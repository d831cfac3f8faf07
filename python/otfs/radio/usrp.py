# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens gr-uhd's blocks, and checks that the device did what it was asked."""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..channels.matrix import MAX_ANTENNAS
from ..common.checks import real_number, whole_number
from ..common.errors import TooFewChannelsError, bad_setting, naming
from ..common.terminal import log
from . import virtual
from .arguments import keys_of
from .rates import same_rate

_UNLOCKED = (
    "the radio's clock did not lock to {}: check that the reference is connected and on, "
    "or use the clock source 'internal'"
)

MAX_CHANNELS = MAX_ANTENNAS
FREQUENCY_TOLERANCE_HZ = 100.0
MAX_FREQUENCY_ERROR_HZ = 10e3  # beyond this the device is refused: it would radiate elsewhere
GAIN_TOLERANCE_DB = 0.51  # half of the coarsest common step
LOCK_TIMEOUT_S = 5.0
GPSDO_LOCK_TIMEOUT_S = 30.0
_TWINRX_CLOCK_HZ = 200e6


@dataclass(frozen=True)
class RadioSettings:
    """One direction of a radio. A setting that is None stays as the device has it.

    Args:
        device: UHD's device arguments, such as "type=b200", or "virtual[,key=value...]".
        frequency_hz: the carrier.
        sample_rate: in samples a second.
        gain_db: one for all channels, or a list of one for each.
        antenna: a port such as "RX2", or a list of one for each channel.
        lo_offset_hz: how far the local oscillator is tuned from the carrier.
        clock_source: "internal", "external" or "gpsdo".
        signal_width_hz: lets the checks of `lo_offset_hz` allow for the edges of the signal.
        channels: how many stream at once.
        subdev: which front ends they are, such as "B:0" or "A:A A:B".
    """

    device: str
    frequency_hz: float
    sample_rate: float
    gain_db: float | Sequence[float] | None = None
    antenna: str | Sequence[str] | None = None
    lo_offset_hz: float = 0.0
    clock_source: str | None = None
    signal_width_hz: float = 0.0
    channels: int = 1
    subdev: str | None = None

    def __post_init__(self) -> None:
        check_device(self.device)
        if self.frequency_hz is None:
            raise bad_setting(
                "frequency_hz",
                "is missing, and a radio has no default: "
                "give a frequency that you are allowed to use",
            )
        real_number("frequency_hz", self.frequency_hz, 1, 1e12)
        real_number("sample_rate", self.sample_rate, 1, 1e10)
        real_number("lo_offset_hz", self.lo_offset_hz, -1e9, 1e9)
        real_number("signal_width_hz", self.signal_width_hz, 0, 1e10)
        object.__setattr__(
            self, "channels", whole_number("channels", self.channels, 1, MAX_CHANNELS)
        )
        for gain_db in self.for_each_channel("gain_db"):
            if gain_db is not None:
                real_number("gain_db", gain_db, -200, 200)
        antennas = (("antenna", each) for each in self.for_each_channel("antenna"))
        for name, value in (
            *antennas,
            ("clock_source", self.clock_source),
            ("subdev", self.subdev),
        ):
            if not isinstance(value, str | None):
                raise bad_setting(name, f"must be a name or None, not {value!r}")
        if self.subdev is not None and len(set(self.subdev.split())) < self.channels:
            raise bad_setting(
                "subdev",
                f"must name a front end for each of the {self.channels} channels, as in 'A:A A:B' "
                f"or 'A:0 B:0'; not {self.subdev!r}",
            )

    def for_each_channel(self, name: str) -> list[Any]:
        """Spread a setting over the channels.

        Args:
            name: "gain_db" or "antenna".

        Returns:
            A list with its value for each channel.
        """
        value = getattr(self, name)
        values = list(value) if isinstance(value, list | tuple) else [value]
        if len(values) not in (1, self.channels):
            each = f", or one for each of the {self.channels} channels" if self.channels > 1 else ""
            raise bad_setting(name, f"must be one value{each}; not {len(values)}")
        return values * (self.channels // len(values))


@dataclass(frozen=True)
class RadioState:
    """What a device's first channel is really set to, and a sentence for each mismatch on any."""

    sample_rate: float
    frequency_hz: float
    gain_db: float
    mismatches: tuple[str, ...]


def check_device(device: Any) -> str:
    """Return `device` if it is text."""
    if not isinstance(device, str):
        raise ValueError(f"device must be text such as 'type=b200', not {device!r}")
    return device


def discover(device: str) -> dict[str, str]:
    """What UHD knows of the radio that it would open, such as its `type`; empty if none answers."""
    arguments, uhd = virtual.device_arguments(device), _uhd()
    with explaining(device):
        found = uhd.find(uhd.device_addr(arguments))
    return keys_of(found[0].to_string()) if found else {}


def version() -> str:
    """UHD's."""
    return str(_uhd().get_version_string())


def reaches_virtual_radio() -> bool:
    """Whether UHD is here, with its bridge to SoapySDR."""
    try:
        _uhd()
    except ValueError:
        return False
    return bool(discover("virtual"))


def make_block(device: str, kind: str, *extra: str, channels: int = 1) -> Any:
    """Return a "usrp_source" or a "usrp_sink", with nothing set."""
    arguments, uhd = virtual.device_arguments(device), _uhd()
    stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    return getattr(uhd, kind)(arguments, stream, *extra)


def too_few_channels(device: str, count: int) -> ValueError:
    """The refusal of a radio that has only `count`."""
    return TooFewChannelsError(
        f"too few channels: the radio {device!r} has {count}, and each antenna or stream needs "
        "its own. A B210 has two, and so has an X310 with two daughterboards"
    )


@contextlib.contextmanager
def explaining(device: str) -> Iterator[None]:
    """Meanwhile, turn UHD's errors into a ValueError that says what to do."""
    try:
        yield
    except (RuntimeError, LookupError, OSError) as error:
        if missing := re.search(r"X channel (\d+) out of range", " ".join(str(error).split())):
            raise too_few_channels(device, int(missing[1])) from None
        raise ValueError(_explain(device, error)) from None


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
    if not same_rate(rate, settings.sample_rate):
        mismatches.append(
            f"sample rate mismatch: asked for {settings.sample_rate / 1e6:.9g} Msamples/s, but the "
            f"device runs at {rate / 1e6:.9g}. It divides its master clock "
            f"({block.get_clock_rate(0) / 1e6:.9g} MHz) by a whole number: add master_clock_rate= "
            "with a multiple of the rate to the device arguments, or give the device's rate to "
            "the OTFS blocks as sample_rate, so that they resample"
        )
    for channel, wanted in enumerate(settings.for_each_channel("gain_db")):
        if abs(block.get_center_freq(channel) - settings.frequency_hz) > FREQUENCY_TOLERANCE_HZ:
            mismatches.append(_frequency_mismatch(block, settings, channel))
        if wanted is not None and abs(block.get_gain(channel) - wanted) > GAIN_TOLERANCE_DB:
            span = block.get_gain_range(channel)
            mismatches.append(
                f"gain mismatch{_on(settings, channel)}: asked for {wanted:g} dB, but the device "
                f"set {block.get_gain(channel):g}. "
                f"Choose a gain from {span.start():g} to {span.stop():g} dB"
            )
    if settings.lo_offset_hz and 0 < (width := block.get_bandwidth(0)) < 2 * _reach_hz(settings):
        mismatches.append(
            f"the LO offset puts the signal outside the radio's analog filter, which is "
            f"{width / 1e6:g} MHz wide: choose a smaller offset"
        )
    return RadioState(rate, frequency, gain, tuple(mismatches))


def verify(block: Any, settings: RadioSettings) -> None:
    """Check a device, also behind a stock block, and log its mismatches.

    Args:
        block: a `uhd.usrp_source` or `uhd.usrp_sink` that has been set up.
        settings: the `RadioSettings` that it should have.

    Raises:
        ValueError: if it is tuned elsewhere, its LO offset wraps, or its reference does not lock.
    """
    _require_lock(block)
    _require_clock_for_twinrx(block, settings)
    _require_unwrapped(block, settings)
    for channel in range(settings.channels):
        if abs(block.get_center_freq(channel) - settings.frequency_hz) > MAX_FREQUENCY_ERROR_HZ:
            raise ValueError(_frequency_mismatch(block, settings, channel))
    for mismatch in read_back(block, settings).mismatches:
        log.warning("%s", mismatch)


def _require_lock(block: Any) -> None:
    """Wait for the clock to lock. gr-uhd looks only before a clock source can have been chosen."""
    for board in range(block.get_num_mboards()):
        source = block.get_clock_source(board)
        sensor = "mimo_locked" if source == "mimo" else "ref_locked"
        if source == "internal" or sensor not in block.get_mboard_sensor_names(board):
            continue  # a B200 on its own clock reads as unlocked
        timeout_s = GPSDO_LOCK_TIMEOUT_S if source == "gpsdo" else LOCK_TIMEOUT_S
        deadline = time.monotonic() + timeout_s
        while not block.get_mboard_sensor(sensor, board).to_bool():
            if time.monotonic() > deadline:
                raise ValueError(_UNLOCKED.format(f"its {source} reference in {timeout_s:g} s"))
            time.sleep(0.05)


def _require_clock_for_twinrx(block: Any, settings: RadioSettings) -> None:
    """Discovery does not name daughterboards, so the clock was chosen without knowing them."""
    if same_rate(block.get_clock_rate(0) or _TWINRX_CLOCK_HZ, _TWINRX_CLOCK_HZ):
        return
    for channel in range(settings.channels):
        try:
            name = block.get_usrp_info(channel).get("rx_subdev_name", "")
        except (RuntimeError, LookupError):  # as through the bridge to SoapySDR
            return
        if "TwinRX" in name:
            raise ValueError(
                "a TwinRX works only with a master clock of 200 MHz: add master_clock_rate=200e6 "
                "to the device arguments"
            )


def _reach_hz(settings: RadioSettings) -> float:
    """How far from the local oscillator the signal extends."""
    return abs(settings.lo_offset_hz) + settings.signal_width_hz / 2


def _require_unwrapped(block: Any, settings: RadioSettings) -> None:
    """The offset is undone digitally, at the master clock's rate, so it wraps at half of that."""
    clock_hz = block.get_clock_rate(0)
    if settings.lo_offset_hz and block.get_samp_rate() <= clock_hz < 2 * _reach_hz(settings):
        raise ValueError(
            f"an LO offset of {settings.lo_offset_hz / 1e6:g} MHz would wrap the signal around: "
            f"with a master clock of {clock_hz / 1e6:.9g} MHz the most is "
            f"{(clock_hz - settings.signal_width_hz) / 2e6:.9g} MHz. Give a smaller "
            + naming("`lo_offset_hz` or a higher master_clock_rate if the radio has one")
        )


def _on(settings: RadioSettings, channel: int) -> str:
    return f" on channel {channel}" if settings.channels > 1 else ""


def _frequency_mismatch(block: Any, settings: RadioSettings, channel: int) -> str:
    span = block.get_freq_range(channel)
    return (
        f"frequency mismatch{_on(settings, channel)}: asked for "
        f"{settings.frequency_hz / 1e6:.10g} MHz, but the device tuned to "
        f"{block.get_center_freq(channel) / 1e6:.10g}. Give "
        + naming(
            f"`frequency_hz` in hertz, from {span.start() / 1e6:g} to {span.stop() / 1e6:g} MHz"
        )
        + (naming(", or a smaller `lo_offset_hz`") if settings.lo_offset_hz else "")
    )


def _uhd() -> Any:
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise ValueError(f"a radio needs GNU Radio with UHD support (gr-uhd): {error}") from None
    return uhd


def _open(settings: RadioSettings, kind: str, *extra: str) -> Any:
    with explaining(settings.device):
        block = make_block(settings.device, kind, *extra, channels=settings.channels)
        _configure(block, settings, "transmit" if kind == "usrp_sink" else "receive")
        verify(block, settings)
    return block


def _configure(block: Any, settings: RadioSettings, verb: str) -> None:
    if settings.clock_source is not None:
        source = offered("clock_source", settings.clock_source, block.get_clock_sources(0))
        if block.get_clock_source(0) != source:  # an X310 would reset its clocks and converters
            block.set_clock_source(source, 0)
        _require_lock(block)  # the synthesizers must be tuned on a steady clock
    if settings.subdev is not None and not virtual.is_virtual(settings.device):
        _set_subdev(block, settings.subdev)
    _require_daughterboards(block, settings, verb)
    block.set_samp_rate(settings.sample_rate)
    gains, antennas = map(settings.for_each_channel, ("gain_db", "antenna"))
    for channel, (gain_db, antenna) in enumerate(zip(gains, antennas, strict=True)):
        request = _uhd().tune_request(settings.frequency_hz, settings.lo_offset_hz)
        block.set_center_freq(request, channel)
        if antenna is not None:
            block.set_antenna(offered("antenna", antenna, block.get_antennas(channel)), channel)
        if gain_db is not None:
            block.set_gain(gain_db, channel)


def _set_subdev(block: Any, subdev: str) -> None:
    try:
        block.set_subdev_spec(subdev, 0)
    except (RuntimeError, LookupError, ValueError) as error:
        raise bad_setting(
            "subdev",
            f"must name front ends that this radio has, such as A:A on a B200 or B:0 on an "
            f"X310; not {subdev!r} ({' '.join(str(error).split())})",
        ) from None


def _require_daughterboards(block: Any, settings: RadioSettings, verb: str) -> None:
    """An empty slot of an X310 still counts as a channel, which tunes to nothing."""
    for channel in range(settings.channels):
        if block.get_freq_range(channel).stop() > 0:
            continue
        other = "A:0" if (settings.subdev or "").strip().startswith("B") else "B:0"
        cure = naming(f"name the slot that has one, as in `subdev` {other}")
        raise ValueError(
            f"channel {channel} of the radio {settings.device!r} has no daughterboard to {verb} "
            "with: "
            + (cure if settings.channels == 1 else "each antenna or stream needs its own")
            + ". uhd_usrp_probe lists them"
        )


def offered(name: str, value: str, choices: Sequence[str]) -> str:
    """Return the device's own spelling of `value`."""
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    if not choices:
        raise bad_setting(name, "must be left out on this device, which offers no choice")
    raise bad_setting(name, f"must be one of {', '.join(choices)} on this device; not {value!r}")


def _explain(device: str, error: Exception) -> str:
    reason = " ".join(str(error).split())
    if "failed to lock" in reason:  # an X310 finds that out itself
        return _UNLOCKED.format(f"its reference ({reason})")
    if "No devices found" not in reason:
        return f"cannot use the radio {device!r}: {reason}"
    if virtual.is_virtual(device):
        return (
            "UHD cannot reach the virtual radio: install uhd-soapysdr (in conda, "
            "soapysdr-module-uhd), and call "
            "gnuradio.otfs.radio.virtual.make_findable() before any other device is opened"
        )
    return (
        f"no radio matches the device {device!r}: check its power and cable, and that no other "
        "program holds it. A USB radio is not found until uhd_images_downloader has fetched its "
        "firmware, and a udev rule has given you permission: gr_otfs doctor checks both. "
        "uhd_find_devices lists what is connected; 'virtual' needs no hardware"
    )
