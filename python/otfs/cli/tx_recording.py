# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs tx --iq`: send to a recording."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..dsp.resample import resample_chunks
from ..dsp.rows import Chunks, on_each_channel
from ..link.packets import Splitter
from ..link.transmit import make_bursts
from ..recordings import create_recording
from .status_line import StatusLine
from .tx_plan import Plan


def record(args: argparse.Namespace, plan: Plan, line: StatusLine) -> dict[str, Any]:
    """Write the bursts, and return what the report says of them."""
    link, layout = plan.link, plan.link.layout
    rate = link.sample_rate if args.rate is None else args.rate
    if rate < link.occupied_hz:
        raise ValueError(f"--rate must be at least {link.occupied_hz:.10g}, the signal's width")
    split, frames = Splitter(layout), 0
    rows = (link.streams,) if link.streams > 1 else ()

    def chunks() -> Iterator[np.ndarray]:
        nonlocal frames
        written = 0
        for packet, _, due in plan.packets():
            silence = 0 if due is None else max(0, round(due * link.sample_rate) - written)
            for start in range(0, silence, 2**17):
                yield np.zeros((*rows, min(2**17, silence - start)), np.complex64)
            bursts = make_bursts(layout, split(packet, plan.mcs), args.amplitude)
            yield bursts
            written += silence + bursts.shape[-1]
            frames += bursts.shape[-1] // link.burst_len

    def resampled(stream: Chunks) -> Chunks:
        return resample_chunks(stream, link.sample_rate, rate, link.occupied_hz)

    settings = link.to_dict()
    with create_recording(args.iq, rate, settings, args.format, args.freq, link.streams) as writer:
        for chunk in on_each_channel(resampled, chunks(), link.streams):
            writer.write(chunk)
            line.tick()
    return {"frames": frames, "samples": writer.samples, "sample_rate": rate}
