# SPDX-License-Identifier: GPL-3.0-or-later
"""What `gr_otfs rx` says, while it runs and at the end."""

from typing import Any

from ...channels.matrix import MAX_ANTENNAS
from ...common.units import with_prefix
from ...link.losses import LOSSES
from ...link.transfer import Collector
from ...radio.base import Heard
from ...sync.level import ADVICE
from ..report import DONE, INCOMPLETE, Report

_RANGES_SHOWN = 20


def progress(collector: Collector, status: dict[str, Any]) -> str:
    """The status line."""
    advice = f"; {status['advice']}" if status["advice"] else ""
    if "snr_db" not in status:
        return f"listening; level {status['level_dbfs']:.0f} dBFS ({status['level']}){advice}"
    share = f" ({100 * collector.received // collector.size}%)" if collector.size else ""
    snrs = ", ".join(f"{status[f'snr_db_{i}']:.0f}" for i in _antennas(status))
    each = f" (antennas: {snrs})" if snrs else ""
    lost = sum(status[cause] for cause in LOSSES)
    level = "" if status["level"] == "ok" else f"; {status['level'].upper()}"
    return (
        f"{with_prefix(collector.received, 'B')}{share}; {status['frames']} frames, {lost} lost; "
        f"SNR {status['snr_db']:.1f} dB{each}; "
        f"{status['frequency_offset_hz']:+.0f} Hz{level}{advice}"
    )


def report(path: str, collector: Collector, heard: Heard, intact: bool) -> Report:
    """The result."""
    status = heard.receiver.status(final=True)
    notes = list(heard.notes)
    if status["frames"] or not heard.stream_fault:  # else there was nothing to judge by
        notes += _advice(collector, status, explained=bool(heard.notes))
    if not intact:
        notes.append("the file's checksum is wrong: it changed while it was being sent")
    complete, missing = collector.complete and intact, collector.missing()
    if not collector.started:
        lines = [f"nothing of a file was received, so {path} was not written"]
    elif collector.complete:
        lines = [f"wrote all {collector.size} bytes to {path}"]
    else:
        size = "an unknown number of" if collector.size is None else collector.size
        lines = [f"wrote {collector.received} of {size} bytes to {path}, with zeros for these:"]
        for start, end in missing[:_RANGES_SHOWN]:
            lines.append(f"  {start} to {'the end' if end is None else end - 1}")
        if len(missing) > _RANGES_SHOWN:
            lines.append(f"  and {len(missing) - _RANGES_SHOWN} more ranges; --json lists them all")
    lost = ", ".join(f"{status[cause]} {cause.replace('_', ' ')}" for cause in LOSSES)
    lines.append(f"{status['frames']} frames received; lost: {lost}")
    if "snr_db" in status:
        lines.append(
            f"last frame: {status['mcs']}, SNR {status['snr_db']:.1f} dB, EVM {status['evm']:.1%}, "
            f"offset {status['frequency_offset_hz']:+.0f} Hz, level {status['level_dbfs']:.0f} dBFS"
        )
    lines += [
        f"  antenna {i}: SNR {status[f'snr_db_{i}']:.1f} dB, level "
        f"{status[f'level_dbfs_{i}']:.0f} dBFS, noise {status[f'noise_dbfs_{i}']:.0f} dBFS"
        for i in _antennas(status)
    ]
    data = {
        "complete": complete,
        "interrupted": heard.interrupted,
        "size": collector.size,
        "received": collector.received,
        "missing": missing,
        "link": heard.link.to_dict(),
        "receiver": status | collector.ignored,
        "warnings": notes,
    }
    return Report(data, "\n".join(lines + notes), DONE if complete else INCOMPLETE)


def _antennas(status: dict[str, Any]) -> list[int]:
    """Those that have measures of their own: none if there is only one."""
    return [i for i in range(MAX_ANTENNAS) if f"snr_db_{i}" in status]


def _advice(collector: Collector, status: dict[str, Any], explained: bool) -> list[str]:
    notes = [ADVICE[status["level"]]] if status["level"] in ADVICE else []
    if count := collector.ignored["other_files"]:
        notes.append(f"{count} pieces of other files were passed over: only the first is written")
    if count := collector.ignored["other_packets"]:
        notes.append(f"{count} packets were not from `gr_otfs tx`, and were passed over")
    # What is wrong with a recording as a whole has been found by trying it.
    if status["advice"] not in ("", *notes) and not (explained and not status["frames"]):
        notes.append(status["advice"])
    return notes
