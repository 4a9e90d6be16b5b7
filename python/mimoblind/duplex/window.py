"""A stretch of the residual, with what was taken from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .echo import Echo, centred
from .terms import has_zeros, widened


class ResidualWindow(NamedTuple):
    """What cancellation and the front end have left. A sample of exactly zero is missing or was blanked."""

    samples: np.ndarray  # (antennas, time), contiguous, with DC
    origin: int  # stream position of column 0
    echoes: Sequence[Echo]  # that were subtracted
    weights: np.ndarray | None = None  # (time,) from the front end, or None if all are 1

    @classmethod
    def after(cls, received: np.ndarray, echo: Echo) -> "ResidualWindow":
        """Return what one echo leaves of `received` (antennas, time), which starts at position 0."""
        return cls((received - echo.during(0, received.shape[1])) * (received != 0), 0, [echo])

    def centred(self) -> np.ndarray:
        """Return the samples without DC."""
        return centred(self.samples, self.samples)

    def with_echoes(self) -> np.ndarray:
        """Return what the antennas would have heard without interference, for a new fit of the echoes."""
        received = widened(self.samples)
        missing = received == 0 if has_zeros(received) else None
        for echo in self.echoes:
            echo.add_to(received, self.origin, 1)
        if missing is not None:
            received[missing] = 0
        return received
