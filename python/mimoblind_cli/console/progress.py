"""A progress bar on standard error, for a terminal only."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from . import terminal

_DELAY, _INTERVAL = 0.5, 0.1  # seconds before it first shows, and between two drawings
_WIDTH = 24


class Progress:
    """Lines are printed inside `cleared`. Unlike rich's bar it is not redrawn after each, which would slow rx down."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._enabled = sys.stderr is not None and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due, self._showing = self._began + _DELAY, False
        self._lock = threading.Lock()

    def show(self, done: int, total: int) -> None:
        """A `total` of 0 is unknown."""
        now = time.monotonic()
        if not self._enabled or now < self._due or not done:
            return
        text = f"{done / 1e6:.1f} million samples"
        if total:
            share = min(done / total, 1)
            left = (now - self._began) * (1 - share) / share
            text = f"[{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}  {left:.0f} s left"
        with self._lock:
            print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
            self._due, self._showing = now + _INTERVAL, True

    @contextmanager
    def cleared(self) -> Iterator[None]:
        with self._lock:
            if self._showing:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)
                self._showing = False
            yield

    def warn(self, text: str) -> None:
        """Print a warning once, and keep it."""
        with self.cleared():
            if text not in self.warnings:
                self.warnings.append(text)
                terminal.warn(text)

    def close(self) -> None:
        with self.cleared():
            self._enabled = False
