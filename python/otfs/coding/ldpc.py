# SPDX-License-Identifier: GPL-3.0-or-later
"""How a frame is cut into LDPC code blocks, after TS 38.212 sections 5.2.2 and 7.2.2."""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .ldpc_tables import BASE_GRAPHS, LIFTING_SETS, MAX_LIFTING_SIZE

_DATA_COLUMNS = {1: 22, 2: 10}


class Segmentation(NamedTuple):
    """The code blocks of a frame. `block_bits` counts the data in each, without filler."""

    base_graph: int
    blocks: int
    block_bits: int
    lifting_size: int


def segment(data_bytes: int, coded_bits: int) -> Segmentation:
    """Choose the base graph, the number of blocks and the lifting size."""
    bits = 8 * data_bytes
    short = bits <= 292 or (bits <= 3824 and 100 * bits <= 67 * coded_bits)
    base_graph = 2 if short or 4 * bits <= coded_bits else 1
    columns = _DATA_COLUMNS[base_graph]
    blocks = -(-bits // (columns * MAX_LIFTING_SIZE))
    block_bits = 8 * -(-data_bytes // blocks)
    if base_graph == 2 and bits <= 640:
        columns = 9 if bits > 560 else 8 if bits > 192 else 6
    lifting_size = min(size for size in LIFTING_SETS if columns * size >= block_bits)
    return Segmentation(base_graph, blocks, block_bits, lifting_size)


def make_kernel(data_bytes: int, coded_bits: int, bits_per_symbol: int) -> Any:
    """Return the compiled encoder and decoder for a frame."""
    cut = segment(data_bytes, coded_bits)
    # With under three columns of parity, the two punctured columns cannot be recovered.
    sent_bits = coded_bits // bits_per_symbol // cut.blocks * bits_per_symbol
    if sent_bits < cut.block_bits + cut.lifting_size:
        raise ValueError(
            f"coded_bits={coded_bits} is too few to decode data_bytes={data_bytes}: "
            "use a code rate of at most 5/6"
        )
    table = BASE_GRAPHS[cut.base_graph]
    entries = np.column_stack([table[:, :2], table[:, 2 + LIFTING_SETS[cut.lifting_size]]])
    return _kernels.LdpcCode(
        data_bytes=data_bytes,
        coded_bits=coded_bits,
        bits_per_symbol=bits_per_symbol,
        blocks=cut.blocks,
        lifting_size=cut.lifting_size,
        data_columns=_DATA_COLUMNS[cut.base_graph],
        base_graph=entries.tolist(),
    )
