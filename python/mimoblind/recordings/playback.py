"""Decoding a whole recording without a flowgraph, whose buffers and threads would cost a third of the speed."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing

from ..packets import Packet
from ..platforms import limit_blas_threads
from ..receiving.buffering import BurstReceiver, Job
from ..receiving.pipeline import Pipeline
from .recording import Piece, Recording

_TICK_SECONDS = 0.1
_PIECES_AHEAD = 6  # of a pipe, whose writer may be a radio that cannot wait while a weak burst is decoded


def decode_recording(
    recording: Recording, receiver: BurstReceiver, on_packet: Callable[[Packet], None], tick: Callable[[], None]
) -> None:
    """Give `on_packet` every packet, in order. The work is done on other threads, while this one calls `tick`.

    So Ctrl-C never lands within a packet: the bursts found until then are delivered, and then it is raised.
    A second Ctrl-C drops them.
    """
    stopped, abandoned, delivering = threading.Event(), threading.Event(), threading.Lock()
    errors: list[Exception] = []

    def deliver(packet: Packet) -> None:
        with delivering:
            if not abandoned.is_set():
                on_packet(packet)

    def fail(error: Exception) -> None:
        errors.append(error)
        stopped.set()

    def read() -> Generator[Piece, None, None]:
        try:
            pieces = _read_ahead(recording.pieces()) if recording.piped else recording.pieces()
            while not stopped.is_set() and (piece := next(pieces, None)) is not None:
                yield piece
        except Exception as error:  # the bursts before it are still decoded
            fail(error)

    def decode() -> None:
        with closing(Pipeline(receiver, deliver, fail)) as pipeline, closing(read()) as pieces:
            # A file's bursts wait for a full batch, which is quicker. A pipe's next burst may be long in coming.
            for some in ([piece] for piece in pieces) if recording.piped else [pieces]:
                pipeline.submit(_jobs(receiver, some))
            if not stopped.is_set():
                pipeline.submit(receiver.find_last())

    limit_blas_threads()
    try:
        with ThreadPoolExecutor(1, "mimoblind-search") as thread:
            try:
                work = thread.submit(decode)
                while wait([work], _TICK_SECONDS).not_done:
                    tick()
            finally:
                stopped.set()
    finally:
        with delivering:
            abandoned.set()
    if errors:
        raise errors[0]
    work.result()


def _jobs(receiver: BurstReceiver, pieces: Iterable[Piece]) -> Iterator[Job]:
    for piece in pieces:
        if piece.lost:
            yield from receiver.find_last(gap=True)
        yield from receiver.find(piece.samples)


def _read_ahead(pieces: Iterator[Piece]) -> Iterator[Piece]:
    reader = ThreadPoolExecutor(1, "mimoblind-reader")
    try:
        coming = deque(reader.submit(next, pieces, None) for _ in range(_PIECES_AHEAD))
        while (piece := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, pieces, None))
            yield piece
    finally:
        reader.shutdown(cancel_futures=True)
