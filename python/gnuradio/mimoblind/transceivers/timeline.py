"""The time that the transmitters of one flowgraph share, so that one with nothing to send holds nobody up.

A block that joins streams, be it the MIMO Channel or an Add, needs a sample from every input. So an idle transmitter
must send zeros, and exactly as many as keep its next burst level with the others'. Time here passes in rounds. The
first transmitter to have a packet opens one, and each other joins it with a packet of its own or, after a moment's
wait, sits it out in silence. When all are idle, one silent round pushes the last burst through the receiver. After it
no samples flow, so an idle flowgraph costs nothing and a file does not fill with zeros.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from mimoblind import Link

PATIENCE = 0.05  # seconds within which packets at different transmitters count as simultaneous
_PARTNER_PATIENCE = 0.5  # for a sensor that shares the others' data and has not missed the last round


@dataclass(eq=False)
class _Round:
    end: int  # position after its longest burst and that burst's gap
    silent: bool = False
    opened: float = field(default_factory=time.monotonic)
    counts: dict[Link, int] = field(default_factory=dict)  # for common data: the next sequence number after it
    following: "_Round | None" = None


class Timeline:
    """Positions count samples from the start of the flowgraph."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.seats: list[Seat] = []
        self.end = 0  # the furthest position of any transmitter
        self.origin = 0  # where the streams begin; below 0 after a restart, as positions go on from the old end
        self.resume_positions: list[int] = []  # of the transmitters that were on the air before a restart
        self.latest = _Round(0, silent=True)
        self.resumed = False  # some transmitter was on the air before unlock()

    def open_round(self, end: int, silent: bool = False) -> None:
        self.latest.following = _Round(end, silent)
        self.latest = self.latest.following


class Seat:
    """One transmitter's place on a timeline. `has_packets` says whether it has any to send."""

    def __init__(self, link: Link, has_packets: Callable[[], bool]) -> None:
        self.position = 0  # of its next sample
        self.count = 0  # its next sequence number; with common data it follows the others' through missed rounds
        self._link, self._has_packets = link, has_packets
        self._timeline = Timeline()
        self._round = self._timeline.latest  # the last that it has passed
        self._missed = False
        self._on_air = False
        self._in_step = False
        self._written = 0  # its position at the last stop, less what had not gone out

    def sit(self, timeline: Timeline, queued: int, in_step: bool) -> None:
        """Join a starting flowgraph with `queued` samples still to go out. Only a seat `in_step` sends silence."""
        with timeline.lock:
            self.position = self.position - self._timeline.end if self._on_air else 0
            self._timeline, self._round = timeline, timeline.latest
            self._written, self._in_step = self.position - queued, in_step
            timeline.seats.append(self)
            if self._on_air:
                timeline.resumed, timeline.latest.silent = True, False
                self._note_count(timeline.latest)
            if self._on_air and in_step:
                timeline.origin = min(timeline.origin, self._written)
                timeline.resume_positions.append(self.position)

    def rejoin(self) -> int:
        """Return how many zeros must go out first, once all have sat down.

        A restart drops what was in the buffers, which is more of one transmitter's samples than of another's.
        """
        timeline = self._timeline
        if not self._on_air and timeline.resume_positions:  # it is new, and starts level with the furthest
            self.position = self._written = max(timeline.resume_positions)
        return self._written - timeline.origin if self._in_step else 0

    def leave(self) -> None:
        """Take no further part, as when the packets have run out."""
        with self._timeline.lock:
            if self in self._timeline.seats:
                self._timeline.seats.remove(self)
            self._round = _Round(0)  # so that the rounds to come can be freed

    def next_count(self) -> int:
        """Return the sequence number for the next burst."""
        if not self._on_air:
            self._follow_count(self._round)
        return self.count

    def send(self, length: int, gap: int, fills: bool) -> int:
        """Place a burst of `length` samples and its gap. Return how many zeros must go before it.

        Without `fills` the transmitter never sends silence for the others' sake.
        """
        timeline = self._timeline
        with timeline.lock:
            start = self.position if self._on_air or timeline.resumed else self.position + gap
            while (following := self._round.following) is not None and following.silent:
                self._round, start = following, max(start, following.end) if fills else start
            if self._round.following is None:
                timeline.open_round(start)
            assert self._round.following is not None
            self._round, self._missed = self._round.following, False
            silence = start - self.position
            self.count += 1
            self._move_to(start + length + gap)
            self._round.end = max(self._round.end, self.position)
            self._note_count(self._round)
            return silence

    def idle(self, tail: Callable[[], int]) -> int:
        """Return how many zeros to send now, having no packet. `tail()` zeros follow the last burst of all."""
        timeline, before = self._timeline, self.position
        with timeline.lock:
            while self.position == before:
                last, following = self._round, self._round.following
                if following is not None and (following.silent or _age(following) > self._patience(following)):
                    self._round, self._missed = following, self._missed or not following.silent
                    self._follow_count(following)
                    self._move_to(following.end)
                elif following is not None:
                    break
                elif self.position < timeline.end:  # another's burst or gap was longer
                    self._move_to(timeline.end)
                elif not last.silent and _age(last) > PATIENCE and not any(s._has_packets() for s in timeline.seats):
                    timeline.open_round(timeline.end + tail(), silent=True)
                else:
                    break
        return self.position - before

    def pass_idle_rounds(self) -> None:
        """Keep up with the rounds without sending silence."""
        with self._timeline.lock:
            while (following := self._round.following) is not None and _age(following) > _PARTNER_PATIENCE:
                self._round = following
                self._follow_count(following)

    def _patience(self, round_: _Round) -> float:
        return _PARTNER_PATIENCE if self._link in round_.counts and not self._missed else PATIENCE

    def _move_to(self, position: int) -> None:
        if position > self.position:
            self.position, self._on_air = position, True
            self._timeline.end = max(self._timeline.end, position)

    def _note_count(self, round_: _Round) -> None:
        if self._link.common_data:
            round_.counts[self._link] = max(round_.counts.get(self._link, 0), self.count)

    def _follow_count(self, round_: _Round) -> None:
        self.count = max(self.count, round_.counts.get(self._link, 0))


def _age(round_: _Round) -> float:
    return time.monotonic() - round_.opened
