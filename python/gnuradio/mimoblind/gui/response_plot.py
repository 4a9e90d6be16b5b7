"""The link monitor's plot of impulse responses."""

import math
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets
from PyQt5.QtCore import Qt

from mimoblind.diagnosis.colours import transmitter_colour

_RANGE_DB = 30  # below the strongest tap
_MOST_NAMED = 4  # transmitters in the legend
_CENTRED = Qt.AlignmentFlag.AlignCenter


class ResponsePlot(QtWidgets.QWidget):
    """A curve per transmitter: the power of its impulse response against delay."""

    def __init__(self) -> None:
        super().__init__()
        self.profiles: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # delays in samples, and powers
        self.placeholder = ""  # shown while there are none
        self.setMinimumSize(230, 130)
        self.setToolTip(
            "Power in dB against the strongest tap, averaged over the antennas, in each transmitter's latest good "
            "packet.\nThe delay is in samples. A single path shows as one pulse."
        )

    def show_profiles(self, profiles: dict[int, tuple[np.ndarray, np.ndarray]], placeholder: str = "") -> None:
        self.profiles, self.placeholder = profiles, placeholder
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        line = self.fontMetrics().height() + 2
        painter.drawText(QtCore.QRectF(0, 0, self.width(), line), _CENTRED, "Impulse response")
        left = self.fontMetrics().horizontalAdvance(f"-{_RANGE_DB} dB ")
        area = QtCore.QRectF(left, line, self.width() - left - 1, self.height() - 2 * line)
        if self.profiles:
            delays = np.concatenate([delays for delays, _ in self.profiles.values()])
            span = float(delays.min()), float(max(delays.max(), delays.min() + 1))
            painter.fillRect(area, QtGui.QColor("white"))
            self._paint_axes(painter, area, span)
            self._paint_curves(painter, area, span)
        else:
            painter.drawText(QtCore.QRectF(self.rect()), _CENTRED, self.placeholder)
        painter.end()

    def _paint_axes(self, painter: QtGui.QPainter, area: QtCore.QRectF, span: tuple[float, float]) -> None:
        ink, grid, line = painter.pen(), QtGui.QColor("#dddddd"), self.fontMetrics().height()
        unit_width = self.fontMetrics().horizontalAdvance(" samples")
        for level in range(0, -_RANGE_DB - 1, -10):
            y = area.top() - level / _RANGE_DB * area.height()
            painter.setPen(grid)
            painter.drawLine(QtCore.QLineF(area.left(), y, area.right(), y))
            painter.setPen(ink)
            label = QtCore.QRectF(0, min(y - line / 2, area.bottom() - line * 0.7), area.left() - 4, line)
            painter.drawText(label, Qt.AlignmentFlag.AlignRight, f"{level} dB")
        step = _round_step((span[1] - span[0]) * 2.5 * line / area.width())
        for delay in range(math.ceil(span[0] / step) * step, math.floor(span[1]) + 1, step):
            x = area.left() + (delay - span[0]) / (span[1] - span[0]) * area.width()
            painter.setPen(grid)
            painter.drawLine(QtCore.QLineF(x, area.top(), x, area.bottom()))
            painter.setPen(ink)
            if x < area.right() - unit_width - line / 2:
                painter.drawText(QtCore.QRectF(x - 2 * line, area.bottom(), 4 * line, line + 2), _CENTRED, str(delay))
        unit = QtCore.QRectF(area.right() - unit_width, area.bottom(), unit_width, line + 2)
        painter.drawText(unit, _CENTRED, "samples")
        painter.drawRect(area)

    def _paint_curves(self, painter: QtGui.QPainter, area: QtCore.QRectF, span: tuple[float, float]) -> None:
        strongest = max(powers.max() for _, powers in self.profiles.values()) or 1.0
        line = self.fontMetrics().height()
        painter.setRenderHint(QtGui.QPainter.Antialiasing)
        painter.setClipRect(area)
        for place, (transmitter, (delays, powers)) in enumerate(self.profiles.items()):
            depth = -10 * np.log10(np.maximum(powers / strongest, 1e-4)) / _RANGE_DB
            xs = area.left() + (delays - span[0]) / (span[1] - span[0]) * area.width()
            ys = area.top() + depth * area.height()
            painter.setPen(QtGui.QPen(QtGui.QColor(transmitter_colour(transmitter)), 1.6))
            painter.drawPolyline(QtGui.QPolygonF([QtCore.QPointF(x, y) for x, y in zip(xs, ys, strict=True)]))
            if place < _MOST_NAMED:
                label = QtCore.QRectF(area.left(), area.top() + place * line, area.width() - 4, line)
                painter.drawText(label, Qt.AlignmentFlag.AlignRight, f"tx{transmitter}")


def _round_step(least: float) -> int:
    """Return the smallest of 1, 2, 5, 10, 20, ... that is at least `least`."""
    decade = 10 ** math.floor(math.log10(max(least, 1)))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
