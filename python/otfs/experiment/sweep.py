# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep with its files: where it starts from, and what it leaves."""

import contextlib
import io
import json
import os
import stat
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from ..common.checks import one_of
from ..common.claims import claimed, refuse_overlap
from ..common.draft import Draft, replaced_on_success
from ..common.errors import bad_setting, errors_in
from ..common.streams import STDIN, STDOUT, FileName, is_stream, is_terminal, status_of
from ..common.terminal import log
from .document import read_document
from .idle import idle_settings
from .progress import Progress
from .propagation import shortfalls
from .results import Results
from .schedule import advance
from .settings import Settings, with_known_keys
from .workers import WorkerPool, open_workers

KINDS = ("json", "csv", "png", "pdf")
PICTURES = ("png", "pdf", "html")
CUT_SHORT = (KeyboardInterrupt, ConnectionError, ChildProcessError, BrokenExecutor)
_SAVE_PERIOD_S = 1.0


class Sweep:
    """Reads and checks everything before the first frame. The arguments are those of `simulate`."""

    def __init__(
        self,
        file: FileName | None,
        settings: Mapping[str, Any],
        out: FileName | Iterable[FileName],
        out_format: str = "json",
    ) -> None:
        names = [out] if isinstance(out, str | os.PathLike) else out or ()
        out_format = one_of("out_format", out_format, KINDS)
        self.outputs = {os.fspath(name): output_kind(name, KINDS, out_format) for name in names}
        stores = [n for n, kind in self.outputs.items() if kind == "json" and not is_stream(n)]
        if len(stores) > 1:
            raise bad_setting("out", "may name only one .json file")
        self.store = stores[0] if stores else None  # the file that the sweep can resume from
        self._store_status = _signature(self.store or file)

        from_file, earlier = read_settings(file) if file is not None else ({}, None)
        chosen = Settings(**from_file | with_known_keys(settings))
        self._refuse_overlap(file, earlier is not None)
        self.results = Results.empty(chosen)
        if self.store and os.path.isfile(self.store) and os.path.getsize(self.store):
            self.results = _resume(self.store, chosen)
        elif file is not None and earlier:
            self.results = _resume(file, chosen, earlier)
            if not (self.store or self.results.complete or is_stream(file, STDIN)):
                self.store = os.fspath(file)
                self.outputs = {self.store: "json"} | self.outputs
        for warning in shortfalls(chosen) + idle_settings(chosen):
            log.warning("%s", warning)
        for name in self.outputs:
            status = status_of(name, STDOUT)
            if not (status and stat.S_ISFIFO(status.st_mode)):  # whose reader would see an end
                Draft.opened(name).discard()

    def run(self, workers: int | None, scheduler: str | None, progress: bool) -> None:
        """Simulate what remains and write the files. However it ends, the counts are stored."""
        opening = open_workers(workers, scheduler)
        with claimed(self.outputs):
            # Another sweep may just have ended.
            if self.store and _signature(self.store) not in (None, self._store_status):
                self.results = _resume(self.store, self.results.settings)
            if not self.results.complete:
                try:
                    with opening as opened:
                        self._simulate(opened, progress)
                except CUT_SHORT:
                    for name in filter(is_stream, self.outputs):  # a pipe has no second chance
                        self._write(name)
                    raise
            for name in self.outputs:
                self._write(name)

    def _refuse_overlap(self, file: FileName | None, has_counts: bool) -> None:
        outputs = {f"the output {name}": [name] for name in self.outputs}
        refuse_overlap({}, outputs)
        if has_counts:
            outputs.pop(f"the output {self.store}", None)  # results may go on in their own file
        if file is not None:
            refuse_overlap({f"the input {file}": [file]}, outputs)

    def _simulate(self, workers: WorkerPool, progress: bool) -> None:
        line, due = Progress(self.results) if progress else None, 0.0
        with contextlib.ExitStack() as ending:
            if line:
                ending.callback(line.close)
            ending.callback(self._write, self.store)
            for capacity in advance(self.results, workers):
                if (now := time.monotonic()) >= due:
                    self._write(self.store)
                    due = now + max(_SAVE_PERIOD_S, 20 * (time.monotonic() - now))
                if line:
                    line.show(has_workers=capacity > 0)

    def _write(self, name: str | None) -> None:
        if name is None:
            return
        kind = self.outputs[name]
        if kind in ("json", "csv"):
            content = (self.results.to_json if kind == "json" else self.results.to_csv)().encode()
        else:
            from .plot import draw  # Matplotlib is slow to import

            draw(self.results).savefig(picture := io.BytesIO(), format=kind, dpi=110)
            content = picture.getvalue()
        with replaced_on_success(name) as file:
            file.write(content)


def output_kind(name: FileName, kinds: Sequence[str], of_a_pipe: str, hint: str = "") -> str:
    """Which of `kinds` an output is, by its suffix. `hint` ends the refusal of any other."""
    kind = Path(name).suffix.lower()[1:]
    if kind not in kinds and not is_stream(name):
        suffixes = ", .".join(kinds)
        raise bad_setting("out", f"must end in one of .{suffixes}, or be a pipe; not {name}{hint}")
    kind = kind if kind in kinds else of_a_pipe
    if kind in PICTURES and is_terminal(name):
        raise bad_setting("out", f": {name} is a terminal; send a picture to a file or a pipe")
    return kind


def _signature(name: FileName | None) -> tuple[int, int] | None:
    """What changes whenever a file is written; None if it holds nothing."""
    status = None if name is None else status_of(name, STDIN)
    return (status.st_ino, status.st_mtime_ns) if status and status.st_size else None


def read_settings(file: FileName) -> tuple[dict[str, Any], Results | None]:
    """The settings in a file, and its counts if it is a results file."""
    document = read_document(file)
    with errors_in(str(file)):
        if "format" in document:
            results = Results.from_document(document)
            return results.settings.to_dict(), results
        return with_known_keys(
            document, "" if is_stream(file, STDIN) else os.path.dirname(file)
        ), None


def _resume(file: FileName, settings: Settings, earlier: Results | None = None) -> Results:
    document = {} if earlier else read_document(file)
    try:
        return (earlier or Results.from_document(document)).continued(settings)
    except ValueError as error:
        raise ValueError(
            f"cannot resume from {file}: {error}. It is unchanged; use another file to start anew"
        ) from None


def simulate(
    file: FileName | None = None,
    *,
    out: FileName | Iterable[FileName] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Measure error rates, as `gr_otfs ber` does.

    Args:
        file: settings in YAML, or the JSON results of a sweep to go on with.
        out: files to write, as .json, .csv, .png or .pdf. If the .json exists, the sweep resumes. A
            pipe, or "-" for standard output, gets the JSON.
        workers: local processes; by default one for each core. The counts do not depend on it.
        scheduler: the address of a Dask scheduler, whose workers are used instead.
        progress: report it on standard error.
        **settings: the command's options, such as snr=[10, 12] and waveform=["otfs", "ofdm"]. They
            overrule the file. A waveform, pilot scheme, estimator or detector may also be a
            function or class.

    Returns:
        What `--json` prints, as a dictionary. Its "points" has an entry for each combination of
        settings, with `snr_db`, the counts, and the frame and bit error rates `fer` and `ber`.
        docs/simulator.md lists the keys.
    """
    sweep = Sweep(file, settings, out)
    sweep.run(workers, scheduler, progress)
    return json.loads(sweep.results.to_json())
