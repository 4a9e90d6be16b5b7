"""Decoding a whole recording without a flowgraph, whose buffers and threads would cost a third of the speed."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from itertools import groupby

from ..packets import Packet
from ..platforms import limit_blas_threads
from ..receiving.ahead import ahead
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
            pieces = ahead(recording.pieces(), _PIECES_AHEAD) if recording.piped else recording.pieces()
            while not stopped.is_set() and (piece := next(pieces, None)) is not None:
                yield piece
        except Exception as error:  # the bursts before it are still decoded
            fail(error)

    def decode() -> None:
        with closing(Pipeline(receiver, deliver, fail)) as pipeline, closing(read()) as pieces:
            if recording.piped:  # its next burst may be long in coming
                for piece in pieces:
                    pipeline.submit(_pipe_jobs(receiver, piece))
            else:  # its bursts wait for a full batch, which is quicker
                with closing(_file_jobs(receiver, pieces)) as jobs:
                    pipeline.submit(jobs)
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


def _pipe_jobs(receiver: BurstReceiver, piece: Piece) -> Iterator[Job]:
    if piece.lost:
        yield from receiver.find_last(gap=True)
    yield from receiver.find(piece.samples)


def _file_jobs(receiver: BurstReceiver, pieces: Iterable[Piece]) -> Generator[Job, None, None]:
    gaps = 0

    def gaps_before(piece: Piece) -> int:
        nonlocal gaps
        gaps += piece.lost != 0
        return gaps

    for follows_a_gap, unbroken in groupby(pieces, gaps_before):
        if follows_a_gap:
            yield from receiver.find_last(gap=True)
        yield from receiver.find_in_turn(piece.samples for piece in unbroken)
