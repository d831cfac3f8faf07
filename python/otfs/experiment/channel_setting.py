# SPDX-License-Identifier: GPL-3.0-or-later
"""The setting `channel`: a profile's name, a table of one's own, or a file of measured paths."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..channels.path_files import PathTable, holds_measurement, read_table
from ..channels.profiles import CHANNELS
from ..common.checks import one_of
from ..common.errors import errors_in, setting
from .delay_profile import DelayProfile
from .values import text

_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class PathFile:
    """Soundings to replay. Results store only the name and a digest, and so have no `table`."""

    file: str = field(compare=False)
    digest: str
    table: PathTable | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"{self.file} ({self.digest[:8]})"


ChannelSetting = str | DelayProfile | PathFile


def names_file(value: Any) -> bool:
    """Whether a value of the setting is the name of a file."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value.lower().endswith(_SUFFIXES)
    )


def read_channel(name: str, value: Any) -> ChannelSetting:
    """Check the setting, and read any file that it names."""
    if isinstance(value, DelayProfile | PathFile):
        return value
    if isinstance(value, Mapping) and set(value) == {"file", "digest"}:
        return PathFile(text(name, value["file"]), text(name, value["digest"]))
    if isinstance(value, list | tuple | Mapping):
        with errors_in(setting(name)):
            return DelayProfile.from_rows([value] if isinstance(value, Mapping) else value)
    if not names_file(value):
        return one_of(name, value, CHANNELS)
    path = os.fspath(value)
    if not holds_measurement(path):
        return DelayProfile.from_file(path)
    table = read_table(path)
    digest = hashlib.sha256(table.rows.tobytes()).hexdigest()[:16]
    return PathFile(text(name, os.path.basename(path)), digest, table)


def as_stored(channel: ChannelSetting) -> Any:
    """As JSON can hold it, and `read_channel` takes it."""
    if isinstance(channel, PathFile):
        return {"file": channel.file, "digest": channel.digest}
    return channel.to_rows() if isinstance(channel, DelayProfile) else channel
