# SPDX-License-Identifier: GPL-3.0-or-later
"""The tags that a USRP Source puts on its samples."""

from typing import Any, NamedTuple

import pmt

from ..link.clock import StreamClock, Time
from .messages import read_time

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
_RATE_TOLERANCE = 1e-5
_USRP_SOURCE = "usrp_source"  # and a number: how gr-uhd signs its tags


class RadioTags(NamedTuple):
    """What the tags on some samples say."""

    times: list[tuple[int, Time]]  # each with its sample's offset
    from_usrp: bool  # and not from a recording of one, whose source signs them itself


def read_radio_tags(
    block: Any, clock: StreamClock, sample_rate: float, start: int, end: int
) -> RadioTags:
    """Read the tags on the block's input samples `start` to `end`.

    A rate far from `sample_rate` is reported, and one near it is given to `clock`.
    """
    times, from_usrp = [], False
    for tag in sorted(block.get_tags_in_range(0, start, end), key=lambda tag: tag.offset):
        if pmt.eq(tag.key, RX_TIME):
            try:
                times.append((tag.offset, read_time("rx_time", tag.value)))
                from_usrp |= pmt.is_symbol(tag.srcid) and str(tag.srcid).startswith(_USRP_SOURCE)
            except ValueError as error:
                block.report("bad_tags", f"ignored a tag: {error}")
        elif pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value):
            rate = pmt.to_double(tag.value)
            if abs(rate / sample_rate - 1) <= _RATE_TOLERANCE:
                clock.set_rate(rate)
            else:
                block.report(
                    "wrong_rate",
                    f"sample rate mismatch: the radio runs at {rate:.9g} samples/s and this block "
                    f"expects {sample_rate:.9g}. Unless a resampler lies between them, give the "
                    f"OTFS Receiver sample_rate={rate:.12g}, and it will resample",
                )
    return RadioTags(times, from_usrp)
