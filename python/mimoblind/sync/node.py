"""What a sensor and the collector share: acting at fixed places in a radio's stream, and timing bursts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..link import Link
from ..phy.interpolation import interpolate
from .beacon import COLLECTOR, beacon_burst
from .schedule import Slots
from .stream import TimedStream
from .timebase import Timebase

PADDING = 200  # zeros at both ends of a burst, which the radio sends while it settles
LEAST_NOTICE = 0.002  # seconds that a burst needs to reach the radio
_TICK = 0.0025  # seconds
_HASTE = 10  # seconds for which the thorough passes are kept short, after a node has fallen behind


@dataclass
class Health:
    """What has gone wrong at one radio."""

    overflows: int = 0  # gaps in the received stream
    underflows: int = 0  # the radio ran out of samples within a burst
    late: int = 0  # bursts that the radio got after their time
    missed: int = 0  # slots for which this computer was too late to try
    lost_beacons: int = 0

    def __str__(self) -> str:
        counts = [(count, name.replace("_", " ")) for name, count in vars(self).items() if count]
        return ", ".join(f"{count} {name.rstrip('s') if count == 1 else name}" for count, name in counts) or "none"


class TimedBurst(NamedTuple):
    time: Fraction  # of the first sample, on the radio's clock
    samples: np.ndarray  # (antennas, time), padded


class Node(ABC):
    """Takes a radio's samples in pieces of any size, with the same result, and returns the bursts to send."""

    schedule: Slots | None

    def __init__(self, link: Link, antennas: int, frequency: float) -> None:
        if not 0 < frequency < 1e12:
            raise InputError(f"frequency = {frequency!r} is not allowed. Give the radio's centre frequency in Hz.")
        self.link, self.frequency = link, float(frequency)
        self.health = Health()
        self.finished = False
        self._stream = TimedStream(antennas, link.sample_rate)
        self._timebase = Timebase()
        self._tick_samples = max(round(_TICK * link.sample_rate), 16)
        self._now = 0  # stream position of the latest tick
        self._bursts: list[TimedBurst] = []
        self._next_slot = 0
        self._hasty_until, self._late = Fraction(-1), 0

    @property
    def time(self) -> Fraction:
        """The radio's time at the end of the samples so far. Its true time can only be later."""
        return self._stream.time_of(self._stream.end)

    def set_time(self, time: Fraction, rate: float) -> None:
        """Give the radio's time of the next sample and its exact rate: at the start, and after each overflow."""
        if self._stream.end:
            if time < self.time:
                raise InputError("the radio's clock was set back while it ran. Set its time once, before starting.")
            self.health.overflows += 1
            self._now = self._stream.end
            self._before_gap()
        self._stream.restart(time, rate)
        self._timebase.note_gap(self._now)

    def feed(self, samples: np.ndarray) -> list[TimedBurst]:
        """Take the next samples (antennas, n)."""
        if not self.finished:
            self._stream.append(samples)
        while self._now + self._tick_samples <= self._stream.end and not self.finished:
            self._now += self._tick_samples
            self._tick(self._stream.time_of(self._now))
        bursts, self._bursts = self._bursts, []
        return bursts

    def close(self) -> None:  # noqa: B027
        """Close any sockets."""

    def reopen(self) -> None:  # noqa: B027
        """Open them again. To the other end this is a restart."""

    @abstractmethod
    def _tick(self, now: Fraction) -> None:
        """Act on the stream up to position `_now`, whose time is `now`."""

    def _before_gap(self) -> None:  # noqa: B027
        """Use what is held of the stream, which is about to be dropped."""

    def _slots_to_plan(self, slots: Slots, now: Fraction) -> Iterator[int]:
        """Yield each slot once, a lead before its time. Those that are too near are counted as missed."""
        lead, shared = Fraction(slots.lead), self._timebase.shared_time(now)
        earliest = slots.slot_after(shared + lead / 2)
        if self._next_slot and self._timebase.locked:
            self.health.missed += max(earliest - self._next_slot, 0)
        self._next_slot = max(self._next_slot, earliest)
        while slots.time_of(self._next_slot) <= shared + lead:
            yield self._next_slot
            self._next_slot += 1

    def _decoding_budget(self, slots: Slots) -> float | None:
        """Return the seconds that a burst may take, or None if it must be skipped to catch up with the radio."""
        behind = (self._stream.end - self._now) / (slots.lead * slots.sample_rate)  # in leads
        if behind > 1 / 4 or self.health.late > self._late:
            self._hasty_until, self._late = self.time + _HASTE, self.health.late
        if behind > 1 / 2:
            return None
        return min(slots.slot_seconds, slots.lead) / 5 if self.time < self._hasty_until else math.inf

    def _rehearse(self) -> None:
        """Run the compiled loops of sending, so that none loads while samples flow."""
        self._send(beacon_burst(COLLECTOR, 0), Fraction(1))
        self._bursts.clear()

    def _send(self, burst: np.ndarray, start: Fraction, offset_hz: float = 0.0) -> None:
        """Queue a burst to begin at the radio's time `start`, at the shared sample rate and `offset_hz` higher."""
        rate = self._stream.rate
        first = math.floor(start * rate) - PADDING
        elapsed = np.arange(burst.shape[1] + 2 * PADDING) - float(start * rate - first)
        samples = np.array([interpolate(row, elapsed / (1 + self._timebase.error)) for row in burst])
        if offset_hz:
            samples *= np.exp(2j * np.pi * offset_hz / float(rate) * elapsed).astype(np.complex64)
        samples /= np.maximum(np.abs(samples) / 0.999, 1)  # peaks between the old samples can be higher
        self._bursts.append(TimedBurst(first / rate, samples))
