# SPDX-License-Identifier: GPL-3.0-or-later
"""Names as people type them: the one vocabulary of commands, settings files and blocks."""

import re

_SEPARATORS = re.compile(r"(?<=.)[\s_\u2010-\u2015\u2212-]+")
_ORDER_LAST = re.compile(r"^qam[\s_-]?(4|16|64|256)(?!\d)")
_SYNONYMS = {
    "zeroforcing": "zf",
    "lmmse": "mmse",
    "singletap": "onetap",
    "1tap": "onetap",
    "hanning": "hann",
    "rectangular": "rect",
    "chebwin": "chebyshev",
    "dolphchebyshev": "chebyshev",
}


def folded(name: str) -> str:
    """What all spellings of a name share: "16-QAM", "QAM16" and "16 qam" all give "16qam"."""
    word = _SEPARATORS.sub("", _ORDER_LAST.sub(r"\1qam", name.strip().lower()))
    return re.sub("^4qam", "qpsk", _SYNONYMS.get(word, word))
