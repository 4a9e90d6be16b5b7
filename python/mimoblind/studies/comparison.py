"""One batch of a comparison: several methods' receivers on the same bursts, and the known-channel reference."""

from collections.abc import Sequence
from typing import Any

from ..link import Link
from ..link_differences import shared_differences
from ..packets import Packet
from ..schemes import make_receiver
from .accuracy import with_known_channel
from .journal import Outcome
from .known_channel import can_be_known, known_channel_packets
from .scoring import Scorer
from .trials import Traffic, score
from .truth import sent_packets


def compare_on_traffic(links: Sequence[Link], slots: int, channel: dict[str, Any]) -> list[Outcome]:
    """Return each link's outcome. They differ only in `method`.

    A method that has a burst of its own gets the same gains, offsets and delays, but cannot get the same noise.
    """
    outcomes: dict[Link, Outcome] = {}
    for link in links:
        if link not in outcomes:
            alike = [other for other in links if not shared_differences(link.to_dict(), other.to_dict())]
            outcomes |= zip(alike, _on_the_same_samples(alike, slots, channel), strict=True)
    return [outcomes[link] for link in links]


def _on_the_same_samples(links: list[Link], slots: int, channel: dict[str, Any]) -> list[Outcome]:
    traffic, receivers = Traffic(links[0], slots, **channel), [make_receiver(link) for link in links]
    heard: list[list[Packet]] = [[] for _ in links]
    for piece in traffic.pieces():
        for receiver, packets in zip(receivers, heard, strict=True):
            packets += receiver.process(piece)
    sent, known = sent_packets(traffic), None
    if can_be_known(links[0], traffic.channel.settings):
        known = Scorer(links[0], sent)
        known.add(known_channel_packets(links[0], slots, channel))
        known_accuracy = known.accuracy
    outcomes = []
    for receiver, packets in zip(receivers, heard, strict=True):
        tally, scorer = score(traffic, packets + receiver.flush()), Scorer(receiver.link, sent)
        scorer.add(tally.packets)
        accuracy = scorer.accuracy
        if known is not None:
            accuracy = with_known_channel(accuracy, known_accuracy, len(sent), len(sent) - known.delivered)
        outcomes.append(Outcome(tally.sent, tally.lost, tally.wrong, accuracy))
    return outcomes
