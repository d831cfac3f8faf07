"""What a subcommand hands back, and how it reaches standard output."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

DONE, INCOMPLETE, BAD_INPUT = 0, 1, 2


@dataclass(frozen=True)
class Report:
    """A result for programs (`data`) and for people (`text`), with the exit status."""

    data: dict[str, Any]
    text: str
    status: int = DONE
    stdout_is_taken: bool = False  # by samples, so that this goes to standard error


def json_ready(value: Any) -> Any:
    """Replace NumPy types by Python's, and NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def results_only_on_stdout() -> Iterator[str]:
    """Send standard output to standard error meanwhile: GNU Radio's logger writes to the first.

    Yields a path to the real standard output.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield f"/dev/fd/{saved}"
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
