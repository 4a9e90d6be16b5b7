"""A process that runs a receiver's jobs on another core. Threads cannot, since a job spends much of its time in Python.

Jobs and packets are pickled through the child's own pipes and memory, which nothing else can write to. A job's
reference to its receiver stands for the child's receiver of the same link.
"""

import mmap
import os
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
from ..platforms import memory_file, start_module
from ..schemes import make_receiver
from .buffering import BurstReceiver, Job
from .mailbox import SLOT_BYTES, SLOTS, Mailbox

SEATS = SLOTS  # batches that a process may be given at once
_SHARED_BYTES = 2 * SLOTS * SLOT_BYTES  # for requests and replies; only what they touch takes memory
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
    """Starts a child for the jobs of `receiver`. It takes up to SEATS batches at once, to keep it at work.

    The methods raise an exception if the child has ended, which it also does when a job fails.
    """

    def __init__(self, receiver: BurstReceiver) -> None:
        self._receiver = receiver
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        files = [] if (file := memory_file(_SHARED_BYTES)) is None else [file]
        try:
            memory = _mapped(files)
            self._process = start_module(__name__, *map(str, files), pass_fds=files, **pipes)
        finally:
            for file in files:
                os.close(file)
        assert self._process.stdin is not None and self._process.stdout is not None
        self._pipes = self._process.stdin, self._process.stdout
        self._requests, self._replies = _mailboxes(*self._pipes, memory)
        self._writing, self._turn = threading.Lock(), threading.Condition()
        self._written = self._read = 0  # messages
        self.cpu_seconds = 0.0  # of the child, up to its latest reply

    def wait_until_ready(self) -> None:
        """Wait while the child loads its receiver, which takes a second or two."""
        self.collect(self._send(self._receiver.link))

    def send(self, jobs: Sequence[Job]) -> int:
        """Return the number under which to `collect` what the jobs give."""
        return self._send((self._receiver.sounds, self._receiver.budget, jobs))

    def collect(self, number: int) -> Decoded:
        """Wait for a batch, and for other threads to collect those before it."""
        with self._turn:
            self._turn.wait_for(lambda: self._read == number)
            self._read += 1
            self._turn.notify_all()  # the others wake once this has been read
            decoded, self.cpu_seconds = self._replies.receive(lasting=True)
        return decoded

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in self._pipes:
            with suppress(OSError):
                pipe.close()

    def _send(self, request: Any) -> int:
        with self._writing:
            self._requests.send(request, {type(self._receiver): lambda _: (_own_receiver, ())})
            self._written += 1
            return self._written - 1


def _mapped(files: list[int]) -> memoryview:
    return memoryview(mmap.mmap(files[0], _SHARED_BYTES) if files else b"")


def _mailboxes(requests: IO[bytes], replies: IO[bytes], memory: memoryview) -> tuple[Mailbox, Mailbox]:
    return Mailbox(requests, memory[: len(memory) // 2]), Mailbox(replies, memory[len(memory) // 2 :])


def _own_receiver() -> BurstReceiver:
    return _receivers[0]


def serve() -> None:
    """Be the child, until the parent closes the pipe or ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = _mailboxes(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), _mapped([*map(int, sys.argv[1:])]))
    os.dup2(2, 1)  # nothing else may write among the replies
    _receivers.append(receiver := make_receiver(requests.receive(lasting=True)))
    threadpoolctl.threadpool_limits(1, "blas")
    decoded = Decoded([], 0.0)
    while decoded.error is None:  # the parent then meets the error itself
        replies.send((decoded, time.process_time()))
        receiver.sounds, receiver.budget, jobs = requests.receive(lasting=False)
        decoded = run_jobs(jobs)


if __name__ == "__main__":
    from . import decoder_process  # pickles name the module, and not this copy of it

    decoder_process.serve()
