# SPDX-License-Identifier: GPL-3.0-or-later
"""Which presets this computer can receive, and what a second antenna or stream costs."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import blocks, gr

from ...blocks.flowgraph import run_to_end
from ...blocks.receiver import receiver
from ...link.settings import PRESETS, Link
from ...receivers.packets import Receiver
from .link import faded_frames
from .timing import Row, best_seconds

ARRAYS = {"one antenna": (1, 1), "two antennas": (2, 1), "2 x 2": (2, 2)}  # antennas, streams
_LOOP_SAMPLES = 2**20
_SHARE = 0.7  # of the computer, that is left for the receiver beside a radio's driver
_LONGEST_WAIT_S = 30  # for packets to count


def _cases(preset: str, budget_s: float) -> Iterator[tuple[str, Link, np.ndarray]]:
    """Each array's name, link and received samples, which are fewer in a short run."""
    count = int(_LOOP_SAMPLES * min(max(budget_s, 0.125), 1))
    for name, (antennas, streams) in ARRAYS.items():
        link = dataclasses.replace(Link.preset(preset), streams=streams)
        yield name, link, faded_frames(link, antennas, count)


def presets(budget_s: float) -> Iterator[Row]:
    """The highest sample rate at which this computer can receive each preset's grid."""
    for preset in PRESETS:
        for array, link, samples in _cases(preset, budget_s):
            rate = _SHARE * _steady_rate(link, np.atleast_2d(samples), 0.7 * budget_s)
            name = f"{preset} grid holds" + (f", {array}" if samples.ndim > 1 else "")
            yield Row(name, rate / 1e6, "Msamples/s", "its preset", link.sample_rate / 1e6)


def preset_table(rows: list[Row]) -> Iterator[str]:
    """The rows of `presets` as an answer: a line for each preset, a column for each array."""
    yield f"{'':<9}{'needs':<8}" + "".join(f"{array:<16}" for array in ARRAYS)
    for index, preset in enumerate(PRESETS):
        own = rows[index * len(ARRAYS) : (index + 1) * len(ARRAYS)]
        cells = (f"{_answer(row.ratio or 0)} ({row.value:.3g})" for row in own)
        yield f"{preset:<9}{own[0].baseline_value:<8.4g}" + "".join(f"{it:<16}" for it in cells)
    yield ""
    yield f"In Msamples/s on each antenna. In brackets: {_SHARE:.0%} of the receiver's speed, which"
    yield 'leaves time for a radio\'s driver; "barely" holds only without that allowance.'
    yield "Frames are back to back, 16-QAM 1/2, through EVA at 500 km/h and 4 GHz."


def _answer(ratio: float) -> str:
    return "yes" if ratio >= 1 else "barely" if ratio >= _SHARE else "no"


def _steady_rate(link: Link, samples: np.ndarray, seconds: float) -> float:
    """Samples a second in delivered packets, from the first ones on. It takes as long on a slow
    computer as on a fast one."""
    top, block = gr.top_block(), receiver(link, live=False, antennas=len(samples))
    for port, row in enumerate(samples):
        top.connect(blocks.vector_source_c(row, True), (block, port))
    marks: list[tuple[float, int]] = []  # when the count of packets was seen to rise, and to what
    deadline = time.perf_counter() + seconds + _LONGEST_WAIT_S

    def has_enough() -> bool:
        now, packets = time.perf_counter(), block.counters["packets"]
        if packets > (marks[-1][1] if marks else 0):
            marks.append((now, packets))
        return now > deadline or (bool(marks) and marks[-1][0] > marks[0][0] + seconds)

    if not run_to_end(top, has_enough, 0.01):
        raise KeyboardInterrupt
    if len(marks) < 2:
        return 0.0
    (began, first), (ended, last) = marks[0], marks[-1]
    return (last - first) * link.burst_len / (ended - began)


def costs(budget_s: float) -> Iterator[Row]:
    """The whole receiver's CPU time for a frame, with one decoding thread and no flowgraph."""
    for preset in PRESETS:
        calls: dict[str, Callable[[], object]] = {}
        frames = {}
        with contextlib.ExitStack() as stack:
            for array, link, samples in _cases(preset, budget_s):
                core = Receiver(link, lambda _: None, threads=1, antennas=ARRAYS[array][0])
                stack.callback(core.close)
                calls[array] = functools.partial(_receive, core, samples)
                frames[array] = round(samples.shape[-1] / link.burst_len)
            seconds = best_seconds(calls, 2 * budget_s, time.process_time)
        (single, base), *others = ((it, 1e6 * seconds[it] / frames[it]) for it in ARRAYS)
        yield Row(f"{preset}, {single}", base, "us a frame")
        for array, each in others:
            yield Row(f"{preset}, {array}", each, "us a frame", single, base)


def _receive(core: Receiver, samples: np.ndarray) -> None:
    core.push(samples)
    core.wait()
