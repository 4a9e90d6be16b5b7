"""Telling the user of a flowgraph why it waits, or why it did not start."""

import sys
import threading
from types import TracebackType

from mimoblind import InputError
from mimoblind.phy.compiled import on_first_compilation
from mimoblind.text import printable

from .grc_internals import in_generated_program

_COMPILING = "Compiling the MIMO Blind blocks for this machine. This takes about a minute, once."


def say(speaker: str, text: str) -> None:
    """Print a line on standard error, which GRC shows in its console."""
    lines = "\n".join(map(printable, text.split("\n")))
    sys.stderr.write(f"{speaker}: {lines}\n")  # one write, so that threads' lines do not mix
    sys.stderr.flush()


def cannot_change(name: str) -> str:
    """Return the warning for a setting that was changed too late."""
    return f"{name} cannot change while the flowgraph runs, so the old value stays. Restart the flowgraph to change it."


def install() -> None:
    """Announce a first run's compilation. In a program that GRC wrote, show a user's mistake without a traceback."""
    if "mimoblind_cli" not in sys.modules:  # the command does both in its own words
        on_first_compilation(_announce_compilation)
    if in_generated_program() and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _report


def _announce_compilation() -> None:
    say("mimoblind", _COMPILING)
    if "PyQt5.QtWidgets" in sys.modules and threading.current_thread() is threading.main_thread():
        from ..gui.window import show_while_starting

        show_while_starting(_COMPILING)


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, InputError):
        say("mimoblind", str(error))
    else:
        sys.__excepthook__(kind, error, trace)
