# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a chain of blocks on an array."""

import numpy as np
import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def run(data, *chain, tags=(), max_items=None):
    """Return what the chain makes of complex `data`, and its tags as (offset, key, value)."""
    width_in = chain[0].input_signature().sizeof_stream_item(0) // 8
    width_out = chain[-1].output_signature().sizeof_stream_item(0) // 8
    source = blocks.vector_source_c(np.ravel(data), False, width_in, list(tags))
    sink = blocks.vector_sink_c(width_out)
    top = gr.top_block()
    top.connect(source, *chain, sink)
    top.run(*([max_items] if max_items else []))
    out = np.array(sink.data(), np.complex64)
    seen = [(t.offset, str(t.key), t.value) for t in sink.tags()]
    return (out.reshape(-1, width_out) if width_out > 1 else out), seen
