"""Where a receiver's jobs run: in this process and, once that has been busy a while, on the other cores."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import Any, TypeVar

from ..platforms import usable_cores
from ..preparation import is_on_demand
from .buffering import BATCH, BurstReceiver, Job
from .decoder_process import SEATS, Decoded, DecoderProcess, run_jobs

Result = TypeVar("Result")

MAX_PROCESSES = 7  # beside this one, whose search could not feed more
_BATCH_SECONDS = 0.025  # of decoding, about; a slow burst goes alone, so that the cores share the work evenly
_QUEUE = 8  # batches of a live receiver that wait for a process, before the search must share its core with them
_WATCH_SECONDS, _WATCH_BURSTS = 0.25, 16  # least over which the load is judged
_BUSY, _DECODING = 0.7, 0.2  # shares of a core for search and jobs, and for jobs alone, that call for a process


class Decoders:
    """Takes one receiver's jobs in batches. The packets are the same wherever a job runs.

    If a process fails, this one decodes its bursts, and no other is started.
    """

    def __init__(self, receiver: BurstReceiver) -> None:
        self._receiver = receiver
        self._may_start = min(usable_cores() - 1, MAX_PROCESSES) * (receiver.is_portable and not is_on_demand())
        self._threads = ThreadPoolExecutor(1 + SEATS * MAX_PROCESSES, "mimoblind-batch")  # these only wait
        # One thread places a live receiver's batches. If each waited by itself, every change would wake them all.
        self._placer = ThreadPoolExecutor(1, "mimoblind-placer")
        # One thread runs a live receiver's jobs here, since glibc keeps each thread's peak of memory for that thread.
        self._decoder = ThreadPoolExecutor(1, "mimoblind-decoder")
        self._turn: AbstractContextManager = nullcontext() if receiver.overlaps else threading.Lock()
        self._processes: list[DecoderProcess] = []
        self._is_starting = False
        self.grown_at: float | None = None  # monotonic time at which a process last started, or became ready
        self._changed = threading.Condition()  # guards all that follows
        self._free: list[DecoderProcess] = []  # each process, once for each of its free seats
        self._is_decoding = False  # in this process
        self._submitted = self._seated = 0  # batches
        self._job_seconds = _BATCH_SECONDS / 4  # a running mean
        self._watch_load()

    @property
    def cores(self) -> int:
        """How many are at work."""
        return 1 + len(self._processes) - self._is_starting

    @property
    def is_growing(self) -> bool:
        """Whether a process is starting, or the load has not been judged since one did."""
        return self._is_starting or time.monotonic() - (self.grown_at or 0.0) < 3 * _WATCH_SECONDS

    @property
    def cpu_seconds(self) -> float:
        """Of this process and those at work."""
        return time.process_time() + sum(process.cpu_seconds for process in self._processes)

    def next_batch(self, jobs: Iterator[Job]) -> list[Job]:
        """Search on, for as many jobs as go together. Return none once the search needs more samples."""
        with self._turn:
            began = time.thread_time()
            batch = list(islice(jobs, min(max(int(_BATCH_SECONDS / self._job_seconds), 1), BATCH)))
            self._searching += time.thread_time() - began
        self._bursts += len(batch)
        self._grow_if_busy()
        return batch

    def submit(self, batch: list[Job], may_wait: bool) -> "Future[Decoded]":
        """If the caller `may_wait`, it decodes what no process can take, which is quicker than a second thread."""
        with self._changed:
            number, self._submitted = self._submitted, self._submitted + 1
            self._changed.notify_all()
        if not may_wait:
            placed = self._placer.submit(self._place, batch, number, _QUEUE)
            return self._threads.submit(lambda: self._decode(batch, *placed.result(), self._run_on_thread))
        process, sent = self._place(batch, number, 0)
        if process is not None:
            return self._threads.submit(self._decode, batch, process, sent, self._run_on_thread)
        done: Future[Decoded] = Future()
        done.set_result(self._decode(batch, None, None, run_jobs))
        return done

    def close(self) -> None:
        """End the processes, once every batch is done. They start again if they are needed."""
        with self._changed:
            processes, self._processes, self._free, self._is_starting = self._processes, [], [], False
        for process in processes:
            process.stop()
        self._watch_load()

    def _place(self, batch: list[Job], number: int, queue: int) -> tuple[DecoderProcess | None, int | None]:
        """Wait until batch `number` has its turn and a place: a process, or None for this one. Send it there, and
        also return the number that it was sent under. Up to `queue` batches wait for a process that is at work."""

        def may_stay() -> bool:
            has_help = self.cores > 1 and self._are_worth_sending()
            return not self._is_decoding and not (has_help and self._submitted - number <= queue)

        with self._changed:
            self._changed.wait_for(lambda: self._seated == number and (self._can_send() or may_stay()))
            process = self._free.pop(0) if self._can_send() else None
            self._seated, self._is_decoding = number + 1, self._is_decoding or process is None
            self._changed.notify_all()
        return process, None if process is None else self._unless_it_fails(process, process.send, batch)

    def _decode(
        self, batch: list[Job], process: DecoderProcess | None, sent: int | None, run: Callable[[list[Job]], Decoded]
    ) -> Decoded:
        decoded = None if process is None or sent is None else self._unless_it_fails(process, process.collect, sent)
        if decoded is None:
            with self._turn:
                decoded = run(batch)
            self._decoding += decoded.seconds
        with self._changed:
            self._job_seconds += (decoded.seconds - len(batch) * self._job_seconds) / (2 * BATCH)
            self._is_decoding &= process is not None
            self._free += [process] if process in self._processes else []
            self._changed.notify_all()
        return decoded

    def _can_send(self) -> bool:
        return bool(self._free) and self._are_worth_sending()

    def _are_worth_sending(self) -> bool:
        return self._job_seconds > self._receiver.worth_sending

    def _run_on_thread(self, batch: list[Job]) -> Decoded:
        return self._decoder.submit(run_jobs, batch).result()

    def _unless_it_fails(self, process: DecoderProcess, step: Callable[..., Result], *given: Any) -> Result | None:
        try:
            return step(*given)
        except Exception:
            self._give_up(process)
            return None

    def _watch_load(self) -> None:
        self._since, self._bursts = time.monotonic(), 0
        self._searching = self._decoding = 0.0  # CPU seconds in this process. A machine that is full gives few.

    def _grow_if_busy(self) -> None:
        seconds = time.monotonic() - self._since
        if seconds < _WATCH_SECONDS or self._bursts < _WATCH_BURSTS:
            return
        is_busy = self._decoding > _DECODING * seconds and self._searching + self._decoding > _BUSY * seconds
        may_start = len(self._processes) < self._may_start and not self._is_starting
        worth_sending = self._receiver.worth_sending * self._bursts
        are_slow = self._decoding * self.cores > worth_sending  # and not just the latest few
        if is_busy and may_start and are_slow:
            try:
                self._processes.append(process := DecoderProcess(self._receiver))
            except OSError:
                self._may_start = 0
            else:
                self._is_starting, self.grown_at = True, time.monotonic()
                threading.Thread(target=self._seat_when_ready, args=[process], daemon=True).start()
        self._watch_load()

    def _seat_when_ready(self, process: DecoderProcess) -> None:
        self._unless_it_fails(process, process.wait_until_ready)
        with self._changed:
            if process in self._processes:
                self._free, self._is_starting = self._free + [process] * SEATS, False
                self.grown_at = time.monotonic()
                self._watch_load()
                self._changed.notify_all()

    def _give_up(self, process: DecoderProcess) -> None:
        with self._changed:
            if process in self._processes:
                self._processes.remove(process)
                self._free = [other for other in self._free if other is not process]
                self._may_start, self._is_starting = 0, False
                self._changed.notify_all()
        process.stop()
