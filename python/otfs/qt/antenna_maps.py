# SPDX-License-Identifier: GPL-3.0-or-later
"""A Doppler-delay map for each antenna, in one widget."""

from collections.abc import Sequence

from PyQt5.QtCore import QPointF
from PyQt5.QtWidgets import QGridLayout, QWidget

from .map_widget import MapWidget, Picture

_COLUMNS = 2


class AntennaMaps(QWidget):
    """Has as many `maps` as it was last given pictures. Its properties are those of the first."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.maps: list[MapWidget] = []
        self._title, self._grid = title, QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._make_maps(1)

    @property
    def picture(self) -> Picture | None:
        return self.maps[0].picture

    @property
    def silence(self) -> str:
        return self.maps[0].silence

    def place(self, delay_s: float, doppler_hz: float) -> QPointF:
        return self.maps[0].place(delay_s, doppler_hz)

    def set_pictures(self, pictures: Sequence[Picture]) -> None:
        """Take the next picture of each antenna."""
        if len(pictures) != len(self.maps):
            self._make_maps(len(pictures))
        for each, picture in zip(self.maps, pictures, strict=True):
            each.set_picture(picture)

    def set_silence(self, text: str) -> None:
        """As for one map."""
        for each in self.maps:
            each.set_silence(text)

    def _make_maps(self, count: int) -> None:
        for old in self.maps:
            old.hide()
            self._grid.removeWidget(old)
            old.deleteLater()
        titles = [f"{self._title}: antenna {number}" for number in range(count)]
        self.maps = [MapWidget(title) for title in (titles if count > 1 else [self._title])]
        for number, each in enumerate(self.maps):
            self._grid.addWidget(each, *divmod(number, _COLUMNS))
            each.show()
