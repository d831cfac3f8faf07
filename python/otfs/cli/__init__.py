"""The `gr_otfs` command.

Each subcommand is a module with `add_arguments(parser)` and `run(args) -> Report`. It raises
`ValueError` or `OSError` for bad input, and writes progress to standard error only.
"""

import argparse
import importlib
import json
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from .report import BAD_INPUT, INCOMPLETE, json_ready, results_only_on_stdout

COMMANDS = {
    "loopback": "send data through the modem and a moving channel in a flowgraph",
    "tx": "send a file as packets, to a USRP or a recording",
    "rx": "receive a file from a USRP or a recording",
    "ber": "simulate error rates of OTFS and OFDM",
    "bench": "measure speed on this computer, beside baselines",
    "doctor": "check the installation and say how to mend it",
}


def _parser(command: str | None) -> argparse.ArgumentParser:
    """Build the parser, importing only the subcommand that was asked for."""
    parser = argparse.ArgumentParser(prog="gr_otfs", description="OTFS modem for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"gr-otfs {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        sentence = summary[0].upper() + summary[1:]
        subparser = subparsers.add_parser(name, help=summary, description=sentence)
        if name == command:
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(subparser)
            subparser.add_argument("--json", action="store_true", help="print one JSON object")
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    args = _parser(argv[0] if argv else None).parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    try:
        with results_only_on_stdout() as args.stdout_path:
            report = args.run(args)
    except (ValueError, OSError, KeyboardInterrupt) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        message = "interrupted" if interrupted else str(error)
        print(f"gr_otfs {args.command}: {message}", file=sys.stderr)
        if args.json:
            print(json.dumps({"error": message}))
        return INCOMPLETE if interrupted else BAD_INPUT
    text = json.dumps(json_ready(report.data)) if args.json else report.text
    print(text, file=sys.stderr if report.stdout_is_taken else sys.stdout)
    return report.status
