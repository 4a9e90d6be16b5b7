"""The Qt side of the link monitor."""

import html
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets
from PyQt5.QtCore import Qt

from mimoblind import Link

from .response_plot import ResponsePlot

if TYPE_CHECKING:
    from .link_monitor import LinkStatus, Sounding

_REFRESH_MS = 250
_HEARD_SECONDS = 1.5  # a transmitter counts as heard for this long after its last burst
_MOST_INTERFERERS = 4  # that are named
_RANGE_DB = 30  # of the channel's colours, below its strongest entry
_SHADES = np.array([(247, 251, 255), (107, 174, 214), (8, 48, 107)])  # weakest to strongest
_COLUMNS = {  # each heading, and the widest text that is usual under it
    "Transmitter": "This node",
    "Heard": "99 s ago",
    "Offset\n(Hz)": "+9999.9",
    "Delay\n(samples)": "+99.99",
    "SNR\n(dB)": "-99.9",
    "Packet\nerrors": "100.0%",
    "Level\n(dBFS)": "-99.9",
    "Spread\n(samples)": "99.99",
    "Doppler\n(Hz)": "9999",
    "EVM\n(dB)": "-99.9",
}
_CENTRED = Qt.AlignmentFlag.AlignCenter
_GREEN, _RED = QtGui.QColor("#1a8f4a"), QtGui.QColor("#d1442b")


class MonitorWidget(QtWidgets.QGroupBox):
    """A row per transmitter, the packet counts, two pictures of the channel and the interferers, kept fresh."""

    def __init__(self, link: Link, status: Callable[[], "LinkStatus"], reset: Callable[[], None]) -> None:
        super().__init__(f"Link monitor: {link}")
        self._link, self._status = link, status
        self.summary = QtWidgets.QLabel()
        self.table = _make_table(link.transmitters)
        self.matrix = ChannelMatrix()
        self.response = ResponsePlot()
        self.interference = QtWidgets.QLabel()
        self.interference.setWordWrap(True)
        self.interference.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 4)  # so that nothing jumps
        self.interference.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.interference.setToolTip("What the front end found. Levels are over the noise.")
        button = QtWidgets.QPushButton("Reset counts")
        button.clicked.connect(lambda: reset())

        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(self.summary, 0, 0)
        layout.addWidget(button, 0, 1)
        layout.addWidget(self.table, 1, 0, 1, 2)
        layout.addWidget(self.matrix, 0, 2, 2, 1)
        layout.addWidget(self.response, 0, 3, 2, 1)
        layout.addWidget(self.interference, 2, 0, 1, 4)
        layout.setColumnStretch(0, 3)
        layout.setColumnStretch(2, 2)
        layout.setColumnStretch(3, 2)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(lambda: self.refresh() if self.isVisible() else None)
        self._timer.start(_REFRESH_MS)
        self.refresh()

    def hasHeightForWidth(self) -> bool:
        """Wrapped text would make GRC's scroll area give every plot its preferred height, and crop them."""
        return False

    def refresh(self) -> None:
        status = self._status()
        recent = [lost for outcomes in status.recent.values() for lost in outcomes]
        counts = f"{status.good} good, {status.failed} failed, {status.unseen} missed"
        rate = f"<b>Packet error rate {_percentage(recent)}</b> of the last {len(recent)}<br>{counts}"
        if (silence := min(status.silences.values(), default=0)) >= _HEARD_SECONDS:  # the rate would be an old one
            rate = f'<b><font color="{_RED.name()}">No packets for {silence:.0f} s</font></b><br>{counts}'
        self.summary.setText(rate if recent else "<b>Waiting for packets</b><br>")
        self.interference.setText(_interference(status))
        for transmitter in range(self._link.transmitters):
            self._fill_row(transmitter, status)
        heard = sorted(k for k, age in status.ages.items() if age < min(status.ages.values()) + _HEARD_SECONDS)
        channels = {k: status.estimates[k].channel for k in heard}
        self.matrix.show_channels({k: channel for k, channel in channels.items() if channel is not None})
        sounded = [status.soundings[k].estimate for k in heard if k in status.soundings]
        self.response.show_profiles(
            {
                each.transmitter: (each.tap_delays_samples, profile)
                for each in sounded
                if (profile := each.delay_profile) is not None and each.tap_delays_samples is not None
            },
            "Needs a whole-link receiver\nwith sounding on" if sounded else "",
        )

    def _fill_row(self, transmitter: int, status: "LinkStatus") -> None:
        estimate, age = status.estimates.get(transmitter), status.ages.get(transmitter, math.inf)
        own = transmitter == 0 and self._link.own_antennas
        heard = age < _HEARD_SECONDS
        cells = ["This node" if own else str(transmitter), "" if own else "no", "", "", ""]
        if estimate is not None:
            numbers = (f"{estimate.offset_hz:+.1f}", f"{estimate.delay_samples:+.2f}", f"{estimate.snr_db:.1f}")
            cells[1:] = ["yes" if heard else f"{age:.0f} s ago", *("" if "nan" in n else n for n in numbers)]
        sender = None if self._link.common_data else transmitter
        current = heard if self._link.common_data else status.silences.get(sender, math.inf) < _HEARD_SECONDS
        cells.append(_percentage(status.recent.get(sender, ())) if current else "")
        cells += _sounding_cells(status.soundings.get(transmitter))
        ink = self.palette().color(QtGui.QPalette.Active if heard else QtGui.QPalette.Disabled, QtGui.QPalette.Text)
        for column, text in enumerate(cells):
            if (item := self.table.item(transmitter, column)) is not None:
                item.setText(text)
                item.setForeground((_GREEN if heard else _RED) if column == 1 else ink)


class ChannelMatrix(QtWidgets.QWidget):
    """A row per receive antenna, and a column for each antenna or tap of each transmitter."""

    def __init__(self) -> None:
        super().__init__()
        self.channels: dict[int, np.ndarray] = {}
        self.setMinimumSize(220, 130)
        self.setToolTip(f"Gain against the strongest entry, from dark (0 dB) to pale (-{_RANGE_DB} dB), and phase")

    def show_channels(self, channels: dict[int, np.ndarray]) -> None:
        self.channels = channels
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        line = self.fontMetrics().height() + 2
        caption = QtCore.QRectF(0, 0, self.width(), line)
        painter.drawText(caption, _CENTRED, "Channel")
        if self.channels:
            left = self.fontMetrics().horizontalAdvance("rx127 ")
            self._paint_matrix(painter, QtCore.QRectF(left, line, self.width() - left - 1, self.height() - 2 * line))
        painter.end()

    def _paint_matrix(self, painter: QtGui.QPainter, area: QtCore.QRectF) -> None:
        matrix = np.hstack(list(self.channels.values()))
        gains_db = 20 * np.log10(np.maximum(np.abs(matrix) / (np.abs(matrix).max() or 1), 1e-5))
        strength = np.clip(1 + gains_db / _RANGE_DB, 0, 1)
        pixels = np.stack([np.interp(strength, (0, 0.5, 1), shades) for shades in _SHADES.T], axis=-1)
        rows, columns = matrix.shape
        data = pixels.astype(np.uint8).tobytes()
        painter.drawImage(area, QtGui.QImage(data, columns, rows, 3 * columns, QtGui.QImage.Format_RGB888))

        width, height, line = area.width() / columns, area.height() / rows, self.fontMetrics().height()
        for row in range(0, rows, math.ceil(line / height)):
            top = min(area.top() + max((row + 0.5) * height - line / 2, row * height), area.bottom() - line)
            painter.drawText(QtCore.QRectF(0, top, area.left() - 4, line), Qt.AlignmentFlag.AlignRight, f"rx{row}")
        left = area.left()
        for transmitter, channel in self.channels.items():
            span = channel.shape[1] * width
            painter.drawRect(QtCore.QRectF(left, area.top(), span, area.height()))
            label = f"tx{transmitter}" if span > 2 * line else str(transmitter)
            painter.drawText(QtCore.QRectF(left, area.bottom(), span, line + 2), _CENTRED, label)
            left += span
        if height >= line and width >= self.fontMetrics().horizontalAdvance("-30 dB -180°"):
            for (row, column), gain_db in np.ndenumerate(gains_db):
                painter.setPen(QtGui.QColor("white" if strength[row, column] > 0.65 else "black"))
                cell = QtCore.QRectF(area.left() + column * width, area.top() + row * height, width, height)
                text = f"{round(gain_db)} dB {round(np.angle(matrix[row, column], deg=True)):+}°"
                painter.drawText(cell, _CENTRED, text)


class _Table(QtWidgets.QTableWidget):
    """Shares its width among the columns by what each has to hold."""

    def least_widths(self) -> list[int]:
        texts = [[*heading.split(), cell] for heading, cell in _COLUMNS.items()]
        return [max(map(self.fontMetrics().horizontalAdvance, column)) + 10 for column in texts]

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        edges = np.cumsum([0, *self.least_widths()])
        for column, width in enumerate(np.diff(edges * event.size().width() // edges[-1])):
            self.setColumnWidth(column, int(width))


def _sounding_cells(sounding: "Sounding | None") -> list[str]:
    if sounding is None:
        return [""] * 4
    estimate, evm_db = sounding
    numbers = ((estimate.level_dbfs, 1), (estimate.delay_spread_samples, 2), (estimate.doppler_hz, 0), (evm_db, 1))
    return ["" if value is None else f"{value:.{digits}f}" for value, digits in numbers]


def _make_table(rows: int) -> QtWidgets.QTableWidget:
    table = _Table(rows, len(_COLUMNS))
    table.setHorizontalHeaderLabels(list(_COLUMNS))
    side, row_height = table.verticalHeader(), table.fontMetrics().height() + 6
    assert side is not None
    side.hide()
    side.setDefaultSectionSize(row_height)
    table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
    table.setSelectionMode(QtWidgets.QAbstractItemView.NoSelection)
    table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    table.setMinimumWidth(sum(table.least_widths()) + 2 * table.frameWidth())
    table.setMinimumHeight((min(rows, 8) + 2) * row_height + 8)
    for row in range(rows):
        for column in range(len(_COLUMNS)):
            item = QtWidgets.QTableWidgetItem()
            item.setTextAlignment(_CENTRED)
            table.setItem(row, column, item)
    return table


def _interference(status: "LinkStatus") -> str:
    if not status.interferers:
        return "" if status.interferers is None else "<b>No interference found</b>"
    named, more = status.interferers[:_MOST_INTERFERERS], len(status.interferers) - _MOST_INTERFERERS
    text = html.escape("; ".join(named)) + f"; and {more} weaker" * (more > 0)
    if status.clean_for is None or status.clean_for < _HEARD_SECONDS:
        return f'<b><font color="{_RED.name()}">Interference:</font></b> {text}'
    return f"<b>No interference for {status.clean_for:.0f} s.</b> Before that: {text}"


def _percentage(lost: Sequence[bool]) -> str:
    return f"{100 * sum(lost) / len(lost):.1f}%" if lost else ""
