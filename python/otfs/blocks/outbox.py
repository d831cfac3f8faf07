# SPDX-License-Identifier: GPL-3.0-or-later
# SPDX-License-Identifier: GPL-3.0-or-later
"""Items that wait for room in a block's output buffers."""

from collections import deque
from typing import Any

import numpy as np

Tag = tuple[int, Any, Any]  # the item that it marks, its key and its value


class Outbox(deque[tuple[np.ndarray, tuple[Tag, ...]]]):
    """One thread may put while the block's own writes."""

    def put(self, items: np.ndarray, *tags: Tag) -> None:
        """Queue `items`, a row for each port if there are several, with tags for the first."""
        if items.size or tags:
            self.append((np.atleast_2d(items), tags))

    def write(self, block: Any, outs: list[np.ndarray]) -> int:
        """Fill the start of each of the block's outputs, and return how many items that is."""
        count = 0
        while self and count < len(outs[0]):
            rows, tags = self.popleft()
            for at, key, value in tags:
                block.add_item_tag(0, block.nitems_written(0) + count + at, key, value)
            size = min(rows.shape[1], len(outs[0]) - count)
            for out, row in zip(outs, rows, strict=True):
                out[count : count + size] = row[:size]
            count += size
            if size < rows.shape[1]:
                self.appendleft((rows[:, size:], ()))
        return count

    def drop_begun(self) -> None:
        """Forget the rest of tagged items whose start has been written."""
        if self and not self[0][1]:
            self.popleft()
