# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparing a loop over frames the cost of fresh memory."""

import numpy as np

_BLOCK_BYTES = 2**23


def keep_freed_memory() -> None:
    """Have the C library keep freed arrays for the next batch, whose pages are then mapped already.

    glibc keeps up to twice the largest block that was ever freed (see mallopt(3)). So freeing a
    large one is enough, and overrides no setting of the program's own.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
