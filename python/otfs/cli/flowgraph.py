"""Running a flowgraph from a command."""

import signal
import threading
from collections.abc import Callable
from typing import Any


def run_to_end(
    top: Any, each_tick: Callable[[], bool] = lambda: False, tick_s: float = 0.1
) -> bool:
    """Run until the flowgraph ends, `each_tick()` is true, or Ctrl-C. Return False for Ctrl-C."""
    interrupted, ended = threading.Event(), threading.Event()

    def wait() -> None:
        top.wait()
        ended.set()

    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(each, lambda *_: interrupted.set()) for each in stops]
    try:
        top.start()
        threading.Thread(target=wait, daemon=True).start()
        try:
            while not (ended.wait(tick_s) or interrupted.is_set() or each_tick()):
                pass
        finally:
            top.stop()
            ended.wait()
    finally:
        for each, handler in zip(stops, handlers, strict=True):
            signal.signal(each, handler)
    return not interrupted.is_set()
