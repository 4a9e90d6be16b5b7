"""What a receiver returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

_BASIC_ESTIMATES = ("offset_hz", "delay_samples", "snr_db", "offset_std_hz", "delay_std_samples")
SOUNDING_NUMBERS = ("level_dbfs", "delay_spread_samples", "doppler_hz")


class MethodEstimate(NamedTuple):
    """One transmitter's channel as the link's method gave it, before the receiver improved on it. Comparisons of
    methods score this. Its scale, phase and delay are of no account."""

    taps: np.ndarray  # (receive antennas, its antennas, taps)
    offset_hz: float | None = None  # None if the method leaves the offset to the receiver
    tap_spacing: float = 1.0  # samples
    pulses: int = 0  # filters that the taps include: 1 for the transmitter's pulse, 2 for the matched filter too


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
    # None where the method is the whole receiver, so that `channel` and `offset_hz` are its own
    by_method: MethodEstimate | None = field(default=None, compare=False, repr=False)

    # The rest is measured on the whole of a good packet, if the link's `sounding` is on.
    level_dbfs: float | None = None  # its power per receive antenna, where a sample of magnitude 1 is 0 dB
    delay_spread_samples: float | None = None  # rms
    doppler_hz: float | None = None  # the largest shift of a Jakes spectrum that changes as fast as this channel
    # (receive antennas, its antennas, taps) in the middle of the burst, as the matched filter sees it. A single
    # path gives a pulse that peaks at the rms amplitude with which a burst arrives by it.
    impulse_response: np.ndarray | None = field(default=None, compare=False, repr=False)
    # (taps,) evenly spaced, counted from delay_samples
    tap_delays_samples: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def delay_profile(self) -> np.ndarray | None:
        """The power of each tap of the impulse response, averaged over the antenna pairs: (taps,)."""
        if self.impulse_response is None or self.tap_delays_samples is None or not self.impulse_response.size:
            return None
        return (abs(self.impulse_response) ** 2).mean(axis=(0, 1))

    def numbers(self, sounding: bool = False) -> dict[str, Any]:
        """Return the scalar estimates as plain numbers; one that is unknown is left out."""
        return {"transmitter": int(self.transmitter), **_known(self, _BASIC_ESTIMATES + SOUNDING_NUMBERS * sounding)}

    def to_dict(self, sounding: bool = False) -> dict[str, Any]:
        """Return `numbers`, and with `sounding` the impulse response as nested lists that end in [I, Q]."""
        fields = self.numbers(sounding)
        if sounding and self.impulse_response is not None and self.tap_delays_samples is not None:
            fields["tap_delays_samples"] = [round(delay, 4) for delay in self.tap_delays_samples.tolist()]
            fields["impulse_response"] = [
                [[[_significant(tap.real), _significant(tap.imag)] for tap in taps] for taps in antenna]
                for antenna in self.impulse_response.tolist()
            ]
        return fields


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
    evm_db: float | None = None  # their error against the symbols sent, over the constellation's power; if good
    # What the decoder was last given: log P(0) / P(1) of each of the transmitter's `coded_bits`
    llrs: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def crc_ok(self) -> bool:
        return self.payload is not None

    def numbers(self, sounding: bool = False) -> dict[str, Any]:
        """Return the packet's own scalars, without its payload and links."""
        return {
            "sample": int(self.sample),
            "transmitter": None if self.transmitter is None else int(self.transmitter),
            "sequence": None if self.sequence is None else int(self.sequence),
            "crc_ok": self.crc_ok,
            **_known(self, ("evm_db",) * sounding),
        }

    def to_dict(self, sounding: bool = False) -> dict[str, Any]:
        """Return the object that `mimoblind rx --json` prints or, with `sounding`, that of `--full-json`."""
        return self.numbers(sounding) | {
            "payload": None if self.payload is None else self.payload.hex(),
            "links": [link.to_dict(sounding) for link in self.links],
        }


def _known(owner: object, names: tuple[str, ...]) -> dict[str, float]:
    values = {name: getattr(owner, name) for name in names}
    return {name: round(float(v), 4) for name, v in values.items() if v is not None and math.isfinite(v)}


def _significant(value: float) -> float | None:
    """Keep five digits at any scale. JSON has no NaN."""
    return float(f"{value:.5g}") if math.isfinite(value) else None
