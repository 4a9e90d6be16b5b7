"""The DC that the node's own LO leakage puts into the residual."""

import numpy as np

from .terms import moments

_MATTERS = 0.1  # of the residual's power; a smaller change of DC is ignored


class DcLevel:
    """A level that may step whenever the node starts a burst, to be held back from the front end.

    The front end would take such a step, or a turning reflection of the leakage, for a tone near DC, and what it
    removed in one block and not in the next would fall within the remote node's burst.
    """

    def __init__(self) -> None:
        self._steps: list[tuple[int, np.ndarray]] = []  # from this stream position on, this level (antennas, 1)

    def measure(self, position: int, residual: np.ndarray) -> None:
        """Take the level from `position` on from `residual` (antennas, time), if it has changed."""
        level, variance = moments(residual)
        change = level - self._steps[-1][1] if self._steps else level
        if sum([abs(each) ** 2 for (each,) in change.tolist()]) > _MATTERS * variance:
            self._steps.append((position, level))

    def add_to(self, samples: np.ndarray, first: int, sign: int) -> None:
        """Add or subtract the level in `samples` (antennas, time), which start at position `first`."""
        for n, (position, level) in enumerate(self._steps):
            stop = self._steps[n + 1][0] if n + 1 < len(self._steps) else first + samples.shape[1]
            samples[:, max(position - first, 0) : max(stop - first, 0)] += sign * level

    def forget(self, before: int) -> None:
        """Drop the steps that end before a position."""
        while len(self._steps) > 1 and self._steps[1][0] <= before:
            del self._steps[0]
