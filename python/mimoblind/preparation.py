"""Compiling on every core. numba compiles one kernel at a time, so other processes fill the cache side by side.

Run as a module, it compiles the parts that are named.
"""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from operator import attrgetter

from .platforms import start_module, usable_cores

# What compiles each part. Any other part is a scheme, and stands for all that its receiver runs.
_FUNCTIONS = {
    "shared path": ".receiving.joint:prepare",
    "fast pass": ".cooperative.fast_pass.single_pass:prepare",
    "estimator": ".cooperative.estimator:prepare",
    "front end": ".receiving.front_end:Conditioner.prepare",
    "LDPC code": ".fec.ldpc:prepare",
    "simulated channel": ".channel.model:prepare",
}
# New objects between two runs of the garbage collector. At Python's default, it takes a tenth of the compiler's time.
_SELDOM_COLLECTED = 500_000
_on_demand = ContextVar("on_demand", default=False)


def is_on_demand() -> bool:
    """Say whether receivers are to leave each loop until a burst needs it."""
    return _on_demand.get()


@contextmanager
def on_demand(scheme: str) -> Iterator[None]:
    """Within this, a new receiver compiles nothing ahead. Its first clean packet comes sooner, but it may stall
    later, so its input must be able to wait."""
    token = _on_demand.set(True)
    try:
        with helpers(["fast pass", "estimator"] if scheme == "cooperative" else ["shared path", "front end"]):
            yield
    finally:
        _on_demand.reset(token)


def shared_parts(scheme: str) -> list[str]:
    """Return the parts that a scheme's receiver is built on, those that it loads last coming first."""
    return ["shared path"] * (scheme != "duplex") + ["fast pass"] * (scheme == "cooperative") + ["front end"]


@contextmanager
def helpers(parts: Sequence[str]) -> Iterator[None]:
    """If anything has to be compiled within this, the spare cores compile these `parts` meanwhile.

    The caller loses only time if they fail, since it compiles whatever it does not find.
    """
    from .phy.compiled import on_first_compilation

    started: list[subprocess.Popen] = []
    usual = gc.get_threshold()[0]

    def start() -> None:
        gc.set_threshold(usual and _SELDOM_COLLECTED)
        count = min(usable_cores() - 1, len(parts))
        with suppress(OSError):
            started.extend(_start(parts[first::count], subprocess.DEVNULL) for first in range(count))

    cancel = on_first_compilation(start)
    try:
        yield
    finally:
        cancel()
        if usual != _SELDOM_COLLECTED:  # or else an outer call, perhaps on another thread, restores it
            gc.set_threshold(usual)
        _stop(started)


def prepare(schemes: Sequence[str], report: Callable[[str, int, int], None]) -> None:
    """Compile all that these built-in schemes run. `report` gets each finished part, its number and the total."""
    parts = list(dict.fromkeys(part for scheme in schemes for part in shared_parts(scheme)))
    rounds = [[*parts, "LDPC code", "simulated channel"], list(dict.fromkeys(schemes))]
    started: list[subprocess.Popen] = []

    def compile_part(part: str) -> str:
        started.append(process := _start([part], subprocess.PIPE))
        complaints = process.communicate()[1].decode(errors="replace").strip().splitlines()
        if process.returncode:
            cause = complaints[-1].removeprefix("mimoblind: ") if complaints else "Its process was ended."
            raise OSError(f"cannot prepare the {part}: {cause}")
        return part

    pool, done = ThreadPoolExecutor(usable_cores()), 0
    try:
        for each_round in rounds:  # the schemes wait for the parts, or each would compile those again
            for future in as_completed([pool.submit(compile_part, part) for part in each_round]):
                done += 1
                report(future.result(), done, sum(map(len, rounds)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        _stop(started)


def _start(parts: Sequence[str], stderr: int) -> subprocess.Popen:
    return start_module(__name__, *parts, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=stderr)


def _stop(processes: Sequence[subprocess.Popen]) -> None:
    for process in processes:
        process.kill()
        process.wait()


def _compile(part: str) -> None:
    if part in _FUNCTIONS:
        module, _, function = _FUNCTIONS[part].partition(":")
        attrgetter(function)(import_module(module, __package__))()
        return
    from .plugins.registry import find_scheme
    from .schemes import make_link

    find_scheme(part).receiver(make_link(part)).prepare()


if __name__ == "__main__":
    gc.set_threshold(_SELDOM_COLLECTED)
    for name in sys.argv[1:]:
        _compile(name)
    sys.exit(import_module(".phy.kernel_cache", __package__).has_lost_code())  # it has said why
