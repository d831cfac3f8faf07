# SPDX-License-Identifier: GPL-3.0-or-later
"""Where frames are simulated: in this process, on local cores, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, NamedTuple

from ..common.checks import whole_number

MAX_WORKERS = 1024
_CONNECT_S = 10


class Workers(NamedTuple):
    """Somewhere to run a function."""

    submit: Callable[..., Future]
    capacity: Callable[[], int]  # how many tasks to have under way; 0 while there is no worker


def open_workers(
    count: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Workers]:
    """`count` local workers, by default one for each core; or those of a Dask scheduler."""
    if scheduler is not None:
        if count is not None:
            raise ValueError("give workers or scheduler, not both: a cluster has its own workers")
        return _cluster(scheduler)
    count = len(os.sched_getaffinity(0)) if count is None else count
    if whole_number("workers", count, 1, MAX_WORKERS) == 1:
        return contextlib.nullcontext(Workers(_run_now, lambda: 1))
    return _processes(int(count))


def _run_now(function: Callable[..., Any], *arguments: Any) -> Future:
    future: Future = Future()
    future.set_result(function(*arguments))
    return future


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Workers]:
    # Forked, so that a script or notebook that calls `simulate` is not run again by each worker.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _start_worker)
    try:
        yield Workers(pool.submit, lambda: 2 * count)
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C and a closed terminal to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed  # optional, and slow to import
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: install python3-distributed, or 'distributed' with pip"
        ) from None
    if not (isinstance(address, str) and address.strip()):
        raise ValueError(f"scheduler must be an address such as tcp://HOST:8786, not {address!r}")
    try:
        distributed.comm.resolve_address(address)  # a client with a bad one hangs when it closes
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {address}: {error}") from None

    def capacity() -> int:
        with contextlib.suppress(OSError):
            if client.status == "running":
                return 2 * sum(client.nthreads().values())
        raise ConnectionError(f"the Dask scheduler at {address} has gone")

    def submit(*call: Any) -> Future:
        try:
            return executor.submit(*call)
        except Exception as error:  # a closed client raises the base class
            raise ConnectionError(f"the Dask scheduler at {address} took no work") from error

    with client:  # closing it cancels what is under way
        executor = client.get_executor(pure=False)
        yield Workers(submit, capacity)
