"""What differs between operating systems and installations."""

import os
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
_CACHE_VARIABLES = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")


def lock_file(file: IO[bytes]) -> None:
    """Claim a file until it is closed, or raise BlockingIOError if another process has. Windows claims nothing."""
    try:
        import fcntl
    except ImportError:
        return
    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def has_input(pipe: IO[bytes], seconds: float) -> bool:
    """Wait so long for a pipe to have something to read. Windows cannot tell, so there the read itself waits."""
    return sys.platform == "win32" or bool(select.select([pipe], [], [], seconds)[0])


def memory_file(size: int) -> int | None:
    """Return the descriptor of a nameless file in memory, which a child can map too, or None. Only Linux has those."""
    with suppress(AttributeError, OSError), open(os.memfd_create("mimoblind"), "wb") as file:
        file.truncate(size)
        return os.dup(file.fileno())
    return None


def start_module(module: str, *words: str, **streams: Any) -> subprocess.Popen:
    """Run one of our modules in a new interpreter, which shares this one's cache of compiled code."""
    places = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    caches = {name: os.path.abspath(os.environ[name]) for name in _CACHE_VARIABLES if os.environ.get(name)}
    return subprocess.Popen(
        [sys.executable, "-m", module, *words],
        cwd=places[0],  # -m looks for modules in the working folder first, which may hold anything
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, places))} | caches,
        **streams,
    )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def limit_blas_threads() -> None:
    """Our matrices are small, so BLAS threads would only compete with our own. The user's setting stays."""
    import threadpoolctl

    if "OPENBLAS_NUM_THREADS" not in os.environ:
        threadpoolctl.threadpool_limits(1, "blas")


def peak_memory() -> int | None:
    """Return the most bytes that this process has held, or None on Windows."""
    try:
        import resource
    except ImportError:
        return None
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
