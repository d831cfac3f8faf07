# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes one user's GRC, Python and SoapySDR find a gr-otfs outside the folders that they search.

Python gets a link to the package alone, because the rest of a virtual environment could hide the
system's libraries. Nothing is written for what is found anyway.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

from .probe import PACKAGE, Answer, ask
from .runtime import soapy_finds_plugin
from .search_paths import copies, descriptors

LINK = Path("gnuradio", "otfs")
PTH = "gr-otfs-registered.pth"
PTH_HEADER = f"# Written by gr_otfs doctor --register for {str(PACKAGE)!a}\n"


def register(python: str) -> list[str]:
    """Register this copy in place of any other, and return what was changed."""
    if re.search(r"[:#$\n]", str(PACKAGE)):
        raise ValueError(f"GRC cannot search {PACKAGE}: install to a path without ':', '#' or '$'")
    paths = _paths(python)
    link = Path(paths["user_site"]) / LINK
    if link.exists() and not link.is_symlink() and link.resolve() != PACKAGE:
        raise ValueError(f"another gr-otfs is installed in {link}: uninstall it first")
    removed = _remove(paths, any_copy=True)
    paths = _paths(python) if removed else paths
    return [*_add_link(paths), *_add_pth(paths), *_add_blocks(paths)] or removed


def unregister(python: str) -> list[str]:
    """Undo `register` if this is the registered copy, and return what was changed."""
    return _remove(_paths(python), any_copy=False)


def _paths(python: str) -> Answer:
    """Ask what is found without the variables that point at this copy, since they do not last."""
    env = {
        k: v for k, v in os.environ.items() if k not in ("GRC_BLOCKS_PATH", "SOAPY_SDR_PLUGIN_PATH")
    }
    folders = [name for name in env.get("PYTHONPATH", "").split(":") if name]
    env["PYTHONPATH"] = ":".join(name for name in folders if not _is_only_ours(Path(name)))
    paths = ask(python, "paths", env=env)
    if "error" in paths:
        raise ValueError(f"{python} cannot load GRC ({paths['error']}): run gr_otfs doctor")
    return paths


def _is_only_ours(folder: Path) -> bool:
    return (folder / LINK).resolve() == PACKAGE and not (folder / "gnuradio" / "gr").exists()


def _add_link(paths: Answer) -> list[str]:
    link = Path(paths["user_site"]) / LINK
    if copies(paths)[:1] == [PACKAGE] or link.exists():
        return []
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(PACKAGE)
    return [f"Linked {link} to {PACKAGE}"]


def _add_pth(paths: Answer) -> list[str]:
    if not (PACKAGE / "soapy").is_dir() or soapy_finds_plugin(paths):
        return []
    # SoapySDR has no per-user folder or setting, only this variable.
    line = f"import os; os.environ.setdefault('SOAPY_SDR_PLUGIN_PATH', {str(PACKAGE / 'soapy')!a})"
    file = Path(paths["user_site"], PTH)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(f"{PTH_HEADER}{line}\n")
    return [f"Wrote {file}"]


def _add_blocks(paths: Answer) -> list[str]:
    folder, found = PACKAGE / "grc", descriptors(paths)
    if all(
        own.read_bytes() in map(Path.read_bytes, found.get(own.name, []))
        for own in folder.glob("otfs*.yml")
    ):
        return []
    file = _set_local_blocks([*_local_blocks(paths), str(folder)])
    return [f"Added {folder} to local_blocks_path in {file}"]


def _remove(paths: Answer, any_copy: bool) -> list[str]:
    link, pth = Path(paths["user_site"]) / LINK, Path(paths["user_site"], PTH)
    files = []
    if link.is_symlink() and (any_copy or link.resolve() == PACKAGE):
        files.append(link)
    if pth.exists() and (any_copy or pth.read_text().startswith(PTH_HEADER)):
        files.append(pth)
    for file in files:
        file.unlink()
    changes = [f"Removed {file}" for file in files]
    folders = _local_blocks(paths)
    if any_copy:
        kept = [name for name in folders if not name.endswith(f"/{LINK}/grc")]
    else:
        kept = [name for name in folders if name != str(PACKAGE / "grc")]
    if kept != folders:
        changes.append(f"Took gr-otfs off local_blocks_path in {_set_local_blocks(kept)}")
    return changes


def _local_blocks(paths: Answer) -> list[str]:
    return [name for name in paths["local_blocks"].split(":") if name]


def _set_local_blocks(folders: list[str]) -> Path:
    """Write the setting into the user's GNU Radio configuration, and return that file."""
    command = ["gnuradio-config-info", "--userprefsdir"]
    folder = os.fsdecode(subprocess.run(command, capture_output=True).stdout).strip()
    if not folder:
        raise ValueError(f"'{' '.join(command)}' failed: set GRC_BLOCKS_PATH={PACKAGE / 'grc'}")
    file = Path(folder, "config.conf").resolve()
    file.parent.mkdir(parents=True, exist_ok=True)
    text = file.read_text(errors="surrogateescape") if file.exists() else ""
    draft = file.with_suffix(".new")
    draft.write_text(_with_setting(text, ":".join(folders)), errors="surrogateescape")
    if file.exists():
        shutil.copymode(file, draft)
    draft.replace(file)
    return file


def _with_setting(text: str, value: str) -> str:
    """Edit the one line: configparser would drop the user's comments."""
    setting = f"local_blocks_path = {value}".rstrip()
    lines = text.splitlines()
    section, header = "", None
    for index, line in enumerate(lines):
        if match := re.match(r"\s*\[(.*?)\]", line):
            section = match[1].strip().lower()
            header = index if section == "grc" else header
        elif section == "grc" and re.match(r"\s*local_blocks_path\s*=", line, re.IGNORECASE):
            lines[index] = setting
            break
    else:
        if header is None:
            lines += ["[grc]", setting]
        else:
            lines.insert(header + 1, setting)
    return "\n".join(lines) + "\n"
