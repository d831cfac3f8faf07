# SPDX-License-Identifier: GPL-3.0-or-later
"""From received cells and the channel to estimates of the cells: one file for each detector."""

import functools
from typing import Any

import numpy as np

from ..common.parts import Part, part
from ..csi.state import ChannelState
from .base import Detect, Detection, Prior
from .checked import checked
from .ep import ep, turbo
from .linear import mmse, one_tap, zf
from .mp import mp
from .mrc import mrc

__all__ = ["ep", "mmse", "mp", "mrc", "one_tap", "turbo", "zf"]

DETECTORS: dict[str, Any] = {it.__name__: it for it in (turbo, mmse, zf, one_tap, ep, mp, mrc)}
# Those that an equalizer can run, which has no channel decoder.
METHODS = {name: code for name, code in DETECTORS.items() if code is not turbo}


class Detector:
    """A detector with its options, and what it declares: docs/parts.md has the list.

    Args:
        chosen: the part. A user's is named in any error, and its result is checked.
        **settings: of the receiver. The part is given those that it asks for, unless it has an
            option of that name.
    """

    def __init__(self, chosen: Part, **settings: Any) -> None:
        self.part, self.name, declared = chosen, chosen.name, chosen.declared
        self.linear, self.batched = declared("linear"), declared("batched")
        self.coarse_first, iterative = declared("coarse_first"), declared("iterative")
        self.iterative = iterative if iterative == "constellation" else bool(iterative)
        self.own_loop = declared("own_loop", lambda *_: None)
        self.needs_constellation = declared("needs_constellation")
        self.ignores_noise, self.ignores_motion = map(declared, ("ignores_noise", "ignores_motion"))
        asked = set(declared("settings", ())) - dict(chosen.options).keys()
        detect = functools.partial(chosen.build(), **{k: settings[k] for k in asked & {*settings}})
        is_checked = chosen.is_users or chosen.options
        self._detect: Detect = functools.partial(checked, chosen, detect) if is_checked else detect

    def step(self) -> "Detector":
        """What a receiver calls in each pass. An iteration may name one step of itself."""
        step = self.part.declared("step", None)
        if step is None or hasattr(self.part.code, "__wrapped__"):  # which copied the attribute
            return self
        if self.part.options:
            raise self.part.fault("takes no options")
        return Detector(detector_part(step))

    def __call__(self, received: np.ndarray, channel: ChannelState, prior: Prior) -> Detection:
        return self._detect(received, channel, prior)


def detector_part(given: Any) -> Part:
    """Look up a name, a user's `file.py:name`, or a function or class."""
    return part("detector", given, DETECTORS)
