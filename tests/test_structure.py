# SPDX-License-Identifier: GPL-3.0-or-later
"""The source keeps the shape that docs/contributing.md describes."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "python" / "otfs"
LONGEST_FUNCTION = 50  # lines, without the docstring

# A package is under the name of its __init__, so that relative imports resolve alike.
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imported(module, trees):
    """The modules whose names it uses: also within functions, and under TYPE_CHECKING."""
    found = set()
    for node in ast.walk(trees[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for name in {alias.name for alias in node.names} - {"_kernels", "__version__"}:
                own = (*source, name), (*source, name, "__init__")
                found.update(
                    [it for it in (*own, source, (*source, "__init__")) if it in trees][:1]
                )
    return found - {module}


def circle(trees):
    try:
        graphlib.TopologicalSorter({module: imported(module, trees) for module in trees}).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return []


def layers():
    """Each folder's row in the table."""
    table = (ROOT / "docs" / "contributing.md").read_text().split("| Folder | Holds |")[1]
    rows = [line.split("|")[1] for line in table.split("\n\n")[0].splitlines()[2:]]
    names = ((row, name) for row, text in enumerate(rows) for name in re.findall("`(.+?)`", text))
    return {Path(name).stem: row for row, name in names} | {"__init__": -1, "_moved": -1}


def is_too_long(node):
    if not isinstance(node, ast.FunctionDef):
        return False
    docstring = node.body[0].end_lineno - node.body[0].lineno + 1 if ast.get_docstring(node) else 0
    return node.end_lineno - node.lineno + 1 - docstring > LONGEST_FUNCTION


def multiplies_text(node):
    """As in `"s" * (count > 1)`. A count that is written out, as in `" " * 8`, is no condition."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    left, right = node.left, node.right
    if isinstance(left, ast.JoinedStr) or isinstance(getattr(left, "value", None), str):
        return not isinstance(right, ast.Constant)
    return isinstance(left, ast.List) and isinstance(right, ast.Compare | ast.BoolOp | ast.UnaryOp)


def test_no_imports_go_round_in_a_circle():
    assert len(TREES) > 100
    assert circle(TREES) == []


def test_imports_point_down_the_table_of_folders():
    row = layers()
    pairs = ((module, other) for module in TREES for other in imported(module, TREES))
    assert [pair for pair in pairs if row[pair[0][0]] > row[pair[1][0]]] == []


def test_no_class_name_is_used_twice():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("is_bad", [is_too_long, multiplies_text])
def test_code_is_easy_to_read(is_bad):
    nodes = ((module, node) for module, tree in TREES.items() for node in ast.walk(tree))
    assert [f"{'/'.join(module)}.py:{node.lineno}" for module, node in nodes if is_bad(node)] == []


def test_the_checks_notice_what_is_wrong():
    sources = {"a": "from . import b", "b": "if TYPE_CHECKING:\n    from .a import A"}
    assert {*circle({(name,): ast.parse(text) for name, text in sources.items()})} == {"a", "b"}
    for lines, expected in (LONGEST_FUNCTION - 1, False), (LONGEST_FUNCTION, True):
        [function] = ast.parse('def f():\n    """Words."""\n' + "    pass\n" * lines).body
        assert is_too_long(function) == expected
    products = ['"s" * is_many', "[name] * (count > 1)", '" " * 8', "[None] * count"]
    found = [multiplies_text(ast.parse(text, mode="eval").body) for text in products]
    assert found == [True, True, False, False]
