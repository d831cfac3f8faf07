"""The tags that a USRP Source puts on its samples."""

from typing import Any

import pmt

from ..link.clock import Time
from ..link.settings import Link
from .messages import read_time

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
_RATE_TOLERANCE = 1e-5


def read_radio_tags(block: Any, link: Link, start: int, end: int) -> list[tuple[int, Time]]:
    """The times given for the block's input samples `start` to `end`. Report a wrong rate."""
    times = []
    for tag in sorted(block.get_tags_in_range(0, start, end), key=lambda tag: tag.offset):
        if pmt.eq(tag.key, RX_TIME):
            try:
                times.append((tag.offset, read_time("rx_time", tag.value)))
            except ValueError as error:
                block.report("bad_tags", f"ignored a tag: {error}")
        elif pmt.eq(tag.key, RX_RATE) and pmt.is_real(tag.value):
            rate = pmt.to_double(tag.value)
            if abs(rate / link.sample_rate - 1) > _RATE_TOLERANCE:
                block.report(
                    "wrong_rate",
                    f"sample rate mismatch: the radio runs at {rate:.9g} samples/s and the link "
                    f"needs {link.sample_rate:.9g}. Unless a resampler lies between them, set the "
                    "radio's master_clock_rate to a multiple of that, or change the link's spacing",
                )
    return times
