"""`gr_otfs measure --iq`: a recording in place of the radios."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..common import interrupts
from ..common.streams import Stalled
from ..dsp.resample import resample_chunks
from ..link.settings import Link
from ..link.transmit import check_radio_rate
from ..measurement.outputs import Outputs
from ..measurement.plan import Plan
from ..measurement.sender import Sender
from ..measurement.session import Session
from ..recordings import create_recording, open_recording
from ..recordings.reader import RecordingReader
from ..recordings.tuning import Offset, centred, fits, offsets_of
from .measure_options import link_of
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
            yield train.samples * np.float32(
                10 ** (((train.gain_db or 0) - (plan.gains[0] or 0)) / 20)
            )
            frames += train.frames

    with (
        create_recording(args.iq, rate, link.to_dict(), args.format, args.freq) as writer,
        StatusLine(lambda: f"sent {frames} of {plan.frames} frames") as line,
    ):
        for chunk in resample_chunks(chunks(), link.sample_rate, rate, link.occupied_hz):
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
    reader = open_recording(args.iq, args.format, args.rate, vars(args).get("variable"))
    stored = reader.link_settings and Link.from_dict(
        reader.link_settings, waveform="otfs", pilots=None
    )
    link = plan.link if plan else link_of(own, stored or None)
    rate = check_radio_rate(link, reader.sample_rate)
    offsets = [] if plan else _offsets(args, reader, link, rate)
    session = Session(link, rate, own, expected)
    session.notes = reader.warnings
    session.radios["transmitter"] = _transmitter(args, plan) if plan else {}
    heard = {"recording": args.iq, "frequency_hz": reader.frequency_hz, "sample_rate": rate}
    session.radios["receiver"] = heard
    outputs.attach(session, args.freq or reader.frequency_hz)

    def listen(tick: Callable[[], None]) -> None:
        chunks, gaps = reader.chunks(), reader.gaps[::-1]
        chunks = map(np.conj, chunks) if vars(args).get("swap_iq") else chunks
        with contextlib.suppress(Stalled):
            for chunk in centred(chunks, offsets, rate) if offsets else chunks:
                within = []
                while gaps and gaps[-1][0] < session.pushed + chunk.size:
                    within.append(gaps.pop())
                outputs.capture(chunk[None], within)
                session.push(chunk[None], within)
                while not interrupts.stop_requested() and session.score():
                    outputs.save()
                    tick()
                tick()
                if interrupts.stop_requested():
                    return

    yield session, listen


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
