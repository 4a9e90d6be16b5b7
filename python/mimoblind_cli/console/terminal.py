"""Talking to the person at the terminal. Users' text is never read as markup."""

import sys
from typing import TYPE_CHECKING

from mimoblind.text import printable

if TYPE_CHECKING:
    from rich.console import Console


def say(text: str) -> None:
    """Print a line on standard error."""
    print(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    say(f"warning: {text}")


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def say_if_compiling(scheme: str) -> None:
    """Explain the wait of a first run."""
    from mimoblind.phy.compiled import on_first_compilation

    on_first_compilation(lambda: say(f"Compiling the {scheme} link for this machine. This takes up to a minute, once."))
