"""The sensor's state machine. It never sends but in the turn that a fresh beacon of its own collector gave."""

import secrets
from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError
from ..sync.alignment import Correction
from .authentication import NetworkKey
from .downlink import DownlinkReceiver
from .frames import FRAME_OVERHEAD, JOIN_REQUEST, Beacon, Channel, Fragment, Frame, Turn, open_beacon
from .freshness import ReplayGuard
from .messages import Inbox, Outbox
from .offers import MAX_FILE_BYTES, Answer, Offer, Verdict
from .uplink import UplinkSender


class Sending(NamedTuple):
    """The content of a burst, and how to align it."""

    payload: bytes
    sequence: int
    correction: Correction


class SensorProtocol:
    """Sensor `index`, whose frames have at most `packet_size` bytes, and whose link has the digest `link_digest`.

    `data` is the file that it sends, if any. `on_message` takes the channel and bytes of each PDU and IP packet.
    """

    def __init__(
        self,
        index: int,
        key: NetworkKey,
        guard: ReplayGuard,
        packet_size: int,
        link_digest: int,
        data: bytes | None = None,
        on_message: Callable[[Channel, bytes], None] = lambda channel, message: None,
    ) -> None:
        if data is not None and not 1 <= len(data) <= MAX_FILE_BYTES:
            raise InputError(f"a file of {len(data)} bytes cannot be sent. Give 1 to {MAX_FILE_BYTES} bytes.")
        self.index, self.epoch = index, 0
        self.outbox = Outbox(packet_size - FRAME_OVERHEAD)
        self.verdict: Verdict | None = None  # the collector's latest on the file
        self.refused = 0  # beacons and neighbours' frames
        self.objection: str | None = None  # to the latest beacon
        self._key, self._guard, self._link_digest, self._on_message = key, guard, link_digest, on_message
        self._data, self._offer = data, None if data is None else Offer.of(data)
        self._leave()

    def _leave(self) -> None:
        """Start afresh under a new token. No recorded beacon holds it, so only a live collector can admit it."""
        self.has_joined = False
        self._token = 1 + secrets.randbelow(2**32 - 1)
        self._correction: Correction | None = None
        self._uplink, self._downlink, self._inbox = UplinkSender(self._next_frame), DownlinkReceiver(), Inbox()
        self.outbox.restart()
        if self._offer is not None:
            self.outbox.put(Channel.CONTROL, self._offer.pack())

    def hear_beacon(self, payload: bytes, arrival: float) -> Beacon | None:
        """Take a beacon that came at the radio's time `arrival`, in seconds. Return it, if it may be obeyed."""
        beacon = open_beacon(self._key, payload)
        if beacon is None:
            self.objection = "they are not from a collector with air control, these keys and this release"
        elif beacon.link_digest != self._link_digest:
            self.objection = "their collector has another link. Use one link file"
        else:
            self.objection = self._guard.objection(beacon, arrival)
        if beacon is None or self.objection:
            self.refused += 1
            return None
        if beacon.epoch != self.epoch:
            self.epoch = beacon.epoch
            self._leave()
        if (order := beacon.order) is not None and order.sensor == self.index:
            if self.has_joined and order.token != self._token:  # another program has taken this sensor's number
                self._leave()
            self.has_joined, self._correction = order.token == self._token, order.correction
        if self.has_joined and (downlink := beacon.downlink) is not None and downlink.sensor == self.index:
            for fragment in self._downlink.add(downlink.number, downlink.fragment):
                self._take(fragment)
        return beacon

    def share(self, turn: Turn) -> Sending | None:
        """Return what to send in the turn of the latest beacon, if it is this sensor's. It relays the same."""
        if turn.order.sensor != self.index:
            return None
        if self.has_joined:
            frame = self._uplink.frame_for(turn.order)
        else:
            request = JOIN_REQUEST.pack(self._token, self._data is not None)
            frame = Frame(Fragment(Channel.JOIN, request), self.outbox.backlog)
        return frame and Sending(turn.seal(self._key, frame), turn.burst_sequence(frame), turn.order.correction)

    def relay(self, turn: Turn, payload: bytes) -> Sending | None:
        """Return what to relay of a neighbour's turn. Until it has joined, a sensor only helps others to join."""
        frame = turn.open(self._key, payload)
        self.refused += frame is None
        if frame is None or turn.epoch != self.epoch or not (self.has_joined or frame.fragment.channel == Channel.JOIN):
            return None
        return Sending(payload, turn.burst_sequence(frame), self._correction or turn.order.correction)

    def _next_frame(self) -> Frame:
        fragment = self.outbox.take() or Fragment(Channel.IDLE)
        return Frame(fragment, self.outbox.backlog, self._downlink.received)

    def _take(self, fragment: Fragment) -> None:
        if (message := self._inbox.add(fragment)) is None:
            return
        if fragment.channel != Channel.CONTROL:
            self._on_message(fragment.channel, message)
        elif self._data is not None and (answer := Answer.unpack(message)) is not None:
            self.verdict = answer.verdict
            self.outbox.send_file(self._data, answer.offset if answer.verdict == Verdict.SEND else len(self._data))
