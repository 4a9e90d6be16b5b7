"""The Link File block, which finds a link file that lies beside its flowgraph."""

import inspect
from pathlib import Path

from mimoblind import Link, load_link

from ..runtime import grc_internals


def link_file(path: str | Path) -> Link:
    """Return the link in a file. A relative path counts from the flowgraph's folder, or else the current one."""
    caller = getattr(inspect.currentframe(), "f_back", None)
    flowgraph = grc_internals.open_flowgraph() or Path(caller.f_globals.get("__file__", "") if caller else "")
    beside = flowgraph.parent / path
    return load_link(beside if beside.is_file() else path)
