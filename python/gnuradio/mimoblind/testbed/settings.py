"""The keys of the simulated air, and the faults that it can be told to cause."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from mimoblind import InputError
from mimoblind.channel.interference_settings import InterferenceSettings
from mimoblind.channel.mobile_settings import MobileSettings
from mimoblind.settings import setting

COLLECTOR = "collector"
USUAL_NEIGHBOUR_SNR, USUAL_COLLECTOR_POWER = 25.0, 15.0  # dB, in a network with air control
FAULTS = ("overflow", "fade", "kill", "restart")


@dataclass(frozen=True, kw_only=True)
class AirSettings(MobileSettings, InterferenceSettings):
    """The transmitters of `carrier_drift` and `tx_leakage` are the sensors. The collector has neither."""

    snr: float = setting(25.0, "mean Es/N0 per transmitter and antenna, dB", low=-50, high=100)
    neighbour_snr: tuple[float, ...] = setting(
        (), "Es/N0 at which each sensor hears the others, dB; if not given, that of snr", low=-50, high=100
    )
    collector_power: float = setting(0.0, "the collector's transmit power over a sensor's, dB", low=-50, high=60)
    loss: float = setting(0.0, "share of the bursts and beacons that each radio misses outright", low=0, high=1)
    ppm: float = setting(4.5, "largest error of an oscillator either way, ppm", low=0, high=100)
    oscillators: tuple[float, ...] = setting((), "error of each oscillator, collector first, ppm", low=-100, high=100)
    linewidth: float = setting(0.5, "phase-noise linewidth of each oscillator, Hz", low=0, high=1e4)
    max_latency: float = setting(2.0, "by how much the radios' delays differ, samples", low=0, high=400)
    rician_k: float = setting(6.0, "direct over scattered power, dB; gains change with each burst", low=-100, high=100)
    seed: int = setting(0, "seed of everything random", low=0, high=2**63)


class Fault(NamedTuple):
    """An overflow loses a slot's worth of samples; in a fade the radio hears only noise for as long."""

    kind: str
    node: str
    slot: int  # type: ignore[assignment]


def node_names(sensors: int) -> list[str]:
    return [COLLECTOR, *(f"sensor{index}" for index in range(sensors))]


def parse_fault(text: str, sensors: int, collector_restarts: bool = False) -> Fault:
    """Read KIND:NODE@SLOT."""
    names = node_names(sensors)
    match = re.fullmatch(r"(\w+):(\w+)@(\d{1,9})", text.strip().lower(), re.ASCII)
    if not match or match[1] not in FAULTS or match[2] not in names:
        raise InputError(
            f"the fault {text!r} is not understood. Write KIND:NODE@SLOT, as in kill:sensor0@40, "
            f"with one of {', '.join(FAULTS)} and one of {', '.join(names)}."
        )
    if match[2] == COLLECTOR and (match[1] == "kill" or (match[1] == "restart" and not collector_restarts)):
        raise InputError(
            "the testbed ends with its collector, so only a sensor can be killed or restarted. "
            "With --control air the collector can be restarted too."
        )
    return Fault(match[1], match[2], int(match[3]))
