# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a link in a recording."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..channels.matrix import MAX_ANTENNAS
from ..common import interrupts
from ..common.checks import whole_number
from ..common.streams import Stalled
from ..common.units import with_prefix
from ..dsp.rows import Chunks, on_each_channel, rows_of
from ..link.settings import PRESETS, Link
from ..link.transmit import check_radio_rate
from ..pilots.base import NoPilots
from ..receivers.mistakes import Excerpt, RecordingHypothesis, at_link_rate, likely_mistake
from ..receivers.packets import Receiver
from ..recordings import open_recording
from ..recordings.reader import CHUNK_LEN
from ..recordings.sample_formats import FORMATS
from ..recordings.tuning import Offset, centred, fits, marked_offsets, offsets_of
from .base import Gaps, Heard, Input, Limits, LinkChoice, Listener

# Statistics cannot always tell these apart, but decoding can.
_LOOKALIKES = ("sc16", "sc8", "cu8", "cu16", "sc16_be", "sc32")
_GLANCED_CHUNKS = 256


class FileOptions(NamedTuple):
    """What a user says of a recording. What is None is left to its name and metadata."""

    path: str
    sample_format: str | None = None
    sample_rate: float | None = None
    frequency_hz: float | None = None
    offset_hz: float | None = None
    variable: str | None = None
    swap_iq: bool = False


class Replay(Input):
    """A recording, and the link that is looked for in it. It is read whole, whatever the limits."""

    has_backlog = False

    def __init__(
        self, options: FileOptions, link_for: LinkChoice, channels: int | None, usual: int
    ) -> None:
        if channels is not None:
            whole_number("--antennas", channels, 1, MAX_ANTENNAS)
        path, sample_format, rate = options[:3]
        reader = open_recording(path, sample_format, rate, options.variable, channels, usual)
        if reader.channels > MAX_ANTENNAS:
            raise ValueError(
                f"{path} has {reader.channels} channels, and a receiver takes at most "
                f"{MAX_ANTENNAS}: give --antennas, to use the first so many"
            )
        self.options, self.reader, self.link = options, reader, link_for(reader.link_settings)
        self.channels, self.warnings = reader.channels, reader.warnings
        self.sample_rate = reader.sample_rate or self.link.sample_rate
        self.frequency_hz = options.frequency_hz or reader.frequency_hz
        self.description = {
            "recording": path,
            "frequency_hz": reader.frequency_hz,
            "sample_rate": self.sample_rate,
            "channels": self.channels,
        }
        burst_len = self.link.burst_len * self.sample_rate / self.link.sample_rate
        self.excerpt = Excerpt(burst_len / CHUNK_LEN)
        self._chunks_offset_hz = 0.0
        self.refuse_low_rate()

    def decode(self, settings: dict[str, Any], listener: Listener, limits: Limits) -> Heard:
        places = self.places()
        for offsets in places:
            heard = self._decode_at(offsets, settings, listener)
            if heard.receiver.counters["frames"] or heard.interrupted:
                break
        else:
            heard.notes.extend(filter(None, [self.mistake(places[0][0].hertz)]))
        if len(self.reader.tunings) > len(offsets) and not listener.has_all():
            heard.notes.append(
                f"the recorder was retuned during {self.options.path}: to follow the link, give "
                "its carrier with --freq, and no --offset"
            )
        return heard._replace(notes=self.warnings + heard.notes)

    def chunks(self, limits: Limits) -> Iterator[tuple[np.ndarray, Gaps]]:
        rate, chunks = check_radio_rate(self.link, self.sample_rate), self._samples()
        if self.options.offset_hz is not None or self.options.frequency_hz is not None:
            offsets = self.places()[0]
            self._chunks_offset_hz = offsets[0].hertz
            chunks = on_each_channel(lambda c: centred(c, offsets, rate), chunks, self.channels)
        gaps, end = self.reader.gaps[::-1], 0
        with contextlib.suppress(Stalled):
            for chunk in map(np.atleast_2d, chunks):
                end, within = end + chunk.shape[1], []
                while gaps and gaps[-1][0] < end:
                    within.append(gaps.pop())
                yield chunk, within
                if interrupts.stop_requested():
                    return

    def chunks_mistake(self) -> str | None:
        return self.mistake(self._chunks_offset_hz, names_parts=False)

    def stop(self) -> None:
        """All of it has been heard already."""

    def _samples(self) -> Chunks:
        chunks = map(self.excerpt.watch, self.reader.chunks())
        return map(np.conj, chunks) if self.options.swap_iq else chunks

    def refuse_low_rate(self) -> None:
        """Refuse a recording that is narrower than the link."""
        if self.sample_rate > self.link.chip_rate:
            return
        for chunk in itertools.islice(self.reader.chunks(), _GLANCED_CHUNKS):
            self.excerpt.watch(chunk)
        raise ValueError(
            f"a recording at {self.sample_rate:.10g} samples/s cannot hold this link, which is "
            f"{self.link.occupied_hz:.10g} Hz wide: "
            + (self.mistake(self.options.offset_hz or 0.0) or self._rate_advice())
        )

    def _rate_advice(self) -> str:
        narrowest = min(map(Link.preset, PRESETS), key=lambda link: link.chip_rate)
        if self.sample_rate > narrowest.chip_rate:
            return "check --rate and --preset"
        enough = with_prefix(narrowest.sample_rate, "samples/s")
        return (
            f"no preset fits that rate. Record at {enough} or more; or give the true --rate, or "
            "the --spacing of a narrower link that was sent"
        )

    def places(self) -> list[list[Offset]]:
        """Where to look for the link: where the options say, or else where the metadata does."""
        options, reader, width = self.options, self.reader, self.link.chip_rate
        if options.offset_hz is not None:
            offsets, cause = [Offset(0, options.offset_hz)], "--offset"
            if options.frequency_hz is not None:
                reader.warnings.append("--freq is not used, since --offset is given")
        elif options.frequency_hz is None:
            return marked_offsets(reader.bands, reader.tunings, width, self.sample_rate)
        elif reader.frequency_hz is None:
            raise ValueError(
                f"--freq needs the frequency at the centre of {options.path}, which does not "
                "state it: give --offset, the link's carrier less that frequency"
            )
        else:
            offsets = offsets_of(options.frequency_hz, reader.tunings)
            cause = f"the recording's centre is at {reader.frequency_hz:.12g} Hz, so --freq"
        if not any(fits(offset.hertz, width, self.sample_rate) for offset in offsets):
            raise ValueError(
                f"{cause} puts the link {with_prefix(offsets[0].hertz, 'Hz')} off centre, but at "
                f"{with_prefix(self.sample_rate, 'samples/s')} it fits only within "
                f"{with_prefix((self.sample_rate - width) / 2, 'Hz')}"
                + ("" if reader.sample_rate else ": give the recording's --rate")
            )
        return [offsets]

    def _decode_at(
        self, offsets: list[Offset], settings: dict[str, Any], listener: Listener
    ) -> Heard:
        """Go once through the recording."""
        link = self.link
        core = Receiver(
            link, lambda packet: listener.take(packet.data), antennas=self.channels, **settings
        )

        def tuned(channel: Chunks) -> Chunks:
            return at_link_rate(centred(channel, offsets, self.sample_rate), self.sample_rate, link)

        notes, interrupted = [], False
        try:
            for chunk in on_each_channel(tuned, self._samples(), core.antennas):
                core.push(chunk)
                listener.watch(core)
            core.try_unfinished()
            if core.unfinished:
                notes.append(f"{self.options.path} ends in the middle of a frame: it is truncated")
        except KeyboardInterrupt:
            interrupted = True
        finally:
            core.close()
        return Heard(link, core, notes, interrupted)

    def mistake(self, offset_hz: float, names_parts: bool = True) -> str | None:
        """What to change so that frames come out, if anything can be found."""
        samples, reader = self.excerpt.samples, self.reader
        if isinstance(self.link.layout.pilots, NoPilots):  # only the user's estimator can tell
            return None
        reading = RecordingHypothesis(self.link, self.sample_rate, offset_hz, self.options.swap_iq)
        if names_parts and reading.measured_offset_hz(samples) is not None:
            return None  # it was read rightly, and the chosen detector or estimator lost the frames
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
        return likely_mistake(
            self.link, samples, self.sample_rate, offset_hz, reading.swapped, is_stated, names_parts
        )
