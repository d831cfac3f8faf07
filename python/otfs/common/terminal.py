# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps file names and other people's text from acting on a terminal."""

import logging
import re

# Control codes, line and paragraph separators, overrides of direction, and bytes that are no text.
_ACTIVE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def escaped(text: str, keep: str = "") -> str:
    """Spell out each control character, as in `\\x1b` or `\\n`, except those in `keep`."""
    return _ACTIVE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


def _escape_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = escaped(record.getMessage()), ()
    return True


log = logging.getLogger("gnuradio.otfs")  # the module's one logger, in flowgraphs as in commands
log.addFilter(_escape_record)
