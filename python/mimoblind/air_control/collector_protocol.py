"""The collector's state machine: whose turn it is, what the beacon says, and what becomes of each frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..sync.alignment import Correction
from .authentication import NetworkKey
from .files import FileStore
from .frames import (
    JOIN_REQUEST,
    NO_TOKEN,
    USER_CHANNELS,
    Beacon,
    Channel,
    Downlink,
    Fragment,
    Frame,
    Order,
    Turn,
    as_sent,
    round_trip,
    seal_beacon,
)
from .members import Member
from .offers import Offer

_POLL_SPACING = 8  # while any sensor is busy, one slot in so many may ask the others


@dataclass
class Attempt:
    """A turn that has been given, and what has come of it."""

    turn: Turn
    number: int  # among the turns for the same frame, from 1
    frame: Frame | None = None
    is_news: bool = False  # the frame had not arrived in another turn


class CollectorProtocol:
    """Serves so many `sensors`. Each beacon is `template` with its own slot, order and downlink.

    A sensor that has nothing to send is asked again after `poll_slots`. `on_message` takes the sensor, channel and
    bytes of each PDU and IP packet.
    """

    def __init__(
        self,
        sensors: int,
        key: NetworkKey,
        template: Beacon,
        files: FileStore,
        poll_slots: int,
        on_message: Callable[[int, Channel, bytes], None] = lambda sensor, channel, message: None,
    ) -> None:
        self.round_trip = round_trip(template.lead_slots)
        self.members = [Member(index, 4 * self.round_trip) for index in range(sensors)]
        self.files = files
        self.refused = 0  # frames with a good CRC and a wrong tag
        self._key, self._template, self._poll_slots, self._on_message = key, template, poll_slots, on_message
        self._latest_poll = -_POLL_SPACING

    def plan(self, slot: int, corrections: Sequence[Correction]) -> tuple[bytes, Attempt | None]:
        """Return a slot's beacon, and the turn that it gives. Slots must rise, and each turn must be ended."""
        beacon, number = self._template._replace(slot=slot, downlink=self._downlink(slot)), 1
        if (member := self._next_member(slot)) is not None:
            member.latest_turn, sequence = slot, 0
            if member.token != NO_TOKEN:
                sequence, number = member.uplink.ask(insist=not member.is_present)
            correction = as_sent(corrections[member.index])
            order = Order(member.index, member.token, sequence, member.uplink.acknowledged, correction)
            beacon = beacon._replace(order=order)
        return seal_beacon(self._key, beacon), beacon.turn and Attempt(beacon.turn, number)

    def hear(self, attempt: Attempt, payload: bytes) -> bool:
        """Take what was decoded of a turn's share or relay, and return whether it is authentic."""
        turn, order = attempt.turn, attempt.turn.order
        if (frame := turn.open(self._key, payload)) is None:
            self.refused += 1
            return False
        attempt.frame, member = frame, self.members[order.sensor]
        member.failures = 0
        if frame.fragment.channel == Channel.JOIN:
            token, has_file = JOIN_REQUEST.unpack(frame.fragment.data)
            if token not in (NO_TOKEN, member.token) and turn.slot > member.joined_slot:
                member.join(token, turn.slot, frame.backlog, has_file)
                attempt.is_news = True
        elif order.token == member.token and member.uplink.is_missing(order.sequence):
            attempt.is_news = True
            if frame.fragment.channel in USER_CHANNELS:
                member.tally.count(turn.slot, attempt.number)
            for in_order in member.uplink.add(order.sequence, frame):
                member.downlink.acknowledge(in_order.downlink_received)
                self._deliver(member, in_order.fragment)
        return True

    def end_turn(self, attempt: Attempt) -> None:
        """Note that nothing more will be heard of a turn."""
        order = attempt.turn.order
        if order.token == (member := self.members[order.sensor]).token:
            member.failures += attempt.frame is None
            member.uplink.end_turn(order.sequence)

    def files_are_in(self, quorum: int | None) -> bool:
        """Return whether `quorum` files are whole and no other is arriving.

        Without a quorum, every sensor must have joined, and each file that one has must be whole.
        """
        whole, refused = self.files.whole, self.files.refusals
        waiting = [member for member in self.members if member.index not in whole and member.index not in refused]
        if quorum is None:
            return bool(whole) and all(member.token != NO_TOKEN and not member.has_file for member in waiting)
        return len(whole) >= quorum and not any(member.has_file and member.is_present for member in waiting)

    def _next_member(self, slot: int) -> Member | None:
        """Busy sensors take turns. The others are polled in the slots that those leave, and in a few more."""
        busy = [member for member in self.members if member.is_present and member.uplink.is_busy]
        due = [member for member in self.members if member not in busy and self._is_due(member, slot)]
        if due and (not busy or slot - self._latest_poll >= _POLL_SPACING):
            self._latest_poll, busy = slot, due
        return min(busy, key=lambda member: member.latest_turn, default=None)

    def _is_due(self, member: Member, slot: int) -> bool:
        if not member.is_present:
            return True
        interval = min(self._poll_slots, 2) if member.has_downlink else self._poll_slots
        return slot - member.latest_turn >= interval

    def _downlink(self, slot: int) -> Downlink | None:
        waiting = (member for member in self.members if member.has_downlink)
        member = min(waiting, key=lambda member: member.latest_downlink, default=None)
        if member is None or (numbered := member.downlink.take()) is None:
            return None
        member.latest_downlink = slot
        return Downlink(member.index, *numbered)

    def _deliver(self, member: Member, fragment: Fragment) -> None:
        answer, message = None, member.inbox.add(fragment)
        if fragment.channel in USER_CHANNELS:
            member.tally.delivered_bytes += len(fragment.data)
        if fragment.channel == Channel.FILE:
            answer = self.files.append(member.index, fragment.data)
        elif message is not None and fragment.channel != Channel.CONTROL:
            self._on_message(member.index, fragment.channel, message)
        elif message is not None and (offer := Offer.unpack(message)) is not None:
            answer = self.files.offer(member.index, offer)
        if answer is not None:
            member.outbox.put(Channel.CONTROL, answer.pack())
