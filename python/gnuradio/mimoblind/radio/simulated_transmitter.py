"""What a simulated radio's FPGA does with the bursts that it is given. Times are counts of its samples."""

import math
from collections import deque

import numpy as np

_PACKET_SAMPLES = 2040
_FIFO_SAMPLES = 56_000  # in a B210 and UHD's USB buffers


class TransmitChain:
    """Sends or drops bursts in order, and makes UHD's reports of them."""

    def __init__(self, drops_whole_bursts: bool) -> None:
        self._drops_whole_bursts = drops_whole_bursts  # the underflow policy next_burst
        self._given: deque[tuple[float | None, np.ndarray]] = deque()  # start, and samples (channels, time)
        self._queued: deque[tuple[float, int]] = deque()  # end and length of the bursts not yet over
        self._reports: deque[tuple[float, str]] = deque()  # when, and UHD's event code
        self._free = -math.inf  # the end of the latest burst

    def has_room(self, start: float | None, horizon: float) -> bool:
        """Return whether a burst may be given. One that starts before `horizon` would have found room in time."""
        return start is None or start <= horizon or sum(length for _, length in list(self._queued)) < _FIFO_SAMPLES

    def give(self, start: float | None, samples: np.ndarray) -> None:
        """Take a burst for a time, or for at once."""
        self._queued.append(((start or 0) + samples.shape[1], samples.shape[1]))
        self._given.append((start, samples))

    def bursts_for_the_air(self, now: float) -> list[tuple[float, np.ndarray]]:
        """Return what remains to be sent of the bursts given so far. Each packet of a late one is reported."""
        bursts = []
        for _ in range(len(self._given)):
            start, samples = self._given.popleft()
            reached = max(now, self._free)
            if start is None:
                start = reached
            elif start <= reached:
                missed = samples.shape[1] if self._drops_whole_bursts else min(reached - start, samples.shape[1] - 1)
                packets = int(missed // _PACKET_SAMPLES) + 1
                self._reports += [(reached, "time_error")] * (1 if self._drops_whole_bursts else packets)
                start, samples = start + packets * _PACKET_SAMPLES, samples[:, packets * _PACKET_SAMPLES :]
            if samples.size:
                self._free = start + samples.shape[1]
                self._reports.append((self._free, "burst_ack"))
                bursts.append((start, samples))
        return bursts

    def advance(self, now: float) -> list[tuple[float, str]]:
        """Let the time reach `now`, and return the reports that have fallen due."""
        while self._queued and self._queued[0][0] <= now:
            self._queued.popleft()
        return [self._reports.popleft() for _ in range(sum(when <= now for when, _ in self._reports))]
