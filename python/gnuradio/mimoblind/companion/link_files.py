"""The Link File block, which finds a link file that lies beside its flowgraph."""

import inspect
from pathlib import Path

from mimoblind import Link, load_link


def link_file(path: str | Path) -> Link:
    """Return the link in a file. A relative path counts from the flowgraph's folder, or else the current one."""
    beside = _flowgraph_path().parent / path
    return load_link(beside if beside.is_file() else path)


def _flowgraph_path() -> Path:
    """Return the .grc file that GRC is evaluating, of which it tells a block nothing, or the calling program."""
    frame, program = inspect.currentframe(), None
    while frame is not None:
        if opened := getattr(frame.f_locals.get("self"), "__dict__", {}).get("grc_file_path"):
            return Path(opened)
        if program is None and frame.f_globals is not globals():
            program = frame.f_globals.get("__file__", "")
        frame = frame.f_back
    return Path(program or "")
