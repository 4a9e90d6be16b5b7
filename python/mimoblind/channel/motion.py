"""What builds up while a channel is kept: the distance travelled, and the drift of the carriers."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Motion:
    """The state at input sample `anchor`, and its rates from there on. Frequencies are in cycles per sample."""

    anchor: int
    doppler: float = 0.0  # wavelengths per sample
    drifts: Any = 0.0  # (transmitters,) change of the carrier per sample
    travel: float = 0.0  # wavelengths
    shifts: Any = 0.0  # (transmitters,) how far the carrier has drifted
    cycles: Any = 0.0  # (transmitters,) the phase that this has added

    @property
    def has_drift(self) -> bool:
        return bool(np.any(self.drifts) or np.any(self.shifts))

    def travel_at(self, sample: float) -> float:
        return self.travel + self.doppler * (sample - self.anchor)

    def shifts_at(self, sample: int) -> np.ndarray:
        return self.shifts + self.drifts * (sample - self.anchor)

    def cycles_at(self, samples: Any) -> np.ndarray:
        """Return the phase from drift: (transmitters,) for one sample, or (time, transmitters) for a column."""
        elapsed = samples - self.anchor
        return self.cycles + (self.shifts + self.drifts * elapsed / 2) * elapsed

    def advanced(self, sample: int) -> "Motion":
        """Return the same motion anchored at `sample`, where its rates can change without a jump."""
        travel, shifts, cycles = self.travel_at(sample), self.shifts_at(sample), self.cycles_at(sample) % 1
        return Motion(sample, self.doppler, self.drifts, travel, shifts, cycles)
