"""The bytes of beacons and uplink frames. docs/on-air-format.md is the specification.

Decoding returns None for anything that is not authentic and well formed.
"""

import enum
import struct
from typing import NamedTuple

from ..sync.alignment import Correction
from .authentication import TAG_BYTES, NetworkKey

BEACON_FORMAT = 2  # 1 is the beacon of a collector that gives its orders over IP
FRAME_VERSION = 1
NO_TOKEN = 0  # in an order for a sensor that has not joined
DOWNLINK_ROOM = 32  # bytes of a fragment in a beacon
MAX_WINDOW = 1024  # uplink frames that may be unacknowledged

_BEACON = struct.Struct(">BHI5sIH")
_ORDER = struct.Struct(">BIIHhh")
_DOWNLINK = struct.Struct(">BBB")
_FRAME = struct.Struct(">BBB")
JOIN_REQUEST = struct.Struct(">I?")  # the sensor's token, and whether it has a file to send
_NOBODY = 255
_DELAY_STEPS = 16  # per sample
BEACON_BYTES = _BEACON.size + _ORDER.size + _DOWNLINK.size + DOWNLINK_ROOM + TAG_BYTES  # at most
FRAME_OVERHEAD = _FRAME.size + TAG_BYTES


class Channel(enum.IntEnum):
    """What a fragment belongs to."""

    IDLE = 0
    JOIN = 1
    CONTROL = 2  # the offer of a file, and the answers to it
    FILE = 3
    PDU = 4
    IP = 5


USER_CHANNELS = (Channel.FILE, Channel.PDU, Channel.IP)


class Fragment(NamedTuple):
    channel: Channel
    data: bytes = b""
    is_last: bool = True  # of its message


class Order(NamedTuple):
    """Gives a sensor a turn, and names the frame that it is to send."""

    sensor: int
    token: int  # which the sensor drew when it joined
    sequence: int
    acknowledged: int  # every frame before this one has arrived
    correction: Correction


class Downlink(NamedTuple):
    sensor: int
    number: int  # counts that sensor's fragments, modulo 256
    fragment: Fragment


class Beacon(NamedTuple):
    link_digest: int
    epoch: int  # the UTC second at which the collector started; greater after every restart
    slot: int
    slot_samples: int
    lead_slots: int  # from a beacon to the turn that it gives, and from there to the turn's relay
    order: Order | None = None
    downlink: Downlink | None = None

    @property
    def turn(self) -> "Turn | None":
        return None if self.order is None else Turn(self.epoch, self.slot + self.lead_slots, self.order)


class Frame(NamedTuple):
    """What a sensor sends in its turn. A frame that is sent again has the same bytes, so attempts can be combined."""

    fragment: Fragment
    backlog: int = 0  # frames that wait behind it, up to 255
    downlink_received: int = 0  # fragments without a gap, modulo 256


class Turn(NamedTuple):
    """An order, and the slot in which its sensor shares the frame. A frame's tag holds for its turn's order alone."""

    epoch: int
    slot: int
    order: Order

    def seal(self, key: NetworkKey, frame: Frame) -> bytes:
        head = _FRAME.pack(_flags(frame.fragment), min(frame.backlog, 255), frame.downlink_received % 256)
        return key.seal(self._context(frame.fragment.channel), head + frame.fragment.data)

    def open(self, key: NetworkKey, payload: bytes) -> Frame | None:
        if len(payload) < FRAME_OVERHEAD:
            return None
        flags, backlog, downlink_received = _FRAME.unpack_from(payload)
        fragment = _fragment(flags, payload[_FRAME.size : -TAG_BYTES])
        if fragment is None or key.open(self._context(fragment.channel), payload) is None:
            return None
        if fragment.channel == Channel.JOIN and len(fragment.data) != JOIN_REQUEST.size:
            return None
        return Frame(fragment, backlog, downlink_received)

    def burst_sequence(self, frame: Frame) -> int:
        """Return the number in the header of the frame's bursts, by which the collector knows what to combine."""
        return self.slot if frame.fragment.channel == Channel.JOIN else self.order.sequence

    def _context(self, channel: Channel) -> bytes:
        order = self.order
        if channel == Channel.JOIN:
            return b"J" + struct.pack(">IBQ", self.epoch, order.sensor, self.slot)
        return b"U" + struct.pack(">IBII", self.epoch, order.sensor, order.token, order.sequence)


def seal_beacon(key: NetworkKey, beacon: Beacon) -> bytes:
    digest, epoch, slot, slot_samples, lead_slots, order, downlink = beacon
    body = _BEACON.pack(BEACON_FORMAT, digest, epoch, slot.to_bytes(5, "big"), slot_samples, lead_slots)
    sensor, token, sequence, acknowledged, correction = order or Order(_NOBODY, NO_TOKEN, 0, 0, Correction())
    delay, offset = _int16(_DELAY_STEPS * correction.delay_samples), _int16(correction.offset_hz)
    body += _ORDER.pack(sensor, token, sequence, sequence - acknowledged, delay, offset)
    if downlink is not None:
        body += _DOWNLINK.pack(downlink.sensor, downlink.number % 256, _flags(downlink.fragment))
        body += downlink.fragment.data
    return key.seal(b"B", body)


def open_beacon(key: NetworkKey, payload: bytes) -> Beacon | None:
    body, fixed = key.open(b"B", payload), _BEACON.size + _ORDER.size
    if body is None or len(body) < fixed or body[0] != BEACON_FORMAT:
        return None
    _, digest, epoch, slot, slot_samples, lead_slots = _BEACON.unpack_from(body)
    sensor, token, sequence, ahead, delay, offset = _ORDER.unpack_from(body, _BEACON.size)
    if not slot_samples or not lead_slots or ahead > min(sequence, MAX_WINDOW - 1):
        return None
    order = Order(sensor, token, sequence, sequence - ahead, Correction(delay / _DELAY_STEPS, float(offset)))
    downlink = None
    if rest := body[fixed:]:
        if len(rest) < _DOWNLINK.size or (fragment := _fragment(rest[2], rest[_DOWNLINK.size :])) is None:
            return None
        downlink = Downlink(rest[0], rest[1], fragment)
    timing = epoch, int.from_bytes(slot, "big"), slot_samples, lead_slots
    return Beacon(digest, *timing, None if sensor == _NOBODY else order, downlink)


def round_trip(lead_slots: int) -> int:
    """Return the slots from planning a turn until its outcome is known."""
    return 3 * lead_slots + 2


def as_sent(correction: Correction) -> Correction:
    """Return a correction as a sensor reads it from a beacon."""
    return Correction(_int16(_DELAY_STEPS * correction.delay_samples) / _DELAY_STEPS, _int16(correction.offset_hz))


def _int16(value: float) -> int:
    return max(min(round(value), 0x7FFF), -0x7FFF)


def _flags(fragment: Fragment) -> int:
    return FRAME_VERSION << 4 | fragment.channel << 1 | fragment.is_last


def _fragment(flags: int, data: bytes) -> Fragment | None:
    if flags >> 4 != FRAME_VERSION or (channel := flags >> 1 & 7) > max(Channel):
        return None
    return Fragment(Channel(channel), data, bool(flags & 1))
