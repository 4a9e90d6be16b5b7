"""The sample rate and the gaps that a table's column of times shows."""

import numpy as np

from .recording import Warn
from .storage import lost_between

_MOST_JUMPS = 10_000


class TimeColumn:
    """Follows a column of times or of sample numbers."""

    def __init__(self) -> None:
        self._count, self._last, self._usual_step = 0, 0.0, 0.0
        self._steady = 0.0  # the sum of the steps that are no jump
        self._jitter = 0.0  # of those steps, which shows how the times were rounded
        self._jumps: list[tuple[int, float]] = []  # position and step

    def add(self, times: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            steps = np.diff(times, prepend=self._last)[not self._count :]
            if not self._count and len(steps):
                self._usual_step = float(np.median(steps))
            errors = np.abs(steps - self._usual_step)
            steady = errors < 0.5 * self._usual_step
            self._steady += float(steps[steady].sum())
        self._jitter = max(self._jitter, float(errors[steady].max(initial=0)))
        jumps = np.flatnonzero(~steady)[: _MOST_JUMPS - len(self._jumps)]
        self._jumps += [(max(self._count, 1) + int(n), float(steps[n])) for n in jumps]
        self._count, self._last = self._count + len(times), float(times[-1])

    def gaps_and_step(self, file: str, warn: Warn) -> tuple[list[tuple[int, int]], float]:
        """Return each gap's position and lost samples, and the step between two samples or 0 if that is unknown."""
        if self._count < 2:
            return [], 0.0
        step = self._steady / max(self._count - 1 - len(self._jumps), 1)
        plausible = 1e-30 < step < 1e30 and all(abs(jump) < 1e30 for _, jump in self._jumps)
        if not plausible or len(self._jumps) >= min(1 + self._count / 20, _MOST_JUMPS):
            warn(f"the times in {file} are uneven or have too few digits, so they give no rate and show no gaps.")
            return [], 0.0
        return [(position, lost_between(1, jump / step, 0)) for position, jump in self._jumps], step

    def rounded(self, rate: float) -> float:
        """Return the roundest rate that the times allow."""
        uncertainty = rate * (1e-9 + self._jitter * (1 + len(self._jumps)) / self._steady)
        candidates = (float(f"{rate:.{digits}e}") for digits in range(12))
        return next((near for near in candidates if abs(near - rate) <= uncertainty), rate)
