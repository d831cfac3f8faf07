# SPDX-License-Identifier: GPL-3.0-or-later
"""Where frames are simulated: in this process, on local cores, or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

from ..common.checks import whole_number
from ..common.cores import usable_cores
from ..common.errors import bad_setting
from ..common.packages import install_command
from .processes import Processes

MAX_WORKERS = 1024
_CONNECT_S = 10


class WorkerPool(NamedTuple):
    """Somewhere to run a function."""

    submit: Callable[..., Future]
    capacity: Callable[[], int]  # how many tasks to have under way; 0 while there is no worker


def open_workers(
    count: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[WorkerPool]:
    """`count` local workers, by default one for each core; or those of a Dask scheduler."""
    if scheduler is not None:
        if count is not None:
            raise ValueError("give workers or scheduler, not both: a cluster has its own workers")
        return _cluster(scheduler)
    chosen = whole_number("workers", usable_cores() if count is None else count, 1, MAX_WORKERS)
    if chosen == 1:
        return contextlib.nullcontext(WorkerPool(_run_now, lambda: 1))
    return _processes(chosen, waits=count is not None)


def _run_now(function: Callable[..., Any], *arguments: Any) -> Future:
    future: Future = Future()
    future.set_result(function(*arguments))
    return future


@contextlib.contextmanager
def _processes(count: int, waits: bool) -> Iterator[WorkerPool]:
    with contextlib.closing(Processes(count, waits)) as pool:
        yield WorkerPool(pool.submit, pool.capacity)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[WorkerPool]:
    try:
        import distributed  # optional, and slow to import
    except ImportError:
        cure = install_command("python3-distributed")
        raise ValueError(f"a scheduler needs Dask: {cure}") from None
    if not (isinstance(address, str) and address.strip()):
        raise bad_setting(
            "scheduler", f"must be an address such as tcp://HOST:8786, not {address!r}"
        )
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
        yield WorkerPool(submit, capacity)
