"""The receiving face of every scheme: buffering that makes the result independent of how a stream is cut."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..link import Link
from ..packets import Packet

_PIECE = 1 << 16  # samples buffered at a time, however many the caller brings


class Read(NamedTuple):
    """A scan's request for `count` samples from stream position `start`."""

    start: int
    count: int  # type: ignore[assignment]


# Decodes one burst. It owns its samples and changes nothing shared, so any thread may run it.
Job = Callable[[], list[Packet]]
Scan = Generator[Read | Job, Any, None]


@dataclass
class Counts:
    """What a receiver has met so far."""

    samples: int = 0
    invalid_samples: int = 0  # NaN or infinite; they count as zero
    gaps: int = 0
    triggers: int = 0  # times the search crossed its threshold
    detections: int = 0  # triggers that a closer look took for a burst of this link


class BurstReceiver(ABC):
    """Takes samples in pieces of any size and returns packets, in bounded memory.

    A scheme writes `_scan` as a generator that walks along the stream. It yields a `Read` and is sent
    a fresh (inputs, count) complex64 array once those samples exist, or yields a `Job` for a burst it found.
    """

    # How far before the start of its latest Read a scan's next Read may start, in samples
    lookback = 0
    # Whether scan and jobs gain from running at once. If they make many short calls, two threads spend more on
    # handing the interpreter to and fro than they save, and should take turns.
    overlaps = False

    def __init__(self, link: Link) -> None:
        self.link = link
        self.counts = Counts()
        # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it hands them back
        # to the system after every burst, and a third of the time goes on page faults.
        np.empty(1 << 24, dtype=np.uint8)
        self._buffer: np.ndarray = np.empty((link.receiver_inputs, 0), dtype=np.complex64)
        self._storage = self._buffer  # the buffer is a view of it, since fresh memory is slow to touch
        self._start = 0  # stream position of the buffer's first column
        self._running: tuple[Scan, Read] | None = None

    @abstractmethod
    def _scan(self, start: int) -> Scan:
        """Search from stream position `start`, for ever."""

    @abstractmethod
    def prepare(self) -> None:
        """Run every compiled loop once, leaving the receiver's state as it is."""

    @property
    def settled(self) -> int:
        """The stream position before which no further burst can be found."""
        return self._start

    @property
    def lookahead(self) -> int:
        """The most samples after the end of a burst that `process` needs before it returns the burst's packets."""
        return self.lookback

    def sample_weights(self, read: Read) -> np.ndarray | None:
        return None

    def take_over(self, other: "BurstReceiver", start: int) -> None:
        """Go on with the stream of a receiver that has other settings, and search what it holds from `start` on."""
        self._start = min(max(start, other._start), other.counts.samples)
        self.counts, self._buffer, self._running = other.counts, other._buffer[:, self._start - other._start :], None

    def process(self, samples: ArrayLike) -> list[Packet]:
        """Take the next samples (inputs, n) and return the packets that they complete."""
        return _run(self.find(samples))

    def flush(self) -> list[Packet]:
        """End the stream and return its last packets. Further samples start a new search."""
        return _run(self.find_last())

    def gap(self) -> list[Packet]:
        """Note that samples were lost here. Return the packets before the gap, without one that it broke."""
        return _run(self.find_last(gap=True))

    def find(self, samples: ArrayLike) -> Generator[Job, None, None]:
        """The search half of `process`, for callers that decode on another thread. Iterate it to its end."""
        samples = np.atleast_2d(samples)
        if samples.ndim != 2 or len(samples) != len(self._buffer):
            raise InputError(
                f"the samples have shape {samples.shape}, but this link's receiver takes "
                f"({len(self._buffer)}, time). Give one row an antenna, or change receive_antennas."
            )
        for first in range(0, samples.shape[1], _PIECE):
            self._append(samples[:, first : first + _PIECE])
            yield from self._advance(ended=False)

    def find_last(self, gap: bool = False) -> Generator[Job, None, None]:
        """The search half of `flush` or, with `gap`, of `gap`."""
        self.counts.gaps += gap
        if self._running is not None:
            for job in self._advance(ended=True):
                yield partial(_only_good, job) if gap else job
        self._running = None
        self._buffer, self._start = self._buffer[:, :0], self.counts.samples

    def _append(self, samples: np.ndarray) -> None:
        kept, count = self._buffer.shape[1], samples.shape[1]
        if kept + count > self._storage.shape[1]:
            self._storage = np.empty((len(self._buffer), (kept + count) * 5 // 4), dtype=np.complex64)
        joined = self._storage[:, : kept + count]
        for row, old in zip(joined, self._buffer, strict=True):
            row[:kept] = old
        fresh = joined[:, kept:]
        with np.errstate(over="ignore", invalid="ignore"):
            fresh[...] = samples
            suspect = not all(np.isfinite(parts @ parts) for parts in fresh.view(np.float32))  # one quick pass
        if suspect:
            invalid = ~np.isfinite(fresh)
            self.counts.invalid_samples += int(invalid.any(axis=0).sum())
            fresh[invalid] = 0
        self._buffer = joined
        self.counts.samples += count

    def _advance(self, ended: bool) -> Generator[Job, None, None]:
        if self._running is None:
            scan = self._scan(self._start)
            request = next(scan)
        else:
            scan, request = self._running
        end = self.counts.samples
        while True:
            if not isinstance(request, Read):
                yield request
                request = next(scan)
            elif request.start + request.count <= end or (ended and request.start < end):
                request = scan.send(self._read(request))
            else:
                break
        self._running = scan, request
        spent = min(max(request.start - self.lookback - self._start, 0), self._buffer.shape[1])
        self._buffer, self._start = self._buffer[:, spent:], self._start + spent

    def _read(self, request: Read) -> np.ndarray:
        first = request.start - self._start
        present = self._buffer[:, max(first, 0) : max(first + request.count, 0)]
        if present.shape[1] == request.count:
            return present.copy()
        # Beyond the stream's ends the samples rest at their mean, since zeros would make DC a step.
        samples = np.zeros((len(present), request.count), dtype=np.complex64)
        if present.size:
            samples[...] = present.mean(axis=1, keepdims=True, dtype=np.complex128)
            samples[:, max(-first, 0) :][:, : present.shape[1]] = present
        return samples


def _run(jobs: Iterable[Job]) -> list[Packet]:
    return [packet for job in jobs for packet in job()]


def _only_good(job: Job) -> list[Packet]:
    return [packet for packet in job() if packet.crc_ok]
