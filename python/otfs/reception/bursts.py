# SPDX-License-Identifier: GPL-3.0-or-later
"""The recipe from bursts to bits, which `rx`, `ber`, `measure` and the receiver block all follow.

bursts -> hypotheses -> bodies -> cells and channel -> first pass -> rounds, or a retry
"""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coding.mcs import Mcs
from ..common.parts import Part
from ..link.framing import Frame, Header
from ..link.layout import Layout
from ..link.settings import DEFAULT_AMPLITUDE
from ..link.transmit import make_bursts
from ..sync.body import SyncHypothesis, likeliest_hypotheses, read_bodies
from ..sync.preamble import Burst
from ..sync.search import find_bursts
from .batch import FrameResult
from .decoder import FrameDecoder
from .retries import RETRIES

_BETTER_EVM = 0.9  # the share of the EVM under which a retry is better, and not just lucky


def receive_bursts(decoder: FrameDecoder, bursts: Sequence[Burst]) -> list[FrameResult | None]:
    """`decode_bursts`, with None in the place of each false match."""
    results = iter(decode_bursts(decoder, bursts))
    each = [next(results) if burst.alignment else None for burst in bursts]
    return [it if it and (it.hypothesis.burst.trained or it.header) else None for it in each]


def decode_bursts(decoder: FrameDecoder, bursts: Sequence[Burst]) -> list[FrameResult]:
    """Synchronize, estimate, demodulate and decode the bursts that have an alignment.

    A frame that fails gets its rounds and its retries, the likelier cure first.
    """
    layout: Any = decoder.layout
    with np.errstate(all="ignore"):  # samples that are not finite spoil their own frame
        results = first_pass(decoder, likeliest_hypotheses(layout, bursts))
        failed = [each for each in results if each.payload is None]
        retried = {each.row: _best_retry(decoder, each) for each in failed if not _is_noisy(each)}
        decoder.finish([each for each in failed if retried.get(each.row, each) is each])
        for each in failed:
            if each.payload is None:
                results[each.row] = best = retried.get(each.row) or _best_retry(decoder, each)
                decoder.finish([best] if best is not each else [])
    return results


def first_pass(decoder: FrameDecoder, hypotheses: Sequence[SyncHypothesis]) -> list[FrameResult]:
    """Take each through the receiver once, with no rounds."""
    if not hypotheses:
        return []
    layout: Any = decoder.layout
    bodies = read_bodies(layout, hypotheses)
    batch = decoder.demodulate(bodies.samples)
    lost = [each.interference.lost_share if each.interference else 0.0 for each in hypotheses]
    channel = batch.channel.changed(more_noise=np.array(lost)) if any(lost) else batch.channel
    return decoder.first_pass(dataclasses.replace(batch, channel=channel, bodies=bodies))


def _is_noisy(result: FrameResult) -> bool:
    """Whether it failed by plain noise, for which the rounds are the cure."""
    is_odd = result.decisions.soft.excess[result.row] or result.hypothesis.interference
    return bool(result.header and not is_odd)


def _best_retry(decoder: FrameDecoder, failed: FrameResult) -> FrameResult:
    """Try what else a burst may be, until its CRC holds. Return the best that was tried."""
    best, layout = failed, decoder.layout
    assert isinstance(layout, Layout)
    for others in RETRIES:
        for hypothesis in others(layout, best):
            [result] = first_pass(decoder, [hypothesis])
            if result.payload is not None:
                return result
            if result.header and not result.evm >= _BETTER_EVM * best.evm:
                best = result
    return best


@functools.lru_cache(maxsize=16)
def prepare(layout: Layout, estimator: Part | None) -> None:
    """Make the tables and plans now, so that the first frames do not wait for them."""
    header = Header(Mcs.parse("qpsk-uncoded"), 0, 0, version=layout.version)
    with warnings.catch_warnings():  # of strong pilots, which is for a transmitter to say
        warnings.simplefilter("ignore", RuntimeWarning)
        burst = make_bursts(layout, [Frame(header, b"")], DEFAULT_AMPLITUDE)
    decode_bursts(FrameDecoder(layout, estimator=estimator), find_bursts(layout, burst))
