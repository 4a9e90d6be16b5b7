"""The window of a QT GUI flowgraph."""

from typing import Any

from PyQt5 import QtCore, QtWidgets

_PLOT_HEIGHT = 340  # pixels; a plot with less has no room left between its title and its axis
_PLOT_WIDTH = 440


def fit_window(widget: Any) -> None:
    """Once it opens, enlarge the window around `widget` until its contents show, as far as the screen allows.

    GRC puts the contents in a scroll area, which opens small whatever it holds.
    """
    QtCore.QTimer.singleShot(0, lambda: _enlarge(widget.window()))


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


def _enlarge(window: Any) -> None:
    area = window.findChild(QtWidgets.QScrollArea)
    if area is None or area.widget() is None or window.isMaximized():
        return
    contents = area.widget()
    plots = [child for child in contents.findChildren(QtWidgets.QWidget) if child.inherits("DisplayForm")]
    usual = [plot.minimumSize() for plot in plots]
    for plot in plots:
        plot.setMinimumSize(plot.minimumSizeHint().expandedTo(QtCore.QSize(_PLOT_WIDTH, _PLOT_HEIGHT)))
    wanted = contents.minimumSizeHint() + (window.size() - area.size())
    for plot, size in zip(plots, usual, strict=True):  # on a small screen they may shrink again
        plot.setMinimumSize(size)
    frame = window.frameGeometry().size() - window.size()
    window.resize(window.size().expandedTo(wanted.boundedTo(window.screen().availableSize() - frame)))
