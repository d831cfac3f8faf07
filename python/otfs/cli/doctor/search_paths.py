# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that Python, GRC and the shell find this copy of gr-otfs, and no other."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from ...common.packages import is_conda
from .probe import PACKAGE, Answer, Finding

REGISTER = "gr_otfs doctor --register"
UNINSTALL = (
    "by 'make uninstall' in its build folder, 'pip uninstall gr-otfs' or "
    f"'{'conda' if is_conda() else 'apt-get'} remove gr-otfs'"
)


def copies(paths: Answer) -> list[Path]:
    """Return every `gnuradio.otfs` on the search path; the first is the one imported."""
    folders = [Path(name, "otfs").resolve() for name in paths["gnuradio"]]
    return list(dict.fromkeys(folder for folder in folders if (folder / "__init__.py").exists()))


def descriptors(paths: Answer) -> dict[str, list[Path]]:
    """Return the files of each gr-otfs block in GRC's order of loading; the last one wins."""
    found: dict[str, list[Path]] = {}
    for top in paths["blocks"]:
        for folder, _, names in os.walk(top):
            for name in names:
                file = Path(folder, name)
                if name.startswith("otfs") and name.endswith(".yml") and file.is_file():
                    found.setdefault(name, []).append(file)
    return found


def check_import(python: str, paths: Answer) -> Finding:
    """Check `from gnuradio import otfs` in the Python that GRC runs flowgraphs with."""
    name = "import"
    if "error" in paths:
        cure = "mend GNU Radio first"
        return Finding(name, "fault", f"{python} cannot load GRC: {paths['error']}", cure)
    found = copies(paths)
    others = ", ".join(str(folder) for folder in found if folder != PACKAGE)
    if not found:
        return Finding(name, "fault", f"GRC's Python, {python}, does not find {PACKAGE}", REGISTER)
    if found[0] != PACKAGE:
        detail = f"GRC's Python, {python}, imports another copy, {found[0]}, not {PACKAGE}"
        return Finding(name, "fault", detail, f"{REGISTER}; if that fails, remove it {UNINSTALL}")
    if paths["python_tag"] != sys.implementation.cache_tag:
        detail = f"GRC runs on {paths['python_tag']}, this copy on {sys.implementation.cache_tag}"
        return Finding(name, "fault", detail, f"install gr-otfs for {python}")
    if others:
        detail = f"{PACKAGE} is imported, but there is also {others}"
        return Finding(name, "note", detail, f"remove the one that you do not use {UNINSTALL}")
    return Finding(name, "ok", f"{python} finds {PACKAGE}")


def check_grc(paths: Answer) -> Finding:
    """Check that the block descriptors which GRC loads are those of this version."""
    name = "grc"
    if "error" in paths:
        return Finding(name, "fault", "its search path is unknown", "mend GNU Radio first")
    own = {file.name: file.read_bytes() for file in (PACKAGE / "grc").glob("otfs*.yml")}
    if not own:
        return Finding(name, "fault", f"{PACKAGE / 'grc'} has no blocks", "install gr-otfs again")
    found = descriptors(paths)
    loaded = {key: files[-1] for key, files in found.items()}
    if stale := [
        file for key, file in loaded.items() if key in own and file.read_bytes() != own[key]
    ]:
        cure = f"{REGISTER}; if that fails, remove that version {UNINSTALL}"
        return Finding(name, "fault", f"loads blocks of another version: {_some(stale)}", cure)
    if missing := own.keys() - found.keys():
        searched = ", ".join(paths["blocks"])
        detail = f"lacks {len(missing)} of the {len(own)} blocks; it searches {searched}"
        return Finding(name, "fault", detail, f"{REGISTER}, then restart GRC")
    if unknown := [file for key, file in loaded.items() if key not in own]:
        detail = f"also loads blocks that this version lacks: {_some(unknown)}"
        return Finding(name, "note", detail, "delete them, unless they are your own")
    if hidden := [file for files in found.values() for file in files[:-1]]:
        detail = f"finds blocks twice, and warns about {_some(hidden)}"
        return Finding(name, "note", detail, f"remove the copy that you do not use {UNINSTALL}")
    folders = ", ".join(sorted({str(file.parent) for file in loaded.values()}))
    return Finding(name, "ok", f"finds {len(own)} blocks in {folders}")


def _some(files: list[Path]) -> str:
    return f"{min(files)}" + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def check_command() -> Finding:
    """Check that typing `gr_otfs` runs this command."""
    this, on_path = Path(sys.argv[0]).resolve(), shutil.which("gr_otfs")
    if on_path and (this.name != "gr_otfs" or this.samefile(on_path)):
        return Finding("command", "ok", on_path)
    detail = f"PATH has another gr_otfs first: {on_path}" if on_path else "gr_otfs is not on PATH"
    folder = shlex.quote(str(this.parent)) if this.name == "gr_otfs" else "PREFIX/bin"
    return Finding("command", "note", detail, f'export PATH={folder}:"$PATH"')
