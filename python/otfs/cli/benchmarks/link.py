"""The transmitter and the receiver in flowgraphs, against the stock OFDM receiver."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import blocks, digital, gr

from ...blocks.pdus import IN
from ...blocks.receiver import receiver
from ...blocks.serial import make_pdu
from ...blocks.transmitter import transmitter
from ...channels.model import apply_channel, complex_noise
from ...channels.profiles import fading_paths
from ...link.settings import PRESETS, Link
from ...link.transmit import transmit
from ..flowgraph import end_messages
from .timing import Row, run_seconds

MCS, SNR_DB = "16qam-1/2", 22
UNIT, BASELINE = "Msamples/s", "stock ofdm_rx"
_LOOP_SAMPLES = 2**21  # that a source repeats
_OFDM_PACKET_BYTES = 400  # the stock transmitter stalls on 1000
_HEADROOM = 0.7  # what is left for the receiver beside a radio's driver


@functools.lru_cache(maxsize=1)
def faded_frames(link: Link) -> np.ndarray:
    """Full frames back to back, through EVA at 500 km/h and 4 GHz."""
    rng, size = np.random.default_rng(0), link.payload_bytes(MCS)
    sent = transmit(link, [rng.bytes(size) for _ in range(_LOOP_SAMPLES // link.burst_len)], MCS)
    paths = fading_paths("eva", link.sample_rate, 500, 4e9, seed=0)
    return apply_channel(sent, paths, link.noise_var(SNR_DB), rng)


def flowgraphs(budget_s: float) -> Iterator[Row]:
    """On all cores. Each is the best of three runs, taken in turn with the baseline's."""
    link = Link()
    noise = complex_noise(np.random.default_rng(0), (_LOOP_SAMPLES,), 1e-3)
    frames = int(budget_s * 4e7) // link.burst_len + 1
    measures: dict[str, Callable[[], float]] = {
        BASELINE: functools.partial(_ofdm_rate, _ofdm_samples(), int(budget_s * 4e6) + 10**5),
        "receiver": functools.partial(_receiver_rate, link, faded_frames(link), frames),
        "idle receiver": functools.partial(_receiver_rate, link, noise, 4 * frames, False),
        "transmitter": functools.partial(_transmitter_rate, link, min(3 * frames, 10_000)),
    }
    runs = [{name: measure() for name, measure in measures.items()} for _ in range(3)]
    best = {name: max(run[name] for run in runs) for name in measures}
    for name, target in (("receiver", 3.3), ("idle receiver", 13), ("transmitter", 13)):
        yield Row(name, best[name], UNIT, BASELINE, best[BASELINE], target)


def presets(budget_s: float) -> Iterator[Row]:
    """The highest sample rate at which this computer can receive each preset's grid."""
    for name in PRESETS:
        link = Link.preset(name)
        frames = int(budget_s * 3e7) // link.burst_len + 1
        rate = _HEADROOM * max(_receiver_rate(link, faded_frames(link), frames) for _ in range(2))
        yield Row(f"{name} grid holds", rate, UNIT, "its preset", link.sample_rate / 1e6, 1)


def repeating(samples: np.ndarray, count: int) -> tuple[gr.sync_block, gr.sync_block]:
    """A chain that gives `count` samples from a loop."""
    source = blocks.vector_source_c(samples, True)
    source.set_min_output_buffer(0, 2**17)
    return source, blocks.head(gr.sizeof_gr_complex, count)


def _receiver_rate(link: Link, samples: np.ndarray, frames: int, busy: bool = True) -> float:
    top, block = gr.top_block(), receiver(link)
    top.connect(*repeating(samples, frames * link.burst_len), block)
    seconds = run_seconds(top)
    if busy and block.counters["packets"] < 0.9 * frames:
        raise RuntimeError(
            f"the receiver delivered {block.counters['packets']} of {frames} packets"
        )
    return frames * link.burst_len / seconds / 1e6


def _transmitter_rate(link: Link, frames: int) -> float:
    top, block = gr.top_block(), transmitter(link, MCS)
    top.connect(block, blocks.null_sink(gr.sizeof_gr_complex))
    pdu = make_pdu(np.random.default_rng(0).bytes(link.payload_bytes(MCS)), {})
    for _ in range(frames):
        block.to_basic_block()._post(IN, pdu)
    end_messages(block)
    seconds = run_seconds(top)
    return block.counters["frames"] * link.burst_len / seconds / 1e6


def _ofdm_samples() -> np.ndarray:
    """Uncoded QPSK packets of the stock transmitter, back to back, at the same SNR."""
    rng, top, sink = np.random.default_rng(0), gr.top_block(), blocks.vector_sink_c()
    top.connect(
        blocks.vector_source_b(list(rng.bytes(50 * _OFDM_PACKET_BYTES))),
        blocks.stream_to_tagged_stream(1, 1, _OFDM_PACKET_BYTES, "packet_length"),
        digital.ofdm_tx(bps_payload=2),
        sink,
    )
    top.run()
    samples = np.array(sink.data(), np.complex64)
    return samples + complex_noise(rng, samples.shape, samples.var() / 10 ** (SNR_DB / 10))


def _ofdm_rate(samples: np.ndarray, count: int) -> float:
    top, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_c(samples, True)
    top.connect(source, blocks.head(8, count), digital.ofdm_rx(bps_payload=2), sink)
    seconds = run_seconds(top)
    if len(sink.data()) < 0.5 * 50 * _OFDM_PACKET_BYTES * count / samples.size:
        raise RuntimeError("the stock OFDM receiver lost most of its packets")
    return count / seconds / 1e6
