"""Counting the packets that a receiver lost, from its CRC failures and the gaps in the sequence numbers."""

from collections import defaultdict, deque

from ..packets import Packet
from ..phy.framing import SEQUENCE_MODULUS

RECENT_PACKETS = 200


class Losses:
    """The fate of one sender's packets.

    Good and failed packets that come by two message ports may overtake each other; give each one's `sample` then.
    """

    def __init__(self) -> None:
        self.good = self.failed = 0
        self.unseen = 0  # sequence numbers absent between good packets, that no failed packet accounts for
        self.recent: deque[bool] = deque(maxlen=RECENT_PACKETS)  # True for a lost packet
        self._sequence: int | None = None
        self._sample = 0
        self._failures: deque[int] = deque(maxlen=SEQUENCE_MODULUS)  # samples of those after the latest good packet
        self._holes: deque[range] = deque(maxlen=RECENT_PACKETS)  # for each unseen packet, where it must have been
        self._skipped: deque[range] = deque(maxlen=RECENT_PACKETS)  # sequence numbers that may yet come late

    def add_good(self, sequence: int, sample: int = 0) -> None:
        step = 0 if self._sequence is None else (sequence - self._sequence) % SEQUENCE_MODULUS
        skipped = step - 1 if 0 < step < SEQUENCE_MODULUS // 2 else 0  # a step back is a sender that restarted
        if step >= SEQUENCE_MODULUS // 2:
            if sequence and self._take_late(sequence):
                return
            self._skipped.clear()
        elif skipped:
            self._skipped.append(range(sequence - skipped, sequence))
        unseen = skipped
        while self._failures and self._failures[0] <= sample:
            self._failures.popleft()
            unseen = max(unseen - 1, 0)
        self._holes.extend([range(self._sample + 1, sample)] * min(unseen, RECENT_PACKETS))
        self.good, self.unseen = self.good + 1, self.unseen + unseen
        self.recent.extend([True] * min(unseen, RECENT_PACKETS) + [False])
        self._sequence, self._sample = sequence, sample

    def _take_late(self, sequence: int) -> bool:
        """Count a packet that others overtook as good after all. Return False if it had not been skipped."""
        if (numbers := next((numbers for numbers in self._skipped if sequence in numbers), None)) is None:
            return False
        self._skipped.remove(numbers)
        self._skipped.extend(filter(None, (range(numbers.start, sequence), range(sequence + 1, numbers.stop))))
        self.good += 1
        if self.unseen:
            self.unseen -= 1
            if self._holes:
                self._holes.pop()
            if True in self.recent:
                self.recent.remove(True)
        self.recent.append(False)
        return True

    def add_failed(self, sample: int = 0) -> None:
        self.failed += 1
        if hole := next((hole for hole in self._holes if sample in hole), None):
            self._holes.remove(hole)
            self.unseen -= 1
        else:
            self._failures.append(sample)
            self.recent.append(True)

    @property
    def lost(self) -> int:
        return self.failed + self.unseen


class Reception:
    """What a receiver has delivered, in all."""

    def __init__(self) -> None:
        self.senders: dict[int | None, Losses] = defaultdict(Losses)
        self.heard: set[int] = set()  # the transmitters of any packet's links
        self.burst_samples = 0  # the lengths of the good packets' bursts, summed
        self.latest_good: deque[Packet] = deque(maxlen=16)

    def add(self, packet: Packet) -> None:
        self.heard.update(link.transmitter for link in packet.links)
        if packet.payload is None or packet.sequence is None:
            self.senders[packet.transmitter].add_failed()
        else:
            self.senders[packet.transmitter].add_good(packet.sequence)
            self.burst_samples += packet.length
            self.latest_good.append(packet)

    def total(self, count: str) -> int:
        """Return one of the counts of Losses, summed over the senders."""
        return sum(getattr(losses, count) for losses in list(self.senders.values()))
