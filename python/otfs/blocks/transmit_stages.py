# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter opened up: packet encoder, grid mapper, (modulator,) burst shaper."""

import numpy as np
import pmt
from gnuradio import gr

from ..link.framing import encode_frames
from ..link.settings import DEFAULT_AMPLITUDE, Link, check_link
from ..link.transmit import check_amplitude, shape_bursts
from ..sync.pilot_check import NO_PILOTS, sent_without_pilots
from .base import WORK_DONE, StreamBlock, ends_on_error, vector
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


class burst_shaper(StreamBlock, gr.interp_block):
    """Adds the preamble and the closing silence, and shapes the pulses.

    In: frames from the modulator. Out: samples at `link.sample_rate`. The frames must hold the
    link's pilots; for others there is `otfs.frame_transmitter`.

    Args:
        link: an `otfs.Link` of one stream.
        amplitude: root mean square of the samples, up to 0.35.
        length_tag: the packet encoder's. Its value is turned from frames into samples.
    """

    def __init__(
        self, link: Link, amplitude: float = DEFAULT_AMPLITUDE, length_tag: str = "packet_len"
    ) -> None:
        self._layout, self._length_tag = check_stage_link(link).layout, length_tag
        gr.interp_block.__init__(
            self, "otfs_burst_shaper", [vector(link.grid.frame_len)], [np.complex64], link.burst_len
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_amplitude(amplitude)
        self._sink_is_fresh = True
        self.enlarge_buffers()

    def start(self) -> bool:
        """Called by the scheduler."""
        self._sink_is_fresh = True
        return super().start()

    def set_amplitude(self, amplitude: float) -> None:
        """Change the root mean square to `amplitude`, up to 0.35, from the next frame on."""
        self._amplitude = check_amplitude(amplitude)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        frames, burst_len = input_items[0], self._layout.burst_len
        if lacking := sent_without_pilots(self._layout, frames):
            self.report("no_pilots", NO_PILOTS, lacking)
        for tag in self.get_tags_in_window(0, 0, len(frames)):
            value = tag.value
            if str(tag.key) == self._length_tag and pmt.is_integer(value):
                value = pmt.from_long(pmt.to_long(value) % 2**32 * burst_len)
            within = burst_len - 1 if pmt.eq(tag.key, TX_EOB) else 0
            self.add_item_tag(0, tag.offset * burst_len + within, tag.key, value, tag.srcid)
            if self._sink_is_fresh and pmt.eq(tag.key, TX_SOB):
                self._sink_is_fresh = False
                split_first_send(self, (tag.offset + 1) * burst_len)
        return shape_bursts(self._layout, frames, self._amplitude, output_items[0]).size
