# SPDX-License-Identifier: GPL-3.0-or-later
"""A measurement from plan to counts, in one process and with no files."""

import numpy as np
from gnuradio.otfs.experiment.settings import with_known_keys
from gnuradio.otfs.measurement.history import as_searched
from gnuradio.otfs.measurement.plan import Plan
from gnuradio.otfs.measurement.sender import PlanSender
from gnuradio.otfs.measurement.session import Session

B200 = with_known_keys({"preset": "b200"})


def trains(**settings):
    """The plan, and the samples of each of its trains; the first and last hold markers only."""
    plan = Plan(with_known_keys({"preset": "b200"} | settings))
    return plan, [as_searched(train.samples) for train in PlanSender(plan, {"amplitude": 0.25})]


def hear(samples, gaps=(), chunk=50_000, **own):
    """The session after a stream. Its `frames` has each frame's results."""
    own = B200 | with_known_keys(own)
    link = Plan({name: own[name] for name in B200}).link
    samples = np.atleast_2d(np.asarray(samples, np.complex64))
    session = Session(link, link.sample_rate, own, antennas=len(samples))
    session.frames = []
    session.on_frame = lambda results: session.frames.append(
        [r._replace(detail=None) for r in results]
    )
    for start in range(0, samples.shape[1], chunk):
        within = [gap for gap in gaps if start <= gap[0] < start + chunk]
        session.push(samples[:, start : start + chunk], within)
    session.end_stream()
    while session.score():
        pass
    return session


def totals(session):
    """Each count, summed over the points."""
    points = session.document()["points"]
    return {key: sum(p[key] for p in points) for key in points[0] if key.startswith("frame")}
