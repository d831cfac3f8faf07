# SPDX-License-Identifier: GPL-3.0-or-later
"""What a subcommand hands back."""

import math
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


def describe_ceiling(max_gain_db: float | None) -> str:
    """Which kind of zero forcing a result is of."""
    return "the exact inverse" if max_gain_db is None else f"noise gain at most {max_gain_db:g} dB"


def json_ready(value: Any) -> Any:
    """Replace NumPy types by Python's, and NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
