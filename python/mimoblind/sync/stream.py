"""A radio's recent samples, addressed by position and by the radio's own time."""

import dataclasses
from collections import deque
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..packets import Packet
from ..receiving.buffering import BurstReceiver


class Excerpt(NamedTuple):
    first: int  # stream position
    samples: np.ndarray  # (antennas, time)


class TimedStream:
    """Positions count the samples delivered, as in a recording. Times hold since the latest gap."""

    def __init__(self, antennas: int, sample_rate: float) -> None:
        self.rate = Fraction(sample_rate)
        self.end = 0  # position after the newest sample
        self._nothing = np.empty((antennas, 0), dtype=np.complex64)
        self._pieces: deque[Excerpt] = deque()
        self._origin = 0, Fraction(0)  # a position and its time

    def restart(self, time: Fraction, rate: float) -> None:
        """Give the time of the next sample, at the start or after a gap, and the radio's exact rate."""
        self._origin, self.rate = (self.end, time), Fraction(rate)
        self._pieces.clear()

    def append(self, samples: np.ndarray) -> None:
        self._pieces.append(Excerpt(self.end, samples.copy()))
        self.end += samples.shape[1]

    def time_of(self, position: float) -> Fraction:
        return self._origin[1] + Fraction(position - self._origin[0]) / self.rate

    def position_of(self, time: Fraction) -> float:
        return self._origin[0] + float((time - self._origin[1]) * self.rate)

    def read(self, first: int, stop: int) -> Excerpt:
        """Return as much of the positions `first` to `stop` as is held."""
        first = max(first, self._pieces[0].first if self._pieces else self.end)
        parts = [samples[:, max(first - at, 0) : max(stop - at, 0)] for at, samples in self._pieces]
        return Excerpt(first, np.hstack([self._nothing, *parts]))

    def forget(self, before: int) -> None:
        while self._pieces and self._pieces[0].first + self._pieces[0].samples.shape[1] <= before:
            self._pieces.popleft()


def receive_excerpt(receiver: BurstReceiver, excerpt: Excerpt, more: bool = False) -> list[Packet]:
    """Return an excerpt's packets, placed in the whole stream. With `more`, the next excerpt continues it."""
    shift = excerpt.first - receiver.counts.samples
    packets = receiver.process(excerpt.samples) + ([] if more else receiver.flush())
    return [dataclasses.replace(packet, sample=packet.sample + shift) for packet in packets]
