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
from typing import IO, Any, NamedTuple

import threadpoolctl

from ..packets import Packet
from ..platforms import start_module, widen_pipe
from ..schemes import make_receiver
from .buffering import BurstReceiver, Job

_SIZE_BYTES = 8  # before each message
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
        self._reducers = copyreg.dispatch_table | {type(receiver): lambda _: (_own_receiver, ())}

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
        pickler = pickle.Pickler(message := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = self._reducers
        pickler.dump(request)
        try:
            with self._writing:
                _send(self._requests, message.getbuffer())
                number, self._written = self._written, self._written + 1
            with self._turn:
                self._turn.wait_for(lambda: self._read == number)
                self._read += 1
                self._turn.notify_all()  # the others wake once this has been read
                return _receive(self._replies)
        except (EOFError, ValueError):  # the second, once `stop` has closed the pipes
            raise OSError("a decoder process has ended") from None


def _send(pipe: IO[bytes], message: bytes | memoryview) -> None:
    pipe.write(len(message).to_bytes(_SIZE_BYTES, "little"))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    size = int.from_bytes(pipe.read(_SIZE_BYTES), "little")
    if len(message := pipe.read(size)) < max(size, 1):
        raise EOFError
    return pickle.loads(message)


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
        _send(replies, pickle.dumps(decoded, pickle.HIGHEST_PROTOCOL))
        receiver.sounds, receiver.budget, jobs = _receive(requests)
        decoded = run_jobs(jobs)


if __name__ == "__main__":
    from . import decoder_process  # pickles name the module, and not this copy of it

    decoder_process.serve()
