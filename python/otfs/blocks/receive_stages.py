# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver opened up. In order: synchronizer, channel estimator, (demodulator, equalizer,)
grid demapper, soft demapper, packet decoder.

What the stages measure travels in tags `otfs_frame`, and ends in the PDU's metadata. The tag
`otfs_place` tells the packet decoder when each frame came, so that it can count those lost.
"""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..common.checks import real_number, whole_number
from ..estimators import estimator_part, make_estimator
from ..link.clock import Place, clock_of
from ..link.framing import (
    Frame,
    Header,
    checked_payload,
    data_code,
    decode_headers,
)
from ..link.packets import Joiner
from ..link.settings import Link
from ..receivers.packets import count_gap
from ..reception.bursts import arrival_measures, quality_measures
from ..reception.soft_frame import soft_frames
from ..sync.pilot_check import NO_PILOTS, arrived_without_pilots
from ..sync.search import Search
from ..sync.synchronize import Arrival, synchronizer_of
from .base import StreamBlock, ends_on_error, vector
from .messages import CHANNEL_KEY, FRAME_KEY, channel_to_pmt, read_fields
from .pdus import OUT
from .radio_tags import read_radio_tags
from .runs import RunWatch
from .serial import make_pdu, plain_dict
from .transmit_stages import check_stage_link

HEADER_KEY = pmt.intern("otfs_header")
PLACE_KEY = pmt.intern("otfs_place")
_MOST_BITS = 8  # in a symbol


class synchronizer(StreamBlock, gr.basic_block):
    """Finds bursts, applies the matched filter, and removes timing, frequency, DC and level.

    In: samples. Out: each burst's body (the frame and a little more pilot), a sample a delay bin.
    The frames must hold the link's pilots; for others there is `otfs.frame_receiver`.

    Args:
        link: an `otfs.Link`.
        suppress_interference: whether to take tones, pulses and other signals out of each burst.
    """

    def __init__(self, link: Link, *, suppress_interference: bool = True) -> None:
        self.link = check_stage_link(link)
        self._suppress = bool(suppress_interference)
        bodies = vector(link.layout.body_len)
        gr.basic_block.__init__(self, "otfs_synchronizer", [np.complex64], [bodies])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._found: deque[tuple[np.ndarray, Arrival]] = deque()
        self._runs, self._search, self._pushed = (
            RunWatch(self),
            Search(link.layout, self._suppress),
            0,
        )
        self._clock = clock_of(link, link.sample_rate)
        self.enlarge_buffers()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._found else 1]

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._found:
            self._find(input_items[0])
        count = min(len(self._found), len(output_items[0]))
        for i in range(count):
            output_items[0][i], arrival = self._found.popleft()
            rx_time, place = self._clock.locate(arrival.offset)
            at, fields = self.nitems_written(0) + i, arrival_measures(self.link, arrival)
            self.add_item_tag(0, at, FRAME_KEY, plain_dict({**fields, "rx_time": rx_time}))
            self.add_item_tag(0, at, PLACE_KEY, plain_dict(place._asdict()))
        return count

    def start(self) -> bool:
        """Called by the scheduler."""
        if self._runs.start() == "resumed":
            self._clock.interrupt(self._pushed)
        else:
            self._search, self._pushed = Search(self.link.layout, self._suppress), 0
            self._clock = clock_of(self.link, self.link.sample_rate)
        return super().start()

    def _find(self, samples: np.ndarray) -> None:
        first, rate = self.nitems_read(0), self.link.sample_rate
        for at, time in read_radio_tags(self, self._clock, rate, first, first + samples.size).times:
            count_gap(self.counters, self._clock.mark(self._pushed + at - first, time), self.warn)
        self._pushed += samples.size
        if bursts := self._search.push(samples):
            with np.errstate(all="ignore"):
                real, bodies, arrivals = synchronizer_of(self.link.layout)(bursts)
                for i, body in zip(real, bodies[:, 0], strict=True):
                    if arrived_without_pilots(self.link.layout, bursts[i], body):
                        self.report("no_pilots", f"unless samples were lost, {NO_PILOTS}")
            self._found.extend(zip(bodies[:, 0], arrivals, strict=True))
        self.consume_each(samples.size)


class channel_estimator(StreamBlock, gr.interp_block):
    """Estimates the channel and the noise from the pilots.

    In: bodies. Out: the frames' samples for the demodulator, tagged for the equalizer.

    Args:
        link: an `otfs.Link`.
    """

    def __init__(self, link: Link) -> None:
        self.link = check_stage_link(link)
        self._estimate = make_estimator(estimator_part(None, link.layout.pilots))
        bodies = vector(link.layout.body_len)
        gr.interp_block.__init__(
            self, "otfs_channel_estimator", [bodies], [np.complex64], link.grid.frame_len
        )
        self.enlarge_buffers()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        bodies, layout = input_items[0], self.link.layout
        with np.errstate(all="ignore"):
            channel, _, qualities = self._estimate(bodies[:, None], layout.pilots)
        for i, quality in enumerate(qualities):
            at = self.nitems_written(0) + i * layout.grid.frame_len
            self.add_item_tag(0, at, CHANNEL_KEY, channel_to_pmt(channel[i : i + 1]))
            self.add_item_tag(0, at, FRAME_KEY, plain_dict(quality_measures(self.link, quality)))
        output_items[0].reshape(len(bodies), -1)[:] = layout.frames_of(bodies)
        return len(output_items[0])


class grid_demapper(StreamBlock, gr.sync_block):
    """Drops the pilot and undoes the interleaving.

    In: equalized frames. Out: vectors of header symbols and then data symbols.

    Args:
        link: an `otfs.Link`.
    """

    def __init__(self, link: Link) -> None:
        layout = self._layout = check_stage_link(link).layout
        gr.sync_block.__init__(
            self, "otfs_grid_demapper", [vector(link.grid.cells)], [vector(layout.cells.size)]
        )
        self.enlarge_buffers()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        output_items[0][:] = self._layout.from_grid(input_items[0])
        return len(output_items[0])


class soft_demapper(StreamBlock, gr.sync_block):
    """Decodes the header, measures the error on it, and turns the data symbols into LLRs.

    In: unbiased symbols. Out: vectors with room for 8 LLRs, log P(0) / P(1), for each data symbol,
    filled from the start. The tag `otfs_header` holds the header's bytes, if it has any.

    Args:
        link: an `otfs.Link`.
    """

    def __init__(self, link: Link) -> None:
        layout = self._layout = check_stage_link(link).layout
        llrs = vector(_MOST_BITS * layout.data_len, np.float32)
        gr.sync_block.__init__(self, "otfs_soft_demapper", [vector(layout.cells.size)], [llrs])
        self.enlarge_buffers()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        symbols, out, layout = input_items[0], output_items[0], self._layout
        out[:] = 0
        headers = decode_headers(layout, symbols)
        for i, (header, soft) in enumerate(
            zip(headers, soft_frames(layout, symbols, None, headers), strict=True)
        ):
            if soft is None:
                self.report("header", f"a header was refused: {header}")
                continue
            llrs = soft.llrs()
            out[i, : llrs.size] = llrs
            at, packed = self.nitems_written(0) + i, list(soft.header.pack())
            self.add_item_tag(0, at, HEADER_KEY, pmt.init_u8vector(len(packed), packed))
            self.add_item_tag(0, at, FRAME_KEY, plain_dict({"evm": soft.evm}))
        return len(out)


class packet_decoder(StreamBlock, gr.sync_block):
    """Decodes, descrambles, checks the CRC, and joins frames into packets.

    In: tagged vectors of LLRs. Out: PDUs on port `out`.

    Args:
        link: an `otfs.Link`.
    """

    def __init__(self, link: Link) -> None:
        layout = self._layout = check_stage_link(link).layout
        llrs = vector(_MOST_BITS * layout.data_len, np.float32)
        gr.sync_block.__init__(self, "otfs_packet_decoder", [llrs], None)
        self._joiner, self._runs = Joiner(self.counters), RunWatch(self)
        self.message_port_register_out(OUT)
        self.enlarge_buffers()

    def start(self) -> bool:
        """Called by the scheduler."""
        if self._runs.start() == "new":
            self._joiner = Joiner(self.counters)
        self._joiner.losses.interrupt()
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._runs.stop()
        return super().stop()

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        for i, llrs in enumerate(input_items[0]):
            header, place, measures = self._read_tags(i)
            if header is None:
                self._joiner.lose("header", None, place)
                continue
            code = data_code(self._layout, header.mcs)
            payload = checked_payload(header, code.decode(llrs[: code.coded_bits])[0])
            if payload is None:
                self._joiner.lose("crc", header, place)
            elif (data := self._joiner.take(Frame(header, payload), place)) is not None:
                pdu = make_pdu(data, {"mcs": header.mcs.name, "sequence": header.sequence})
                meta = pmt.dict_update(pmt.car(pdu), measures)
                self.message_port_pub(OUT, pmt.cons(meta, pmt.cdr(pdu)))
        return len(input_items[0])

    def _read_tags(self, item: int) -> tuple[Header | None, Place | None, Any]:
        header, place, measures = None, None, pmt.make_dict()
        for tag in self.get_tags_in_window(0, item, item + 1):
            try:
                if pmt.eq(tag.key, HEADER_KEY):
                    packed = pmt.u8vector_elements(tag.value) if pmt.is_u8vector(tag.value) else []
                    header = Header.unpack(bytes(packed), self._layout)
                elif pmt.eq(tag.key, FRAME_KEY):
                    measures = _merged(measures, tag.value)
                elif pmt.eq(tag.key, PLACE_KEY):
                    place = _read_place(tag.value)
            except ValueError as error:
                self.report("bad_tags", f"ignored a tag {tag.key}: {error}")
        return header, place, measures


def _read_place(value: Any) -> Place:
    fields = read_fields(value)
    timed, after_gap, cut = (fields.get(name) is True for name in ("timed", "after_gap", "cut"))
    breaks = whole_number("breaks", fields.get("breaks"), 0, 2**62)
    return Place(real_number("slot", fields.get("slot")), timed, after_gap, cut, breaks)


def _merged(measures: Any, more: Any) -> Any:
    read_fields(more)
    if pmt.is_pair(more) and pmt.is_symbol(pmt.car(more)):
        return pmt.dict_add(measures, pmt.car(more), pmt.cdr(more))
    return pmt.dict_update(measures, more)
