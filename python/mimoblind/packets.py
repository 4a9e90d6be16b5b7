"""What a receiver returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, kw_only=True)
class LinkEstimate:
    """How one transmitter was heard in one burst. Error bars are standard deviations, where known."""

    transmitter: int
    offset_hz: float  # its carrier minus the receiver's
    delay_samples: float  # its burst began at Packet.sample + delay_samples
    snr_db: float  # Es/N0, averaged over the receive antennas
    offset_std_hz: float | None = None
    delay_std_samples: float | None = None
    # (receive antennas, its antennas or taps), in the units of the samples
    channel: np.ndarray | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the scalar estimates as plain numbers; one that is unknown is left out."""
        numbers = {key: value for key, value in vars(self).items() if key not in ("transmitter", "channel")}
        known = {k: round(float(v), 4) for k, v in numbers.items() if v is not None and math.isfinite(v)}
        return {"transmitter": int(self.transmitter), **known}


@dataclass(frozen=True, kw_only=True)
class Packet:
    """One received packet, good or bad."""

    sample: int  # where its burst began, counted from the first sample the receiver was given
    transmitter: int | None  # None where all transmitters send it together
    sequence: int | None  # None if it could not be read
    payload: bytes | None  # None where the CRC failed
    links: tuple[LinkEstimate, ...] = ()
    length: int = 0  # samples in its burst
    # The equalised payload symbols, for constellation plots
    symbols: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def crc_ok(self) -> bool:
        return self.payload is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `mimoblind rx --json` prints."""
        return {
            "sample": int(self.sample),
            "transmitter": None if self.transmitter is None else int(self.transmitter),
            "sequence": None if self.sequence is None else int(self.sequence),
            "crc_ok": self.crc_ok,
            "payload": None if self.payload is None else self.payload.hex(),
            "links": [link.to_dict() for link in self.links],
        }
