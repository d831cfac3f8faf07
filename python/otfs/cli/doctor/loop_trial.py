# SPDX-License-Identifier: GPL-3.0-or-later
"""One preset's trial for `doctor --loop`, in a process of its own.

A USRP takes a new master clock only when it is opened afresh.
"""

import argparse
import logging
from typing import Any

from gnuradio import gr

from ... import __version__
from ...common.terminal import log
from ...link.settings import Link
from ...radio.loop import DeadStreamError, Gains, Loop
from ..radios import lead_in_from, live_radio_from


def trial(options: dict[str, Any], preset: str, gains: list[float] | None) -> dict[str, Any]:
    """Stream at these `gains`. With None, find them and the lead-in first."""
    log.setLevel(logging.ERROR)  # the first steps are meant to be too weak
    args = argparse.Namespace(**options)
    radio, found = live_radio_from(args), dict[str, Any](heard=False)
    asked_s = lead_in_from(args, radio)
    with Loop(radio, Link.preset(preset), args.attenuator_db, asked_s) as loop:
        try:
            if gains is not None:
                loop.set_gains(Gains(*gains))
            if probe := loop.find_settings() if gains is None else loop.probe():
                found = {"heard": True} | probe._asdict() | loop.stream()
        except DeadStreamError as error:
            found["fault"] = str(error)
    return found | {
        "preset": preset,
        "gain_db": loop.gains.tx,
        "rx_gain_db": loop.gains.rx,
        "longer_lead_in_s": loop.lead_in_s if found["heard"] and loop.lead_in_s > asked_s else None,
        "safe_gain_db": loop.highest.tx,
        "transmitter": loop.sink.describe(),
        "receiver": loop.source.describe(),
        "warnings": list(dict.fromkeys(loop.sink.warnings + loop.source.warnings)),
        "versions": {"gr-otfs": __version__, "GNU Radio": gr.version(), **loop.sink.versions()},
    }
