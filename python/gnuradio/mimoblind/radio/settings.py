"""What a user chooses about a radio, and the checks against what the radio can do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimoblind import InputError
from mimoblind.settings import one_of

REFERENCES = ("internal", "external", "gpsdo")
BURST_GUARD = 16  # samples between two bursts; a USRP finds one late that starts as the last ends
TUNING_TOLERANCE = 100.0  # Hz
_MAX_CHANNELS = 256
_USUAL_LO_OFFSET = 8e6  # Hz; the most that is chosen unasked
_RATE_TOLERANCE = 1e-7  # a B210's clock synthesiser misses by far less; a coerced rate by far more


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """A list has one value per channel, or one for all. With no antennas, the radio's default ports are used."""

    frequency: float  # Hz
    library: str = "uhd"  # or soapy
    device: str = ""  # the library's device arguments, or sim=SOCKET,node=NAME for the simulated radio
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
            f"the radio runs at {actual:.10g} samples per second, not {wanted:.10g}. Use a sample rate that divides "
            f"its master clock, such as {actual:.10g}, at both ends, or set master_clock_rate in the device arguments."
        )


def per_channel(name: str, values: Sequence[Any], channels: int) -> Sequence[Any]:
    """Return one value per channel, or none if none is given."""
    if len(values) not in (0, 1, channels):
        raise InputError(f"{name} has {len(values)} values. Give one, or one for each of the {channels} channels.")
    return list(values) * channels if len(values) == 1 else values


def check_gain(direction: str, gain: float, lowest: float, highest: float) -> None:
    if not lowest <= gain <= highest:
        raise InputError(f"{direction} gain = {gain:g} dB is not allowed. Use {lowest:g} to {highest:g}.")


def check_antenna(direction: str, antenna: str, ports: Sequence[str]) -> None:
    if antenna not in ports:
        raise InputError(f"the radio has no {direction} antenna {antenna!r}. Use one of {ports}.")


def fit_lo_offset(
    direction: str, asked: float | None, sample_rate: float, room: float, warn: Callable[[str], None]
) -> float:
    """Return the LO offset that was asked for, or else the usual one, held to `room` either way. All are in Hz."""
    wanted = min(sample_rate, _USUAL_LO_OFFSET) if asked is None else asked
    fitted = min(max(wanted, -room), room)
    if asked not in (None, fitted):
        warn(f"the {direction} LO offset is {fitted:g} Hz, the most that the radio allows at this rate.")
    return fitted


def check_channels(receive: int, transmit: int) -> None:
    if min(receive, transmit) < 0 or not 0 < max(receive, transmit) <= _MAX_CHANNELS:
        raise InputError(f"a radio needs 1 to {_MAX_CHANNELS} channels in at least one direction.")


def gain_list(gain: float | Sequence[float]) -> tuple[float, ...]:
    """Return a block's gain parameter as RadioSettings takes it."""
    return tuple(map(float, np.atleast_1d(gain)))


def port_list(antenna: str | Sequence[str]) -> tuple[str, ...]:
    """Return a block's antenna parameter as RadioSettings takes it."""
    names = antenna.split(",") if isinstance(antenna, str) else antenna
    return tuple(name.strip().upper() for name in names if name.strip())
