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
from ..link.clock import BurstTiming
from ..link.framing import (
    Frame,
    Header,
    checked_payload,
    data_code,
    decode_headers,
)
from ..link.packets import Joiner
from ..link.settings import Link
from ..reception.batch import burst_measures, quality_measures
from ..reception.soft_symbols import calibrated
from ..sync.body import Bodies, likeliest_hypotheses, read_bodies
from ..sync.finder import BurstFinder
from ..sync.pilot_check import NO_PILOTS, arrived_without_pilots
from ..sync.preamble import Burst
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
        self._found: deque[tuple[Bodies, int]] = deque()
        self._runs, self._finder = RunWatch(self), self._new_finder()
        self.enlarge_buffers()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._found else 1]

    @ends_on_error
    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._found:
            self._find(input_items[0])
        count = min(len(self._found), len(output_items[0]))
        for i in range(count):
            bodies, row = self._found.popleft()
            output_items[0][i] = bodies.samples[row, 0]
            at, offset = self.nitems_written(0) + i, bodies.offsets.item(row)
            rx_time, place = self._finder.clock.locate(offset)
            heard = bodies.frequencies.item(row), bodies.loudest[row], offset
            fields = burst_measures(self.link.chip_rate, *heard)
            self.add_item_tag(0, at, FRAME_KEY, plain_dict({**fields, "rx_time": rx_time}))
            self.add_item_tag(0, at, PLACE_KEY, plain_dict(place._asdict()))
        return count

    def start(self) -> bool:
        """Called by the scheduler."""
        if self._runs.start() == "resumed":
            self._finder.clock.interrupt(self._finder.pushed)
        else:
            self._finder = self._new_finder()
        return super().start()

    def _new_finder(self) -> BurstFinder:
        return BurstFinder(self.link, self.link.layout, suppress_interference=self._suppress)

    def _find(self, samples: np.ndarray) -> None:
        first, finder, rate = self.nitems_read(0), self._finder, self.link.sample_rate
        for at, time in read_radio_tags(
            self, finder.clock, rate, first, first + samples.size
        ).times:
            finder.set_time(finder.pushed + at - first, time, self.counters, self.warn)
        for piece in finder.push(samples):
            if bursts := [burst for burst in piece.bursts if burst.trained]:
                with np.errstate(all="ignore"):
                    self._read(bursts)
        self.consume_each(samples.size)

    def _read(self, bursts: list[Burst]) -> None:
        layout = self.link.layout
        bodies = read_bodies(layout, likeliest_hypotheses(layout, bursts))
        for row, burst in enumerate(bursts):
            self._found.append((bodies, row))
            if arrived_without_pilots(layout, burst, bodies.samples[row, 0]):
                self.report("no_pilots", f"unless samples were lost, {NO_PILOTS}")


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
            channel, _, quality = self._estimate(bodies[:, None], layout.pilots)
        for i, figures in enumerate(np.column_stack(quality[:3]).tolist()):
            at = self.nitems_written(0) + i * layout.grid.frame_len
            self.add_item_tag(0, at, CHANNEL_KEY, channel_to_pmt(channel[i : i + 1]))
            measures = quality_measures(self.link.chip_rate, *figures)
            self.add_item_tag(0, at, FRAME_KEY, plain_dict(measures))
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
        soft = calibrated(layout, symbols, None, headers)
        for i, header in enumerate(headers):
            if not isinstance(header, Header):
                self.report("header", f"a header was refused: {header}")
                continue
            llrs = soft.llrs(header.mcs, i)
            out[i, : llrs.size] = llrs
            at, packed = self.nitems_written(0) + i, list(header.pack())
            self.add_item_tag(0, at, HEADER_KEY, pmt.init_u8vector(len(packed), packed))
            self.add_item_tag(0, at, FRAME_KEY, plain_dict({"evm": soft.evm.item(i)}))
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

    def _read_tags(self, item: int) -> tuple[Header | None, BurstTiming | None, Any]:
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


def _read_place(value: Any) -> BurstTiming:
    fields = read_fields(value)
    timed, after_gap, cut = (fields.get(name) is True for name in ("timed", "after_gap", "cut"))
    breaks = whole_number("breaks", fields.get("breaks"), 0, 2**62)
    return BurstTiming(real_number("slot", fields.get("slot")), timed, after_gap, cut, breaks)


def _merged(measures: Any, more: Any) -> Any:
    read_fields(more)
    if pmt.is_pair(more) and pmt.is_symbol(pmt.car(more)):
        return pmt.dict_add(measures, pmt.car(more), pmt.cdr(more))
    return pmt.dict_update(measures, more)
