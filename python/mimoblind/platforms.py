"""What differs between operating systems and installations."""

import os
import select
import sys
from pathlib import Path
from typing import IO

IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()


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


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def peak_memory() -> int | None:
    """Return the most bytes that this process has held, or None on Windows."""
    try:
        import resource
    except ImportError:
        return None
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
