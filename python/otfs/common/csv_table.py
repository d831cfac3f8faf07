# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a table of numbers as people type it and as spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator

from .terminal import log

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 100
_COMMA_NUMBER = re.compile(r"[-+\u2212]?\d+,\d+(?:[eE][-+]?\d+)?\s*[a-zA-Z]*")
_POINT_NUMBER = re.compile(r"[-+\u2212]?\d*\.\d+(?:[eE][-+]?\d+)?\s*[a-zA-Z]*")
_MAY_BE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,])\d{3}\s*[a-zA-Z]*")

Lines = Iterator[tuple[str, list[str]]]


def parse_table(
    text: str, is_key: Callable[[str], bool], is_wanted: Callable[[str], bool], most_rows: int
) -> tuple[list[dict[str, str]], list[str]] | None:
    """The rows under the first line that has a name which `is_key`, and where each row is.

    Only the columns whose names are wanted are kept. None if there is no such line.
    """
    for delimiter in _DELIMITERS:
        lines = _lines(text, delimiter)
        above = (cells for _, cells in itertools.islice(lines, _MOST_TITLE_LINES))
        header = next((cells for cells in above if any(map(is_key, cells))), None)
        if header:
            break
    else:
        return None
    wanted = {name: at for at, name in enumerate(header) if name and is_wanted(name)}
    if any(header.count(name) > 1 for name in wanted):
        raise ValueError("two columns have the same name")
    if unused := [name for name in header if name and name not in wanted]:
        log.warning("these columns of the table are not used: %.200r", unused)
    rows, places = [], []
    width = 1 + max(at for at, name in enumerate(header) if name)
    for place, cells in itertools.islice((x for x in lines if x[1] != header), most_rows):
        if any(cells[width:]):
            raise ValueError(f"{place} has a value with no column: write a point for decimals")
        rows.append({name: cells[at] if at < len(cells) else "" for name, at in wanted.items()})
        places.append(place)
    return _with_points(rows, places), places


def _lines(text: str, delimiter: str) -> Lines:
    """The cells of each line that is neither empty nor a comment."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            is_comment = cells and re.match(r"#(?![A-Z/0]+[!?]?$)", cells[0])  # as #N/A is not
            numbers_rows = cells[:1] == ["#"] and any(cells[1:]) and delimiter != " "
            if any(cells) and (numbers_rows or not is_comment):
                yield f"line {reader.line_num}", cells
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _with_points(rows: list[dict[str, str]], places: list[str]) -> list[dict[str, str]]:
    """Turn decimal commas into points. Refuse a number whose mark may separate thousands."""
    cells = [cell for row in rows for cell in row.values()]
    commas = [cell for cell in cells if "," in cell and _COMMA_NUMBER.fullmatch(cell)]
    if not commas:
        return rows
    is_doubtful = all(map(_MAY_BE_THOUSANDS.fullmatch, commas)) or any(
        map(_POINT_NUMBER.fullmatch, cells)
    )
    for row, place in zip(rows, places, strict=True):
        for name, cell in row.items():
            if is_doubtful and _MAY_BE_THOUSANDS.fullmatch(cell):
                raise ValueError(
                    f"{place}: {cell!r} is ambiguous: write a point for decimals everywhere, and "
                    "nothing between thousands"
                )
            row[name] = cell.replace(",", ".") if _COMMA_NUMBER.fullmatch(cell) else cell
    return rows
