# SPDX-License-Identifier: GPL-3.0-or-later
"""Results as text: columns for a terminal, and CSV for a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any


def cell(value: Any) -> str:
    """A setting or a count."""
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return f"{value:.10g}" if isinstance(value, float) else "-" if value is None else str(value)


def aligned(rows: list[list[str]]) -> list[str]:
    """A line for each row of cells."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def csv_cell(value: Any) -> Any:
    """A name of a user's stays text in a spreadsheet."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value


def csv_text(rows: Iterable[dict[str, Any]], shared: Mapping[str, Any]) -> str:
    """A heading, and a line for each row that ends in what all share."""
    cells = [{key: csv_cell(value) for key, value in {**row, **shared}.items()} for row in rows]
    writer = csv.DictWriter(text := io.StringIO(), list(cells[0]))
    writer.writeheader()
    writer.writerows(cells)
    return text.getvalue()
