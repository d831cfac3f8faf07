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
from ...radio.loop import Gains, Loop
from ..radios import lead_in_from, live_radio_from


def trial(options: dict[str, Any], preset: str, gains: list[float] | None) -> dict[str, Any]:
    """Stream at these `gains`. With None, find them first."""
    log.setLevel(logging.ERROR)  # the first steps are meant to be too weak
    args = argparse.Namespace(**options)
    radio, found = live_radio_from(args), dict[str, Any]()
    with Loop(radio, Link.preset(preset), args.attenuator_db, lead_in_from(args, radio)) as loop:
        if gains is None:
            best, probe = loop.find_gains()
        else:
            best = loop.set_gains(Gains(*gains))
            probe = loop.probe() or loop.probe()  # the first may be late, while all starts up
        if probe:
            found = probe._asdict() | loop.stream()
    return found | {
        "preset": preset,
        "heard": probe is not None,
        "gain_db": best.tx,
        "rx_gain_db": best.rx,
        "safe_gain_db": loop.highest.tx,
        "transmitter": loop.sink.describe(),
        "receiver": loop.source.describe(),
        "warnings": list(dict.fromkeys(loop.sink.warnings + loop.source.warnings)),
        "versions": {"gr-otfs": __version__, "GNU Radio": gr.version(), **loop.sink.versions()},
    }
