# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands know of a radio. Its kinds are `live.LiveRadio` and `files.Recording`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..link.settings import Link
from ..measurement.sender import PlanSender
from ..receivers.packets import Receiver
from .schedule import Schedule

Tick = Callable[[], None]  # called now and then, to show progress
Gaps = list[tuple[int, int]]  # each a sample's offset, and how many were lost just before it
LinkChoice = Callable[[dict[str, Any] | None], Link]  # given the link that a recording stores


class Limits(NamedTuple):
    """When to stop listening to a live radio, by the computer's clock."""

    duration_s: float = math.inf
    idle_s: float = 5.0  # after the last packet, or the last sample


class Listener(NamedTuple):
    """Who takes the packets.

    Attributes:
        take: gets each packet's bytes, from any thread.
        has_begun, has_all: whether what it waits for has begun to arrive, and has all arrived.
        watch: gets the receiver now and then.
    """

    take: Callable[[bytes], None]
    has_begun: Callable[[], bool]
    has_all: Callable[[], bool]
    watch: Callable[[Receiver], None]


class Heard(NamedTuple):
    """How listening for packets ended."""

    link: Link
    receiver: Receiver
    notes: list[str]
    interrupted: bool
    stream_fault: str = ""  # as `Input` has it


class Output(ABC):
    """A context manager that sends a measurement's trains of samples.

    Attributes:
        description: what it is really set to, for a report.
        frames: sent so far.
        ended_at: when the last train had left, by `time.monotonic`.
    """

    description: dict[str, Any]
    frames = 0
    ended_at = math.inf

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def load(self, sender: PlanSender, tick: Tick) -> None:
        """Take the trains. A recording writes them now; a live radio begins at the first `poll`."""

    @abstractmethod
    def poll(self) -> None:
        """Keep sending, and raise what went wrong."""

    @abstractmethod
    def close(self) -> None:
        """Stop at once."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The `frames`, `samples` and `sample_rate`, with any `warnings` and `faults`."""


class Input(ABC):
    """A context manager that gives samples or packets, once.

    Attributes:
        description: what it is really set to, for a report.
        frequency_hz: the link's carrier, if that is known.
        warnings: may grow while it is read.
        stream_fault: the warning that a live radio stopped delivering samples, if it did.
    """

    link: Link
    channels: int
    sample_rate: float
    frequency_hz: float | None
    description: dict[str, Any]
    warnings: list[str]
    stream_fault = ""

    def __enter__(self) -> "Input":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @abstractmethod
    def decode(self, settings: dict[str, Any], listener: Listener, limits: Limits) -> Heard:
        """Receive packets, with these keyword arguments of `otfs.receiver`."""

    @abstractmethod
    def chunks(self, limits: Limits) -> Iterator[tuple[np.ndarray, Gaps]]:
        """The samples (channels, T), centred on the link. T is 0 while a live radio has none."""

    def chunks_mistake(self) -> str | None:
        """The options with which `chunks` would have held frames, if trying them can tell."""
        return None

    @property
    def is_stalled(self) -> bool:
        """Whether a live radio has delivered nothing for a moment."""
        return False

    @property
    @abstractmethod
    def has_backlog(self) -> bool:
        """Whether samples are piling up, and should be taken before other work is done."""

    @abstractmethod
    def stop(self) -> None:
        """Listen no longer. What has been heard already, such as a whole recording, still comes."""


class Radio(ABC):
    """A place to send samples to, or take them from. Making one opens nothing."""

    is_full_duplex = True  # whether it can hear what it sends
    lead_in_s = 0.0  # of zeros before each burst, unless the user says otherwise

    @abstractmethod
    def send_packets(self, schedule: Schedule, tick: Tick) -> dict[str, Any]:
        """Send. Return the `frames` and the `sample_rate`, with any `warnings` and `faults`."""

    @abstractmethod
    def open_output(self, link: Link, channels: int, also_receiving: int = 0) -> Output:
        """Get ready to send on `channels`, while the same radio receives on `also_receiving`."""

    @abstractmethod
    def open_input(self, link_for: LinkChoice, channels: int | None, usual: int = 1) -> Input:
        """Get ready to receive on `channels`; None is a recording's own, or else `usual`."""

    def open_echo(self, link: Link, sent: int, antennas: int) -> Input:
        """Get ready to hear, on `antennas`, what this command sends on `sent` channels."""
        return self.open_input(lambda _: link, antennas)
