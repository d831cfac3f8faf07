# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the link's blocks on packets and samples."""

import numpy as np
import pmt
from gnuradio import blocks, gr


def pdu(data, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def post(block, *messages, done=True):
    for message in messages:
        block.to_basic_block()._post(pmt.intern("in"), message)
    if done:
        block.to_basic_block()._post(
            pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1))
        )


def stored(debug):
    """The PDUs in a Message Debug, as (bytes, metadata)."""
    messages = map(debug.get_message, range(debug.num_messages()))
    return [(bytes(pmt.u8vector_elements(pmt.cdr(m))), pmt.to_python(pmt.car(m))) for m in messages]


def send(messages, *chain, max_items=None):
    """Return the samples that the chain makes of the messages, and tags as (offset, key, value)."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(*chain, sink)
    post(chain[0], *messages)
    top.run(*([max_items] if max_items else []))
    tags = sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags())
    return np.array(sink.data(), np.complex64), tags


def hear(samples, *chain, tags=(), max_items=None):
    """Return the PDUs that the chain makes of the samples."""
    top, debug = gr.top_block(), blocks.message_debug()
    top.connect(blocks.vector_source_c(samples, False, 1, list(tags)), *chain)
    top.msg_connect(chain[-1], "out", debug, "store")
    top.run(*([max_items] if max_items else []))
    return stored(debug)
