"""What the collector knows of each sensor."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .alignment import Alignment
from .node import Health

_PROBES_BEFORE_SENDING_ANYWAY = 3


@dataclass
class SensorRecord(Alignment):
    """One row of the collector's table."""

    index: int
    state: str = "absent"  # absent, searching (for the beacon or PPS), aligning or sending
    beacon_snr_db: float | None = None
    ordered: int = 0  # bursts whose time has passed
    heard: int = 0  # of those, with a good CRC
    health: Health = field(default_factory=Health)

    instance: str = ""  # differs after a restart
    has_own_data: bool = False
    locked: bool = False
    reported: Fraction | None = None  # the collector's time at its latest status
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
