"""A sensor on a radio: it follows the beacon, shares its own frames, and relays its neighbours'."""

from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..link import Link
from ..phy.arrays import phasor
from ..phy.transmitter import BurstTransmitter
from ..schemes import make_receiver, make_transmitter
from ..sync.beacon import BeaconReceiver, Sighting, beacon_samples
from ..sync.node import LEAST_NOTICE, Node
from ..sync.settings import SyncSettings
from ..sync.stream import receive_excerpt
from ..sync.timebase import BeaconTimebase
from .authentication import NetworkKey
from .frames import BEACON_BYTES, Beacon, Channel, Turn
from .freshness import MAX_BEACON_AGE, Mark, ReplayGuard
from .offers import Verdict
from .schedule import AirSchedule, checked_link, link_digest, make_air_schedule, share_link
from .sensor_protocol import Sending, SensorProtocol
from .tunnel import Tunnel

_OBJECTION_SECONDS = 3  # for which an ignored beacon shows in the state
_FILE_STATES = {
    None: "",
    Verdict.SEND: ", sending its file",
    Verdict.VERIFIED: ", its file is verified",
    Verdict.REFUSED: ", its file is refused (the collector says why)",
}


class _Heard(NamedTuple):
    turn: Turn
    own: Sending | None  # what this sensor shares, if the turn is its own


class _AuthenticTimebase(BeaconTimebase):
    """Follows only the beacons that `admit` returns, and takes the slots' length from them."""

    _schedule: AirSchedule

    def __init__(
        self,
        schedule: AirSchedule,
        receiver: BeaconReceiver,
        frequency: float,
        admit: Callable[[bytes, float], Beacon | None],
    ) -> None:
        super().__init__(schedule, receiver, frequency, 0)
        self._admit, self._epoch = admit, 0
        self._beacon_samples = beacon_samples(BEACON_BYTES)

    @property
    def schedule(self) -> AirSchedule:
        return self._schedule

    def _slot_of(self, sighting: Sighting, arrival: Fraction) -> int | None:
        if (beacon := self._admit(sighting.payload, float(arrival))) is None:
            return None
        if beacon.epoch != self._epoch:
            self._epoch, self._heard = beacon.epoch, 0
            self._schedule = self._schedule.with_slots(beacon.slot_samples, beacon.lead_slots)
        return beacon.slot


class AirSensor(Node):
    """Sensor `index`. It sends the file `data`, the PDUs given to `send`, and the IP packets of a `tunnel`.

    `mark` keeps the newest beacon heard; see ReplayGuard for that and `max_beacon_age`. `on_pdu` takes the downlink's.
    """

    schedule: AirSchedule
    _timebase: _AuthenticTimebase

    def __init__(
        self,
        link: Link,
        index: int,
        frequency: float,
        key: NetworkKey,
        mark: Mark,
        *,
        data: bytes | None = None,
        tunnel: Tunnel | None = None,
        max_beacon_age: float = MAX_BEACON_AGE,
        on_pdu: Callable[[bytes], None] = lambda message: None,
    ) -> None:
        super().__init__(link := checked_link(link), 1, frequency)
        self.schedule = make_air_schedule(link, SyncSettings())
        self.index, self.sent = index, 0  # bursts
        self._tunnel, self._on_pdu = tunnel, on_pdu
        guard = ReplayGuard(mark, link.sample_rate, max_beacon_age)
        self._alone, self._together = make_transmitter(share_link(link)), make_transmitter(link, index)
        self.protocol = SensorProtocol(index, key, guard, link.packet_size, link_digest(link), data, self._deliver)
        self._neighbours = make_receiver(share_link(link).replace(receive_antennas=1))
        beacons = BeaconReceiver(link.sample_rate, frequency)
        self._timebase = _AuthenticTimebase(self.schedule, beacons, frequency, self._admit)
        self._given: list[_Heard] = []  # by the beacons of this tick
        self._turns: deque[_Heard] = deque()  # whose shares are yet to come
        self._objected = float("-inf")  # the radio's time
        self._rehearse()

    def send(self, pdu: bytes) -> bool:
        """Queue a PDU for the collector, or return False if too many wait."""
        return self.protocol.outbox.put(Channel.PDU, pdu)

    @property
    def state(self) -> str:
        """What the sensor is doing, in words."""
        if self._timebase.locked:
            return f"joined{_FILE_STATES[self.protocol.verdict]}" if self.protocol.has_joined else "joining"
        if self.protocol.objection and self.time - self._objected < _OBJECTION_SECONDS:
            return f"ignoring beacons: {self.protocol.objection}"
        return "searching for the beacon"

    @property
    def oscillator_ppm(self) -> float | None:
        """How fast this radio runs against the collector."""
        return 1e6 * self._timebase.error if self._timebase.locked else None

    @property
    def beacon_snr_db(self) -> float | None:
        return self._timebase.snr_db

    def _admit(self, payload: bytes, arrival: float) -> Beacon | None:
        if (beacon := self.protocol.hear_beacon(payload, arrival)) is None:
            self._objected = arrival
        elif (turn := beacon.turn) is not None:
            self._given.append(_Heard(turn, self.protocol.share(turn)))
        return beacon

    def _tick(self, now: Fraction) -> None:
        for packet in self._tunnel.read() if self._tunnel else ():
            self.protocol.outbox.put(Channel.IP, packet)
        timebase = self._timebase
        timebase.follow(self._stream, self._now)
        self.health.lost_beacons += timebase.lost
        self.schedule, timebase.lost = timebase.schedule, 0
        given, self._given = self._given, []
        self._turns += given
        if not timebase.locked or (self._turns and self._turns[0].turn.epoch != self.protocol.epoch):
            self._turns.clear()
        for turn, own in given if self._turns else ():
            if own is not None:
                self._transmit(self._alone, own, turn.slot, self.schedule.share, now)
        while self._turns and self._window(self._turns[0].turn)[1] <= self._now:
            self._relay(*self._turns.popleft(), now)
        self._bursts.sort(key=lambda burst: burst.time)
        longest = max(beacon_samples(BEACON_BYTES), len(self.schedule.share))
        self._stream.forget(self._now - longest - 2 * self.schedule.margin - 2)

    def _relay(self, turn: Turn, own: Sending | None, now: Fraction) -> None:
        if (place := self.schedule.relay) and (sending := own or self._overhear(turn)):
            self._transmit(self._together, sending, turn.slot + self.schedule.lead_slots, place, now)

    def _overhear(self, turn: Turn) -> Sending | None:
        if (budget := self._decoding_budget(self.schedule)) is None:
            self.health.missed += 1
            return None
        excerpt, self._neighbours.budget = self._stream.read(*self._window(turn)), budget
        if not (count := excerpt.samples.shape[1]):
            return None
        # The neighbour is on the collector's carrier, which may be further from ours than the link's search reaches.
        turns = self._timebase.error * self.frequency / self.link.sample_rate * np.arange(count)
        samples = (excerpt.samples - excerpt.samples.mean()) * phasor(2 * np.pi * turns)
        packets = receive_excerpt(self._neighbours, excerpt._replace(samples=samples))
        relays = (self.protocol.relay(turn, packet.payload) for packet in packets if packet.payload)
        return next(filter(None, relays), None)

    def _window(self, turn: Turn) -> tuple[int, int]:
        """Return the stream positions between which a turn's share is heard."""
        share, margin = self.schedule.share, self.schedule.margin
        start = self._timebase.device_time(self.schedule.time_of(turn.slot, share.start))
        position = round(self._stream.position_of(start))
        return position - margin, position + len(share) + margin

    def _transmit(
        self, transmitter: BurstTransmitter, sending: Sending, slot: int, place: range, now: Fraction
    ) -> None:
        margin, (delay, offset_hz) = self.schedule.margin, sending.correction
        shared = self.schedule.time_of(slot, place.start)
        start = self._timebase.device_time(shared + Fraction(min(max(delay, -margin), margin) / self.link.sample_rate))
        if start < now + Fraction(LEAST_NOTICE):
            self.health.missed += 1
            return
        burst = transmitter.burst(sending.payload, sending.sequence)
        self._send(burst, start, offset_hz - self._timebase.error * self.frequency)
        self.sent += 1

    def _deliver(self, channel: Channel, message: bytes) -> None:
        if channel == Channel.PDU:
            self._on_pdu(message)
        elif self._tunnel is not None:
            self._tunnel.write(message)
