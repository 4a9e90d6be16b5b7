"""The feedback loop that aligns a sensor's bursts in time and frequency."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..link import Link
from .timebase import smoothing

_LOOP_GAIN = 0.15
_NEARLY_RIGHT = 0.075  # of the gate; about four times a probe's noise


class Correction(NamedTuple):
    """What a sensor adds to its burst's start and to its carrier. The same pair also holds an error."""

    delay_samples: float = 0.0
    offset_hz: float = 0.0


def correction_gate(link: Link) -> Correction:
    """Return the largest step of a correction that one packet may ask for."""
    return Correction(max(link.symbol_samples, 2), 1e-3 * link.sample_rate)


@dataclass(kw_only=True)
class Alignment:
    """One sensor's correction, and how it was last heard."""

    correction: Correction = field(default_factory=Correction)
    error: Correction | None = None
    snr_db: float | None = None
    measurements: int = 0  # in the present correction
    measured_slot: int = 0

    def learn(self, slot: int, applied: Correction, error: Correction, gate: Correction, is_probe: bool) -> None:
        """Move the correction towards the one that would have cancelled `error`.

        Counting from the correction that was `applied` in that slot keeps the loop stable, however many
        orders were under way. Further than `gate` from the present correction, a packet is taken for a
        misreading, but a probe for the truth.
        """
        delay_step = applied.delay_samples - error.delay_samples - self.correction.delay_samples
        offset_step = applied.offset_hz - error.offset_hz - self.correction.offset_hz
        if not math.isfinite(delay_step + offset_step):
            return
        if is_probe:
            self.measurements = 0
        elif self.measurements and (abs(delay_step) > gate.delay_samples or abs(offset_step) > gate.offset_hz):
            return
        self.measurements, self.measured_slot = self.measurements + 1, slot
        # A carrier that is nearly right already rests on several beacons or bursts, which outweigh one probe.
        nearly_right = abs(offset_step) < _NEARLY_RIGHT * gate.offset_hz
        offset_weight = smoothing(self.measurements + 2 * nearly_right, _LOOP_GAIN)
        self.correction = Correction(
            self.correction.delay_samples + smoothing(self.measurements, _LOOP_GAIN) * delay_step,
            self.correction.offset_hz + offset_weight * offset_step,
        )
