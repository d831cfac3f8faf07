# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs doctor`: check the installation and say how to mend it.

These modules import neither GNU Radio nor the rest of this package, so they run when those
are broken. Whatever might fail or crash is tried in another process, by `probe`.
"""

import argparse
import dataclasses
import textwrap

from ..report import DONE, INCOMPLETE, Report
from .loop import add_loop_options, refuse_loop_options, run_loop
from .probe import PACKAGE, Finding, ask, grc_python
from .registration import register, unregister
from .runtime import (
    check_editor,
    check_libraries,
    check_qt_sinks,
    check_radios,
    check_runtime,
    check_uhd,
)
from .search_paths import check_command, check_grc, check_import
from .usrp_setup import check_usrp_setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_mutually_exclusive_group().add_argument
    add("--register", action="store_true", help="make your GRC and its Python find this copy")
    add("--unregister", action="store_true", help="undo --register, and check nothing")
    add(
        "--loop", action="store_true", help="instead, try a radio through its own cable or antennas"
    )
    parser.add_argument(
        "--find-radios",
        nargs="?",
        const="",
        metavar="ARGS",
        help="also look for USRPs; unless ARGS is like type=b200, this broadcasts on every network",
    )
    add_loop_options(parser)


def run(args: argparse.Namespace) -> Report:
    """Run the checks. The status is 1 if one finds a fault."""
    if args.loop:
        return run_loop(args)
    refuse_loop_options(args)
    python = grc_python()
    if args.unregister:
        changes = unregister(python)
        return Report({"changes": changes}, "\n".join(changes) or "This copy was not registered.")
    changes = register(python) if args.register else []
    paths = ask(python, "paths")
    findings = [
        *check_runtime(python),
        check_import(python, paths),
        check_grc(paths),
        check_editor(python),
        *check_qt_sinks(python),
        check_command(),
        *check_libraries(),
        *check_uhd(paths),
        *check_usrp_setup(),
    ]
    if args.find_radios is not None:
        findings.append(check_radios(args.find_radios))
    faults = sum(finding.status == "fault" for finding in findings)
    data = {
        "ok": not faults,
        "package": str(PACKAGE),
        "changes": changes,
        "checks": [dataclasses.asdict(finding) for finding in findings],
    }
    verdict = f"Faults found: {faults}." if faults else "No faults found."
    text = "\n".join([*changes, *map(_lines, findings), verdict])
    return Report(data, text, INCOMPLETE if faults else DONE)


def _lines(finding: Finding) -> str:
    status = "FAULT" if finding.status == "fault" else finding.status
    line = f"{status:<8}{finding.name:<15}{finding.detail}"
    cure = textwrap.indent(f"cure: {finding.cure}", " " * 23)
    return f"{line}\n{cure}" if finding.cure else line
