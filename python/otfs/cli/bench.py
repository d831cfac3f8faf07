"""`gr_otfs bench`: speed on this computer, each figure beside its baseline."""

import argparse
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator

from .. import _kernels
from ..common.checks import real_number
from ..common.interrupts import stop_requested
from .benchmarks import equalizer, latency, link, modem, stages
from .benchmarks.timing import Row
from .options import name_among, number_in
from .report import Report

SECTIONS: dict[str, Callable[[float], Iterator[Row]]] = {
    "transforms": modem.transforms,
    "flowgraph": modem.flowgraphs,
    "equalizer": equalizer.solvers,
    "scaling": equalizer.scaling,
    "ldpc": stages.decoders,
    "link": link.flowgraphs,
    "stages": stages.receiver_stages,
    "latency": latency.latency,
    "presets": link.presets,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "--only",
        nargs="+",
        type=name_among(SECTIONS),
        choices=SECTIONS,
        help="run just these sections",
    )
    parser.add_argument(
        "--seconds",
        type=number_in("s"),
        default=1.0,
        help="rough length of one measurement (default 1)",
    )
    sets = _kernels.instruction_sets()
    parser.add_argument(
        "--instruction-set", type=name_among(sets), choices=sets, help="default: the first"
    )


def run(args: argparse.Namespace) -> Report:
    """Measure. A missed target is marked, and is no error."""
    budget_s = real_number("--seconds", args.seconds, 0.001, 600)
    if args.instruction_set:
        _kernels.use_instruction_set(args.instruction_set)
    cores = len(os.sched_getaffinity(0))
    lines = [f"{cores} cores, {_kernels.instruction_set()} kernels"]
    results = []
    for section in args.only or SECTIONS:
        print(f"measuring: {section}", file=sys.stderr)
        lines.append(f"\n{section}")
        for row in SECTIONS[section](budget_s):
            if stop_requested():  # GNU Radio's `run` swallows the interrupt, and ends early
                raise KeyboardInterrupt
            results.append({"section": section, **dataclasses.asdict(row), "ratio": row.ratio})
            lines.append(_line(row))
    data = {"cores": cores, "instruction_set": _kernels.instruction_set(), "results": results}
    return Report(data, "\n".join(lines))


def _line(row: Row) -> str:
    line = f"  {row.name:<36}{row.value:9.4g} {row.unit:<11}"
    if row.ratio is not None:
        line += f"{row.ratio:6.2f}x {row.baseline} ({row.baseline_value:.4g})"
        if row.target:
            line += f", target {row.target:g}x" + (" MISSED" if row.ratio < row.target else "")
    if row.limit:
        line += f"target under {row.limit:g}" + (" MISSED" if row.value >= row.limit else "")
    return line.rstrip()
