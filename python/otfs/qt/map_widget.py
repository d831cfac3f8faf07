# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawing a Doppler-delay map and its paths."""

import math
from typing import Any, NamedTuple

import numpy as np
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPen, qRgb
from PyQt5.QtWidgets import QSizePolicy, QWidget

from ..estimators.path_fit import SoundedPath

RANGE_DB = 30
_STOPS = [(8, 10, 40), (40, 40, 130), (150, 45, 130), (240, 110, 55), (255, 235, 130)]
_LEVELS = np.arange(256, dtype=np.uint8)
_COLOURS = [
    qRgb(*(int(np.interp(level, np.linspace(0, 255, 5), part)) for part in np.array(_STOPS).T))
    for level in _LEVELS
]
_MARK = QColor(90, 255, 220)
_MARK_RADIUS = 6
_VEIL = QColor(90, 90, 90, 215)


class Picture(NamedTuple):
    """Power at evenly spaced Doppler shifts (rows) and delays (columns), and the paths in it."""

    power: np.ndarray
    dopplers_hz: np.ndarray
    delays_s: np.ndarray
    paths: list[SoundedPath]
    note: str


class MapWidget(QWidget):
    """Shows `picture`, in decibels below its peak. It is greyed out while `silence` has text."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.picture: Picture | None = None
        self.silence = ""
        self._title = title
        self._scale = _image(_LEVELS[:, None])
        self.setMinimumSize(420, 260)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)

    def set_picture(self, picture: Picture) -> None:
        """Take the next picture."""
        share = picture.power / max(picture.power.max(), 1e-300)
        decibels = 10 * np.log10(np.maximum(share, 10 ** (-RANGE_DB / 10)))
        self._map = _image(np.rint(255 * (1 + decibels / RANGE_DB)).astype(np.uint8))
        self._delays, self._dopplers = _edges(picture.delays_s), _edges(picture.dopplers_hz)
        self.picture = picture

    def set_silence(self, text: str) -> None:
        """Say that the picture is old; "" if it is not."""
        if text != self.silence:
            self.silence = text
            self.update()

    def place(self, delay_s: float, doppler_hz: float) -> QPointF:
        """Where a delay and a Doppler shift lie in the widget."""
        plot, (left, right), (bottom, top) = self._plot(), self._delays, self._dopplers
        return QPointF(
            plot.left() + plot.width() * (delay_s - left) / (right - left),
            plot.bottom() - plot.height() * (doppler_hz - bottom) / (top - bottom),
        )

    def paintEvent(self, _: Any) -> None:
        """Called by Qt."""
        with QPainter(self) as painter:
            painter.setRenderHints(QPainter.Antialiasing | QPainter.SmoothPixmapTransform)
            plot, line = self._plot(), self.fontMetrics().height()
            if self.picture is None:
                painter.drawRect(plot)
                _text(painter, plot.center(), "Waiting for a frame")
            else:
                painter.drawImage(plot, self._map)
                self._draw_axes(painter, plot, line)
                self._draw_scale(painter, plot, line)
                if self.silence:
                    self._draw_silence(painter, plot)
                else:
                    note = f"Circled paths: {len(self.picture.paths)}. {self.picture.note}"
                    _text(painter, QPointF(self.width() / 2, 1.9 * line), note)
                    self._draw_paths(painter, plot, self.picture.paths)
            font = self.font()
            font.setBold(True)
            painter.setFont(font)
            _text(painter, QPointF(self.width() / 2, 0.8 * line), self._title)

    def _plot(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(5.2 * line, 2.8 * line, -5.2 * line, -3 * line)

    def _draw_axes(self, painter: QPainter, plot: QRectF, line: int) -> None:
        for delay_s in _ticks(*self._delays, plot.width() / (4 * line)):
            foot = QPointF(self.place(delay_s, 0).x(), plot.bottom())
            painter.drawLine(foot, foot + QPointF(0, 4))
            _text(painter, foot + QPointF(0, 0.9 * line), f"{delay_s * 1e6:g}")
        for doppler_hz in _ticks(*self._dopplers, plot.height() / (2 * line)):
            foot = QPointF(plot.left(), self.place(0, doppler_hz).y())
            painter.drawLine(foot, foot - QPointF(4, 0))
            _text(painter, foot - QPointF(7, 0), f"{doppler_hz:g}", side=-1)
        _text(painter, QPointF(plot.center().x(), plot.bottom() + 2.1 * line), "Delay (µs)")
        painter.rotate(-90)
        _text(painter, QPointF(-plot.center().y(), 0.8 * line), "Doppler (Hz)")
        painter.resetTransform()

    def _draw_scale(self, painter: QPainter, plot: QRectF, line: int) -> None:
        bar = QRectF(plot.right() + 0.5 * line, plot.top(), 0.7 * line, plot.height())
        painter.drawImage(bar, self._scale)
        for below in range(0, RANGE_DB + 1, 10):
            at = bar.topRight() + QPointF(4, bar.height() * below / RANGE_DB)
            _text(painter, at, f"{-below} dB", side=1)

    def _draw_silence(self, painter: QPainter, plot: QRectF) -> None:
        painter.save()
        painter.fillRect(plot, _VEIL)
        painter.setPen(QColor("white"))
        flags = int(Qt.AlignmentFlag.AlignCenter) | int(Qt.TextFlag.TextWordWrap)
        painter.drawText(plot, flags, self.silence.replace(" (", "\n("))
        painter.restore()

    def _draw_paths(self, painter: QPainter, plot: QRectF, paths: list[SoundedPath]) -> None:
        painter.save()
        painter.setClipRect(plot)
        painter.setPen(QPen(_MARK, 2))
        for path in paths:
            centre = self.place(path.delay_s, path.doppler_hz)
            painter.drawEllipse(centre, _MARK_RADIUS, _MARK_RADIUS)
        painter.restore()


def _image(levels: np.ndarray) -> QImage:
    """Row 0 of `levels` is at the bottom."""
    pixels, (height, width) = levels[::-1].tobytes(), levels.shape
    image = QImage(pixels, width, height, width, QImage.Format_Indexed8)
    image.setColorTable(_COLOURS)
    return image.convertToFormat(QImage.Format_RGB32)


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return float(centres[0] - half), float(centres[-1] + half)


def _ticks(low: float, high: float, most: float) -> list[float]:
    """Round numbers between the limits."""
    least = (high - low) / max(most, 2)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _text(painter: QPainter, at: QPointF, text: str, side: int = 0) -> None:
    """Centred on a point, or to its left (-1) or right (1)."""
    size = painter.fontMetrics().size(0, text)
    left, top = at.x() + (side - 1) * size.width() / 2, at.y() - size.height() / 2
    painter.drawText(QRectF(left, top, size.width(), size.height()), Qt.TextFlag.TextDontClip, text)
