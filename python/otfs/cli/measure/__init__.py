# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure`: error rates over radios, from the plan of `gr_otfs ber`."""

import argparse
import contextlib
import sys
import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from ...common import interrupts
from ...common.claims import Files, claimed, refuse_overlap
from ...common.errors import add_note
from ...common.streams import is_stream
from ...common.tables import aligned
from ...common.terminal import escaped
from ...common.units import with_prefix
from ...measurement.diagnosis import why_no_plan
from ...measurement.outputs import Names, Outputs
from ...measurement.plan import Plan
from ...measurement.session import Session
from ...measurement.simulated import simulate_beside
from ...measurement.table import table
from ..radio_options import refuse_unused
from ..radios import recording_files
from ..report import BAD_INPUT, DONE, INCOMPLETE, Report
from .ends import listener, send, status
from .options import add_roles, settings_of

_LAST_CHANCE_S = 1.5  # for the frames that still wait when Ctrl-C comes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare `send`, `receive` and `both`."""
    add_roles(parser)


def run(args: argparse.Namespace) -> Report:
    """The status is 1 if any frame of the plan was not sent, or not counted."""
    refuse_unused(args)
    settings = settings_of(args)
    inputs: Files = {} if args.file is None else {f"the plan {args.file}": [args.file]}
    with threadpool_limits(1):  # idle BLAS threads spin, and starve the radios
        if args.role == "receive":
            inputs = {**inputs, **recording_files(args, receiving=True)}
            return _count(args, Outputs(_names(args), inputs, {}), settings, None)
        plan, recording = Plan(settings), recording_files(args, receiving=False)
        refuse_overlap(inputs, recording)
        if args.role == "both" and args.iq is not None and is_stream(args.iq):
            raise ValueError("both needs --iq to name a file: through a pipe, use send and receive")
        outputs = Outputs(_names(args), inputs, recording) if args.role == "both" else None
        with claimed(name for files in recording.values() for name in files):
            return (
                _count(args, outputs, settings, plan) if outputs is not None else _send(args, plan)
            )


def _names(args: argparse.Namespace) -> Names:
    return Names(args.out, args.out_format, args.log, args.dataset, args.capture)


def _send(args: argparse.Namespace, plan: Plan) -> Report:
    sent = send(args, plan)
    faults = sent.get("faults", []) + (["interrupted"] if sent["frames"] < plan.frames else [])
    rate = sent["sample_rate"]
    text = f"sent {sent['frames']} of {plan.frames} frames: {sent['samples'] / rate:.3g} s at "
    text += with_prefix(rate, "samples/s")
    data = sent | {"frames_planned": plan.frames, "warnings": sent.get("warnings", []) + plan.notes}
    lines = map(escaped, [text, *plan.notes, *faults])
    return Report(data, "\n".join(lines), INCOMPLETE if faults else DONE)


def _count(
    args: argparse.Namespace, outputs: Outputs, settings: dict[str, Any], plan: Plan | None
) -> Report:
    """Listen, finish what had to wait, and write. Whatever cuts it short, the counts are kept."""
    with outputs, listener(args, settings, plan, outputs) as (session, listen):
        try:
            with interrupts.deferred():
                with status(args, session.progress) as tick:
                    listen(tick)
                    session.end_stream()
                    _finish_scoring(session, outputs, tick)
                document = session.document() if session.counted else None
                if document and session.counted and args.simulate and outputs.has_pictures:
                    outputs.save(at_once=True)
                    document["simulated"] = _simulated(args, session.counted.plan, document)
        except (Exception, KeyboardInterrupt) as error:
            _keep(session, outputs, error)
            raise
        finally:
            session.close()
        with interrupts.deferred():
            outputs.finish(document, is_whole=not interrupts.stop_requested())
    report = _report(session, document, outputs.written)
    return Report(report.data, report.text, BAD_INPUT) if outputs.has_failed else report


def _finish_scoring(session: Session, outputs: Outputs, tick: Callable[[], None]) -> None:
    deadline = time.monotonic() + _LAST_CHANCE_S
    while not (interrupts.stop_requested() and time.monotonic() > deadline) and session.score():
        outputs.save()
        tick()


def _simulated(args: argparse.Namespace, plan: Plan, document: dict[str, Any]) -> Any:
    left = 0

    def go_on(frames: int) -> bool:
        nonlocal left
        left = frames
        tick()
        return not interrupts.stop_requested()

    try:
        with status(args, lambda: f"simulating the same points: {left} frames left") as tick:
            return simulate_beside(plan, document["points"], args.simulate, go_on)
    except ValueError as error:  # which must not cost the measurement
        document["warnings"].append(f"there are no simulated curves: {error}")
        return []


def _keep(session: Session, outputs: Outputs, error: BaseException) -> None:
    """Write what was measured before an error."""
    has_frames = session.counted and session.counted.fates
    with contextlib.suppress(OSError, ValueError), interrupts.deferred():
        outputs.finish(session.document() if has_frames else None, is_whole=False)
    if outputs.written:
        add_note(error, f"What was measured is in {', '.join(outputs.written)}")


def _report(session: Session, document: dict[str, Any] | None, written: list[str]) -> Report:
    wrote = [f"wrote {name}" for name in written]
    if document is None:
        reason = session.stream_fault or why_no_plan(session.scanner)
        for line in dict.fromkeys([reason, *session.notes]):
            print(escaped(f"gr_otfs measure: {line}"), file=sys.stderr)
        data = {"complete": False, "points": [], "diagnosis": [reason], "warnings": session.notes}
        return Report(data, "\n".join(map(escaped, wrote)), INCOMPLETE)
    shared, rows = table(document["points"], in_full=False)
    lines = [shared, *aligned(rows), *document["diagnosis"], *document["warnings"], *wrote]
    is_done = document["complete"] and not interrupts.stop_requested()
    text = "\n".join(map(escaped, lines))
    return Report(document | {"written": written}, text, DONE if is_done else INCOMPLETE)
