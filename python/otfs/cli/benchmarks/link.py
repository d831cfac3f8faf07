# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver in flowgraphs, against the stock OFDM receiver."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import blocks, gr

from ...blocks.flowgraph import end_messages
from ...blocks.pdus import IN
from ...blocks.receiver import receiver
from ...blocks.serial import make_pdu
from ...blocks.transmitter import transmitter
from ...channels.model import apply_channel, complex_noise
from ...channels.profiles import fading_paths
from ...link.settings import Link
from ...link.transmit import transmit
from .stock_ofdm import SET_UPS, ofdm_speed
from .timing import Row, Speed, fastest, repeating, run_timed, speed_rows

MCS, SNR_DB = "16qam-1/2", 22
_LOOP_SAMPLES = 2**21  # that a source repeats


@functools.lru_cache(maxsize=1)
def faded_frames(link: Link, antennas: int = 1, samples: int = _LOOP_SAMPLES) -> np.ndarray:
    """Full frames back to back, through EVA at 500 km/h and 4 GHz: (T,) or (antennas, T)."""
    rng, size = np.random.default_rng(0), link.payload_bytes(MCS)
    sent = transmit(link, [rng.bytes(size) for _ in range(samples // link.burst_len)], MCS)
    paths = fading_paths(
        "eva", link.sample_rate, 500, 4e9, seed=0, antennas=antennas, streams=link.streams
    )
    return apply_channel(sent, paths, link.noise_var(SNR_DB), rng)


def flowgraphs(budget_s: float) -> Iterator[Row]:
    """On all cores. Each is the best of three runs, and the baseline the best of its set-ups."""
    link = Link()
    noise = complex_noise(np.random.default_rng(0), (_LOOP_SAMPLES,), 1e-3)
    frames = int(budget_s * 4e7) // link.burst_len + 1
    ours: dict[str, Callable[[], Speed]] = {
        "receiver": functools.partial(_receiver_speed, link, faded_frames(link), frames),
        "idle receiver": functools.partial(_receiver_speed, link, noise, 4 * frames, False),
        "transmitter": functools.partial(_transmitter_speed, link, min(3 * frames, 10_000)),
    }
    stock: dict[str, Callable[[], Speed]] = {
        f"ofdm_rx, {set_up}": functools.partial(ofdm_speed, set_up, SNR_DB, int(budget_s * 8e6))
        for set_up in SET_UPS
    }
    runs = [{name: measure() for name, measure in (ours | stock).items()} for _ in range(3)]
    best = {name: fastest(run[name] for run in runs) for name in ours | stock}
    baseline = fastest(best[name] for name in stock)
    for name in ours:
        yield from speed_rows(name, "samples", best[name], "the best stock ofdm_rx", baseline)
    for name in stock:
        yield from speed_rows(name, "samples", best[name])


def _receiver_speed(link: Link, samples: np.ndarray, frames: int, busy: bool = True) -> Speed:
    top, block = gr.top_block(), receiver(link)
    top.connect(*repeating(samples, frames * link.burst_len), block)
    elapsed = run_timed(top)
    return elapsed.speed((block.counters["packets"] if busy else frames) * link.burst_len)


def _transmitter_speed(link: Link, frames: int) -> Speed:
    top, block = gr.top_block(), transmitter(link, MCS)
    top.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    pdu = make_pdu(np.random.default_rng(0).bytes(link.payload_bytes(MCS)), {})
    for _ in range(frames):
        block.to_basic_block()._post(IN, pdu)
    end_messages(block)
    return run_timed(top).speed(block.counters["frames"] * link.burst_len)
