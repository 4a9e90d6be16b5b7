"""A process that runs a receiver's jobs on another core. Threads cannot, since a job spends much of its time in Python.

Jobs and packets are pickled through the child's own pipes, which nothing else can write to. A job's reference to its
receiver stands for the child's receiver of the same link.
"""

import copyreg
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import IO, Any, NamedTuple

import numpy as np
import threadpoolctl

from ..packets import Packet
from ..platforms import start_module, widen_pipe, write_parts
from ..schemes import make_receiver
from .buffering import BurstReceiver, Job

_LARGE, _MOST_ARRAYS = 1 << 14, 500  # bytes from which an array travels beside the pickle, and how many may
_ALIGNMENT = 8  # bytes; an array that is misaligned would make a kernel compile again
_receivers: list[BurstReceiver] = []  # in the child, its one receiver


class Decoded(NamedTuple):
    """What some jobs gave."""

    packets: list[Packet]
    seconds: float  # of CPU time
    error: Exception | None = None  # of the job after these packets


def run_jobs(jobs: Sequence[Job]) -> Decoded:
    """Run jobs on this thread. One that fails does not cost the packets before it."""
    packets, began = [], time.thread_time()
    try:
        for job in jobs:
            packets += job()
    except Exception as error:
        return Decoded(packets, time.thread_time() - began, error)
    return Decoded(packets, time.thread_time() - began)


class DecoderProcess:
    """Starts a child for the jobs of `receiver`. Two threads may call `run` at once, so that it never waits for work.

    The methods raise OSError if the child has ended, which it also does when a job fails.
    """

    def __init__(self, receiver: BurstReceiver) -> None:
        self._receiver = receiver
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = start_module(__name__, **pipes)
        assert self._process.stdin is not None and self._process.stdout is not None
        self._requests, self._replies = self._process.stdin, self._process.stdout
        widen_pipe(self._requests)
        widen_pipe(self._replies)
        self._writing, self._turn = threading.Lock(), threading.Condition()
        self._written = self._read = 0  # messages
        self.cpu_seconds = 0.0  # of the child, up to its latest reply

    def wait_until_ready(self) -> None:
        """Wait while the child loads its receiver, which takes a second or two."""
        self._ask(self._receiver.link)

    def run(self, jobs: Sequence[Job]) -> Decoded:
        return self._ask((self._receiver.sounds, self._receiver.budget, jobs))

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _ask(self, request: Any) -> Any:
        parts = _pickled(request, {type(self._receiver): lambda _: (_own_receiver, ())})
        try:
            with self._writing:
                write_parts(self._requests, parts)
                number, self._written = self._written, self._written + 1
            with self._turn:
                self._turn.wait_for(lambda: self._read == number)
                self._read += 1
                self._turn.notify_all()  # the others wake once this has been read
                reply, self.cpu_seconds = _receive(self._replies)
                return reply
        except (EOFError, ValueError):  # the second, once `stop` has closed the pipes
            raise OSError("a decoder process has ended") from None


def _pickled(message: Any, reducers: dict[type, Any] | None = None) -> list[memoryview]:
    """Return the parts of a message: their sizes, the pickle, and the large arrays as they lie in memory."""
    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if (raw := buffer.raw()).nbytes < _LARGE or raw.nbytes % _ALIGNMENT or len(arrays) == _MOST_ARRAYS:
            return True
        arrays.append(raw)
        return False

    pickler = pickle.Pickler(text := io.BytesIO(), 5, buffer_callback=stays_inside)
    pickler.dispatch_table = copyreg.dispatch_table | (reducers or {})
    pickler.dump(message)
    text.write(bytes(-text.tell() % _ALIGNMENT))
    parts = [text.getbuffer(), *arrays]
    sizes = np.array([len(parts), *map(len, parts)], dtype=np.int64)
    return [memoryview(sizes.tobytes()), *parts]


def _receive(pipe: IO[bytes]) -> Any:
    sizes = _read(pipe, 8 * int(_read(pipe, 8).view(np.int64)[0])).view(np.int64)
    whole, edges = _read(pipe, int(sizes.sum())).data, [0, *accumulate(sizes.tolist())]
    text, *arrays = (whole[first:stop] for first, stop in pairwise(edges))
    return pickle.loads(text, buffers=arrays)


def _read(pipe: IO[bytes], size: int) -> np.ndarray:
    if pipe.readinto((data := np.empty(size, np.uint8)).data) < size:  # type: ignore[attr-defined]
        raise EOFError
    return data


def _own_receiver() -> BurstReceiver:
    return _receivers[0]


def serve() -> None:
    """Be the child, until the parent closes the pipe or ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing else may write among the replies
    _receivers.append(receiver := make_receiver(_receive(requests)))
    threadpoolctl.threadpool_limits(1, "blas")
    decoded = Decoded([], 0.0)
    while decoded.error is None:  # the parent then meets the error itself
        write_parts(replies, _pickled((decoded, time.process_time())))
        receiver.sounds, receiver.budget, jobs = _receive(requests)
        decoded = run_jobs(jobs)


if __name__ == "__main__":
    from . import decoder_process  # pickles name the module, and not this copy of it

    decoder_process.serve()
