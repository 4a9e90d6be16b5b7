"""Bounded queues of messages, which are cut into fragments at one end and joined at the other."""

from collections import deque

from ..errors import InputError
from .frames import Channel, Fragment

MAX_MESSAGE_BYTES = 4096
# What may wait in each queue. More IP than a few packets would only add delay.
QUEUE_BYTES = {Channel.CONTROL: 1 << 10, Channel.PDU: 1 << 20, Channel.IP: 1 << 12}


class Outbox:
    """Cuts messages and a file into fragments of at most `room` bytes. The channels take turns."""

    def __init__(self, room: int) -> None:
        self.dropped = 0  # messages that found their queue full
        self._room = room
        self._queues: dict[Channel, deque[bytes]] = {channel: deque() for channel in (*QUEUE_BYTES, Channel.FILE)}
        self._turns = deque(self._queues)
        self._cut = dict.fromkeys(self._queues, 0)  # bytes that are gone of the first message
        self._bytes = dict.fromkeys(self._queues, 0)
        self.backlog = 0  # fragments that wait

    def put(self, channel: Channel, message: bytes) -> bool:
        """Queue a message, or return False if its queue is full."""
        if not 1 <= len(message) <= MAX_MESSAGE_BYTES:
            raise InputError(f"a message of {len(message)} bytes cannot be sent. Send 1 to {MAX_MESSAGE_BYTES} bytes.")
        if self._bytes[channel] + len(message) > QUEUE_BYTES[channel]:
            self.dropped += 1
            return False
        self._append(channel, message)
        return True

    def send_file(self, data: bytes, offset: int) -> None:
        """Send `data` from `offset` on, in place of any file that is under way."""
        self._clear(Channel.FILE)
        if offset < len(data):
            self._append(Channel.FILE, data, offset)

    def take(self) -> Fragment | None:
        for _ in self._queues:
            self._turns.rotate(-1)
            if queue := self._queues[channel := self._turns[-1]]:
                data = queue[0][self._cut[channel] : self._cut[channel] + self._room]
                self._cut[channel] += len(data)
                self.backlog -= 1
                if is_last := self._cut[channel] == len(queue[0]):
                    self._discard_first(channel)
                return Fragment(channel, data, is_last)
        return None

    def restart(self) -> None:
        """Keep only what makes sense to a peer that has forgotten everything: users' messages, from their start."""
        self._clear(Channel.CONTROL)
        self._clear(Channel.FILE)
        for channel, cut in self._cut.items():
            self.backlog += cut // self._room
            self._cut[channel] = 0

    def _append(self, channel: Channel, message: bytes, cut: int = 0) -> None:
        self._queues[channel].append(message)
        self._bytes[channel] += len(message)
        self._cut[channel] += cut
        self.backlog += -(-(len(message) - cut) // self._room)

    def _discard_first(self, channel: Channel) -> None:
        message = self._queues[channel].popleft()
        self._bytes[channel] -= len(message)
        self.backlog -= -(-(len(message) - self._cut[channel]) // self._room)
        self._cut[channel] = 0

    def _clear(self, channel: Channel) -> None:
        while self._queues[channel]:
            self._discard_first(channel)


class Inbox:
    """Joins fragments, which come in order, into messages."""

    def __init__(self) -> None:
        self._parts = dict.fromkeys(QUEUE_BYTES, b"")

    def add(self, fragment: Fragment) -> bytes | None:
        """Return the message that a fragment ends, unless that is empty or too long."""
        if fragment.channel not in self._parts:
            return None
        message = (self._parts[fragment.channel] + fragment.data)[: MAX_MESSAGE_BYTES + 1]
        self._parts[fragment.channel] = b"" if fragment.is_last else message
        return message if fragment.is_last and 1 <= len(message) <= MAX_MESSAGE_BYTES else None
