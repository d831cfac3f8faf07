"""A sweep with its files: where it starts from, and what it leaves."""

import contextlib
import json
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.draft import Draft, replaced_on_success
from .document import read_document
from .progress import Progress
from .results import Results
from .schedule import advance
from .settings import Settings, with_known_keys
from .workers import open_workers

FileName = str | os.PathLike[str]

SUFFIXES = (".json", ".csv", ".png", ".pdf")
_SAVE_PERIOD_S = 1.0


class Sweep:
    """Reads and checks everything before the first frame. The arguments are those of `simulate`."""

    def __init__(
        self, file: FileName | None, settings: Mapping[str, Any], out: FileName | Iterable[FileName]
    ) -> None:
        names = [out] if isinstance(out, str | os.PathLike) else out or ()
        self.outputs = list(dict.fromkeys(map(Path, names)))
        stores = [path for path in self.outputs if path.suffix.lower() == ".json"]
        if len(stores) > 1:
            raise ValueError("out may name only one .json file")
        self.store = stores[0] if stores else None  # the file that the sweep can resume from

        from_file, has_counts = _read_settings(file) if file is not None else ({}, False)
        chosen = Settings.from_dict(from_file | with_known_keys(settings))
        self.results = Results.empty(chosen)
        if self.store and self.store.is_file() and self.store.stat().st_size:
            self.results = _resume(self.store, chosen)
        elif file is not None and has_counts:
            self.results = _resume(file, chosen)
            if not self.store and not self.results.complete:
                self.store = Path(file)
                self.outputs.insert(0, self.store)
        for path in self.outputs:
            if path.suffix.lower() not in SUFFIXES:
                raise ValueError(f"out must end in one of {', '.join(SUFFIXES)}; not {path}")
            Draft.opened(path).discard()

    def run(self, workers: int | None, scheduler: str | None, progress: bool) -> None:
        """Simulate what remains and write the files. However it ends, the counts are stored."""
        opening = open_workers(workers, scheduler)
        if not self.results.complete:
            with opening as opened, contextlib.ExitStack() as ending:
                line, due = Progress(self.results), 0.0
                if progress:
                    ending.callback(line.show, last=True)
                ending.callback(self._write, self.store)
                for capacity in advance(self.results, opened):
                    if (now := time.monotonic()) >= due:
                        self._write(self.store)
                        due = now + max(_SAVE_PERIOD_S, 20 * (time.monotonic() - now))
                    if progress:
                        line.show(has_workers=capacity > 0)
        for path in self.outputs:
            self._write(path)

    def _write(self, path: Path | None) -> None:
        if path is None:
            return
        kind = path.suffix.lower()[1:]
        with replaced_on_success(path) as file:
            if path == self.store:
                file.write(self.results.to_json().encode())
            elif kind == "csv":
                file.write(self.results.to_csv().encode())
            else:
                from .plot import draw  # Matplotlib is slow to import

                draw(self.results).savefig(file, format=kind, dpi=110)


def _read_settings(file: FileName) -> tuple[dict[str, Any], bool]:
    """The settings in a file, and whether it is a results file."""
    document = read_document(file)
    try:
        if "format" in document:
            return Results.from_document(document).settings.to_dict(), True
        return with_known_keys(document), False
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _resume(file: FileName, settings: Settings) -> Results:
    document = read_document(file)
    try:
        return Results.from_document(document).continued(settings)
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
    """Measure error rates as `gr_otfs ber` does, and return what its `--json` prints.

    Args:
        file: settings in YAML, or the JSON results of a sweep to go on with.
        out: files to write: .json, .csv, .png or .pdf. If the .json exists, the sweep resumes.
        workers: local processes; by default one for each core. The counts do not depend on it.
        scheduler: the address of a Dask scheduler, whose workers are used instead.
        progress: report it on standard error.
        **settings: the command's options, such as snr=[10, 12] and waveform=["otfs", "ofdm"].
            They overrule the file.
    """
    sweep = Sweep(file, settings, out)
    sweep.run(workers, scheduler, progress)
    return json.loads(sweep.results.to_json())
