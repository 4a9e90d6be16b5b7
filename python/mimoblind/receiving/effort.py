"""Limits on the thorough passes, which cost a hundred times what a clean burst does."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

_deadline = ContextVar("deadline", default=math.inf)


def within(seconds: float, work: Callable[..., Result], *arguments: Any) -> Result:
    """Call `work`, whose thorough passes end at the first chance after so many `seconds`."""
    if seconds == math.inf:
        return work(*arguments)
    token = _deadline.set(time.monotonic() + seconds)
    try:
        return work(*arguments)
    finally:
        _deadline.reset(token)


def is_overdue() -> bool:
    """Say whether a live receiver has used up its time for this burst. Other receivers never have."""
    return time.monotonic() > _deadline.get()


class Ration:
    """Allows `attempts` failures and then one in every `spacing` samples. Replace it once a burst is read.

    It counts in stream positions, so a recording gives the same packets on any computer.
    """

    def __init__(self, attempts: int, spacing: int) -> None:
        self._attempts, self._spacing = attempts, spacing
        self._failures, self._latest = 0, 0

    def allows(self, position: int) -> bool:
        """Say whether an attempt may be made here, and count it as a failure."""
        if self._failures >= self._attempts and position - self._latest < self._spacing:
            return False
        self._failures, self._latest = self._failures + 1, position
        return True
