"""What the collector's user chooses about synchronisation. Sensors learn it from the collector."""

from dataclasses import dataclass

from ..settings import Settings, setting

MODES = ("beacon", "time")
LEAST_LEAD, MOST_LEAD = 0.01, 2  # seconds


@dataclass(frozen=True, kw_only=True)
class SyncSettings(Settings):
    mode: str = setting("beacon", "follow the collector's beacon, or a shared PPS or GPS time", choices=MODES)
    feedback: bool = setting(True, "correct the sensors' delays and carrier offsets")
    slot: float = setting(0.0, "seconds from one burst to the next; 0 for 0.02, or what the link needs", low=0, high=60)
    lead: float = setting(0.1, "seconds by which a burst is ordered ahead of its time", low=LEAST_LEAD, high=MOST_LEAD)
    quorum: int = setting(1, "sensors that must have joined before the first packet goes", low=1, high=16)
    join_wait: float = setting(0.0, "seconds for which the first packet then waits for the others", low=0, high=3600)
