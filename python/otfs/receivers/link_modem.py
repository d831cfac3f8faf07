# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's demodulator and equalizer on a link's frames, which have pilots and no preamble."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.errors import naming
from ..csi.state import ChannelState, concatenated
from ..detectors.linear import DEFAULT_MAX_GAIN_DB, check_max_gain_db
from ..dsp.grid import Grid, check_grid
from ..estimators import estimator_part, make_estimator
from ..link.layout import FrameLayout
from ..link.settings import Link
from ..pilots.base import NoPilots
from ..reception.equalizer import Equalizer
from ..sync.frame_timing import FrameTiming
from ..waveforms.otfs import Otfs

_OWN_FRAMES = (
    "Put the OTFS Frame Transmitter after the Modulator and the OTFS Frame Receiver before the "
    "Demodulator (in Python, transmit_frames and receive_frames): they find frames at any delay"
)
NO_ESTIMATOR = "estimator needs a Link that has pilots, in place of the Grid"
NO_KNOWN_CHANNEL = (
    "the channel of a Link comes from its pilots, through the demodulator. To equalize with a "
    'known channel, give the Link pilots="none", or use its grid'
)
_START_SYMBOLS = 1024  # within which a stream's first symbol is compared with the others


def modem_layout(link: Link) -> FrameLayout:
    """Where the user's symbols and the pilots lie. Refuses a link that the modem cannot carry."""
    if link.streams != 1:
        raise ValueError(
            "the modem's blocks and functions carry one stream: for two, use the OTFS Transmitter "
            "and OTFS Receiver"
        )
    layout = link.frame_layout
    if has_pilots(layout) and not layout.pilots.repetition().ends:
        raise ValueError(
            naming("these pilots show the timing only through a cyclic prefix: set `guard_len` ")
            + "to the channel's length or more"
        )
    return layout


def has_pilots(layout: FrameLayout) -> bool:
    """Whether the frames tell their own channel."""
    return not isinstance(layout.pilots, NoPilots)


def ceiling_for(settings: Grid | Link, max_gain_db: Any) -> float | None:
    """Zero forcing's ceiling. An estimated channel is never worth its exact inverse."""
    if isinstance(max_gain_db, str) and max_gain_db == "usual":
        return DEFAULT_MAX_GAIN_DB if isinstance(settings, Link) else None
    return check_max_gain_db(max_gain_db)


def equalizer_for(settings: Grid | Link, **options: Any) -> Equalizer:
    """The equalizer of a link's frames, or of OTFS on a bare grid."""
    if isinstance(settings, Link):
        layout = modem_layout(settings)
        return Equalizer(layout.waveform, layout.pilots, **options)
    return Equalizer(Otfs(check_grid(settings)), None, **options)


class LinkDemodulator:
    """Finds the timing of a link's frames, and estimates their channel.

    Args:
        link: with pilots.
        estimator: as for `otfs.receiver`.
        on_fault: takes a counter's name, a message, and how many frames it is about.
    """

    def __init__(
        self, link: Link, estimator: Any, on_fault: Callable[[str, str, int], None]
    ) -> None:
        self._layout, self._on_fault = modem_layout(link), on_fault
        chosen = estimator_part(estimator, self._layout.pilots)
        self._estimate = make_estimator(chosen)
        self._needs_ends = not chosen.declared("partial_frames")
        self.restart()
        self.after = self._timing.after  # samples of a stream that must follow a frame

    def restart(self) -> None:
        """Begin a new stream."""
        self._timing = FrameTiming(self._layout.pilots)
        self._history = np.zeros(self._timing.before, np.complex64)
        self._frames = 0
        self._first_power: float | None = None

    @property
    def reads_separate_frames(self) -> bool:
        """Whether a frame alone shows its channel. The periodic pilot needs two symbols for it."""
        return self._layout.grid.doppler_bins > 1 or not self._layout.pilot_rows

    def stream(self, samples: np.ndarray, frames: int) -> tuple[np.ndarray, ChannelState]:
        """The next frames of a stream: their symbols (F, N, M), and their channel.

        `samples` go on for `after` beyond those frames, unless the stream ends sooner.
        """
        length, before = self._layout.grid.frame_len, self._history.size
        needed = frames * length + self.after
        lacking = np.zeros(max(needed - samples.size, 0), np.complex64)
        known = np.concatenate([self._history, samples[:needed], lacking])
        self._history = known[frames * length :][:before].copy()
        spans = np.lib.stride_tricks.sliding_window_view(known, before + length + self.after)
        spans, is_first = spans[::length], not self._frames
        cuts = sorted({0, int(is_first), frames - bool(lacking.size), frames})
        pieces = [
            self._read(
                spans[start:end], bool(start or not is_first), not (end == frames and lacking.size)
            )
            for start, end in itertools.pairwise(cuts)
        ]
        self._check_start(samples[: frames * length])
        self._frames += frames
        symbols, channels = zip(*pieces, strict=True)
        return np.concatenate(symbols), concatenated(channels)

    def separate(self, frames: np.ndarray) -> tuple[np.ndarray, ChannelState]:
        """`stream`, for frames (F, frame_len) that each have a timing and a channel to itself."""
        return self._read(np.pad(frames, [(0, 0), (self._history.size, self.after)]), False, False)

    def _read(
        self, spans: np.ndarray, has_lead: bool, has_tail: bool
    ) -> tuple[np.ndarray, ChannelState]:
        if not (has_lead or has_tail or self.reads_separate_frames):
            raise ValueError(
                "a frame of one symbol does not show its channel alone, since the pilot is "
                "measured where two symbols meet: give the samples as one stream of several frames"
            )
        pilots = self._layout.pilots.without_ends(has_lead, has_tail)
        with np.errstate(all="ignore"):  # samples that are not finite spoil their own frame
            shifts = self._timing(spans, has_lead, has_tail)
            starts = self._history.size - pilots.lead + shifts
            bodies = np.stack(
                [span[at : at + pilots.body_len] for span, at in zip(spans, starts, strict=True)]
            )[:, None]
            for body in bodies:
                pilots.centre_doppler(body)
            if self._needs_ends:
                pilots = self._layout.pilots
                pilots.guess_ends(bodies, has_lead, has_tail)
            channel, snapshots, _ = self._estimate(bodies, pilots)
            symbols = pilots.symbols_of(bodies) - pilots.prefix_error(channel, has_lead)
            self._check_fit(shifts + np.sum(abs(snapshots) ** 2, axis=(1, 2)).argmax(axis=1))
        return symbols[:, 0], channel

    def _check_fit(self, strongest_delays: np.ndarray) -> None:
        taps = self._layout.taps
        if not self._timing.pilots_fit() or np.median(abs(strongest_delays)) >= taps:
            self._on_fault(
                "pilots_misplaced",
                f"the pilots do not fit their period of {taps} samples: the stream is too early or "
                "too late, has drifted, or has a longer echo; or it is drowned in noise, or from "
                f"another Link. {_OWN_FRAMES}. A long echo needs a longer prefix",
                len(strongest_delays),
            )

    def _check_start(self, samples: np.ndarray) -> None:
        """Every symbol has the same pilot, so only its start shows a stream late by whole ones."""
        grid, noise_var = self._layout.grid, self._timing.noise_var
        if not self._frames:
            self._first_power = _power(samples[: grid.symbol_len])
        if self._first_power is None or self._frames * grid.doppler_bins > _START_SYMBOLS:
            return
        if self._first_power < 1.5 * noise_var < 0.1 * _power(samples[-grid.frame_len :]):
            self._first_power = None
            message = "the stream seems to begin with a symbol or more of silence, and not with a"
            self._on_fault("late_start", f"{message} frame. {_OWN_FRAMES}", 1)


def _power(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real) / samples.size
