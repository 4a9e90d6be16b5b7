"""The packets that wait to be sent."""

import random
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count

from ..errors import InputError
from ..link import Link
from ..phy.framing import SEQUENCE_MODULUS

MAX_WAITING = 100_000  # packets


class PacketQueue:
    """Numbers the payloads of `source`, which ends the queue, or those that `put` brings."""

    def __init__(self, link: Link, source: Iterable[bytes] | None = None) -> None:
        self.taken = 0
        self._link = link
        self._source = None if source is None else iter(source)
        self._waiting: deque[bytes] = deque()
        self._refill()

    @property
    def exhausted(self) -> bool:
        return self._source is not None and not self._waiting

    def put(self, payload: bytes) -> None:
        self._link.check_payload(payload)
        if len(self._waiting) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING} packets are already waiting. Send at most one per slot.")
        self._waiting.append(payload)

    def take(self) -> tuple[int, bytes] | None:
        """Return the next sequence number and payload, if one waits."""
        if not self._waiting:
            return None
        packet = self.taken % SEQUENCE_MODULUS, self._waiting.popleft()
        self.taken += 1
        self._refill()
        return packet

    def _refill(self) -> None:
        if self._source is not None and (payload := next(self._source, None)) is not None:
            self.put(payload)


def numbered_payloads(link: Link, sender: int | None) -> Iterator[bytes]:
    """Yield full test packets for ever: a line that names each, then letters that differ between them."""
    for number in count():
        name = f"packet {number}" + ("" if sender is None else f" of sensor {sender}")
        filling = random.Random(name).choices(b"abcdefghijklmnopqrstuvwxyz", k=link.packet_size)
        yield (f"{name}: ".encode() + bytes(filling))[: link.packet_size]
