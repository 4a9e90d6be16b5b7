"""The receiving face of every scheme: buffering that makes the result independent of how a stream is cut."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..link import Link
from ..packets import Packet
from ..plugins.registry import SCHEMES
from ..preparation import is_on_demand
from .ahead import ahead
from .effort import within
from .front_end import Conditioned, Conditioner, Interferer
from .front_end.queue import SampleQueue, WeightQueue
from .soft_symbols import SoftSymbols
from .spreading import Spreading

BATCH = 32  # most bursts that are found and then decoded together, which keeps each kind of work in the cache
_PIECE = 1 << 17  # samples buffered at a time, however many the caller brings; half as many of a large array
_PIECES_AHEAD = 2  # that another thread may have taken through the front end
_ROOM = 1 << 15  # samples before each of those, for what the search still holds


class Read(NamedTuple):
    """A scan's request for `count` samples from stream position `start`."""

    start: int
    count: int  # type: ignore[assignment]


class Peek(Read):
    """A Read that saves the copy. Its rows may lie apart, must not be changed, and last only until the next yield."""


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
    The samples have been through the front end, unless the link turns that off.
    """

    # How far before the start of its latest Read a scan's next Read may start, in samples
    lookback = 0
    # Whether scan and jobs gain from running at once. If they make many short calls, two threads spend more on
    # handing the interpreter to and fro than they save, and should take turns.
    overlaps = False
    # Seconds per job, below which the journey to another process costs more than it saves
    worth_sending = 2.5e-4
    # False for a receiver that has work to do before the front end, and so runs `front_end` itself
    conditions_input = True

    def __init__(self, link: Link) -> None:
        self.link = link
        self.counts = Counts()
        self.sounds = link.sounding  # a job reads this when it runs, so a caller that is behind can spare the work
        self.budget = math.inf  # likewise: seconds per burst, after which its thorough passes end
        # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it hands them back
        # to the system after every burst, and a third of the time goes on page faults.
        np.empty(1 << 24, dtype=np.uint8)
        self.front_end = Conditioner.for_link(link) if link.front_end and link.bandwidth else None
        self._conditioner = self.front_end if self.conditions_input else None
        if not is_on_demand():
            (SampleQueue if self.front_end is None else Conditioner).prepare()
        self._held, self._weights = SampleQueue(link.receiver_inputs), WeightQueue()
        self._running: tuple[Scan, Read] | None = None

    @abstractmethod
    def _scan(self, start: int) -> Scan:
        """Search from stream position `start`, for ever."""

    @abstractmethod
    def prepare(self) -> None:
        """Run every compiled loop once, leaving the receiver's state as it is."""

    def burst_formats(self, sequence: int) -> list[tuple[Spreading, SoftSymbols]]:
        """Return how each transmitter lays out a packet of the full size, with a new decoder for it.

        Studies make their known-channel curve from these. A scheme that returns none has no such curve.
        """
        return []

    @property
    def is_portable(self) -> bool:
        """Whether its jobs can be pickled and run in another process. A plug-in might not be found there."""
        is_ours = type(self).__module__.startswith("mimoblind.") and self.link.scheme in SCHEMES
        return is_ours and self.link.estimator.is_built_in

    @property
    def settled(self) -> int:
        """The stream position before which no further burst can be found."""
        return self._held.start

    @property
    def lookahead(self) -> int:
        """The most samples after the end of a burst that `process` needs before it returns the burst's packets."""
        return self.lookback + (0 if self.front_end is None else self.front_end.latency)

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What the front end has found so far. Any thread may read this."""
        return () if self.front_end is None else self.front_end.interferers

    def sample_weights(self, read: Read) -> np.ndarray | None:
        """Return the weights (count,) float32 of a Read that has just been answered, or None if all are 1.

        A sample of weight 1 can be trusted, and one of weight 0 was erased.
        """
        return self._weights.read(read.start, read.count)

    def take_over(self, other: "BurstReceiver", start: int) -> None:
        """Go on with the stream of a receiver that has other settings, and search what it holds from `start` on."""
        self.counts, self._held, self._weights, self._running = other.counts, other._held, other._weights, None
        ours, theirs = self._conditioner, other._conditioner
        if ours is not None and theirs is not None and ours.settings == theirs.settings:
            self.front_end = self._conditioner = theirs
        else:
            if theirs is not None:
                self._keep(theirs.flush())
            if self.front_end is not None:
                self.front_end.restart(self.counts.samples)
                if other.front_end is not None:
                    self.front_end.keep_findings_of(other.front_end)
        self._held.forget(start)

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
        for piece in self._cut(samples):
            self._append(piece)
            yield from self._advance(ended=False)

    def find_in_turn(self, stream: Iterable[ArrayLike]) -> Generator[Job, None, None]:
        """`find` for each array of a `stream` without gaps. If this receiver `overlaps`, another thread fetches the
        next ones meanwhile, and takes them through the front end."""
        if (conditioner := self._conditioner) is None or not self.overlaps:
            for samples in stream:
                yield from self.find(samples)
            return
        pieces = (piece for samples in stream for piece in self._cut(samples))
        with closing(ahead((conditioner.process_apart(piece, _ROOM) for piece in pieces), _PIECES_AHEAD)) as intakes:
            for intake in intakes:
                for first, weights in intake.treated:
                    self._weights.add(self._held.end + first, weights)
                self._held.adopt(intake.storage, _ROOM)
                self.counts.samples += intake.taken
                self.counts.invalid_samples += intake.invalid
                yield from self._advance(ended=False)

    def find_last(self, gap: bool = False) -> Generator[Job, None, None]:
        """The search half of `flush` or, with `gap`, of `gap`."""
        self.counts.gaps += gap
        if self._conditioner is not None:
            self._keep(self._conditioner.flush())
            self._conditioner.restart(self.counts.samples)
        if self._running is not None:
            for job in self._advance(ended=True):
                yield partial(_only_good, job) if gap else job
        self._running = None
        self._held.restart(self.counts.samples)
        self._weights = WeightQueue()

    def _cut(self, samples: ArrayLike) -> list[np.ndarray]:
        samples = np.atleast_2d(samples)
        if samples.ndim != 2 or len(samples) != self.link.receiver_inputs:
            raise InputError(
                f"the samples have shape {samples.shape}, but this link's receiver takes "
                f"({self.link.receiver_inputs}, time). Give one row per antenna, or change receive_antennas."
            )
        piece = _PIECE if len(samples) <= 4 else _PIECE // 2
        return [samples[:, first : first + piece] for first in range(0, samples.shape[1], piece)]

    def _append(self, samples: np.ndarray) -> None:
        if self._conditioner is None:
            self.counts.invalid_samples += self._held.append_finite(samples)
        else:
            before = self._conditioner.invalid_samples
            self._conditioner.process_into(samples, self._held, self._weights)
            self.counts.invalid_samples += self._conditioner.invalid_samples - before
        self.counts.samples += samples.shape[1]

    def _keep(self, conditioned: Conditioned) -> None:
        if len(conditioned.weights):
            self._weights.add(self._held.end, conditioned.weights)
            self._held.append(conditioned.samples)

    def _advance(self, ended: bool) -> Generator[Job, None, None]:
        if self._running is None:
            scan = self._scan(self._held.start)
            request = next(scan)
        else:
            scan, request = self._running
        end = self._held.end
        while True:
            if not isinstance(request, Read):
                yield partial(self._on_budget, request)
                request = next(scan)
            elif request.start + request.count <= end or (ended and request.start < end):
                request = within(self.budget, scan.send, self._read(request))
            else:
                break
        self._running = scan, request
        self._held.forget(request.start - self.lookback)
        self._weights.forget(self._held.start)

    def _on_budget(self, job: Job) -> list[Packet]:
        return within(self.budget, job)

    def _read(self, request: Read) -> np.ndarray:
        first = request.start - self._held.start
        if 0 <= first <= self._held.samples.shape[1] - request.count:
            present = self._held.samples[:, first : first + request.count]
            return present if isinstance(request, Peek) else present.copy()
        present = self._held.samples[:, max(first, 0) : max(first + request.count, 0)]
        # Beyond the stream's ends the samples rest at their mean, since zeros would make DC a step.
        samples = np.zeros((len(present), request.count), dtype=np.complex64)
        if present.size:
            samples[...] = present.mean(axis=1, keepdims=True, dtype=np.complex128)
            samples[:, max(-first, 0) :][:, : present.shape[1]] = present
        return samples


def _run(jobs: Iterable[Job]) -> list[Packet]:
    packets, jobs = [], iter(jobs)
    while batch := list(islice(jobs, BATCH)):
        for job in batch:
            packets += job()
    return packets


def _only_good(job: Job) -> list[Packet]:
    return [packet for packet in job() if packet.crc_ok]
