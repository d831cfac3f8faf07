# SPDX-License-Identifier: GPL-3.0-or-later
"""Doing work on several threads, and handing over the results in order."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from ..common.checks import whole_number
from ..common.cores import usable_cores

MAX_THREADS = 64


def thread_count(threads: int) -> int:
    """Check a number of threads. 0 asks for one for each core, up to four."""
    return whole_number("threads", threads, 0, MAX_THREADS) or min(usable_cores(), 4)


class Workers:
    """Runs `work` on batches of items, and `deliver` on each result: one at a time, in order.

    An item that arrives alone is taken at once. Batches form only when items have to wait, which
    is when saving the cost of a call matters. A few items go to one thread, since two would lose
    more in passing the GIL than they gain. An exception is raised again to the caller.
    """

    def __init__(
        self,
        work: Callable[[list[Any]], Any],
        deliver: Callable[[Any], None],
        threads: int,
        largest_batch: int,
    ) -> None:
        self._work, self._deliver, self._largest_batch = work, deliver, largest_batch
        self._least_share = 1
        self._lock = threading.Lock()
        self._arrived, self._left = threading.Condition(self._lock), threading.Condition(self._lock)
        self._waiting: deque[Any] = deque()
        self._results: dict[int, tuple[int, Any]] = {}  # by the number of the batch's first item
        self._taken = self._delivered = 0
        self._closed = False
        self._error: BaseException | None = None
        self._thread_count = threads
        self._threads: list[threading.Thread] = []

    @property
    def pending(self) -> int:
        """Items put and not yet delivered."""
        with self._lock:
            return self._pending()

    @property
    def delivered(self) -> int:
        """Items delivered so far."""
        return self._delivered

    def _pending(self) -> int:
        return len(self._waiting) + self._taken - self._delivered

    def put(self, items: list[Any], together: bool = False) -> None:
        """Queue items, without waiting. `together` keeps batches whole instead of sharing them."""
        with self._lock:
            self._raise_error()
            self._least_share = max(1, self._largest_batch // (1 if together else 8))
            while len(self._threads) < self._thread_count:
                self._threads.append(threading.Thread(target=self._run, daemon=True))
                self._threads[-1].start()
            self._waiting.extend(items)
            self._arrived.notify(math.ceil(len(self._waiting) / self._least_share))

    def wait(self, at_most: int = 0, timeout: float | None = None) -> None:
        """Wait until no more than so many items are pending."""
        with self._lock:
            self._left.wait_for(lambda: self._error or self._pending() <= at_most, timeout)
            self._raise_error()

    def close(self) -> None:
        """Finish what is queued, and end the threads until the next `put`."""
        with self._lock:
            self._closed = True
            self._arrived.notify_all()
        for thread in self._threads:
            thread.join()
        self._threads, self._closed = [], False
        self._raise_error()

    def _raise_error(self) -> None:
        if self._error:
            raise self._error

    def _run(self) -> None:
        try:
            while True:
                with self._lock:
                    self._arrived.wait_for(lambda: self._waiting or self._closed)
                    if not self._waiting:
                        return
                    fair_share = math.ceil(len(self._waiting) / self._thread_count)
                    share = min(max(fair_share, self._least_share), self._largest_batch)
                    first, size = self._taken, min(share, len(self._waiting))
                    batch = [self._waiting.popleft() for _ in range(size)]
                    self._taken += size
                self._hand_over(first, size, self._work(batch))
        except BaseException as error:
            with self._lock:
                self._error = error
                self._left.notify_all()

    def _hand_over(self, first: int, size: int, result: Any) -> None:
        """Whoever holds the next result delivers it, and any that were waiting behind it."""
        with self._lock:
            self._results[first] = size, result
            ready = self._results.pop(self._delivered, None)
        while ready:
            self._deliver(ready[1])
            with self._lock:
                self._delivered += ready[0]
                ready = self._results.pop(self._delivered, None)
                self._left.notify_all()
