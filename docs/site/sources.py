# SPDX-License-Identifier: GPL-3.0-or-later
"""Usage: sources.py FOLDER. Lays out there the pages that Sphinx makes the site from.

The README is the front page, and each of its tables of pages is a part of the navigation, named by
the table's first cell. The reference of `otfs.__all__` goes at the end of the last part.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

from gnuradio import gr, otfs

ROOT = Path(__file__).resolve().parents[2]
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
PAGE_ROW = re.compile(r"^\| *\[([^\]]+)\]\((docs/[\w-]+)\.md\)", re.MULTILINE)
LOCAL_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+(?=[)#])")
KINDS = {
    "functions": "Functions",
    "classes": "Classes",
    "blocks": "Blocks",
    "modules": "Modules",
}


def navigation(readme: str, pages: list[str]) -> dict[str, list[str]]:
    """Return the entries of each part, and refuse if one of `pages` is in none."""
    parts: dict[str, list[str]] = {}
    listed = set()
    for table in TABLE.findall(readme):
        for title, page in PAGE_ROW.findall(table):
            if page not in listed:
                listed.add(page)
                row = f"{title.replace('`', '')} <{page}>"
                parts.setdefault(table.split("|")[1].strip(), []).append(row)
    if missing := [f"{page}.md" for page in pages if page not in listed]:
        raise SystemExit(f"Start a row of a table in README.md with a link to {', '.join(missing)}")
    return parts


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def write(file: Path, text: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def with_site_links(page: Path, folder: Path) -> str:
    """Return the text of `page`, and copy to `folder` the files that it links to."""

    def link(match: re.Match[str]) -> str:
        target = (page.parent / match[0]).resolve()
        if target == ROOT / "README.md":
            return "/index.md"
        if not target.exists() or (target.parent == ROOT / "docs" and target.suffix == ".md"):
            return match[0]  # Sphinx checks these
        copy = folder / target.relative_to(ROOT)
        if target.is_file():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, copy)
            return match[0]
        files = sorted(file for file in target.iterdir() if file.is_file())
        rows = "".join(f"- [{file.name}]({file.name})\n" for file in files)
        write(copy / "index.md", f"---\norphan: true\n---\n# {target.relative_to(ROOT)}\n\n{rows}")
        for file in files:
            shutil.copy(file, copy)
        return f"{match[0].rstrip('/')}/index.md"

    return LOCAL_LINK.sub(link, page.read_text())


def entry(name: str) -> tuple[str, str]:
    """Return the kind of a supported name, and the directive that documents it."""
    value, path = getattr(otfs, name), f"gnuradio.otfs.{name}"
    if not value.__doc__:
        raise SystemExit(f"otfs.{name} has no docstring")
    if inspect.ismodule(value):
        return "modules", f"{name}\n{'-' * len(name)}\n\n.. automodule:: {path}\n   :members:"
    if not inspect.isclass(value):
        return "functions", f".. autofunction:: {path}"
    if not issubclass(value, (gr.gateway.gateway_block, gr.hier_block2)):
        return "classes", f".. autoclass:: {path}\n   :members:"
    # A block's other methods are for the scheduler.
    ours = [base for base in value.__mro__ if base.__module__.startswith(otfs.__name__)]
    methods = {key for base in ours for key in vars(base) if re.match("set_|status$", key)}
    members = f"\n   :members: {', '.join(sorted(methods))}" if methods else ""
    return "blocks", f".. autoclass:: {path}{members}"


def write_reference(folder: Path) -> None:
    """Write a page for each kind of supported name."""
    texts = {kind: f"{title}\n{'=' * len(title)}\n" for kind, title in KINDS.items()}
    for name in sorted(otfs.__all__, key=str.lower):
        kind, directive = entry(name)
        texts[kind] += f"\n{directive}\n"
    for kind, text in texts.items():
        write(folder / f"{kind}.rst", text)
    summary = "Every name that `from gnuradio import otfs` supports, as `help()` describes it."
    write(folder / "index.md", f"# Python API\n\n{summary}\n{toctree([*KINDS], ':maxdepth: 2')}")


def lay_out(folder: Path) -> None:
    pages = sorted((ROOT / "docs").glob("*.md"))
    for page in pages:
        write(folder / "docs" / page.name, with_site_links(page, folder))
    write_reference(folder / "api")
    readme = with_site_links(ROOT / "README.md", folder)
    parts = navigation(readme, [f"docs/{page.stem}" for page in pages])
    [*parts.values()][-1].append("api/index")
    trees = [toctree(entries, ":hidden:", f":caption: {name}") for name, entries in parts.items()]
    write(folder / "index.md", readme + "".join(trees))


if __name__ == "__main__":
    lay_out(Path(sys.argv[1]))
