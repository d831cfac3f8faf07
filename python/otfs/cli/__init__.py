# SPDX-License-Identifier: GPL-3.0-or-later
"""The `gr_otfs` command.

Each subcommand is a module with `add_arguments(parser)` and `run(args) -> Report`. It raises
`ValueError` or `OSError` for bad input, and writes progress to standard error only.
"""

import argparse
import contextlib
import importlib
import json
import sys
from collections.abc import Iterator, Sequence

from .. import __version__
from ..common import interrupts, streams
from ..common.terminal import escaped
from .console import consoles, logging_reworded
from .parser import OptionNames, Parser
from .report import BAD_INPUT, INCOMPLETE, Report, json_ready

COMMANDS = {
    "loopback": "send data through the modem and a moving channel in a flowgraph",
    "tx": "send a file as packets, to a radio or a recording",
    "rx": "receive a file from a radio or a recording",
    "ber": "simulate error rates of OTFS and OFDM",
    "measure": "measure OTFS against OFDM over radios, and write a report",
    "bench": "which presets this computer holds; with --full, the speed of each part",
    "doctor": "check the installation and say how to mend it",
}


def _parser(command: str | None) -> argparse.ArgumentParser:
    """Build the parser, importing only the subcommand that was asked for."""
    parser = Parser(prog="gr_otfs", description="OTFS modem for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-otfs {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        sentence = summary[0].upper() + summary[1:]
        subparser = subparsers.add_parser(name, help=summary, description=sentence)
        if name == command:
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(subparser)
            subparser.add_argument("--json", action="store_true", help="print one JSON object")
            subparser.set_defaults(run=module.run, actions=subparser._actions)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    with consoles() as out:
        args = _parser(argv[0] if argv else None).parse_args(argv)
        wording = OptionNames(args.actions, argv, getattr(args, "file", None) is not None)
        with contextlib.suppress(KeyboardInterrupt), interrupts.handled():
            report = _run(args, wording)
            with interrupts.deferred():
                text = json.dumps(json_ready(report.data)) if args.json else report.text
                if text:
                    print(text, file=sys.stderr if streams.stdout.has_data else out)
                unwanted = isinstance(out.error, BrokenPipeError) or interrupts.stop_requested()
                if out.error and not unwanted:
                    return _failure(args.command, out.error, wording).status
            return report.status
    return INCOMPLETE


def _run(args: argparse.Namespace, wording: OptionNames) -> Report:
    try:
        with (
            streams.stdout_set_aside(),
            contextlib.redirect_stdout(sys.stderr),
            logging_reworded(wording),
        ):
            report = args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        # A library may turn an interrupt into any error, as one in the middle of an import does.
        expected = isinstance(error, ValueError | OSError | MemoryError | KeyboardInterrupt)
        if not (expected or interrupts.stop_requested()):
            raise
        return _failure(args.command, error if expected else KeyboardInterrupt(), wording)
    text, warnings = report.text, report.data.get("warnings", [])
    for warning in warnings:
        text = text.replace(warning, wording(warning))
    data = report.data | ({"warnings": list(map(wording, warnings))} if warnings else {})
    return Report(data, text, report.status)


def _failure(command: str, error: BaseException, wording: OptionNames) -> Report:
    """Say what went wrong on standard error. The report is for `--json`."""
    causes, status, message = list(_causes(error)), BAD_INPUT, wording(error)
    if isinstance(error, KeyboardInterrupt) or any(isinstance(c, streams.Stalled) for c in causes):
        status, message = INCOMPLETE, "interrupted"
    elif any(isinstance(cause, BrokenPipeError) for cause in causes):
        status, message = INCOMPLETE, "the program that was reading the output has closed it"
    elif isinstance(error, MemoryError):
        message = "out of memory: try a smaller grid, or close other programs"
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    message = escaped(". ".join([message, *getattr(error, "__notes__", [])]))
    print(f"gr_otfs {command}: {message}", file=sys.stderr)
    return Report({"error": message}, "", status)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
