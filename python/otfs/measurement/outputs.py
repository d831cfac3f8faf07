# SPDX-License-Identifier: GPL-3.0-or-later
"""The files of a measurement: checked before it begins, and kept however it ends."""

import contextlib
import io
import json
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.claims import Files, claimed, refuse_overlap
from ..common.draft import Draft, keep_as_partial, replaced_on_success
from ..common.errors import bad_setting
from ..common.streams import is_stream
from ..common.tables import csv_text
from ..common.terminal import log
from ..experiment.setting_groups import MODEL
from ..experiment.sweep import PICTURES, output_kind
from ..recordings import create_recording, files_of
from ..recordings.writer import RecordingWriter
from .dataset import DataSet
from .history import as_searched
from .records import MOST_ANNOTATIONS, Log, annotation, dataset_row
from .scoring import MeasuredFrame
from .session import Session

KINDS = ("json", "csv", "png", "pdf", "html")
_SAVE_PERIOD_S = 1.0


class Names(NamedTuple):
    """The files that the user has asked for."""

    out: Iterable[str] = ()
    out_format: str = "json"  # of a pipe
    log: str | None = None
    dataset: str | None = None
    capture: str | None = None


class Outputs(contextlib.ExitStack):
    """A context manager, which holds the files against other runs.

    Args:
        inputs, others: files that the command reads, and others that it writes.

    Attributes:
        has_failed: whether the data set could not be written. That is logged, and ends no run.
    """

    def __init__(self, names: Names, inputs: Files, others: Files) -> None:
        super().__init__()
        self._names, self.written, self.has_failed = names, list[str](), False
        hint = ". --dataset and --capture write the others"
        self._kinds = {name: output_kind(name, KINDS, names.out_format, hint) for name in names.out}
        self._files: dict[str, list[Any]] = {f"--out {name}": [name] for name in self._kinds}
        for option in ("log", "dataset", "capture"):
            if (name := getattr(names, option)) is not None:
                if option != "log" and is_stream(name):
                    raise bad_setting(option, "must name a file, not a pipe")
                self._files[f"--{option} {name}"] = (
                    [*files_of(name)] if option == "capture" else [name]
                )
        refuse_overlap(inputs, {**others, **self._files})
        self._dataset = None if names.dataset is None else DataSet(names.dataset)
        self._kept = [
            name
            for name in [*self._kinds, names.log, names.dataset]
            if name and not is_stream(name)
        ]
        self._drafts: dict[str, Draft] = {}
        self._log: Log | None = None
        self._capture: RecordingWriter | None = None
        self._checkpoint: str | None = None
        self._due = 0.0

    @property
    def has_pictures(self) -> bool:
        """Whether simulated curves would be seen."""
        return any(kind in PICTURES for kind in self._kinds.values())

    def __enter__(self) -> "Outputs":
        with contextlib.ExitStack() as stack:
            stack.enter_context(claimed(name for each in self._files.values() for name in each))
            for name in filter(None, [*self._kinds, self._names.log, self._names.dataset]):
                self._drafts[name] = Draft.opened(name)
                stack.callback(self._drafts[name].discard)
            if self._dataset:
                stack.callback(self._dataset.close)
            self.push(stack.pop_all())
        return self

    def attach(self, session: Session, frequency_hz: float | None) -> None:
        """Begin to record a session."""
        self._session, session.on_frame, names = session, self._on_frame, self._names
        if names.log:
            self._log = Log(self._drafts[names.log].file)
        if names.capture:
            settings = session.link.to_dict()
            writer = create_recording(
                names.capture, session.sample_rate, settings, None, frequency_hz, session.antennas
            )
            self._capture = writer.__enter__()
            self.callback(writer.__exit__, None, EOFError(), None)  # unless `finish` has kept it

    def capture(self, samples: np.ndarray, gaps: Iterable[tuple[int, int]]) -> None:
        """Take the next samples (antennas, T), and the gaps within them."""
        if self._capture:
            self._capture.gaps.extend(gaps)
            try:
                self._capture.write(as_searched(samples))
            except ValueError:  # the writer has dropped it
                self._capture = None
                raise

    def save(self, at_once: bool = False) -> None:
        """Now and then, store the counts where a crash leaves them."""
        files = self._kept
        now = time.monotonic()
        if not (files and self._session.counted and (at_once or now >= self._due)):
            return
        self._checkpoint = self._checkpoint or _unused(files[0], self._files.values())
        with replaced_on_success(self._checkpoint) as file:
            file.write(_json(self._session.document()))
        if self._names.log:
            self._drafts[self._names.log].file.flush()
        self._due = now + max(_SAVE_PERIOD_S, 20 * (time.monotonic() - now))

    def finish(self, document: Mapping[str, Any] | None, is_whole: bool) -> None:
        """Write all. What was cut short, or measured nothing, replaces no earlier file.

        One file's failure costs no other. The data set goes first, since that frees its rows' room.
        """
        with contextlib.ExitStack() as steps:  # which all run, last first, whichever fails
            if document is not None:
                by_speed = sorted(self._drafts, key=lambda name: self._kinds.get(name) in PICTURES)
                for name in reversed(by_speed):
                    if name != self._names.dataset:
                        steps.callback(self._write, name, document, is_whole)
                steps.callback(self._write_dataset, document, is_whole)
            if writer := self._capture:
                is_kept = writer.samples and is_whole and document
                writer.__exit__(None, None if is_kept else KeyboardInterrupt(), None)
                self.written += [str(writer.partial or writer.path)] if writer.samples else []
        if document is not None:
            self._drop_checkpoint()

    def _write(self, name: str, document: Mapping[str, Any], is_whole: bool) -> None:
        draft = self._drafts[name]
        if name in self._kinds:
            draft.file.write(self._content(self._kinds[name], document))
        if name != self._names.log:  # of which even a part is worth keeping
            draft.file.flush()
        if is_whole or not draft.would_replace:
            draft.commit()
            self.written += [] if is_stream(name) else [name]
        else:
            if self._kinds.get(name) == "json":  # whose partial file may take that one's name
                self._drop_checkpoint()
            self.written += map(str, keep_as_partial([draft]))

    def _write_dataset(self, document: Mapping[str, Any], is_whole: bool) -> None:
        if self._dataset and self._dataset.rows and (name := self._names.dataset):
            with self._dropping_dataset_on_error(), contextlib.closing(self._dataset) as dataset:
                dataset.write(self._drafts[name].file, {"results": _json(document).decode()})
                self._write(name, document, is_whole)

    @contextlib.contextmanager
    def _dropping_dataset_on_error(self) -> Iterator[None]:
        name = self._names.dataset
        assert self._dataset and name
        try:
            yield
        except OSError as error:
            log.error("cannot write %s: %s. All else is kept", name, error.strerror or error)
            self._dataset.close()
            self._drafts[name].discard()
            self._dataset, self.has_failed = None, True

    def _drop_checkpoint(self) -> None:
        if self._checkpoint:
            Path(self._checkpoint).unlink(missing_ok=True)
        self._checkpoint = None

    def _on_frame(self, results: list[MeasuredFrame]) -> None:
        session = self._session
        assert session.counted
        if self._log:
            self._log.add(session.counted.plan, results, session.step)
        for first in results[:1]:
            if self._dataset and first.detail:
                place = session.counted.tally.places[first.point, first.gain_db]
                with self._dropping_dataset_on_error():
                    self._dataset.add(dataset_row(session.counted.plan, first, place, session.step))
            notes = self._capture.annotations if self._capture else None
            if notes is not None and len(notes) < MOST_ANNOTATIONS and math.isfinite(first.offset):
                notes.append(annotation(first, session.link, session.step))

    def _content(self, kind: str, document: Mapping[str, Any]) -> bytes:
        counted = self._session.counted
        assert counted
        if kind == "json":
            return _json(document)
        if kind == "csv":
            return _csv(document, counted.plan.settings.to_dict(MODEL))
        from . import report  # Matplotlib is slow to import

        if kind == "html":
            return report.page(counted, document).encode()
        report.error_rates(counted, document).savefig(picture := io.BytesIO(), format=kind, dpi=110)
        return picture.getvalue()


def _unused(name: str, taken: Iterable[list[Any]]) -> str:
    """A name for the counts so far, beside an output."""
    stem, number = Path(name).with_name(Path(name).stem[:60]), 1
    outputs = {os.path.realpath(each) for files in taken for each in files}
    path = f"{stem}.partial.json"
    while os.path.lexists(path) or os.path.realpath(path) in outputs:
        number += 1
        path = f"{stem}.partial-{number}.json"
    return path


def _json(document: Mapping[str, Any]) -> bytes:
    return (json.dumps(document, indent=1) + "\n").encode()


def _csv(document: Mapping[str, Any], shared: Mapping[str, Any]) -> bytes:
    """A row for each point, with what all share."""
    shared = {**shared, "version": f"gr-otfs {document['version']}"}
    shared |= {"title": document["settings"]["title"]}
    for end, fields in document["radios"].items():
        shared |= {f"{end}_{key}": value for key, value in fields.items()}
    return csv_text(document["points"], shared).encode(errors="backslashreplace")
