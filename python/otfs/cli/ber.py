"""`gr_otfs ber`: error rates of the packet link and of an OFDM baseline."""

import argparse
import dataclasses
import json
import re
import sys
from concurrent.futures import BrokenExecutor
from typing import Any

from ..sim.settings import SWEPT, Point, Settings
from ..sim.sweep import Sweep
from .report import DONE, INCOMPLETE, Report

_FLAGS = [field for field in dataclasses.fields(Settings) if field.metadata["meaning"]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options: one for each setting, and those that say where to run and write."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -4:2:4 is no option
    add = parser.add_argument
    add("file", nargs="?", help="settings (YAML), or results to go on with (JSON); name it first")
    add(
        "--out",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="write .json, .csv, .png or .pdf; if the .json exists, resume from it",
    )
    add("--workers", type=int, metavar="COUNT", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead")
    add("--quiet", action="store_true", help="show no progress")
    titles = dict.fromkeys(field.metadata["group"] for field in _FLAGS)
    groups = {title: parser.add_argument_group(title) for title in titles}
    for field in _FLAGS:
        default, meaning = field.metadata["default"], field.metadata["meaning"]
        form: dict[str, Any] = {"metavar": "X"}
        if isinstance(default, bool):
            form = {"action": argparse.BooleanOptionalAction}
        elif default != "":
            meaning += f" (default {default:{'g' if isinstance(default, float) else ''}})"
        if field.metadata["group"] == SWEPT or field.name == "panels":
            form |= {"nargs": "+", "action": "extend"}
        flag = "--" + field.name.replace("_", "-")
        groups[field.metadata["group"]].add_argument(flag, help=meaning, **form)


def run(args: argparse.Namespace) -> Report:
    """Run the sweep. If it is cut short, the counts so far are reported with status 1."""
    given = {field.name: getattr(args, field.name) for field in _FLAGS}
    sweep = Sweep(args.file, {k: v for k, v in given.items() if v is not None}, args.out)
    written, status = sweep.outputs, DONE
    try:
        sweep.run(args.workers, args.scheduler, not args.quiet)
    except (KeyboardInterrupt, ConnectionError, ChildProcessError, BrokenExecutor) as error:
        written, status = [], INCOMPLETE
        advice = (
            f"The counts are in {sweep.store}: run the same command to go on"
            if sweep.store
            else "With --out FILE.json a sweep can be resumed"
        )
        print(f"gr_otfs ber: {str(error) or 'interrupted'}. {advice}.", file=sys.stderr)
    data = json.loads(sweep.results.to_json())
    lines = [*_table(data["points"]), *(f"wrote {path}" for path in written)]
    return Report(data, "\n".join(lines), status)


def _table(points: list[dict[str, Any]]) -> list[str]:
    """What all points share, then a row for each."""
    varied = [k for k in Point._fields if k == "snr_db" or len({p[k] for p in points}) > 1]
    shared = ", ".join(f"{k} {_cell(points[0][k])}" for k in Point._fields if k not in varied)
    keys = [*varied, "frames", "frame_errors"]
    table = [[*keys, "FER (95% interval)", "BER (95% interval)"]]
    table += [[*(_cell(p[k]) for k in keys), _rate(p, "fer"), _rate(p, "ber")] for p in points]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [shared, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)]


def _cell(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _rate(point: dict[str, Any], name: str) -> str:
    if point[name] is None:
        return "-"
    return f"{point[name]:.3g} ({point[f'{name}_low']:.2g} to {point[f'{name}_high']:.2g})"
