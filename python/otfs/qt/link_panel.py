"""The link panel: what the receiver measures, and where it loses frames."""

import math
import numbers
import time
from collections import deque
from typing import Any, NamedTuple

from gnuradio import gr
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QGridLayout, QGroupBox, QLabel

from ..common.checks import one_of, whole_number
from ..common.units import with_prefix
from ..link.level import ADVICE
from ..link.packets import LOSSES
from .display import Display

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
_GOOD, _QUIET, _BAD = "#1b7a3a", "#666666", "#c62828"


class _Status(NamedTuple):
    time: float
    fields: dict[str, Any]


class PanelWidget(QGroupBox):
    """Three columns of named values above a verdict. `labels` has them by key."""

    def __init__(self, title: str) -> None:
        super().__init__(title.replace("&", "&&"))
        self.labels: dict[str, QLabel] = {}
        table = QGridLayout(self)
        width = self.fontMetrics().horizontalAdvance("-000.0 Mbit/s")
        for column, (heading, rows) in enumerate(_COLUMNS.items()):
            table.addWidget(QLabel(f"<b>{heading}</b>"), 0, 2 * column, 1, 2)
            table.setColumnMinimumWidth(2 * column + 1, width)
            table.setColumnStretch(2 * column + 1, 1)
            for row, (key, name) in enumerate(rows.items(), 1):
                table.addWidget(QLabel(name), row, 2 * column)
                table.addWidget(self._add(key), row, 2 * column + 1)
        table.setRowStretch(table.rowCount(), 1)
        table.addWidget(self._add("verdict"), table.rowCount(), 0, 1, -1)
        self.labels["verdict"].setWordWrap(True)
        self.set_verdict("Waiting for the receiver", _QUIET)

    def set_value(self, key: str, text: str, style: str = "") -> None:
        """Change one value."""
        label = self.labels[key]
        label.setText(text)
        if label.styleSheet() != style:
            label.setStyleSheet(style)

    def set_verdict(self, text: str, colour: str) -> None:
        """Change the line at the foot."""
        style = f"color: white; background: {colour}; padding: 4px"
        self.set_value("verdict", text[0].upper() + text[1:], style)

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
        self.listen("status", _read_status)

    def draw(self, newest: _Status) -> None:
        history, fields = self._history, newest.fields
        if history and any(fields[key] < history[-1].fields[key] for key in _COUNTS):
            history.clear()  # the receiver has started again
        history.append(newest)
        while len(history) > 2 and history[1].time < newest.time - _RECENT_S:
            history.popleft()
        for key, (_, write) in _MEASURES.items():
            value = fields.get(key, math.nan)
            self.widget.set_value(key, write(value) if math.isfinite(value) else "-")
        for key in ("mcs", "packets", "frames"):
            self.widget.set_value(key, f"{fields.get(key, '-')!s:.20}")
        self._draw_recent(history[0], newest)

    def idle(self) -> None:
        """A receiver that gets no samples sends no status."""
        if self._history and time.monotonic() - self._history[-1].time > _RECENT_S:
            self._draw_recent(self._history[-1], self._history[-1])

    def _draw_recent(self, then: _Status, now: _Status) -> None:
        rise = {key: now.fields[key] - then.fields[key] for key in _COUNTS}
        seconds = max(now.time - then.time, 1e-3)
        self.widget.set_value("packet_rate", f"{rise['packets'] / seconds:.1f} /s")
        self.widget.set_value("bit_rate", with_prefix(8 * rise["bytes"] / seconds, "bit/s"))
        for key in LOSSES:
            style = f"color: {_BAD}; font-weight: bold" if rise[key] else ""
            self.widget.set_value(key, str(now.fields[key]), style)
        worst = max(LOSSES, key=rise.__getitem__)
        if now.fields["level"] in ADVICE:
            self.widget.set_verdict(ADVICE[now.fields["level"]], _BAD)
        elif rise[worst]:
            self.widget.set_verdict(_LOSSES[worst][1], _BAD)
        elif rise["frames"]:
            self.widget.set_verdict("Receiving, with no losses", _GOOD)
        else:
            self.widget.set_verdict("No frames are arriving", _QUIET)


def _read_status(fields: dict[str, Any]) -> _Status:
    if missing := [key for key in (*_COUNTS, "level") if key not in fields]:
        raise ValueError(f"it has no {missing[0]}; connect the receiver's status port")
    fields |= {key: whole_number(key, fields[key], 0, 2**64) for key in _COUNTS}
    fields["level"] = one_of("level", fields["level"], ("ok", *ADVICE))
    for key in _MEASURES:
        if not isinstance(fields.get(key, 0), numbers.Real):
            raise ValueError(f"{key} must be a number, not {fields[key]!r:.40}")
    return _Status(time.monotonic(), fields)
