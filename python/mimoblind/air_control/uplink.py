"""Selective repeat from one sensor, led by the collector: each order names the frame that is to be sent."""

from collections import Counter
from collections.abc import Callable

from .frames import MAX_WINDOW, Frame, Order


class UplinkSender:
    """Keeps each frame from the first order for it, or for a later one, until it is acknowledged."""

    def __init__(self, make_frame: Callable[[], Frame]) -> None:
        self._make_frame = make_frame
        self._frames: dict[int, Frame] = {}
        self._made = 0

    def frame_for(self, order: Order) -> Frame | None:
        """Return None for an order that no collector would give."""
        if order.acknowledged > self._made:
            return None
        self._frames = {number: frame for number, frame in self._frames.items() if number >= order.acknowledged}
        while self._made <= order.sequence:
            self._frames[self._made] = self._make_frame()
            self._made += 1
        return self._frames.get(order.sequence)


class UplinkReceiver:
    """Chooses the frames to ask for, and puts them in order. At most `window` are outstanding."""

    def __init__(self, window: int, backlog: int) -> None:
        self.acknowledged = 0  # the first frame that is missing
        self._window = min(window, MAX_WINDOW)
        self._next = 0  # the first that was never asked for
        self._announced = backlog  # the first that the sensor is not known to have
        self._early: dict[int, Frame] = {}
        self._missing: dict[int, int] = {}  # how often each has been asked for, in the order of their numbers
        self._under_way: Counter[int] = Counter()

    @property
    def is_busy(self) -> bool:
        """Whether a frame is known to be waiting for a turn."""
        return self._failed() is not None or self._next < min(self._announced, self.acknowledged + self._window)

    @property
    def is_outstanding(self) -> bool:
        """Whether the sensor has announced frames that have not all arrived."""
        return self.acknowledged < self._announced

    def ask(self, insist: bool = False) -> tuple[int, int]:
        """Return the frame for the next turn, and the number of this attempt at it, from 1.

        With `insist`, the oldest is asked for again before any new one, as befits a sensor that may be gone.
        """
        sequence = self._failed()
        if sequence is None:
            is_full = self._next >= self.acknowledged + self._window
            sequence = self.acknowledged if is_full or insist else self._next
        self._next = max(self._next, sequence + 1)
        self._missing[sequence] = self._missing.get(sequence, 0) + 1
        self._under_way[sequence] += 1
        return sequence, self._missing[sequence]

    def end_turn(self, sequence: int) -> None:
        self._under_way -= Counter([sequence])

    def is_missing(self, sequence: int) -> bool:
        return sequence in self._missing

    def add(self, sequence: int, frame: Frame) -> list[Frame]:
        """Take a missing frame, and return those that are now in order."""
        del self._missing[sequence]
        self._early[sequence] = frame
        self._announced = max(self._announced, sequence + 1 + frame.backlog)
        in_order = []
        while self.acknowledged in self._early:
            in_order.append(self._early.pop(self.acknowledged))
            self.acknowledged += 1
        return in_order

    def _failed(self) -> int | None:
        return next((sequence for sequence in self._missing if sequence not in self._under_way), None)
