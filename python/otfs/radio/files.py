# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording in place of a radio."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.streams import is_stream
from ..dsp.resample import resample_chunks
from ..dsp.rows import Chunks, on_each_channel
from ..link.packets import Splitter
from ..link.settings import Link
from ..link.transmit import LeadIn, check_radio_rate, make_bursts
from ..measurement.history import as_searched
from ..measurement.sender import PlanSender
from ..recordings import create_recording
from .base import Input, LinkChoice, Output, Radio, Tick
from .replay import FileOptions, Replay
from .schedule import Schedule

_SILENCE_LEN = 2**17  # samples at a time


class Recording(Radio):
    """A file or a pipe of samples."""

    def __init__(self, options: FileOptions) -> None:
        self._options = options

    def send_packets(self, schedule: Schedule, tick: Tick) -> dict[str, Any]:
        link, layout = schedule.link, schedule.link.layout
        if not (schedule.repeats or is_stream(self._options.path)):
            raise ValueError("--repeat 0 would fill the disk: give a number of repeats")
        output, split = FileOutput(self._options, link, link.streams), Splitter(layout)
        rows = (link.streams,) if link.streams > 1 else ()

        def chunks() -> Iterator[np.ndarray]:
            written, lead_in = 0, LeadIn(schedule.lead_in_s, link.sample_rate).samples
            for packet, _, due in schedule.packets():
                silence = 0 if due is None else max(0, round(due * link.sample_rate) - written)
                if not written:  # a radio that replays the file sends it as one burst
                    silence = max(silence, lead_in)
                for start in range(0, silence, _SILENCE_LEN):
                    yield np.zeros((*rows, min(_SILENCE_LEN, silence - start)), np.complex64)
                bursts = make_bursts(layout, split(packet, schedule.mcs), schedule.amplitude)
                yield bursts
                written += silence + bursts.shape[-1]
                output.frames += bursts.shape[-1] // link.burst_len

        output.write(chunks(), tick)
        return output.summary()

    def open_output(self, link: Link, channels: int, also_receiving: int = 0) -> Output:
        return FileOutput(self._options, link, channels)

    def open_input(self, link_for: LinkChoice, channels: int | None, usual: int = 1) -> Input:
        return Replay(self._options, link_for, channels, usual)

    def open_echo(self, link: Link, sent: int, antennas: int) -> Input:
        return Replay(self._options._replace(frequency_hz=None), lambda _: link, sent, antennas)


class FileOutput(Output):
    """A file has no gain, so a lower one than a plan's top only scales the samples."""

    def __init__(self, options: FileOptions, link: Link, channels: int) -> None:
        if options.sample_rate is not None and options.sample_rate < link.occupied_hz:
            raise ValueError(f"--rate must be at least {link.occupied_hz:.10g}, the signal's width")
        self._options, self._link, self._channels = options, link, channels
        self._rate, self._samples = check_radio_rate(link, options.sample_rate), 0
        self.description = {"frequency_hz": options.frequency_hz, "sample_rate": self._rate}

    def write(self, chunks: Chunks, tick: Tick) -> None:
        """Make the recording of samples at the link's rate."""
        options, link, rate = self._options, self._link, self._rate

        def resampled(stream: Chunks) -> Chunks:
            return resample_chunks(stream, link.sample_rate, rate, link.occupied_hz)

        with create_recording(
            options.path,
            rate,
            link.to_dict(),
            options.sample_format,
            options.frequency_hz,
            self._channels,
        ) as writer:
            for chunk in on_each_channel(resampled, chunks, self._channels):
                writer.write(chunk)
                tick()
        self._samples, self.ended_at = writer.samples, time.monotonic()

    def load(self, sender: PlanSender, tick: Tick) -> None:
        def chunks() -> Iterator[np.ndarray]:
            for train in sender:
                lower_db = (train.gain_db or 0) - (sender.plan.gains[0] or 0)
                yield as_searched(train.samples) * np.float32(10 ** (lower_db / 20))
                self.frames += train.frames

        self.write(chunks(), tick)

    def poll(self) -> None:
        """All has been written."""

    def close(self) -> None:
        """No file is open."""

    def summary(self) -> dict[str, Any]:
        return {"frames": self.frames, "samples": self._samples, "sample_rate": self._rate}
