# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs ber`: simulated error rates of any waveform, pilots, estimator and detector."""

import argparse
import json
import sys
from collections.abc import Collection
from typing import Any

from ..common.streams import is_stream
from ..common.tables import aligned, cell
from ..common.terminal import escaped
from ..common.vocabulary import term
from ..experiment.counts import ROUGH
from ..experiment.points import split_axes
from ..experiment.setting_groups import MODEL, SWEPT
from ..experiment.settings import DECLARED, OPTIONS
from ..experiment.sweep import CUT_SHORT, KINDS, Sweep
from ..link.settings import PRESETS
from .options import add_count, add_outputs
from .report import BAD_INPUT, DONE, INCOMPLETE, Report, describe_ceiling


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options: one for each setting, and those that say where to run and write."""
    add = parser.add_argument
    add("file", nargs="?", help="settings (YAML), or results to go on with (JSON); name it first")
    add_outputs(add, KINDS, "; if the .json exists, resume from it")
    add_count(add, "workers", "COUNT", "processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster instead")
    add("--quiet", action="store_true", help="show no progress")
    add_setting_options(parser)


def add_setting_options(parser: argparse.ArgumentParser, leave_out: Collection[str] = ()) -> None:
    """Declare an option for each setting but those named."""
    names = [name for name in OPTIONS if name not in leave_out]
    titles = dict.fromkeys(DECLARED[name].group for name in names)
    groups = {title: parser.add_argument_group(title) for title in titles}
    groups[MODEL].add_argument(
        "--preset", metavar="X", help=f"a grid and its spacing: {', '.join(PRESETS)}"
    )
    for name in names:
        group, default, _, meaning = DECLARED[name]
        form: dict[str, Any] = {"metavar": "X"}
        if isinstance(default, bool):
            form = {"action": argparse.BooleanOptionalAction}
        elif default not in ("", None):
            meaning += f" (default {default:{'g' if isinstance(default, float) else ''}})"
        if group == SWEPT or name == "panels":
            form |= {"nargs": "+", "action": "extend"}
        groups[group].add_argument(*term(name).flags, help=meaning, **form)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings whose options were given."""
    names = [*OPTIONS, "preset"]
    return {name: vars(args)[name] for name in names if vars(args).get(name) is not None}


def run(args: argparse.Namespace) -> Report:
    """Run the sweep. If it is cut short, the counts so far are reported with status 1."""
    sweep = Sweep(args.file, given_settings(args), args.out, args.out_format)
    written, status = [name for name in sweep.outputs if not is_stream(name)], DONE
    try:
        sweep.run(args.workers, args.scheduler, not args.quiet)
    except BrokenPipeError:
        raise
    except CUT_SHORT as error:
        written, status = [], INCOMPLETE
        advice = (
            f"The counts are in {sweep.store}: run the same command to go on"
            if sweep.store
            else "With --out FILE.json a sweep can be resumed"
        )
        print(escaped(f"gr_otfs ber: {str(error) or 'interrupted'}. {advice}."), file=sys.stderr)
    except OSError as error:
        if not error.filename:
            raise
        written, status = [], BAD_INPUT  # but the counts are still reported
        print(escaped(f"gr_otfs ber: {error.filename}: {error.strerror}"), file=sys.stderr)
    data, settings = json.loads(sweep.results.to_json()), sweep.results.settings
    lines = table(data["points"], [] if settings.follows_speed else ["speed_kmh"])
    if any(point["ber_rough"] for point in data["points"]):
        lines.append(ROUGH)
    if "zf" in settings.detector:
        lines.append(f"zf: {describe_ceiling(settings.max_gain_db)}")
    lines += [f"wrote {name}" for name in written]
    return Report(data, "\n".join(map(escaped, lines)), status)


def table(points: list[dict[str, Any]], hidden: Collection[str] = ()) -> list[str]:
    """What all points share, then a row for each."""
    same, varied = split_axes(points, hidden, "snr_db")
    keys = [*varied, "frames", "frame_errors"]
    keys += ["frames_missed"] if any(p.get("frames_missed") for p in points) else []
    rows = [[*keys, "FER (95% interval)", "BER (95% interval)"]]
    rows += [[*(cell(p[k]) for k in keys), _rate(p, "fer"), _rate(p, "ber")] for p in points]
    return [", ".join(f"{key} {cell(points[0][key])}" for key in same), *aligned(rows)]


def _rate(point: dict[str, Any], name: str) -> str:
    if point[name] is None:
        return "-"
    text = f"{point[name]:.3g} ({point[f'{name}_low']:.2g} to {point[f'{name}_high']:.2g})"
    return f"{text} rough" if point.get(f"{name}_rough") else text
