"""The files that make up a recording."""

import contextlib
import json
import os
from pathlib import Path

from ..common.text import read_text
from .sigmf import DATA, META, sigmf_path


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """Return every file that reading or writing a recording of this name touches. Never raises.

    Some of them may not exist. "-", a pipe, has none.
    """
    if path in ("", "-"):
        return []
    files = [Path(path)]
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        name = sigmf_path(files[0]) or files[0]
        files.append(name)
        if name.suffix in (META, DATA):
            meta = name.with_suffix(META)
            files += [meta, name.with_suffix(DATA)]
            if meta.is_file():
                files.append(meta.parent / json.loads(read_text(meta))["global"]["core:dataset"])
        elif name.suffix == ".hdr":
            files.append(name.with_suffix(""))
        elif Path(f"{name}.hdr").is_file():
            files.append(Path(f"{name}.hdr"))
    return list(dict.fromkeys(files))
