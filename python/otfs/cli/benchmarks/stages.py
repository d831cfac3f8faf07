# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the receiver's time goes, and the LDPC decoder against gr-fec's convolutional one."""

from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import blocks, fec, gr

from ...channels.model import complex_noise
from ...coding.code import ChannelCode
from ...coding.constellation import map_bits, soft_bits
from ...coding.mcs import Mcs
from ...detectors.base import blank_prior
from ...detectors.linear import mmse
from ...link.framing import Header, checked_payload, data_code, decode_headers
from ...link.settings import Link
from ...reception.bursts import receive_bursts
from ...reception.decoder import FrameDecoder
from ...reception.soft_symbols import calibrated
from ...sync.body import likeliest_hypotheses, read_bodies
from ...sync.preamble import Burst
from ...sync.search import Search
from .link import faded_frames
from .timing import Row, best_seconds, run_timed

_CC_BITS = 2048


def receiver_stages(budget_s: float) -> Iterator[Row]:
    """For a frame of the default link, on one thread, in batches as under load."""
    link = Link()
    layout, count = link.layout, 4 * link.layout.batch
    samples = faded_frames(link)[: count * link.burst_len]
    found = Search(layout).push(samples)
    bursts = [found[i : i + layout.batch] for i in range(0, count, layout.batch)]
    decoder, pilots = FrameDecoder(layout), layout.pilots

    def synchronize(batch: list[Burst]) -> np.ndarray:
        return read_bodies(layout, likeliest_hypotheses(layout, batch)).samples

    bodies = [synchronize(batch) for batch in bursts]
    channels = [decoder.estimate(batch, pilots).channel for batch in bodies]
    pairs = list(zip(map(pilots.cells_of, bodies), channels, strict=True))
    blank = blank_prior(layout.batch, 1)

    def decode(symbols: np.ndarray) -> list[bytes | None]:
        headers = decode_headers(layout, symbols)
        soft = calibrated(layout, symbols, None, headers)
        return [
            checked_payload(it, data_code(layout, it.mcs).decode(soft.llrs(it.mcs, row))[0])
            for row, it in enumerate(headers)
            if isinstance(it, Header)
        ]

    def equalize() -> list[np.ndarray]:
        return [mmse(cells, channel, blank)[0][:, 0] for cells, channel in pairs]

    estimates = equalize()
    calls: dict[str, Callable[[], object]] = {
        "search": lambda: Search(layout).push(samples),
        "synchronize, matched filter": lambda: [synchronize(batch) for batch in bursts],
        "estimate the channel": lambda: [decoder.estimate(batch, pilots) for batch in bodies],
        "demodulate": lambda: [pilots.cells_of(batch) for batch in bodies],
        "equalize": equalize,
        "header, LLRs, LDPC, CRC": lambda: [decode(layout.from_grid(batch)) for batch in estimates],
        "all after the search": lambda: [receive_bursts(decoder, batch) for batch in bursts],
        "the same, a frame at a time": lambda: [receive_bursts(decoder, [each]) for each in found],
    }
    for name, seconds in best_seconds(calls, 2 * budget_s).items():
        yield Row(name, 1e6 * seconds / count, "us a frame")
    yield Row("a frame on the air", 1e6 * link.burst_len / link.sample_rate, "us")


def decoders(budget_s: float) -> Iterator[Row]:
    """Information bits a second at rate 1/2, 1 dB above where 1% of frames fail; one thread."""
    mcs = Mcs.parse("qpsk-1/2")
    code = data_code(Link().layout, mcs)
    snr_db = 0.0
    while np.mean(~code.decode(_llrs(code, snr_db, 200))[1]) > 0.01:
        snr_db += 0.1
    llrs = _llrs(code, snr_db + 1, 32)
    seconds = best_seconds({"ldpc": lambda: code.decode(llrs)}, budget_s)["ldpc"]
    ours = 8 * code.data_bytes * len(llrs) / seconds / 1e6
    for name, bare in (
        ("gr-fec convolutional, from floats", False),
        ("its core, from bytes", True),
    ):
        theirs = max(_convolutional_rate(int(budget_s * 3000) + 1, bare) for _ in range(3))
        yield Row(f"LDPC at {snr_db + 1:.1f} dB", ours, "Mbit/s", name, theirs)


def _llrs(code: ChannelCode, snr_db: float, frames: int) -> np.ndarray:
    rng, noise_var = np.random.default_rng(0), 10 ** (-snr_db / 10)
    sent = map_bits("qpsk", code.encode(rng.integers(0, 256, (frames, code.data_bytes), np.uint8)))
    return soft_bits("qpsk", sent + complex_noise(rng, sent.shape, noise_var), noise_var)


def _convolutional_rate(frames: int, bare: bool) -> float:
    """As GRC's FEC Extended Decoder, or bare. Viterbi's time does not depend on its input."""
    top, code = gr.top_block(), fec.cc_decoder.make(_CC_BITS, 7, 2, [79, 109])
    size = 1 if bare else gr.sizeof_float
    decoder = fec.decoder(code, 1, 1) if bare else fec.extended_decoder(code, None)
    chain = blocks.null_source(size), blocks.head(size, 2 * _CC_BITS * frames), decoder
    for block in chain if bare else ():
        block.set_min_output_buffer(0, 2**18)
    top.connect(*chain, blocks.null_sink(1))
    return _CC_BITS * frames / run_timed(top).wall_s / 1e6
