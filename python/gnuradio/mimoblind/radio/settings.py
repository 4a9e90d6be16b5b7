"""What a user chooses about a radio."""

import math
from dataclasses import dataclass

from mimoblind import InputError
from mimoblind.settings import one_of

REFERENCES = ("internal", "external", "gpsdo")
BURST_GUARD = 16  # samples between two bursts; a USRP finds one late that starts as the last ends
_RATE_TOLERANCE = 1e-7  # a B210's clock synthesiser misses by far less; a coerced rate by far more


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """A list has one value a channel, or one for all. With no antennas, the radio's default ports are used."""

    frequency: float  # Hz
    device: str = ""  # UHD's device arguments, or sim=SOCKET,node=NAME for the simulated radio
    rx_gain: tuple[float, ...] = (20.0,)  # dB
    tx_gain: tuple[float, ...] = (0.0,)
    rx_antenna: tuple[str, ...] = ()
    tx_antenna: tuple[str, ...] = ()
    subdev: str = ""
    lo_offset: float | None = None  # Hz; None puts the LO's leakage just outside the band, if that fits
    clock_source: str = "internal"
    time_source: str = "internal"

    def __post_init__(self) -> None:
        if not 0 < self.frequency < 1e12:
            raise InputError(f"frequency = {self.frequency!r} is not allowed. Give it in Hz, as in 915e6.")
        if not all(map(math.isfinite, (*self.rx_gain, *self.tx_gain, self.lo_offset or 0))):
            raise InputError("a gain or the LO offset is not a finite number.")
        one_of("clock source", self.clock_source, REFERENCES)
        one_of("time source", self.time_source, REFERENCES)


def rates_agree(wanted: float, actual: float) -> bool:
    return abs(actual / wanted - 1) <= _RATE_TOLERANCE


def check_rate(wanted: float, actual: float) -> None:
    """Refuse a sample rate that the radio has coerced, of which UHD only warns."""
    if not rates_agree(wanted, actual):
        raise InputError(
            f"the radio runs at {actual:.10g} samples a second, not {wanted:.10g}. Use a sample rate that divides "
            f"its master clock, such as {actual:.10g}, at both ends, or set master_clock_rate in the device arguments."
        )
