"""`gr_otfs rx --iq`: receive from a recording."""

import argparse

from ..dsp.resample import resample_chunks
from ..link.diagnose import Excerpt, likely_mistake
from ..link.receiver import Receiver
from ..link.settings import Link
from ..link.transfer import Collector
from ..radio.recording import open_recording
from .link_options import link_from
from .rx_report import Heard, progress
from .status_line import StatusLine


def replay(args: argparse.Namespace, collector: Collector) -> Heard:
    """Decode the whole recording into `collector`."""
    reader = open_recording(args.iq, args.format, args.rate)
    link = link_from(args, Link.from_dict(reader.link_settings) if reader.link_settings else None)
    rate = reader.sample_rate or link.sample_rate
    if rate <= link.chip_rate:
        raise ValueError(
            f"a recording at {rate:.10g} samples/s cannot hold this link, which is "
            f"{link.occupied_hz:.10g} Hz wide: check --rate and --preset"
        )
    core = Receiver(
        link,
        lambda packet: collector.take(packet.data),
        args.detector,
        args.turbo_rounds,
        args.threads,
    )
    excerpt = Excerpt()
    chunks = map(excerpt.watch, reader.chunks())
    notes, interrupted = [], False
    try:
        with StatusLine(lambda: progress(collector, core.status())) as line:
            for chunk in resample_chunks(chunks, rate, link.sample_rate, link.occupied_hz):
                core.push(chunk)
                line.tick()
        core.try_unfinished()
        if core.unfinished:
            notes.append(f"{args.iq} ends in the middle of a frame: it is truncated")
    except KeyboardInterrupt:
        interrupted = True
    finally:
        core.close()
    if not core.counters["frames"] and not interrupted:
        notes += filter(None, [likely_mistake(link, excerpt.samples, rate)])
    return Heard(link, core, reader.warnings + notes, interrupted)
