# SPDX-License-Identifier: GPL-3.0-or-later
"""The link panel: what the receiver measures, and where it loses frames."""

import math
import numbers
import time
from collections import deque
from typing import Any, NamedTuple

from gnuradio import gr
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QGridLayout, QGroupBox, QLabel

from ..channels.matrix import MAX_ANTENNAS
from ..common.checks import one_of, whole_number
from ..common.units import with_prefix
from ..link.losses import LOSSES
from ..sync.level import ADVICE
from .display import QUIET_S, Display, silence_text

_RECENT_S = 2.0  # over which rates are taken, and for which a loss stays red
_COUNTS = ("packets", "bytes", "frames", *LOSSES)
_MEASURES = {
    "snr_db": ("SNR", lambda value: f"{value:.1f} dB"),
    "evm": ("EVM", lambda value: f"{100 * value:.1f} %"),
    "frequency_offset_hz": ("Frequency offset", lambda value: with_prefix(round(value), "Hz")),
    "delay_spread_s": ("Delay spread", lambda value: f"{1e6 * value:.2f} µs"),
    "doppler_spread_hz": ("Doppler spread", lambda value: with_prefix(round(value), "Hz")),
    "level_dbfs": ("Level", lambda value: f"{value:.1f} dBFS"),
}
_ANTENNA_MEASURES = {
    "snr_db": _MEASURES["snr_db"],
    "level_dbfs": _MEASURES["level_dbfs"],
    "noise_dbfs": ("Noise", _MEASURES["level_dbfs"][1]),
}
_ALL_MEASURES = _MEASURES | {
    f"{key}_{i}": measure for i in range(MAX_ANTENNAS) for key, measure in _ANTENNA_MEASURES.items()
}
_LOSSES = {
    "not_detected": ("Not detected", "Frames are being missed: the signal is too weak at times"),
    "header": ("Bad header", "Headers are failing: raise the SNR, and use one link at both ends"),
    "crc": ("Bad CRC", "Payloads are failing: raise the SNR, or choose a more robust MCS"),
    "overrun": ("Overrun", "The radio is losing samples: lower the sample rate"),
    "overload": ("Overload", "The computer cannot keep up: choose a narrower preset"),
}
_COLUMNS = {
    "Signal": {key: label for key, (label, _) in _MEASURES.items()},
    "Received": {
        "mcs": "MCS",
        "packets": "Packets",
        "packet_rate": "Packet rate",
        "bit_rate": "Throughput",
        "frames": "Good frames",
    },
    "Frames lost": {key: label for key, (label, _) in _LOSSES.items()},
}
_LINES = ("verdict", "silence", "cause", "advice")
_GOOD, _WARY, _QUIET, _BAD = "#1b7a3a", "#a15c00", "#666666", "#c62828"
_LONGEST_TEXT = 600


class _Status(NamedTuple):
    time: float
    fields: dict[str, Any]
    heard_at: float  # when the last frame came, or else the first status


class PanelWidget(QGroupBox):
    """Lines of text above three columns of named values. `labels` has them by key.

    With several antennas, each has a row of values below.
    """

    def __init__(self, title: str) -> None:
        super().__init__(title.replace("&", "&&"))
        self.labels: dict[str, QLabel] = {}
        table = self._table = QGridLayout(self)
        width = self.fontMetrics().horizontalAdvance("-000.0 Mbit/s")
        for row, key in enumerate(_LINES):  # on top, where a short window cannot cut them off
            table.addWidget(self._add(key), row, 0, 1, 2 * len(_COLUMNS))
            self.labels[key].setWordWrap(True)
            self.labels[key].setMinimumWidth(1)  # or one long word would widen the window
            self.labels[key].hide()
        for column, (heading, rows) in enumerate(_COLUMNS.items()):
            table.addWidget(QLabel(f"<b>{heading}</b>"), len(_LINES), 2 * column, 1, 2)
            table.setColumnMinimumWidth(2 * column + 1, width)
            table.setColumnStretch(2 * column + 1, 1)
            for row, (key, name) in enumerate(rows.items(), len(_LINES) + 1):
                table.addWidget(QLabel(name), row, 2 * column)
                table.addWidget(self._add(key), row, 2 * column + 1)
        self._antennas_row = table.rowCount()
        table.setRowStretch(self._antennas_row + MAX_ANTENNAS + 1, 1)
        self.set_verdict("Waiting for the receiver", _QUIET)

    def add_antenna(self, number: int) -> None:
        """Make room for the values of one more antenna."""
        if number == 0:
            self._table.addWidget(QLabel("<b>Antennas</b>"), self._antennas_row, 0, 1, 2)
        row = self._antennas_row + 1 + number
        for column, (key, (name, _)) in enumerate(_ANTENNA_MEASURES.items()):
            self._table.addWidget(QLabel(f"{name} {number}"), row, 2 * column)
            self._table.addWidget(self._add(f"{key}_{number}"), row, 2 * column + 1)

    def set_value(self, key: str, text: str, style: str = "") -> None:
        """Change one value."""
        label = self.labels[key]
        label.setText(text)
        if label.styleSheet() != style:
            label.setStyleSheet(style)

    def set_line(self, key: str, text: str, style: str = "") -> None:
        """Change a line of text, which takes no room while it is empty."""
        self.set_value(key, text, style)
        self.labels[key].setVisible(bool(text))
        if self.isWindow() and self.height() < (needed := self.heightForWidth(self.width())):
            self.resize(self.width(), needed)  # Qt does not grow a window for wrapped text

    def set_verdict(self, text: str, colour: str) -> None:
        """Change the coloured line."""
        style = f"color: white; background: {colour}; padding: 4px"
        self.set_line("verdict", text[0].upper() + text[1:], style)

    def _add(self, key: str) -> QLabel:
        self.labels[key] = label = QLabel("-")
        label.setTextFormat(Qt.TextFormat.PlainText)
        return label


class link_panel(Display, gr.basic_block):
    """The receiver's measures, rates and losses, and what to do about them. Lay out its `widget`.

    In: messages on port `status`.

    Args:
        title: shown above the panel.
    """

    def __init__(self, title: str = "Link") -> None:
        gr.basic_block.__init__(self, "otfs_link_panel", None, None)
        self._history: deque[_Status] = deque()
        self.begin_drawing(lambda: PanelWidget(str(title)))
        self.listen("status", self._read_status)

    def draw(self, newest: _Status) -> None:
        history, fields = self._history, newest.fields
        if history and any(fields[key] < history[-1].fields[key] for key in _COUNTS):
            history.clear()  # the receiver has started again
        history.append(newest)
        while len(history) > 2 and history[1].time < newest.time - _RECENT_S:
            history.popleft()
        for key in ("packets", "frames"):
            self.widget.set_value(key, str(fields[key]))
        for number in range(MAX_ANTENNAS):
            if f"snr_db_{number}" not in self.widget.labels:
                if f"snr_db_{number}" not in fields:
                    break
                self.widget.add_antenna(number)
        self._draw_recent(history[0], newest)

    def show_age(self) -> None:
        """Measures of a frame hold while frames come, and the level while samples do."""
        if not self._history:
            return
        latest = self._history[-1]
        silence = silence_text(latest.heard_at)
        stopped = time.monotonic() - latest.time > QUIET_S  # with no samples there is no status
        for key in _ALL_MEASURES.keys() & self.widget.labels:
            value, (_, write) = latest.fields.get(key, math.nan), _ALL_MEASURES[key]
            old = stopped if key == "level_dbfs" else silence
            self.widget.set_value(key, write(value) if math.isfinite(value) and not old else "-")
        self.widget.set_value("mcs", "-" if silence else f"{latest.fields.get('mcs', '-')!s:.20}")
        if stopped:
            self._draw_recent(latest, latest)
            silence += ". No samples are reaching the receiver"
        self.widget.set_line("silence", silence, f"color: {_BAD}; font-weight: bold")

    def _read_status(self, fields: dict[str, Any]) -> _Status:
        """`since_frame_s` counts samples, which may lag the clock: so watch the counts too."""
        fields, before, now = _checked(fields), self.newest, time.monotonic()
        heard_at = now if before is None or _has_news(before.fields, fields) else before.heard_at
        if 0 <= fields.get("since_frame_s", math.nan) < 1e9:
            heard_at = min(heard_at, now - fields["since_frame_s"])
        return _Status(now, fields, heard_at)

    def _draw_recent(self, then: _Status, now: _Status) -> None:
        rise = {key: now.fields[key] - then.fields[key] for key in _COUNTS}
        seconds = max(now.time - then.time, 1e-3)
        self.widget.set_value("packet_rate", f"{rise['packets'] / seconds:.1f} /s")
        self.widget.set_value("bit_rate", with_prefix(8 * rise["bytes"] / seconds, "bit/s"))
        for key in LOSSES:
            style = f"color: {_BAD}; font-weight: bold" if rise[key] else ""
            self.widget.set_value(key, str(now.fields[key]), style)
        self._draw_lines(now, rise)

    def _draw_lines(self, now: _Status, rise: dict[str, int]) -> None:
        """Only one line gives advice, so that none contradicts another."""
        level, cause, advice = (now.fields[key] for key in ("level", "cause", "advice"))
        is_receiving = rise["frames"] and not silence_text(now.heard_at)
        if cause == "none" or (cause == "no_signal" and is_receiving):
            cause = advice = ""
        worst = max(LOSSES, key=rise.__getitem__)
        name, guess = _LOSSES[worst]
        if level in ADVICE and cause in ("", level):
            verdict, advice = (ADVICE[level], _BAD), ""
        elif rise[worst]:
            causes = {each.fields["cause"] for each in self._history}
            has_cause = causes - {"", "none", "noise", "no_signal", "low", worst}
            verdict = f"Frames are being lost ({name})" if has_cause else guess, _BAD
        elif not is_receiving:
            verdict = "No frames are arriving", _QUIET
        elif cause:
            verdict = "Frames are arriving, but something is wrong", _WARY
        else:
            verdict = "Receiving, with no losses", _GOOD
        self.widget.set_verdict(*verdict)
        self.widget.set_line("cause", cause and f"Cause: {cause}", "font-weight: bold")
        self.widget.set_line("advice", advice)


def _has_news(before: dict[str, Any], after: dict[str, Any]) -> bool:
    """Whether a frame has been measured, good or not, between two statuses."""
    younger = after.get("since_frame_s", math.nan) < before.get("since_frame_s", math.inf)
    return younger or any(after[key] != before[key] for key in ("frames", "crc"))


def _checked(fields: dict[str, Any]) -> dict[str, Any]:
    if missing := [key for key in (*_COUNTS, "level") if key not in fields]:
        raise ValueError(f"it has no {missing[0]}; connect the receiver's status port")
    fields |= {key: whole_number(key, fields[key], 0, 2**64) for key in _COUNTS}
    fields["level"] = one_of("level", fields["level"], ("ok", *ADVICE))
    fields = {key: value for key, value in fields.items() if value is not None}
    for key in (*_ALL_MEASURES, "since_frame_s"):
        if not isinstance(fields.get(key, 0), numbers.Real):
            raise ValueError(f"{key} must be a number, not {fields[key]!r:.40}")
    return fields | {key: str(fields.get(key, ""))[:_LONGEST_TEXT] for key in ("cause", "advice")}
