# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs bench`: which presets this computer holds, and on request where the time goes."""

import argparse
import dataclasses
import sys
from collections.abc import Callable, Iterator

from .. import _kernels
from ..common.checks import real_number
from ..common.cores import usable_cores
from ..common.interrupts import stop_requested
from .benchmarks import antennas, detectors, edge, equalizer, latency, link, modem, stages
from .benchmarks.timing import Row
from .options import add_choice
from .quantities import add_number
from .report import Report

SECTIONS: dict[str, Callable[[float], Iterator[Row]]] = {
    "presets": antennas.presets,
    "antennas": antennas.costs,
    "transforms": modem.transforms,
    "flowgraph": modem.flowgraphs,
    "equalizer": equalizer.solvers,
    "scaling": equalizer.scaling,
    "detectors": detectors.frame_times,
    "ber": detectors.simulator,
    "ldpc": stages.decoders,
    "link": link.flowgraphs,
    "stages": stages.receiver_stages,
    "latency": latency.latency,
    "edge": edge.edge,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add, sets = parser.add_argument, _kernels.instruction_sets()
    add("--full", action="store_true", help="every table, which takes minutes; default: presets")
    add_choice(add, "only", SECTIONS, "just these tables", nargs="+")
    add_number(add, "seconds", "rough length of one measurement (default 1)", default=1.0)
    add_choice(add, "instruction_set", sets, "for this module's kernels; default: the first")


def run(args: argparse.Namespace) -> Report:
    """Measure."""
    budget_s = real_number("--seconds", args.seconds, 0.001, 600)
    if args.instruction_set:
        _kernels.use_instruction_set(args.instruction_set)
    cores = usable_cores()
    lines = [f"{cores} cores, {_kernels.instruction_set()} kernels"]
    results = []
    for section in args.only or (SECTIONS if args.full else ["presets"]):
        print(f"measuring: {section}", file=sys.stderr)
        rows = []
        for row in SECTIONS[section](budget_s):
            if stop_requested():  # GNU Radio's `run` swallows the interrupt, and ends early
                raise KeyboardInterrupt
            results.append({"section": section, **dataclasses.asdict(row), "ratio": row.ratio})
            rows.append(row)
        table = antennas.preset_table(rows) if section == "presets" else _table(rows)
        lines += [f"\n{section}", *(f"  {line}".rstrip() for line in table)]
    if not (args.only or args.full):
        lines.append("\n`gr_otfs bench --full` measures each part, beside its baseline.")
    data = {"cores": cores, "instruction_set": _kernels.instruction_set(), "results": results}
    return Report(data, "\n".join(lines))


def _table(rows: list[Row]) -> Iterator[str]:
    names, units = max(len(row.name) for row in rows), max(len(row.unit) for row in rows)
    for row in rows:
        line = f"{row.name:<{names}} {row.value:9.4g} {row.unit:<{units}}"
        if row.ratio is not None:
            line += f" {row.ratio:6.2f}x {row.baseline} ({row.baseline_value:.4g})"
        yield line
