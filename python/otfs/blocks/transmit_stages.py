# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter opened up: packet encoder, grid mapper, (modulator,) burst shaper."""

import numpy as np
import pmt
from gnuradio import gr

from ..link.framing import encode_frames
from ..link.settings import DEFAULT_AMPLITUDE, Link, check_link
from ..link.transmit import LeadIn, check_amplitude, shape_bursts
from ..sync.pilot_check import NO_PILOTS, sent_without_pilots
from .base import WORK_DONE, StreamBlock, ends_on_error, vector
from .burst_times import tag_for_lead_in
from .neighbours import upstream
from .pdus import TX_EOB, TX_SOB, PacketSource, split_first_send


def check_stage_link(link: Link) -> Link:
    """Return `link` if it is one that the stages can carry."""
    if check_link(link).streams != 1:
        raise ValueError(
            "the stage blocks carry one stream: for two, use the OTFS Transmitter and OTFS Receiver"
        )
    return link


class packet_encoder(PacketSource, gr.sync_block):
    """Splits packets into frames, and adds header, CRC, scrambling, code and constellation.

    In: PDUs on port `in`. Out: for each frame, a vector of header symbols and then data symbols.

    Args:
        link: an `otfs.Link` of one stream.
        mcs: modulation and code rate, such as "qpsk-1/2".
        length_tag: the tag that gives a burst's length in frames; "" for `tx_sob` and `tx_eob`.
    """

    def __init__(self, link: Link, mcs: str = "qpsk-1/2", length_tag: str = "packet_len") -> None:
        symbols = vector(check_stage_link(link).layout.cells.size)
        gr.sync_block.__init__(self, "otfs_packet_encoder", None, [symbols])
        self.queue_packets(link, mcs, length_tag)
        self.take_pdus()

    def allow_for_lead_in(self, seconds: float) -> None:
        """Count `seconds` more air time for each burst. A burst shaper downstream calls this."""
        self._queue.lead_in_s = seconds

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self.has_ended() and not self._queue:
            return WORK_DONE
        slots = self.next_slots(len(output_items[0]))
        if not slots:
            return self.rest(polling=bool(self._queue))
        self.tag_slots(slots, self.nitems_written(0), 1)
        frames = [slot.frame for slot in slots]
        output_items[0][: len(frames)] = encode_frames(self.link.layout, frames)
        return len(frames)


class grid_mapper(StreamBlock, gr.sync_block):
    """Interleaves symbols over the grid and adds the pilot.

    In: vectors of header and data symbols. Out: frames of M*N cells, for the modulator.

    Args:
        link: an `otfs.Link`.
    """

    def __init__(self, link: Link) -> None:
        layout = self._layout = check_stage_link(link).layout
        gr.sync_block.__init__(
            self, "otfs_grid_mapper", [vector(layout.cells.size)], [vector(link.grid.cells)]
        )
        self.enlarge_buffers()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        output_items[0][:] = self._layout.to_grid(input_items[0])
        return len(output_items[0])


class burst_shaper(StreamBlock, gr.basic_block):
    """Adds the preamble and the closing silence, and shapes the pulses.

    In: frames from the modulator. Out: samples at `link.sample_rate`. The frames must hold the
    link's pilots; for others there is `otfs.frame_transmitter`.

    Args:
        link: an `otfs.Link` of one stream.
        amplitude: root mean square of the samples, up to 0.35.
        length_tag: the packet encoder's. Its value is turned from frames into samples.
        lead_in_s: seconds of zeros, up to 1, for a radio that is slow to start. They come before
            the first frame, and before each with the length tag or `tx_sob`. A frame's `tx_time`
            is still that of its preamble.
    """

    def __init__(
        self,
        link: Link,
        amplitude: float = DEFAULT_AMPLITUDE,
        length_tag: str = "packet_len",
        *,
        lead_in_s: float = 0.0,
    ) -> None:
        self._layout, self._length_tag = check_stage_link(link).layout, length_tag
        self._lead_in = LeadIn(lead_in_s, link.sample_rate)
        gr.basic_block.__init__(
            self, "otfs_burst_shaper", [vector(link.grid.frame_len)], [np.complex64]
        )
        self._interp = link.burst_len
        self.set_relative_rate(link.burst_len, 1)
        self.set_output_multiple(link.burst_len)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_amplitude(amplitude)
        self._sink_is_fresh, self._zeros_written = True, 0  # of the next frame's lead-in
        self.enlarge_buffers()

    def start(self) -> bool:
        """Called by the scheduler."""
        self._sink_is_fresh, self._zeros_written = True, 0
        for encoder in upstream(self, packet_encoder):
            encoder.allow_for_lead_in(self._lead_in.seconds)
        return super().start()

    def set_amplitude(self, amplitude: float) -> None:
        """Change the root mean square to `amplitude`, up to 0.35, from the next frame on."""
        self._amplitude = check_amplitude(amplitude)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out, burst_len = output_items[0], self._layout.burst_len
        count, lead_in = self._next_frames(min(len(input_items[0]), len(out) // burst_len))
        if not self._zeros_written:
            self._move_tags(count, lead_in)
        zeros = min(lead_in - self._zeros_written, len(out))
        out[:zeros] = 0
        if zeros + count * burst_len > len(out):
            self._zeros_written += zeros
            return zeros
        frames, out = input_items[0][:count], out[zeros : zeros + count * burst_len]
        if lacking := sent_without_pilots(self._layout, frames):
            self.report("no_pilots", NO_PILOTS, lacking)
        shape_bursts(self._layout, frames, self._amplitude, out)
        self._zeros_written = 0
        self.consume_each(count)
        return zeros + out.size

    def _next_frames(self, most: int) -> tuple[int, int]:
        """How many frames to shape now, and the zeros before them. One with zeros goes alone."""
        if not self._lead_in.samples:
            return most, 0
        first, marks = self.nitems_read(0), (self._length_tag, "tx_sob")
        tags = self.get_tags_in_window(0, 0, most)
        opening = min((tag.offset - first for tag in tags if str(tag.key) in marks), default=most)
        return (opening, 0) if opening and first else (1, self._lead_in.samples)

    def _move_tags(self, frames: int, lead_in: int) -> None:
        first, burst_len = self.nitems_read(0), self._layout.burst_len
        for tag in self.get_tags_in_window(0, 0, frames):
            start = self.nitems_written(0) + (tag.offset - first) * burst_len
            end = start + lead_in + burst_len
            value = tag_for_lead_in(tag, self._lead_in.seconds) if lead_in else tag.value
            if str(tag.key) == self._length_tag and pmt.is_integer(value):
                value = pmt.from_long(lead_in + pmt.to_long(value) % 2**32 * burst_len)
            self.add_item_tag(
                0, end - 1 if pmt.eq(tag.key, TX_EOB) else start, tag.key, value, tag.srcid
            )
            if self._sink_is_fresh and pmt.eq(tag.key, TX_SOB):
                self._sink_is_fresh = False
                split_first_send(self, end)
