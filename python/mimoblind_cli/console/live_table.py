"""A table on standard error that redraws itself on a terminal, and is printed now and then into a log."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from . import terminal

_REDRAW_SECONDS, _REPRINT_SECONDS = 0.25, 10.0  # on a terminal, and into a log


class LiveTable(ABC):
    """Packets are written from here too, so that output never holds up the radio."""

    def __init__(self) -> None:
        self._console = terminal.console(stderr=True)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, transient=True)
        self._shares_screen = self._console.is_terminal and sys.stdout.isatty()
        self._drawn = time.monotonic()
        if self._console.is_terminal:
            self._live.start()

    def update(self) -> None:
        self._write_packets()
        if time.monotonic() - self._drawn > (_REDRAW_SECONDS if self._live.is_started else _REPRINT_SECONDS):
            self._drawn = time.monotonic()
            if self._live.is_started:
                self._live.update(self._render(), refresh=True)
            else:
                self._console.print(self._render())

    def close(self) -> None:
        try:
            self._write_packets()
        finally:
            self._live.stop()
        self._console.print(self._render())

    @abstractmethod
    def _write_packets(self) -> None:
        """Pass on what has arrived since the last call."""

    @abstractmethod
    def _render(self) -> Group:
        """Return the table as it is now."""

    def _print(self, text: str) -> None:
        """Write to standard output, above the table if that is on the same screen."""
        if self._shares_screen:
            self._console.out(text, end="")
        else:
            sys.stdout.write(text)


def table_with_notes(headings: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str]) -> Group:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1 if len(headings) < 8 else 0))
    for heading in headings:
        table.add_column(heading, justify="left" if heading in ("state", "trouble") else "right")
    for row in rows:
        table.add_row(*row)
    return Group(table, *map(Text, notes))
