"""From a receiver's jobs to its packets, in order, on as many cores as the work calls for."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from ..packets import Packet
from .buffering import BurstReceiver, Job
from .decoder_process import Decoded
from .decoders import Decoders

_MAX_BACKLOG = 64  # bursts found and not yet delivered, for each core at work


class Pipeline:
    """Calls `on_packet` for one packet at a time, on the caller's thread or its own.

    The first exception of a job or of `on_packet` goes to `on_error`, and no packet follows it.
    """

    def __init__(
        self, receiver: BurstReceiver, on_packet: Callable[[Packet], None], on_error: Callable[[Exception], None]
    ) -> None:
        self.decoders = Decoders(receiver)
        self._on_packet, self._on_error, self._has_failed = on_packet, on_error, False
        self._delivery = ThreadPoolExecutor(1, "mimoblind-delivery")
        self._backlog: deque[tuple[Future, int]] = deque()  # each batch, and its bursts

    @property
    def fill(self) -> float:
        """The share of the backlog's room that is taken."""
        return sum(bursts for future, bursts in self._backlog if not future.done()) / self._room()

    def submit(self, jobs: Iterator[Job], live: bool = False) -> int:
        """Take all the jobs. Wait for room or, if `live`, drop those that find none and return their number."""
        dropped = 0
        while batch := self.decoders.next_batch(jobs):
            while self._backlog and (self._backlog[0][0].done() or not (live or self._has_room(batch))):
                self._backlog.popleft()[0].result()
            if not self._has_room(batch):
                dropped += len(batch)
            elif (decoded := self.decoders.submit(batch, may_wait=not live)).done() and not (self._backlog or live):
                self._deliver(decoded)
            else:
                self._backlog.append((self._delivery.submit(self._deliver, decoded), len(batch)))
        return dropped

    def close(self) -> None:
        """Deliver what is left, and end the decoder processes. More jobs may follow."""
        while self._backlog:
            self._backlog.popleft()[0].result()
        self.decoders.close()

    def _room(self) -> int:
        return _MAX_BACKLOG * self.decoders.cores

    def _has_room(self, batch: list[Job]) -> bool:
        return sum(bursts for _, bursts in self._backlog) + len(batch) <= self._room()

    def _deliver(self, batch: "Future[Decoded]") -> None:
        if self._has_failed:
            return
        try:
            packets, _, error = batch.result()
            for packet in packets:
                self._on_packet(packet)
            if error is not None:
                raise error
        except Exception as error:
            self._has_failed = True
            self._on_error(error)
