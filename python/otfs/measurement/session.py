# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiving end of a measurement: samples in, counts out."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..experiment.results import Results
from ..link.settings import Link
from .announcement import read_announcement
from .diagnosis import Diagnosis
from .gallery import Gallery
from .means import decibels
from .plan import NO_NOISE_DB, Plan
from .scanner import Scanner
from .scoring import MeasuredFrame, score_captured
from .spool import Spool
from .tally import Tally
from .tracker import CapturedFrames

FORMAT, FORMAT_VERSION = "gr-otfs-measure", 1


class Counted:
    """All that is summed and kept of the frames of one plan."""

    def __init__(self, plan: Plan, antennas: int) -> None:
        self.plan, self.tally = plan, Tally(plan)
        self.gallery, self.diagnosis = Gallery(plan, antennas), Diagnosis(plan, antennas)
        self.fates: Counter[str] = Counter()  # by each frame's first receiver

    def add(self, results: list[MeasuredFrame]) -> None:
        """Take one frame."""
        for result in results:
            self.tally.add(result)
        for result in results[:1]:
            self.fates[result.fate] += 1
            self.gallery.add(result)
            self.diagnosis.add(result)


class Session:
    """`push` only finds the markers and puts the frames aside, however slow their receivers are.
    `score` then takes them one at a time, whenever there is time.

    Args:
        link: as the receiver was told it.
        sample_rate: of the stream.
        own: the receiver's settings, as for `read_announcement`.
        expected: the run and the plan, if this process sends them.
        antennas: the stream's channels.

    Attributes:
        radios: what is known of the "transmitter" and the "receiver", for the report.
        stream_fault: the note that the radio stopped delivering samples, if it did.
        on_frame: is given the results of each frame.
    """

    def __init__(
        self,
        link: Link,
        sample_rate: float,
        own: Mapping[str, Any],
        expected: tuple[int, Plan] | None = None,
        antennas: int = 1,
    ) -> None:
        self.link, self.sample_rate, self._own, self._expected = link, sample_rate, own, expected
        self.step = sample_rate / link.sample_rate  # the stream's samples for each of the link's
        self.antennas = antennas
        self._captures: Spool[CapturedFrames] = Spool()
        self._scoring: Iterator[list[MeasuredFrame]] = iter(())
        self.scanner = Scanner(link, sample_rate, self._on_plan, self._captures.put, antennas)
        self.counted: Counted | None = None
        self.radios: dict[str, dict[str, Any]] = {"transmitter": {}, "receiver": {}}
        self.notes: list[str] = []
        self.stream_fault = ""
        self.on_frame: Callable[[list[MeasuredFrame]], None] = lambda _: None
        self.pushed = 0  # samples

    @property
    def has_ended(self) -> bool:
        """Whether the transmitter has said so."""
        return bool(self.scanner.tracker and self.scanner.tracker.has_ended)

    @property
    def quiet_s(self) -> float:
        """The time in the stream since the last marker."""
        return (self.pushed / self.step - self.scanner.heard_at) / self.link.sample_rate

    def push(self, samples: np.ndarray, gaps: Iterable[tuple[int, int]] = ()) -> None:
        """Take the next samples, (antennas, T), which must not change afterwards.

        Each of `gaps` is the offset of one of them, and how many were lost just before it.
        """
        self.scanner.stream.gaps.extend((at / self.step, lost / self.step) for at, lost in gaps)
        self.pushed += samples.shape[1]
        self.scanner.push(samples)

    def end_stream(self) -> None:
        """Place the frames that no later marker will."""
        self.scanner.close()

    def score(self) -> bool:
        """Count the next frame that waits. Returns whether there was one."""
        while (results := next(self._scoring, None)) is None:
            if not (self._captures and self.counted):
                return False
            self._scoring = score_captured(self.counted.plan, self.antennas, *self._captures.get())
        assert self.counted
        self.counted.add(results)
        self.on_frame(results)
        return True

    def close(self) -> None:
        """Drop the frames that still wait."""
        self._captures.close()

    def progress(self) -> str:
        """One line."""
        if not self.counted:
            return f"listening for a plan: {self.pushed / self.sample_rate:.0f} s"
        fates = self.counted.fates
        failed = fates["crc"] + fates["header"] + fates["missed"]
        line = f"{fates.total()} of {self.counted.plan.frames} frames, {failed} with errors"
        if apart := fates.total() - failed - fates["ok"]:
            line += f", {apart} set apart"
        return f"{line}; {len(self._captures)} trains wait" if len(self._captures) > 1 else line

    def document(self) -> dict[str, Any]:
        """The results so far: what `gr_otfs ber` stores, and what only a measurement has."""
        assert self.counted
        plan, rows, radio_snr = self.counted.plan, self.counted.tally.rows(), self.scanner.radio_snr
        document = json.loads(Results(plan.settings, {}).to_json())
        diagnosis = self.counted.diagnosis.sentences(self.scanner, rows, bool(self.stream_fault))
        snrs = [None if snr == NO_NOISE_DB else snr for snr in plan.settings.snr]
        return document | {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "complete": all(row["done"] for row in rows),
            "settings": document["settings"] | {"snr": snrs} | plan.faults,
            "points": rows,
            "radios": self.radios,
            "radio_snr_db": round(decibels(radio_snr.value), 2) if radio_snr.count else None,
            "diagnosis": diagnosis,
            "warnings": [*self.notes, *plan.notes],
        }

    def _on_plan(self, packed: bytes, run: int) -> Plan | None:
        if self._expected:
            if run != self._expected[0]:
                return None
            plan = self._expected[1]
        else:
            plan, self.radios["transmitter"] = read_announcement(packed, self._own)
        self.counted = Counted(plan, self.antennas)
        return plan
