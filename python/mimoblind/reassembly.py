"""Putting one sender's packets back together as a file, and telling how that differs from what was sent."""

import zlib
from dataclasses import dataclass

from .phy.framing import SEQUENCE_MODULUS

_LISTED = 5  # ranges of packets that a sentence names


@dataclass(order=True)
class Span:
    """Packets with consecutive numbers that arrived one after another."""

    restarts: int  # of the sender, before these packets
    first: int  # sequence number, counted on past each wrap
    packets: int
    offset: int  # bytes, among the payloads in the order of their arrival
    size: int  # bytes

    @property
    def stop(self) -> int:
        return self.first + self.packets


class Reassembly:
    """Follows sequence numbers. A sender counts from 0; a number that returns with other bytes shows a restart.

    It holds no payloads: the caller stores each new one as it comes, and `in_order` says how to sort them.
    """

    def __init__(self, packet_size: int) -> None:
        self.sent: int | None = None  # how many packets the sender had, where something else tells
        self.packets = self.size = 0  # that are new, and their bytes
        self.repeated = self.late = self.restarts = 0
        self._packet_size = packet_size
        self._spans: list[Span] = []
        self._highest = -1  # number since the latest restart
        self._heard: dict[int, tuple[int, int]] = {}  # by sequence number: the full number, and the payload's CRC
        self._short: list[tuple[int, int]] = []  # (restarts, number) of the first two packets that were not full
        self._failed_since_highest = 0

    def add(self, sequence: int, payload: bytes) -> bool:
        """Take a good packet. Return whether it is new, and not a repeat."""
        half, checksum = SEQUENCE_MODULUS // 2, zlib.crc32(payload)
        number = self._highest + (sequence - self._highest + half) % SEQUENCE_MODULUS - half
        number += SEQUENCE_MODULUS * (number < 0)
        earlier_number, earlier_checksum = self._heard.get(sequence, (None, None))
        if earlier_number == number:
            if earlier_checksum == checksum:
                self.repeated += 1
                return False
            self._restart(number)
            number = sequence
        self._heard[sequence] = number, checksum
        if number < self._highest:
            self.late += 1
        else:
            self._highest, self._failed_since_highest = number, 0
        if not self._spans or (self._spans[-1].restarts, self._spans[-1].stop) != (self.restarts, number):
            self._spans.append(Span(self.restarts, number, 0, self.size, 0))
        self._spans[-1].packets += 1
        self._spans[-1].size += len(payload)
        self.packets, self.size = self.packets + 1, self.size + len(payload)
        if len(payload) < self._packet_size and len(self._short) < 2:
            self._short.append((self.restarts, number))
        return True

    def add_failed(self) -> None:
        """Take a burst of this sender that failed its CRC."""
        self._failed_since_highest += 1

    def in_order(self) -> list[Span]:
        """Return the stored payloads in the order in which they were sent."""
        return sorted(self._spans)

    @property
    def skipped(self) -> int:
        """Packets missing between two that arrived."""
        return sum(len(hole) for hole in self._holes() if hole.start)

    @property
    def end_is_known(self) -> bool:
        """Whether a count was given, or the last packet is the only short one, as the last of a file is."""
        return self.sent is not None or self._short == [(self.restarts, self._highest)]

    def faults(self) -> list[str]:
        """Return each reason why the payloads, in order and without repeats, are not one whole transmission."""
        if not self.packets:
            return [] if self.sent == 0 else ["no packet arrived" + (f", of {self.sent} sent" if self.sent else "")]
        holes = self._holes()
        places = {
            "at the start": [hole for hole in holes if not hole.start],
            "in between": [hole for hole in holes if hole.start],
            "at the end": [] if self.restarts else [range(self._highest + 1, self.sent or 0)],
        }
        faults = [f"{_listed(ranges)} missing {place}" for place, ranges in places.items() if any(ranges)]
        if self._failed_since_highest and not self.end_is_known:
            faults.append(f"the end is missing, since {self._failed_since_highest} later bursts failed the CRC")
        if self.restarts:
            faults.append(f"the sender restarted with other data, so it holds {self.restarts + 1} transmissions")
        return faults

    def _restart(self, number: int) -> None:
        latest, highest, self._heard = self._spans[-1], self._highest, {}
        self.restarts, self._highest = self.restarts + 1, -1
        if latest.stop == number <= highest and number < SEQUENCE_MODULUS:
            # What seemed to be the late first packets of the old transmission was the start of the new one.
            latest.restarts, self.late = self.restarts, self.late - latest.packets

    def _holes(self) -> list[range]:
        holes, reached = [], (0, 0)
        for span in self.in_order():
            due = reached[1] if reached[0] == span.restarts else 0
            holes.append(range(due, span.first))
            reached = span.restarts, span.stop
        return [hole for hole in holes if hole]


def _listed(ranges: list[range]) -> str:
    """Return, for example, "packets 3, 7 to 9 are"."""
    count = sum(map(len, ranges))
    names = ", ".join(f"{each[0]} to {each[-1]}" if len(each) > 1 else str(each[0]) for each in ranges[:_LISTED])
    if len(ranges) > _LISTED:
        return f"{count} packets ({names}, ...) are"
    return f"packet {names} is" if count == 1 else f"packets {names} are"
