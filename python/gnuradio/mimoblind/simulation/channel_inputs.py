"""The inputs of the simulated channel, of which some may have nothing to send.

Whole-link transmitters send zeros while idle (transceivers/timeline.py). This covers the rest: those with a gap
of 0, chains of stage blocks, in-tree packet sources, and a transmitter that has ended.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pmt

from mimoblind import Link

from ..metadata.bursts import LENGTH_KEY
from ..runtime.inputs import Input, Joined, Joiner, Tag
from ..runtime.peers import Peers
from ..transceivers.transmitter import PacketSource

POLL = 0.02  # seconds between looks at an empty input
_FIRST_PATIENCE = 1.0  # seconds before an input is first taken to be idle; it may only have been held up
_PATIENCE = 0.1  # and once it is known to idle
_PAUSE = 0.25  # seconds without any sample, after which the last burst is pushed out


@dataclass(eq=False)
class _Sender:
    """One transmitter's ports, and the state of its stream."""

    ports: range
    bursty: bool = False  # it has carried a packet_len tag
    burst_left: int = 0  # samples
    resting: bool = True  # silence can go in here without breaking anything
    has_idled: bool = False


class ChannelInputs(Joiner):
    """Puts silence in place of a transmitter that stays empty between bursts. An endless stream is always waited for.

    A packet_len tag comes out where the channel is to be drawn afresh: for each burst of transmitter 0, and for
    another's that begins on quiet air.
    """

    separate = True

    def __init__(self, link: Link, transmitters: int, peers: Callable[[], Peers], warn: Callable[[str], None]) -> None:
        antennas = link.transmit_antennas
        self._link, self._peers, self._warn = link, peers, warn
        self._senders = [_Sender(range(k * antennas, (k + 1) * antennas)) for k in range(transmitters)]
        self._empty: list[_Sender] = []
        self._waited = self._looked = 0.0  # seconds for which just those have been empty; time of the last look
        self._filled = 0  # samples of silence put in meanwhile
        self._pushed_out = True

    def awaited(self, ended: list[bool], waiting: Callable[[], list[int]]) -> list[bool]:
        counts = waiting()
        if self._plan(counts, ended) != 0:
            return [False] * len(counts)
        return [not count and not end for count, end in zip(counts, ended, strict=True)]

    def resume(self) -> None:
        for sender in self._senders:
            sender.burst_left, sender.resting = 0, sender.resting or sender.bursty

    def join(self, inputs: Sequence[Input]) -> Joined:
        counts = [len(port.samples) for port in inputs]
        count = self._plan(counts, [port.ended for port in inputs])
        samples = np.zeros((len(inputs), count or 0), dtype=np.complex64)
        used = [min(count or 0, waiting) for waiting in counts]
        if not count:
            return Joined(samples, [], used, count is None)
        if not any(used):
            self._pushed_out = True
            return self._push_out(used)
        for row, port, taken in zip(samples, inputs, used, strict=True):
            row[:taken] = port.samples[:taken]
        for sender in self._empty:
            sender.has_idled = True
        self._filled += count
        self._pushed_out = False
        return Joined(samples, self._follow_bursts(inputs, samples, used), used, False)

    def _plan(self, counts: list[int], ended: list[bool]) -> int | None:
        """Return how many samples can be joined now, or None at the end of the stream. While every input is empty,
        1 means that the last burst is to be pushed out."""
        spent = [s for s in self._senders if any(ended[port] and not counts[port] for port in s.ports)]
        empty = [s for s in self._senders if s in spent or not any(counts[port] for port in s.ports)]
        self._time_the_wait(empty)
        if spent and not self._outlasts(spent):
            return None
        idle = [sender for sender in empty if sender not in spent]
        if idle and not self._may_be_idle(idle):
            return 0
        if len(empty) == len(self._senders):
            return int(not self._pushed_out and self._waited > _PAUSE)
        if any(self._waited < (_PATIENCE if sender.has_idled else _FIRST_PATIENCE) for sender in idle):
            return 0
        if any(map(self._is_reference, idle)):
            self._warn("transmitter 0 is idle and sends no silence, which holds the other up. Raise its gap above 0.")
            return 0
        active = [sender for sender in self._senders if sender not in empty]
        count = min(counts[port] for sender in active for port in sender.ports)
        if idle and not any(sender.bursty for sender in active):  # an endless stream alone keeps to real time
            due = int(self._waited * self._link.sample_rate) - self._filled
            return min(count, due) if due >= POLL * self._link.sample_rate else 0
        return count

    def _time_the_wait(self, empty: list[_Sender]) -> None:
        now = time.monotonic()
        if empty == self._empty:  # a long step means that this thread was held up, and so perhaps were the senders'
            self._waited += min(now - self._looked, 2 * POLL)
        else:
            self._empty, self._waited, self._filled = empty, 0.0, 0
        self._looked = now

    def _may_be_idle(self, senders: list[_Sender]) -> bool:
        steady = sum(block.steady_outputs for block in self._peers().blocks)
        return steady < len(self._senders) * self._link.transmit_antennas and all(s.resting for s in senders)

    def _outlasts(self, spent: list[_Sender]) -> bool:
        """Return whether the channel goes on without these: it does if they are transmitters that ran out of
        packets while another has not. Any other end, as of a file or a Head block, ends it."""
        return (
            all(sender.bursty and not self._is_reference(sender) for sender in spent)
            and any(sender.bursty for sender in self._senders if sender not in spent)
            and any(isinstance(block, PacketSource) and block.has_ended for block in self._peers().blocks)
        )

    def _is_reference(self, sender: _Sender) -> bool:
        """A duplex receiver takes transmitter 0's stream too, and added silence would put the two out of step."""
        return bool(self._link.own_antennas) and sender is self._senders[0]

    def _push_out(self, used: list[int]) -> Joined:
        """Blocks that search for bursts need more samples after one. Those that count symbols must not get any."""
        peers = self._peers()
        searching = any(block.searches for block in peers.blocks)
        if searching and self._link.own_antennas:
            self._warn("the last packet waits for the next, as the transmitters send no silence. Raise their gap.")
        count = peers.latency if searching and not self._link.own_antennas else 0
        return Joined(np.zeros((len(used), count), dtype=np.complex64), [], used, False, paused=not count)

    def _follow_bursts(self, inputs: Sequence[Input], samples: np.ndarray, used: list[int]) -> list[Tag]:
        """Bring each sender's state up to the end of `samples`, and return the tags at which to draw the channel."""
        starts = [
            (tag.index, number, tag)
            for number, sender in enumerate(self._senders)
            for tag in inputs[sender.ports[0]].tags
            if tag.key == LENGTH_KEY and tag.index < used[sender.ports[0]]
        ]
        ends, draws = [sender.burst_left or -1 for sender in self._senders], []
        for index, number, tag in sorted(starts, key=lambda start: start[:2]):
            if not number or index >= max(ends):
                draws.append(tag)
            ends[number] = index + (max(pmt.to_long(tag.value), 1) if pmt.is_integer(tag.value) else 1)
            self._senders[number].bursty = True
        count = samples.shape[1]
        for sender, end in zip(self._senders, ends, strict=True):
            if used[sender.ports[0]]:
                # A pulse filter leaves the length in the tag too short, but ends its burst with zeros.
                over = end == count or (end < count and not samples[sender.ports, -1].any())
                sender.burst_left, sender.resting = max(end - count, 0), sender.bursty and over
        return draws
