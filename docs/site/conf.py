# SPDX-License-Identifier: GPL-3.0-or-later
"""Sphinx's settings. scripts/build-docs.sh runs it on the pages that sources.py lays out."""

import inspect
import re
from typing import Any

from gnuradio import otfs
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

project = "gr-otfs"
version = release = otfs.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4  # links to headings are written as on a git host
default_role = "code"  # so `name` in a docstring means what it does in Markdown
highlight_language = "text"
smartquotes = False  # which would make a dash of --option

autoclass_content = "both"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = html_show_copyright = False


def constructor_signature(app: Sphinx, kind: str, name: str, value: Any, *_: Any) -> Any:
    """Show a block's `__init__`, and not the `__new__` that takes anything."""
    if kind != "class" or not inspect.isfunction(value.__init__):
        return None
    signature = inspect.signature(value.__init__)
    signature = signature.replace(parameters=list(signature.parameters.values())[1:])
    return stringify_signature(signature, show_annotation=False), None


def keep_bars(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list) -> None:
    """In a docstring, |H| is a magnitude and not a substitution."""
    lines[:] = [re.sub(r"(`.*?`)|(?<![^\s(])\|(?=\S)", lambda m: m[1] or r"\|", s) for s in lines]


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-signature", constructor_signature)
    app.connect("autodoc-process-docstring", keep_bars)
