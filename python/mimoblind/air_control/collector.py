"""The collector on a radio: it sends the beacon, decodes and combines each turn's bursts, and aligns the sensors."""

import heapq
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from ..cooperative.combining import CombiningCollector, FailedBursts
from ..link import Link
from ..packets import Packet
from ..phy.framing import SEQUENCE_MODULUS
from ..receiving.front_end import Interferer
from ..sync.alignment import Alignment, Correction, correction_gate
from ..sync.beacon import beacon_carrying
from ..sync.node import Node
from ..sync.settings import SyncSettings
from ..sync.stream import receive_excerpt
from ..sync.timebase import Timebase
from .authentication import NetworkKey
from .collector_protocol import Attempt, CollectorProtocol
from .files import FileStore
from .frames import USER_CHANNELS, Beacon, Channel
from .freshness import Mark, new_epoch
from .routes import Routes
from .schedule import AirSchedule, checked_link, link_digest, make_air_schedule, share_link
from .tunnel import Tunnel

_POLL = 0.25  # seconds between the turns of a sensor that has nothing to send
_PARTING = 3  # round trips for which a collector that has all its files goes on saying so
_STALE = 10  # round trips after which a correction gives way to the next measurement, however far that is


@dataclass
class Outcome:
    """What was heard of one turn."""

    attempt: Attempt
    packet: Packet | None = None  # the relay if that was good, or else the share if that was, or else the last heard
    helpers: list[int] = field(default_factory=list)  # the other sensors that were heard in the relay
    is_measured: bool = False

    def as_packet(self) -> Packet:
        """Return the packet under its originator's number, with that sensor's own data as its payload."""
        assert self.packet is not None
        order, frame = self.attempt.turn.order, self.attempt.frame
        payload = None if frame is None else frame.fragment.data
        return replace(self.packet, transmitter=order.sensor, sequence=order.sequence, payload=payload)

    def to_dict(self) -> dict[str, Any]:
        """Return the object of `rx --json`, and more."""
        frame = self.attempt.frame
        return self.as_packet().to_dict() | {
            "channel": frame and frame.fragment.channel.name.lower(),
            "slot": self.attempt.turn.slot,
            "attempt": self.attempt.number,
            "helpers": self.helpers,
        }


class _Expected(NamedTuple):
    start: Fraction  # on the radio's clock; no two are equal
    is_relay: bool
    outcome: Outcome


class AirCollector(Node):
    """Receives the sensors' files into `files`, their PDUs through `on_pdu`, and IP through a `tunnel`.

    `mark` keeps its epoch. `on_outcome` takes each turn that brought users' data, or whose bursts failed their CRC.
    `clock` returns UTC, in seconds.
    """

    schedule: AirSchedule

    def __init__(
        self,
        link: Link,
        frequency: float,
        settings: SyncSettings,
        key: NetworkKey,
        mark: Mark,
        *,
        files: FileStore | None = None,
        tunnel: Tunnel | None = None,
        on_pdu: Callable[[int, bytes], None] = lambda sensor, message: None,
        on_outcome: Callable[[Outcome], None] = lambda outcome: None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        super().__init__(link := checked_link(link), link.receive_antennas, frequency)
        self.schedule = schedule = make_air_schedule(link, settings)
        self.alignments = [Alignment() for _ in range(link.transmitters)]
        self.skipped = 0  # bursts left undecoded to catch up with the radio
        self._tunnel, self._routes, self._on_pdu, self._on_outcome = tunnel, Routes(), on_pdu, on_outcome
        self._epoch, self._clock = new_epoch(mark, clock), clock
        template = Beacon(link_digest(link), self._epoch, 0, schedule.slot_samples, schedule.lead_slots)
        poll_slots = math.ceil(_POLL / schedule.slot_seconds)
        self.protocol = CollectorProtocol(
            link.transmitters, key, template, files or FileStore(), poll_slots, self._deliver
        )
        failed = FailedBursts()
        self._shares, self._relays = CombiningCollector(share_link(link), failed), CombiningCollector(link, failed)
        self._shares.prepare()
        self._relays.prepare()
        self._files_are_in: Callable[[], bool] = lambda: False
        self._parting_slots = 0
        self._gate = correction_gate(link)
        self._expected: list[_Expected] = []  # a heap
        self._timebase.locked = False
        self._rehearse()

    def send(self, sensor: int, pdu: bytes) -> bool:
        """Queue a PDU for a sensor, or return False if too many wait."""
        self.link.check_transmitter(sensor)
        return self.protocol.members[sensor].outbox.put(Channel.PDU, pdu)

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What the front end has found around the shares."""
        return self._shares.interferers

    def goodput(self, sensor: int | None = None) -> float:
        """Return the bits per second of one sensor's data or of all, from the first packet's turn to the latest's."""
        tallies = [member.tally for member in self.protocol.members if sensor in (None, member.index)]
        spans = [tally.slots for tally in tallies if tally.slots] or [range(1)]
        slots = max(span.stop for span in spans) - min(span.start for span in spans)
        return 8 * sum(tally.delivered_bytes for tally in tallies) / (slots * self.schedule.slot_seconds)

    def finish_with_files(self, quorum: int | None) -> None:
        """Be `finished` once the files are in, as CollectorProtocol.files_are_in says, and the sensors know it."""
        self._files_are_in = partial(self.protocol.files_are_in, quorum)

    def _tick(self, now: Fraction) -> None:
        if not self._timebase.locked:  # slots count from the epoch, so a beacon also tells the time of day
            samples = max(round((self._clock() - self._epoch) * self.link.sample_rate), 0)
            self._timebase = Timebase(samples / Fraction(self.link.sample_rate), now)
        for packet in self._tunnel.read() if self._tunnel else ():
            present = [member.index for member in self.protocol.members if member.is_present]
            for sensor in self._routes.sensors_for(packet, present):
                self.protocol.members[sensor].outbox.put(Channel.IP, packet)
        while self._expected and self._window(self._expected[0])[1] <= self._now:
            self._hear(expected := heapq.heappop(self._expected))
            if expected.is_relay or not self.schedule.relay:
                self._end(expected.outcome)
        self._stream.forget(min(self._window(self._expected[0])[0], self._now) if self._expected else self._now)
        for slot in self._slots_to_plan(self.schedule, now):
            self._plan(slot)
            self._parting_slots = self._parting_slots + 1 if self._files_are_in() else 0
            all_know = not any(member.has_downlink for member in self.protocol.members)
            self.finished = self._parting_slots > (0 if all_know else _PARTING * self.protocol.round_trip)

    def _plan(self, slot: int) -> None:
        schedule, device_time = self.schedule, self._timebase.device_time
        payload, attempt = self.protocol.plan(slot, self._corrections())
        self._send(beacon_carrying(payload), device_time(schedule.time_of(slot)))
        if attempt is not None:
            outcome, turn = Outcome(attempt), attempt.turn.slot
            heapq.heappush(
                self._expected, _Expected(device_time(schedule.time_of(turn, schedule.share.start)), False, outcome)
            )
            if schedule.relay:
                start = device_time(schedule.time_of(turn + schedule.lead_slots, schedule.relay.start))
                heapq.heappush(self._expected, _Expected(start, True, outcome))

    def _corrections(self) -> list[Correction]:
        """A sensor that has not been measured is taken to have the others' delay, as radios of one model do."""
        delays = [each.correction.delay_samples for each in self.alignments if each.measurements]
        usual = Correction(statistics.median(delays or [0.0]))
        return [each.correction if each.measurements else usual for each in self.alignments]

    def _window(self, expected: _Expected) -> tuple[int, int]:
        start, schedule = round(self._stream.position_of(expected.start)), self.schedule
        length = len(schedule.relay if expected.is_relay else schedule.share)
        return start - schedule.margin, start + length + schedule.margin

    def _hear(self, expected: _Expected) -> None:
        outcome, (first, stop) = expected.outcome, self._window(expected)
        excerpt, order = self._stream.read(first, stop), outcome.attempt.turn.order
        if excerpt.samples.shape[1] < stop - first:
            return
        if (budget := self._decoding_budget(self.schedule)) is None:
            self.skipped += 1
            return
        receiver = self._relays if expected.is_relay else self._shares
        # A burst gets the least effort if the turn's other one is yet to come, or has already brought the frame.
        is_spare = outcome.attempt.frame is not None if expected.is_relay else bool(self.schedule.relay)
        receiver.budget, receiver.origin = 0.0 if is_spare else budget, (order.sensor, order.token)
        for packet in receive_excerpt(receiver, excerpt):
            if not expected.is_relay:  # every sensor shares with the training of sensor 0
                packet = replace(packet, links=(replace(packet.links[0], transmitter=order.sensor),))
            if packet.payload is not None and self.protocol.hear(outcome.attempt, packet.payload):
                self._measure(packet, expected)
            elif outcome.attempt.frame is None:
                outcome.packet = packet
            elif expected.is_relay and packet.sequence == order.sequence % SEQUENCE_MODULUS:  # its training shows who
                outcome.helpers = [heard.transmitter for heard in packet.links if heard.transmitter != order.sensor]

    def _measure(self, packet: Packet, expected: _Expected) -> None:
        """Only the sensor whose turn it was is measured, since only its correction is known to have been applied."""
        outcome, turn = expected.outcome, expected.outcome.attempt.turn
        origin, alignment = turn.order.sensor, self.alignments[turn.order.sensor]
        links = {heard.transmitter: heard for heard in packet.links}
        outcome.packet, outcome.helpers = packet, sorted(links.keys() - {origin})
        if (own := links.get(origin)) is None or outcome.is_measured:
            return
        lateness = packet.sample - self._stream.position_of(expected.start)
        error = Correction(float(lateness + own.delay_samples), float(own.offset_hz))
        if math.isfinite(sum(error) + own.snr_db):
            alignment.error, alignment.snr_db, outcome.is_measured = error, float(own.snr_db), True
            is_new = alignment.measured_slot < self.protocol.members[origin].joined_slot
            is_stale = turn.slot - alignment.measured_slot > _STALE * self.protocol.round_trip
            alignment.learn(turn.slot, turn.order.correction, error, self._gate, is_probe=is_new or is_stale)

    def _end(self, outcome: Outcome) -> None:
        attempt = outcome.attempt
        self.protocol.end_turn(attempt)
        brought_data = attempt.is_news and attempt.frame is not None and attempt.frame.fragment.channel in USER_CHANNELS
        for helper in outcome.helpers if brought_data else ():
            self.protocol.members[helper].tally.helped += 1
        if brought_data or (attempt.frame is None and outcome.packet is not None):
            self._on_outcome(outcome)

    def _deliver(self, sensor: int, channel: Channel, message: bytes) -> None:
        if channel == Channel.PDU:
            self._on_pdu(sensor, message)
        elif self._tunnel is not None:
            self._routes.learn(message, sensor)
            self._tunnel.write(message)
