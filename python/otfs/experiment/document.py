# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a settings file (YAML) or a results file (JSON) into plain values."""

import json
import os
from typing import Any

import yaml

from ..common.errors import errors_in
from ..common.text import read_text

MAX_YAML_CHARACTERS = 2**16
_MAX_DEPTH = 8


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The mapping that a file holds."""
    text = read_text(path)
    with errors_in(str(path)):
        return parse_document(text, str(path).lower().endswith(".json"))


def parse_document(text: str, is_json: bool = False) -> dict[str, Any]:
    """The mapping that a text holds."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        if is_json:
            raise ValueError(f"it is not JSON, or it is cut short ({error})") from None
        document = _parse_yaml(text)
    if not isinstance(document, dict):
        raise ValueError("it must hold settings, one to a line, such as 'snr: 10'")
    return document


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError(f"a key must be a name, not {key!r:.60}")
        if key in mapping:
            raise ValueError(f"{key!r:.60} is set twice")
        mapping[key] = value
    return mapping


def _parse_yaml(text: str) -> Any:
    """Scalars stay text, since YAML 1.1 takes 7.68e6 for a word and 10:2:20 for 36140."""
    if len(text) > MAX_YAML_CHARACTERS:
        raise ValueError(f"a settings file may have at most {MAX_YAML_CHARACTERS} characters")
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            line = event.start_mark.line + 1 if event.start_mark else 1
            if isinstance(event, yaml.AliasEvent):
                raise ValueError(f"line {line}: write the value itself, not an alias (*)")
            if depth > _MAX_DEPTH:
                raise ValueError(f"line {line}: no setting is nested so deeply")
        return _plain(yaml.compose(text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ValueError(f"{where}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, OverflowError) as error:
        raise ValueError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _plain(node: yaml.Node | None) -> Any:
    if isinstance(node, yaml.MappingNode):
        return _without_repeats([(_plain(key), _plain(value)) for key, value in node.value])
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item) for item in node.value]
    return node and node.value
