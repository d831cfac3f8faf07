# SPDX-License-Identifier: GPL-3.0-or-later
"""Why the scheduler starts and stops a block, which it does not say."""

from typing import Any, Literal


class RunWatch:
    """Call `start` and `stop` from the block's own.

    On every start GNU Radio empties the buffers, and counts items from 0 again. After `unlock()`
    a block has its old `detail`, and after `start()` a new one.
    """

    def __init__(self, block: Any) -> None:
        self._gateway = block.gateway
        self._detail: Any = None
        self._ended = True

    def start(self) -> Literal["new", "resumed", "restarted"]:
        """Whether a new stream begins, or one goes on after `unlock()`, or after `stop()`."""
        old, self._detail = self._detail, self._gateway.detail()
        ended, self._ended = self._ended, False
        return "new" if ended else "resumed" if old is self._detail else "restarted"

    def stop(self) -> bool:
        """Whether the stream has come to its end."""
        self._ended = self._detail is None or self._detail.done()
        if self._ended:
            self._detail = None
        return self._ended
