"""What the collector knows of each sensor, and the feedback loop that aligns it."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from .node import Health
from .timebase import smoothing

_LOOP_GAIN = 0.15
_NEARLY_RIGHT = 0.075  # of the gate; about four times a probe's noise
_PROBES_BEFORE_SENDING_ANYWAY = 3


class Correction(NamedTuple):
    """What a sensor adds to its burst's start and to its carrier. The same pair also holds an error."""

    delay_samples: float = 0.0
    offset_hz: float = 0.0


@dataclass
class SensorRecord:
    """One row of the collector's table."""

    index: int
    state: str = "absent"  # absent, searching (for the beacon or PPS), aligning or sending
    correction: Correction = field(default_factory=Correction)
    error: Correction | None = None  # as last heard
    snr_db: float | None = None
    beacon_snr_db: float | None = None
    ordered: int = 0  # bursts whose time has passed
    heard: int = 0  # of those, with a good CRC
    health: Health = field(default_factory=Health)

    instance: str = ""  # differs after a restart
    has_own_data: bool = False
    locked: bool = False
    reported: Fraction | None = None  # the collector's time at its latest status
    measurements: int = 0  # in the present correction
    measured_slot: int = 0
    probed_slot: int = 0
    failed_probes: int = 0

    def take_status(self, status: dict[str, Any], now: Fraction) -> None:
        if status["instance"] != self.instance:
            self.instance, self.measurements, self.failed_probes = status["instance"], 0, 0
        self.reported, self.locked, self.has_own_data = now, status["locked"], status["own_data"]
        self.beacon_snr_db = status["beacon_snr_db"]
        self.health = Health(**{name: status[name] for name in vars(self.health)})

    def update_state(self, oldest: Fraction, feedback: bool) -> None:
        """`oldest` is the time of the oldest status that shows a sensor to be alive."""
        if self.reported is None or self.reported < oldest:
            self.state = "absent"
        elif not self.locked:
            self.state = "searching"
        elif feedback and not self.measurements and self.failed_probes < _PROBES_BEFORE_SENDING_ANYWAY:
            self.state = "aligning"
        else:
            self.state = "sending"

    def wants_probe(self, slot: int, round_trip: int) -> bool:
        """Return whether the sensor has gone unmeasured, with no probe of its own under way."""
        stale = not self.measurements or slot - self.measured_slot > 3 * round_trip
        return self.state in ("aligning", "sending") and stale and slot - self.probed_slot > round_trip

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
            self.measurements = self.failed_probes = 0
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

    def to_dict(self) -> dict[str, Any]:
        """Return the row as the feed carries it."""
        return {
            "sensor": self.index,
            "state": self.state,
            "correction": self.correction._asdict(),
            "error": None if self.error is None else self.error._asdict(),
            "snr_db": self.snr_db,
            "beacon_snr_db": self.beacon_snr_db,
            "ordered": self.ordered,
            "heard": self.heard,
            **vars(self.health),
        }
