"""Where studies run: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterable
from concurrent import futures
from functools import cache
from typing import Any

import threadpoolctl

from ..errors import InputError
from ..platforms import usable_cores

MAX_WORKERS = 1024
_CONNECT_SECONDS = 10
_UNSTAFFED_SECONDS = 120


class Workers:
    """A context manager that runs module-level functions in `count` processes, by default one per core.

    With `scheduler`, the address of a Dask scheduler, they run on its workers instead.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and not 1 <= count <= MAX_WORKERS:
            raise InputError(f"workers = {count!r} is not allowed. Use 1 to {MAX_WORKERS}.")
        self._count = count or usable_cores()
        self._client = None if scheduler is None else _connect(scheduler)
        self._staffed = time.monotonic()  # when the cluster last had a worker
        self._pool: futures.ProcessPoolExecutor | None = None
        if self._client is None and self._count > 1:
            # Forking would copy the locks of this process's threads in whatever state they are.
            self._pool = futures.ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _start_worker)

    @property
    def capacity(self) -> int:
        """Calls worth having under way, so that no worker waits for its next."""
        if self._client is not None:
            return 2 * max(self._cluster_threads(), 1)
        return 1 if self._pool is None else self._count + 1

    def submit(self, function: Callable[[Any], Any], item: Any) -> Any:
        """Start function(item) and return its future."""
        if self._client is not None:
            return self._client.submit(_call, function, item, pure=False)
        if self._pool is not None:
            return self._pool.submit(_call, function, item)
        future: futures.Future = futures.Future()
        with threadpoolctl.threadpool_limits(1):
            future.set_result(function(item))
        return future

    def finished(self, pending: Collection[Any], timeout: float) -> list[Any]:
        """Wait up to `timeout` seconds for one of the futures, and return those that are done."""
        if self._client is None:
            return list(futures.wait(pending, timeout, futures.FIRST_COMPLETED).done)
        deadline = time.monotonic() + timeout
        while not any(future.done() for future in pending) and time.monotonic() < deadline:
            time.sleep(0.02)
        return [future for future in pending if future.done()]

    def result(self, future: Any) -> Any:
        """Return a future's result, waiting if need be."""
        while self._client is not None and not self.finished([future], timeout=1):
            self._cluster_threads()
        try:
            return future.result()
        except futures.BrokenExecutor:
            raise OSError(
                "a worker process died. If memory ran out, use fewer workers. "
                'A script must start its study under `if __name__ == "__main__":`.'
            ) from None
        except Exception as error:
            if isinstance(error, futures.CancelledError) or type(error).__name__ == "KilledWorker":
                raise OSError("the Dask cluster lost a task. Check its logs, then repeat the command.") from None
            raise

    def _cluster_threads(self) -> int:
        """Return the threads of all Dask workers. Dask itself would wait for ever for the first."""
        try:
            threads = sum(self._client.nthreads().values()) if self._client is not None else 0
        except Exception:  # Dask has many ways to say so
            raise OSError("the Dask scheduler went away. Start it again and repeat the command.") from None
        if threads:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > _UNSTAFFED_SECONDS:
            raise OSError(
                f"the Dask scheduler has had no worker for {_UNSTAFFED_SECONDS} seconds. Start `dask worker`."
            )
        return threads

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """A ParallelMap."""
        return [self.result(future) for future in [self.submit(function, item) for item in items]]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._client is not None:
            self._client.close()
        if self._pool is not None:
            processes = list(self._pool._processes.values())
            self._pool.shutdown(wait=False, cancel_futures=True)
            for process in processes:  # work still under way is no longer wanted
                process.terminate()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask. Install it: pip install 'dask[distributed]'.") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}. Check the address.") from None


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@cache
def _use_one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  (only libraries already loaded can be limited)

    threadpoolctl.threadpool_limits(1)


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    _use_one_blas_thread()
    return function(item)
