# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block needs in order to survive in a flowgraph."""

import functools
import math
import mmap
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.errors import PartError
from ..common.terminal import escaped, log
from ..dsp.grid import Grid
from ..link.settings import Link
from .lifetime import keep_alive

WORK_DONE = -1

_BUFFER_BYTES = 2**21
_MAX_BUFFER_BYTES = 2**31 - 1


class Block:
    """A mix-in that keeps a connected block alive, and counts and logs what goes wrong."""

    counters: Counter[str]
    error: Exception | None = None  # that has stopped the block
    _made_for: list[Grid | Link]

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        block = super().__new__(cls)
        block.counters = Counter()
        block._made_for = [it for it in (*args, *kwargs.values()) if isinstance(it, Grid | Link)]
        return block

    def to_basic_block(self) -> Any:
        """Called on connecting. GNU Radio holds no Python reference, so hold one for it."""
        keep_alive(self)
        return super().to_basic_block()  # type: ignore[misc]

    @property
    def log_name(self) -> str:
        """Its kind, and the block alias that tells it from others of that kind, if it has one."""
        block: Any = self
        kind = type(self).__name__
        return f"{kind} '{escaped(block.alias())}'" if block.alias_set() else kind

    def check_unchanged(self, settings: Grid | Link | None) -> None:
        """GRC's callback for a grid or a link, which cannot change: they size the ports."""
        if settings not in self._made_for and (settings or self._made_for):
            self.report(
                "refused_changes",
                f"its {type(settings).__name__} cannot change while the flowgraph runs; "
                "change it in GRC, and run the flowgraph again",
            )

    def fail(self, error: Exception) -> None:
        """Keep and log what has stopped the block. A user's part is named without a traceback."""
        self.error = error
        if isinstance(error, PartError):
            log.error("OTFS %s has stopped: %s", self.log_name, escaped(str(error)))
        else:
            log.error("OTFS %s has stopped", self.log_name, exc_info=error)

    def report(self, counter: str, message: str, times: int = 1) -> None:
        """Count a fault, and log it whenever the count has doubled."""
        self.counters[counter] += times
        self.warn(counter, message, times)

    def warn(self, counter: str, message: str, times: int = 1) -> None:
        """`report`, for a fault that has just been counted."""
        count = self.counters[counter]
        if count.bit_length() > (count - times).bit_length():
            log.warning("OTFS %s: %s (%s: %d)", self.log_name, message, counter, count)


class StreamBlock(Block):
    """A `Block` with a stream port, which arranges large buffers on both its sides."""

    _decim: int
    _interp: int
    gateway: Any

    def enlarge_buffers(self, size: int = _BUFFER_BYTES) -> None:
        """Call once, at the end of `__init__`. `size` is in bytes."""
        self._buffer_bytes = size
        outputs = self.gateway.output_signature()
        if outputs.max_streams():
            self.gateway.set_min_output_buffer(
                0, _buffer_items(outputs.sizeof_stream_item(0), size)
            )
        self._claim_input_buffer()

    def _claim_input_buffer(self) -> None:
        # The block upstream sizes its buffer to twice our decimation, plus two. So overstate the
        # decimation while buffers are made, and tell the truth before any work.
        inputs = self.gateway.input_signature()
        if inputs.max_streams() and self._interp == 1:
            claim = _buffer_items(inputs.sizeof_stream_item(0), self._buffer_bytes) // 2 - 1
            self.gateway.set_relative_rate(1, max(claim, self._decim))

    def start(self) -> bool:
        """Called by the scheduler."""
        self.gateway.set_relative_rate(self._interp, self._decim)
        return True

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._claim_input_buffer()
        return True


def ends_on_error(work: Callable[..., int]) -> Callable[..., int]:
    """Make an exception in `work` end the stream. Left alone it would hang the flowgraph."""

    @functools.wraps(work)
    def guarded(self: Block, input_items: Any, output_items: Any) -> int:
        try:
            return work(self, input_items, output_items)
        except Exception as error:
            self.counters["failures"] += 1
            self.fail(error)
            return WORK_DONE

    return guarded


def vector(length: int, dtype: type = np.complex64) -> np.dtype:
    """The item type of a port that carries `length` values at a time."""
    item = np.dtype((dtype, (length,)))
    if _granule(item.itemsize) * item.itemsize > _MAX_BUFFER_BYTES:
        raise ValueError(
            f"grid gives items of {length} values, for which GNU Radio needs a buffer over 2 GiB; "
            "choose sizes that are multiples of a higher power of two"
        )
    return item


def _buffer_items(item_size: int, size: int) -> int:
    """Enough items to spread the cost of a Python call, an even number, in whole pages."""
    step = max(2, _granule(item_size))
    return math.ceil(max(4, size // item_size) / step) * step


def _granule(item_size: int) -> int:
    return mmap.PAGESIZE // math.gcd(item_size, mmap.PAGESIZE)
