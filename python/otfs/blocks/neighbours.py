# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the OTFS blocks that feed a block, so that it can say when their settings differ."""

from collections import defaultdict
from typing import Any

from ..dsp.grid import Grid
from ..link.settings import Link, grid_of
from .lifetime import flowgraph_of, parts_of


def upstream(block: Any, kind: Any) -> list[Any]:
    """The nearest blocks of that kind whose samples reach `block`. Call it from `start`."""
    top = flowgraph_of(block)
    if top is None:
        return []
    feeders = defaultdict(list)
    for edge in top.edge_list().splitlines():  # "alias:port->alias:port"
        source, _, sink = (end.rpartition(":")[0] for end in edge.partition("->"))
        feeders[sink].append(source)
    wanted = {part.alias(): part for part in parts_of(top) if isinstance(part, kind)}
    reached, found = [block.alias()], []
    for alias in reached:
        for source in dict.fromkeys(feeders[alias]):
            if source in wanted:
                found.append(wanted[source])
            elif source not in reached:
                reached.append(source)
    return found


def check_same_frames(block: Any, settings: Grid | Link, sources: list[Any]) -> None:
    """Report it unless one of the `sources`, if there are any, has the frames of `settings`."""
    theirs = [source.link or source.grid for source in sources]
    if theirs and not any(_same_frames(settings, each) for each in theirs):
        block.report(
            "other_grid",
            f"its {type(settings).__name__} is {_in_words(settings)}, but the "
            f"{type(sources[0]).__name__} before it has {_in_words(theirs[0])}: give both the same",
        )


def _same_frames(one: Grid | Link, other: Grid | Link) -> bool:
    if isinstance(one, Link) and isinstance(other, Link) and one.parts != other.parts:
        return False
    return grid_of(one) == grid_of(other)


def _in_words(settings: Grid | Link) -> str:
    return f"{settings} with a guard of {grid_of(settings).guard_len}"
