"""Sending random packets through a link's real transmitters, the simulated channel and its real receiver."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..channel import Channel
from ..link import Link
from ..packets import Packet
from ..phy.framing import SEQUENCE_MODULUS
from ..schemes import make_receiver, make_transmitter


class Traffic:
    """Seeded random packets of the link's full size, one per slot from every transmitter.

    `channel` holds the keys of ChannelSettings. `gap` samples of silence precede each burst.
    """

    def __init__(self, link: Link, slots: int, gap: int = 1000, **channel: Any) -> None:
        self.link, self.slots, self.gap = link, slots, gap
        self.channel = Channel(link, **channel)

    @property
    def senders(self) -> list[int | None]:
        """The values of Packet.transmitter that the receiver should deliver."""
        return [k for k in self.link.senders if k not in self.channel.settings.silent]

    def payload(self, transmitter: int | None, slot: int) -> bytes:
        """Return what a transmitter sends in a slot."""
        sender = 0 if self.link.common_data else transmitter or 0
        seed = [self.channel.settings.seed, sender, slot % SEQUENCE_MODULUS]
        return np.random.default_rng(seed).bytes(self.link.packet_size)

    def is_correct(self, packet: Packet) -> bool:
        """Return whether a packet holds what its transmitter sent under its sequence number."""
        return packet.transmitter in self.senders and packet.payload == self.payload(
            packet.transmitter, packet.sequence or 0
        )

    def pieces(self) -> Iterator[np.ndarray]:
        """Yield the receiver's input (inputs, time), about a slot at a time."""
        link = self.link
        transmitters = [make_transmitter(link, k) for k in range(link.transmitters)]
        own: np.ndarray = np.empty((link.own_antennas, 0), dtype=np.complex64)
        for slot in range(self.slots + 1):
            if slot < self.slots:
                bursts = np.vstack([tx.burst(self.payload(tx.index, slot), slot) for tx in transmitters])
                sent = np.pad(bursts, ((0, 0), (self.gap, 0)))
                received = self.channel.process(sent, [self.gap])
            else:
                sent = np.zeros((link.transmitters * link.transmit_antennas, self.gap), dtype=np.complex64)
                received = np.hstack([self.channel.process(sent), self.channel.flush()])
            ready, own = np.hsplit(np.hstack([own, sent[: link.own_antennas]]), [received.shape[1]])
            yield np.vstack([received, ready])

    def samples(self) -> np.ndarray:
        """Return the receiver's whole input."""
        return np.hstack(list(self.pieces()))


@dataclass
class Tally:
    """The outcome of a trial."""

    sent: int
    delivered: int = 0
    wrong: int = 0  # passed the CRC with another payload or under another transmitter, or came twice
    packets: list[Packet] = field(default_factory=list, repr=False)

    @property
    def lost(self) -> int:
        return self.sent - self.delivered

    @property
    def loss_rate(self) -> float:
        return self.lost / max(self.sent, 1)


def score(traffic: Traffic, packets: list[Packet]) -> Tally:
    """Compare the packets received with those sent."""
    good = [packet for packet in packets if packet.crc_ok]
    delivered = len({(packet.transmitter, packet.sequence) for packet in good if traffic.is_correct(packet)})
    return Tally(traffic.slots * len(traffic.senders), delivered, len(good) - delivered, packets)


def run_trial(link: Link, slots: int, **channel: Any) -> Tally:
    """Send up to 65,536 slots of Traffic and count what arrives."""
    traffic, receiver = Traffic(link, slots, **channel), make_receiver(link)
    packets = [packet for piece in traffic.pieces() for packet in receiver.process(piece)]
    return score(traffic, packets + receiver.flush())
