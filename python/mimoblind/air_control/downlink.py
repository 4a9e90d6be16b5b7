"""Fragments from the collector to one sensor, delivered once and in order although beacons are lost."""

from collections import deque

from .frames import Fragment
from .messages import Outbox

WINDOW = 64  # fragments; their numbers on air count modulo 256


class DownlinkSender:
    """Sends new fragments first. Spare beacons repeat the unacknowledged ones in turn, so it needs no timer."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._unacknowledged: deque[tuple[int, Fragment]] = deque()  # the longest unsent first
        self._acknowledged = self._next = 0

    @property
    def has_new(self) -> bool:
        return bool(self._outbox.backlog) and self._next - self._acknowledged < WINDOW

    @property
    def awaits_acknowledgement(self) -> bool:
        return bool(self._unacknowledged)

    def take(self) -> tuple[int, Fragment] | None:
        """Return the number and the fragment to send next."""
        if self.has_new and (fragment := self._outbox.take()):
            self._unacknowledged.append((self._next, fragment))
            self._next += 1
        else:
            self._unacknowledged.rotate(-1)
        return self._unacknowledged[-1] if self._unacknowledged else None

    def acknowledge(self, received: int) -> None:
        """Take the sensor's count of fragments, modulo 256."""
        count = self._acknowledged + (received - self._acknowledged) % 256
        if count <= self._next:
            self._acknowledged = count
            self._unacknowledged = deque(sent for sent in self._unacknowledged if sent[0] >= count)


class DownlinkReceiver:
    def __init__(self) -> None:
        self.received = 0  # fragments without a gap
        self._early: dict[int, Fragment] = {}

    def add(self, number: int, fragment: Fragment) -> list[Fragment]:
        """Return the fragments that are now in order."""
        if (ahead := (number - self.received) % 256) < WINDOW:
            self._early[self.received + ahead] = fragment
        in_order = []
        while self.received in self._early:
            in_order.append(self._early.pop(self.received))
            self.received += 1
        return in_order
