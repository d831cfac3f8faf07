# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver, whole and opened up, and what its tests give it and ask of it."""

import pmt
from gnuradio import blocks, gr, otfs

from .flowgraph import tag

LOSSES = ("not_detected", "header", "crc", "overrun", "overload")


def opened_receiver(link):
    return [
        otfs.synchronizer(link),
        otfs.channel_estimator(link),
        otfs.demodulator(link.grid),
        otfs.equalizer(link.grid, method="mmse", unbiased=True),
        otfs.grid_demapper(link),
        otfs.soft_demapper(link),
        otfs.packet_decoder(link),
    ]


CHAINS = {"whole": lambda link: [otfs.receiver(link)], "opened": opened_receiver}


def numbered(count):
    return [n.to_bytes(2, "big") for n in range(count)]


def losses(block):
    return {name: block.counters[name] for name in LOSSES if block.counters[name]}


def time_tag(offset, seconds):
    value = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    return tag(offset, "rx_time", value)


def record(samples, rate, path, tags):
    """Write a file for a File Meta Source, which will give a time tag every 100,000 samples."""
    sink = blocks.file_meta_sink(8, str(path), rate, 1, blocks.GR_FILE_FLOAT, True, 100_000)
    top = gr.top_block()
    top.connect(blocks.vector_source_c(samples, False, 1, tags), sink)
    top.run()
    sink.close()
