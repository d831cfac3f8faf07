# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's own OFDM receiver, in several set-ups, as the baseline for ours."""

import functools
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, digital, gr

from ...channels.model import complex_noise
from .timing import Speed, repeating, run_timed

_PACKETS = 16  # that the source repeats
_BUFFER_BYTES = 2**19  # which hold the longest packet; larger ones are no faster
_LENGTH = "packet_length"


class SetUp(NamedTuple):
    """Uncoded QPSK on four fifths of the subcarriers, as in the stock defaults."""

    fft_len: int
    prefix_len: int
    packet_bytes: int
    large_buffers: bool

    def __str__(self) -> str:
        buffers = "large" if self.large_buffers else "default"
        return f"FFT {self.fft_len}, {self.packet_bytes} B, {buffers} buffers"


SET_UPS = (
    SetUp(64, 16, 400, False),
    SetUp(64, 16, 4000, True),  # its header allows 4091 bytes
    SetUp(128, 32, 4000, True),
    SetUp(256, 64, 4000, True),
    SetUp(512, 36, 4000, True),
)


def ofdm_speed(set_up: SetUp, snr_db: float, samples: int) -> Speed:
    """The speed over the samples of packets that came out right. Others count for nothing."""
    loop, payloads = _signal(set_up, snr_db)
    loops = samples // loop.size + 1
    top, sink = gr.top_block(), blocks.vector_sink_b()
    source, head = repeating(loop, loops * loop.size)
    stock = _receiver(set_up)
    if set_up.large_buffers:
        enlarge(head)
    top.connect(source, head, stock, sink)
    elapsed = run_timed(top)
    data, size = bytes(sink.data()), set_up.packet_bytes
    right = sum(data[at : at + size] in payloads for at in range(0, len(data), size))
    return elapsed.speed(right * loop.size / _PACKETS)


def _arguments(set_up: SetUp) -> dict[str, Any]:
    arguments = {"fft_len": set_up.fft_len, "cp_len": set_up.prefix_len, "bps_payload": 2}
    if set_up.fft_len == 64:
        return arguments
    edge = set_up.fft_len * 26 // 64
    pilots = [edge * k // 26 for k in (-21, -7, 7, 21)]
    data = [k for k in range(-edge, edge + 1) if k and k not in pilots]
    # Unscrambled, the padding of a long header is one tall pulse, which misleads the synchronizer.
    return arguments | {
        "occupied_carriers": [data],
        "pilot_carriers": [pilots],
        "scramble_bits": True,
    }


def enlarge(block: Any, size: int = _BUFFER_BYTES) -> None:
    """Give a stock block output buffers of `size` bytes."""
    outputs = block.output_signature()
    for port in range(max(outputs.min_streams(), min(1, outputs.max_streams()))):
        block.set_min_output_buffer(port, size // outputs.sizeof_stream_item(port))


class _LargeBuffers(gr.hier_block2):
    """A mix-in for a stock hierarchical block, which enlarges the buffers of all its parts."""

    def connect(self, *points: Any) -> None:
        for point in points:
            block = point[0] if isinstance(point, tuple) else point
            if block is not self:
                enlarge(block)
        super().connect(*points)


class _LargeTransmitter(_LargeBuffers, digital.ofdm_tx):
    """With default buffers, the stock transmitter stalls on a packet of 1000 bytes."""


class _LargeReceiver(_LargeBuffers, digital.ofdm_rx):
    """The stock receiver, unchanged but for its buffers."""


def _receiver(set_up: SetUp) -> Any:
    return (_LargeReceiver if set_up.large_buffers else digital.ofdm_rx)(**_arguments(set_up))


@functools.cache
def _signal(set_up: SetUp, snr_db: float) -> tuple[np.ndarray, set[bytes]]:
    """Packets, a prefix apart, in white noise, with no fading, and their payloads."""
    rng, top, sink = np.random.default_rng(0), gr.top_block(), blocks.vector_sink_c()
    payloads = [rng.bytes(set_up.packet_bytes) for _ in range(_PACKETS)]
    top.connect(
        blocks.vector_source_b(list(b"".join(payloads))),
        blocks.stream_to_tagged_stream(1, 1, set_up.packet_bytes, _LENGTH),
        _LargeTransmitter(**_arguments(set_up)),
        sink,
    )
    top.run()
    packets = np.array(sink.data(), np.complex64).reshape(_PACKETS, -1)
    # With no pause, it misses each packet that it times a little earlier than the one before.
    sent = np.pad(packets, ((0, 0), (0, set_up.prefix_len))).ravel()
    return sent + complex_noise(rng, sent.shape, sent.var() / 10 ** (snr_db / 10)), set(payloads)
