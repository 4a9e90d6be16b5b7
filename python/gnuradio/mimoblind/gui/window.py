"""The window of a QT GUI flowgraph."""

from typing import Any

from PyQt5 import QtCore, QtWidgets

_SPARE_WIDTH = 140  # pixels; at its least width, a plot with a legend has its axis labels overlap


def fit_window(widget: Any) -> None:
    """Once it opens, enlarge the window around `widget` until its contents show, as far as the screen allows.

    GRC puts the contents in a scroll area, which opens small whatever it holds.
    """
    widget.installEventFilter(_FitWhenShown(widget))


def show_while_starting(text: str) -> None:
    """Show a note until the flowgraph's own window opens. Without a Qt application, do nothing."""
    if isinstance(application := QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        note = QtWidgets.QLabel(text, None, QtCore.Qt.WindowType.SplashScreen)
        note.setMargin(24)
        note.show()
        for _ in range(10):  # the display server must answer before anything is drawn
            application.processEvents()
            QtCore.QThread.msleep(10)
        QtCore.QTimer.singleShot(0, lambda: note.hide())


class _FitWhenShown(QtCore.QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QtCore.QEvent.Type.Show:
            watched.removeEventFilter(self)
            QtCore.QTimer.singleShot(0, lambda: _enlarge(watched.window()))  # once the layouts have settled
        return False


def _enlarge(window: Any) -> None:
    area = window.findChild(QtWidgets.QScrollArea)
    if area is None or area.widget() is None or window.isMaximized():
        return
    contents = area.widget()
    wanted = contents.minimumSizeHint() + QtCore.QSize(_SPARE_WIDTH, 0)
    wanted.setHeight(max(wanted.height(), contents.heightForWidth(wanted.width())))  # as wrapped text makes it
    wanted += window.size() - area.size()
    frame = window.frameGeometry().size() - window.size()
    window.resize(window.size().expandedTo(wanted.boundedTo(window.screen().availableSize() - frame)))
