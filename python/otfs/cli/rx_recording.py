# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs rx --iq`: receive from a recording."""

import argparse
import itertools

import numpy as np

from ..channels.matrix import MAX_ANTENNAS, MAX_STREAMS
from ..common.checks import whole_number
from ..common.units import with_prefix
from ..dsp.rows import Chunks, on_each_channel, rows_of
from ..link.settings import Link
from ..link.transfer import Collector
from ..pilots.base import NoPilots
from ..receivers.mistakes import Excerpt, Reading, at_link_rate, likely_mistake
from ..receivers.packets import Receiver
from ..recordings import open_recording
from ..recordings.reader import CHUNK_LEN, RecordingReader
from ..recordings.sample_formats import FORMATS
from ..recordings.tuning import Offset, centred, fits, marked_offsets, offsets_of
from .link_options import link_from
from .rx_report import Heard, progress
from .status_line import StatusLine

# Statistics cannot always tell these apart, but decoding can.
_LOOKALIKES = ("sc16", "sc8", "cu8", "cu16", "sc16_be", "sc32")
_GLANCED_CHUNKS = 256


def replay(args: argparse.Namespace, collector: Collector) -> Heard:
    """Decode the whole recording into `collector`."""
    if args.antennas is not None:
        whole_number("--antennas", args.antennas, 1, MAX_ANTENNAS)
    streams = whole_number("--streams", 1 if args.streams is None else args.streams, 1, MAX_STREAMS)
    reader = open_recording(args.iq, args.format, args.rate, args.variable, args.antennas, streams)
    if reader.channels > MAX_ANTENNAS:
        raise ValueError(
            f"{args.iq} has {reader.channels} channels, and a receiver takes at most "
            f"{MAX_ANTENNAS}: give --antennas, to use the first so many"
        )
    link = link_from(args, reader.link_settings)
    run = _Replay(args, reader, link)
    run.refuse_low_rate()
    places = run.places()
    for offsets in places:
        heard = run.decode(offsets, collector)
        if heard.receiver.counters["frames"] or heard.interrupted:
            break
    else:
        heard.notes.extend(filter(None, [run.mistake(places[0][0].hertz)]))
    if len(reader.tunings) > len(offsets) and not collector.complete:
        heard.notes.append(
            f"the recorder was retuned during {args.iq}: to follow the link, give its carrier "
            "with --freq, and no --offset"
        )
    return heard._replace(notes=reader.warnings + heard.notes)


class _Replay:
    """A recording, and the link that is looked for in it."""

    def __init__(self, args: argparse.Namespace, reader: RecordingReader, link: Link) -> None:
        self.args, self.reader, self.link = args, reader, link
        self.rate = reader.sample_rate or link.sample_rate
        self.excerpt = Excerpt(link.burst_len * self.rate / link.sample_rate / CHUNK_LEN)

    def refuse_low_rate(self) -> None:
        """Refuse a recording that is narrower than the link."""
        if self.rate > self.link.chip_rate:
            return
        for chunk in itertools.islice(self.reader.chunks(), _GLANCED_CHUNKS):
            self.excerpt.watch(chunk)
        raise ValueError(
            f"a recording at {self.rate:.10g} samples/s cannot hold this link, which is "
            f"{self.link.occupied_hz:.10g} Hz wide: "
            + (self.mistake(self.args.offset or 0.0) or "check --rate and --preset")
        )

    def places(self) -> list[list[Offset]]:
        """Where to look for the link: where the options say, or else where the metadata does."""
        args, reader, width = self.args, self.reader, self.link.chip_rate
        if args.offset is not None:
            offsets, cause = [Offset(0, args.offset)], "--offset"
            if args.freq is not None:
                reader.warnings.append("--freq is not used, since --offset is given")
        elif args.freq is None:
            return marked_offsets(reader.bands, reader.tunings, width, self.rate)
        elif reader.frequency_hz is None:
            raise ValueError(
                f"--freq needs the frequency at the centre of {args.iq}, which does not state it: "
                "give --offset, the link's carrier less that frequency"
            )
        else:
            offsets = offsets_of(args.freq, reader.tunings)
            cause = f"the recording's centre is at {reader.frequency_hz:.12g} Hz, so --freq"
        if not any(fits(offset.hertz, width, self.rate) for offset in offsets):
            raise ValueError(
                f"{cause} puts the link {with_prefix(offsets[0].hertz, 'Hz')} off centre, but at "
                f"{with_prefix(self.rate, 'samples/s')} it fits only within "
                f"{with_prefix((self.rate - width) / 2, 'Hz')}"
                + ("" if reader.sample_rate else ": give the recording's --rate")
            )
        return [offsets]

    def decode(self, offsets: list[Offset], collector: Collector) -> Heard:
        """Go once through the recording."""
        args, link = self.args, self.link
        core = Receiver(
            link,
            lambda packet: collector.take(packet.data),
            args.detector,
            args.turbo_rounds,
            args.threads,
            suppress_interference=not args.no_suppression,
            estimator=args.estimator,
            antennas=self.reader.channels,
        )

        def tuned(channel: Chunks) -> Chunks:
            return at_link_rate(centred(channel, offsets, self.rate), self.rate, link)

        chunks = map(self.excerpt.watch, self.reader.chunks())
        if args.swap_iq:
            chunks = map(np.conj, chunks)
        notes, interrupted = [], False
        try:
            with StatusLine(lambda: progress(collector, core.status())) as line:
                for chunk in on_each_channel(tuned, chunks, core.antennas):
                    core.push(chunk)
                    line.tick()
            core.try_unfinished()
            if core.unfinished:
                notes.append(f"{args.iq} ends in the middle of a frame: it is truncated")
        except KeyboardInterrupt:
            interrupted = True
        finally:
            core.close()
        return Heard(link, core, notes, interrupted)

    def mistake(self, offset_hz: float) -> str | None:
        """What to change so that frames come out, if anything can be found."""
        samples, reader = self.excerpt.samples, self.reader
        if isinstance(self.link.layout.pilots, NoPilots):  # only the user's estimator can tell
            return None
        reading = Reading(self.link, self.rate, offset_hz, self.args.swap_iq)
        if reader.sample_format in _LOOKALIKES and not reader.format_is_certain:
            data, _ = FORMATS[reader.sample_format].encode(samples.T.ravel())
            for name in _LOOKALIKES:
                if name == reader.sample_format:
                    continue
                other = FORMATS[name].decode(data)
                if reader.channels > 1:
                    other = rows_of(other, reader.channels)
                if reading.measured_offset_hz(other) is not None:
                    return f"wrong sample format: use --format {name}"
        is_stated = reader.sample_rate is not None
        return likely_mistake(self.link, samples, self.rate, offset_hz, reading.swapped, is_stated)
