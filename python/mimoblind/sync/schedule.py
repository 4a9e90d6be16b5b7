"""Where the beacon, the probe and the link's burst lie in a slot."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..errors import InputError
from ..link import Link
from ..schemes import make_transmitter
from ..settings import Settings, setting
from .beacon import beacon_samples
from .settings import LEAST_LEAD, MODES, MOST_LEAD, SyncSettings

_USUAL_SLOT = 0.02  # seconds
_MAX_SAMPLES = 1 << 36


@dataclass(frozen=True, kw_only=True)
class Slots(Settings):
    """Slot n starts n slot lengths after shared time zero, with its beacon. Positions are in samples."""

    lead: float = setting(0.1, "seconds by which a slot is ordered ahead", low=LEAST_LEAD, high=MOST_LEAD)
    sample_rate: float = setting(1e6, "samples per second", low=1e3, high=1e9)
    slot_samples: int = setting(1, "length of a slot", low=1, high=_MAX_SAMPLES)
    margin: int = setting(0, "how early or late a burst is still heard", low=0, high=1 << 20)

    @property
    def slot_seconds(self) -> float:
        return self.slot_samples / self.sample_rate

    def time_of(self, slot: int, position: int = 0) -> Fraction:
        """Return the shared time of a position in a slot."""
        return (slot * self.slot_samples + position) / Fraction(self.sample_rate)

    def slot_after(self, time: Fraction) -> int:
        """Return the first slot that starts at or after a shared time."""
        return math.ceil(time * Fraction(self.sample_rate) / self.slot_samples)


@dataclass(frozen=True, kw_only=True)
class Schedule(Slots):
    """The slots of a collector that gives its orders over IP."""

    mode: str = setting("beacon", "what the sensors follow", choices=MODES)
    feedback: bool = setting(True, "whether carriers and delays are corrected")
    probe_at: int = setting(0, "start of the probe", low=0, high=_MAX_SAMPLES)
    burst_at: int = setting(0, "start of the link's burst", low=0, high=_MAX_SAMPLES)
    burst_samples: int = setting(1, "length of the link's longest burst", low=1, high=_MAX_SAMPLES)

    @property
    def round_trip(self) -> int:
        """Slots from ordering a burst until an order can use what was heard of it."""
        return math.ceil(self.lead / self.slot_seconds) + 2


def timing_margin(sample_rate: float) -> int:
    """Return the samples by which a sensor may be off: the radios' filters, twice, and 3 km there and back."""
    return 1000 + round(20e-6 * sample_rate)


def slot_length(asked: float, needed: int, usual: float, sample_rate: float) -> int:
    """Return the samples of a slot of `asked` seconds. For 0, those of the `usual` seconds, or the `needed` ones."""
    if asked and round(asked * sample_rate) < needed:
        least = math.ceil(1e4 * needed / sample_rate) / 1e4
        raise InputError(f"slot = {asked:g} seconds is too short for this link. Use at least {least:g}.")
    return max(needed, round((asked or usual) * sample_rate))


def make_schedule(link: Link, settings: SyncSettings) -> Schedule:
    """Lay out a slot for a link."""
    check_synchronisable(link)
    if settings.quorum > link.transmitters:
        raise InputError(f"quorum = {settings.quorum} is more than the link's {link.transmitters} transmitters.")
    margin = timing_margin(link.sample_rate)
    burst = max(_reference_burst(link, index).shape[1] for index in range(link.transmitters))
    probe_at = beacon_samples() + 2 * margin
    needed = 2 * probe_at + burst + 2 * margin
    return Schedule(
        mode=settings.mode,
        feedback=settings.feedback,
        lead=settings.lead,
        sample_rate=link.sample_rate,
        slot_samples=slot_length(settings.slot, needed, _USUAL_SLOT, link.sample_rate),
        probe_at=probe_at,
        burst_at=2 * probe_at,
        burst_samples=burst,
        margin=margin,
    )


def check_synchronisable(link: Link) -> None:
    """Refuse a link that has no separate transmitters to align."""
    if link.own_antennas:
        raise InputError(
            f"the receiver of a {link.scheme} link is one of its transmitters, so it has no sensors to synchronise. "
            f"Use `mimoblind demo {link.scheme}`, or tx and rx with --usrp."
        )


def waveform_signature(link: Link, index: int) -> list[float]:
    """Return numbers that differ between links whose bursts differ, but not with a receiver's own keys."""
    burst = _reference_burst(link, index).ravel()
    projection = np.vdot(np.exp(1j * np.arange(burst.size) ** 1.5), burst) / np.sqrt(burst.size)
    return [link.sample_rate, link.packet_size, burst.size, float(projection.real), float(projection.imag)]


def _reference_burst(link: Link, index: int) -> np.ndarray:
    return make_transmitter(link, index).burst(bytes(link.packet_size))
