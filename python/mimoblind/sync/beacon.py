"""The short burst by which radios measure each other: the collector's beacon, and a sensor's probe.

It is a cooperative burst of one sensor, conjugated so that no link's receiver can take it for a packet.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..link import Link
from ..packets import Packet
from ..schemes import make_link, make_receiver, make_transmitter
from .stream import Excerpt, receive_excerpt

COLLECTOR = 255  # the sender of a beacon; a probe names its sensor
TOLERANCE = 15e-6  # between the oscillators of two radios
_FORMAT = 1
_SLOT_BYTES = 6
_MOST_BYTES = 128
_SAMPLES_PER_SYMBOL = 4
_MOST_ANTENNAS = 4


class Sighting(NamedTuple):
    """A beacon or probe as it was heard."""

    payload: bytes
    start: float  # stream position
    offset_hz: float
    snr_db: float

    def slot_from(self, sender: int) -> int | None:
        """Return the slot that it names, if it is the `beacon_burst` of this sender."""
        is_theirs = len(self.payload) == 2 + _SLOT_BYTES and self.payload[:2] == bytes([_FORMAT, sender])
        return int.from_bytes(self.payload[2:], "big") if is_theirs else None


def offset_reach(sample_rate: float, frequency: float) -> float:
    """Return the largest carrier offset, in Hz, at which a beacon is found."""
    return min(max(TOLERANCE * frequency, 1e3), sample_rate / 8)


def _beacon_link(**keys: float) -> Link:
    return make_link(
        "cooperative",
        transmitters=1,
        samples_per_symbol=_SAMPLES_PER_SYMBOL,
        training_length=127,
        packet_size=_MOST_BYTES,
        max_delay=0,
        sounding=False,
        **keys,
    )


_transmitter = cache(lambda: make_transmitter(_beacon_link()))


def beacon_burst(sender: int, slot: int) -> np.ndarray:
    """Return a beacon or probe, (1, samples)."""
    return beacon_carrying(bytes([_FORMAT, sender]) + slot.to_bytes(_SLOT_BYTES, "big"))


def beacon_carrying(payload: bytes) -> np.ndarray:
    """Return a beacon of any format, (1, samples)."""
    return _transmitter().burst(payload).conj()


@cache
def beacon_samples(payload_bytes: int = 2 + _SLOT_BYTES) -> int:
    return beacon_carrying(bytes(payload_bytes)).shape[1]


class BeaconReceiver:
    """Finds beacons and probes on the first few of `antennas`."""

    def __init__(self, sample_rate: float, frequency: float, antennas: int = 1) -> None:
        self._antennas = min(antennas, _MOST_ANTENNAS)
        reach = offset_reach(sample_rate, frequency)
        link = _beacon_link(sample_rate=sample_rate, receive_antennas=self._antennas, max_frequency_offset=reach)
        self._receiver = make_receiver(link)

    def listen(self, excerpt: Excerpt, more: bool = False) -> list[Sighting]:
        """Return what an excerpt holds. With `more`, the next excerpt continues this one."""
        mirrored = excerpt._replace(samples=excerpt.samples[: self._antennas].conj())
        return list(_sightings(receive_excerpt(self._receiver, mirrored, more)))

    def forget(self) -> None:
        """Drop the rest of an excerpt that will not be continued."""
        self._receiver.flush()


def _sightings(packets: Iterable[Packet]) -> Iterable[Sighting]:
    for packet in packets:
        if packet.payload is not None:
            heard = packet.links[0]
            yield Sighting(packet.payload, packet.sample + heard.delay_samples, -heard.offset_hz, heard.snr_db)
