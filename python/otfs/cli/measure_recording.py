# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure --iq`: a recording in place of the radios."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..channels.matrix import MAX_ANTENNAS
from ..common import interrupts
from ..common.streams import Stalled
from ..dsp.resample import resample_chunks
from ..dsp.rows import Chunks, on_each_channel
from ..link.settings import Link
from ..link.transmit import check_radio_rate
from ..measurement.history import as_searched
from ..measurement.outputs import Outputs
from ..measurement.plan import Plan
from ..measurement.sender import Sender
from ..measurement.session import Session
from ..recordings import create_recording, open_recording
from ..recordings.reader import RecordingReader
from ..recordings.tuning import Offset, centred, fits, offsets_of
from .measure_options import antennas_of, link_of
from .status_line import StatusLine

Listen = Callable[[Callable[[], None]], None]  # runs the stream, calling its argument now and then


def send(args: argparse.Namespace, plan: Plan) -> dict[str, Any]:
    """Write the trains. A file has no gain, so a lower one than the top only scales the samples."""
    return _write(args, Sender(plan, _transmitter(args, plan)))


def _transmitter(args: argparse.Namespace, plan: Plan) -> dict[str, Any]:
    rate = check_radio_rate(plan.link, args.rate)
    return {"frequency_hz": args.freq, "sample_rate": rate, "amplitude": args.amplitude}


def _write(args: argparse.Namespace, sender: Sender) -> dict[str, Any]:
    plan, frames = sender.plan, 0
    link, rate = plan.link, check_radio_rate(plan.link, args.rate)

    def chunks() -> Iterator[np.ndarray]:
        nonlocal frames
        for train in sender:
            yield as_searched(train.samples) * np.float32(
                10 ** (((train.gain_db or 0) - (plan.gains[0] or 0)) / 20)
            )
            frames += train.frames

    def resampled(stream: Chunks) -> Chunks:
        return resample_chunks(stream, link.sample_rate, rate, link.occupied_hz)

    with (
        create_recording(
            args.iq, rate, link.to_dict(), args.format, args.freq, plan.outputs
        ) as writer,
        StatusLine(lambda: f"sent {frames} of {plan.frames} frames") as line,
    ):
        for chunk in on_each_channel(resampled, chunks(), plan.outputs):
            writer.write(chunk)
            if not args.quiet:
                line.tick()
    return {"frames": frames, "samples": writer.samples, "sample_rate": rate}


@contextlib.contextmanager
def listener(
    args: argparse.Namespace, own: dict[str, Any], plan: Plan | None, outputs: Outputs
) -> Iterator[tuple[Session, Listen]]:
    """A session on the recording. With a `plan`, that is written first."""
    expected = None
    if plan:
        sender = Sender(plan, _transmitter(args, plan))
        expected = sender.run, plan
        _write(args, sender)
    reader = _open(args, plan.outputs if plan else args.antennas, antennas_of(own, plan))
    stored = reader.link_settings and Link.from_dict(
        reader.link_settings, waveform="otfs", pilots=None
    )
    link = plan.link if plan else link_of(own, stored or None)
    rate = check_radio_rate(link, reader.sample_rate)
    offsets = [] if plan else _offsets(args, reader, link, rate)
    session = Session(link, rate, own, expected, reader.channels)
    session.notes = reader.warnings
    session.radios["transmitter"] = _transmitter(args, plan) if plan else {}
    heard = {"recording": args.iq, "frequency_hz": reader.frequency_hz, "sample_rate": rate}
    session.radios["receiver"] = heard | {"channels": reader.channels}
    outputs.attach(session, args.freq or reader.frequency_hz)

    def listen(tick: Callable[[], None]) -> None:
        chunks, gaps = reader.chunks(), reader.gaps[::-1]
        chunks = map(np.conj, chunks) if vars(args).get("swap_iq") else chunks
        if offsets:
            chunks = on_each_channel(
                lambda each: centred(each, offsets, rate), chunks, reader.channels
            )
        with contextlib.suppress(Stalled):
            for chunk in map(np.atleast_2d, chunks):
                within = []
                while gaps and gaps[-1][0] < session.pushed + chunk.shape[1]:
                    within.append(gaps.pop())
                outputs.capture(chunk, within)
                session.push(chunk, within)
                while not interrupts.stop_requested() and session.score():
                    outputs.save()
                    tick()
                tick()
                if interrupts.stop_requested():
                    return

    yield session, listen


def _open(args: argparse.Namespace, channels: int | None, bare_channels: int) -> RecordingReader:
    variable = vars(args).get("variable")
    reader = open_recording(args.iq, args.format, args.rate, variable, channels, bare_channels)
    if reader.channels > MAX_ANTENNAS:
        raise ValueError(
            f"a receiver takes {MAX_ANTENNAS} of the {reader.channels} channels of {args.iq} "
            "at most: give --antennas"
        )
    return reader


def _offsets(
    args: argparse.Namespace, reader: RecordingReader, link: Link, rate: float
) -> list[Offset]:
    """Where the link lies in the recording; nothing for its centre."""
    offsets = [] if args.freq is None else offsets_of(args.freq, reader.tunings)
    offsets = offsets if args.offset is None else [Offset(0, args.offset)]
    if offsets and not any(fits(offset.hertz, link.chip_rate, rate) for offset in offsets):
        raise ValueError(
            f"the link would lie {offsets[0].hertz:.10g} Hz off the centre of {args.iq}, which is "
            "outside it: check --freq, --offset and --rate"
        )
    return offsets
