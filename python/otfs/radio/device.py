# SPDX-License-Identifier: GPL-3.0-or-later
"""One direction of a live radio: all that a new driver has to supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from ..common.errors import Message, message_of
from ..common.terminal import log
from ..link.clock import Time
from ..link.settings import Link

Direction = Literal["tx", "rx"]
_OF_RECEIVER = {"gain_db": "rx_gain", "antenna": "rx_antenna", "subdev": "rx_subdev"}


class Port(NamedTuple):
    """The settings of one direction. A gain or an antenna may be a list, with one for each channel.

    One that is None stays as the device has it.
    """

    gain_db: float | Sequence[float] | None = None
    antenna: str | Sequence[str] | None = None
    subdev: str | None = None


class Tuning(NamedTuple):
    """What a user asks of a radio."""

    device: str
    frequency_hz: float
    tx: Port = Port()
    rx: Port = Port()
    lo_offset_hz: float = 0.0
    clock_source: str | None = None


class Device(ABC):
    """A tuned GNU Radio sink or source.

    Args:
        tuning: what to set.
        link: what it will carry, which decides its rate.
        direction: "tx" or "rx".
        channels: how many stream at once.
        length_tag: that marks a sink's bursts, or "". A sink with no `clock` ignores it.

    Attributes:
        block: the sink or source.
        sample_rate: its true one.
        clock: returns the time by which a sink obeys `tx_time`. A device without one needs a steady
            stream, reports no faults, and does not say where it lost samples.
        buffer_len: a sink may keep fewer samples than this back, until more follow.
        queue_len: the most samples that a sink has taken and not yet sent.
        warnings: what a user should know of its settings.
    """

    block: Any
    sample_rate: float
    clock: Callable[[], Time] | None = None
    buffer_len = 2**15
    queue_len = 0

    def __init__(
        self, tuning: Tuning, link: Link, direction: Direction, channels: int, length_tag: str = ""
    ) -> None:
        self.tuning, self.link, self.direction, self.channels = tuning, link, direction, channels
        self.port = tuning.tx if direction == "tx" else tuning.rx
        self.warnings: list[str] = []
        try:
            self._open(length_tag)
        except ValueError as error:
            if direction == "rx":  # a command that also sends has an option for each direction
                pieces = list(message_of(error).pieces)
                pieces[1::2] = [_OF_RECEIVER.get(name, name) for name in pieces[1::2]]
                error.args = (Message(*pieces),)
            raise

    def warn_of_lowest_gain(self) -> None:
        """Most radios start there."""
        lowest, highest = self.gain_range_db()
        if self.port.gain_db is None and self.gain_db() <= lowest < highest:
            sends = self.direction == "tx"
            word, option = ("transmit", "--gain") if sends else ("receive", "--rx-gain")
            self._warn(
                f"the {word} gain is left at its minimum, {lowest:g} dB, where little or nothing "
                f"may be heard: give {option}, up to {highest:g} dB on this radio"
            )

    @classmethod
    def is_full_duplex(cls, device: str) -> bool:
        """Whether the radio with these arguments can receive while it sends."""
        return True

    @abstractmethod
    def _open(self, length_tag: str) -> None:
        """Set `block` and `sample_rate`, or raise a ValueError that says what to do."""

    @abstractmethod
    def gain_range_db(self) -> tuple[float, float]:
        """The lowest and the highest."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What it is really set to, for a report."""

    def versions(self) -> dict[str, str]:
        """Of the libraries behind it that state one."""
        return {}

    def gain_db(self) -> float:
        """That of the first channel."""
        return float(self.block.get_gain(0))

    @abstractmethod
    def set_gain_db(self, gain_db: float) -> None:
        """On every channel."""

    def connect(self, top: Any, other: Any) -> None:
        """Connect each channel to the port of `other` that has its number."""
        for channel in range(self.channels):
            path = [(self.block, channel), *self._between(), (other, channel)]
            top.connect(*(path if self.direction == "rx" else reversed(path)))

    def _between(self) -> list[Any]:
        """New blocks for one channel's samples to pass through."""
        return []

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        log.warning("%s", warning)
