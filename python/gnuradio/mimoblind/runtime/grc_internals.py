"""Everything that leans on parts of GNU Radio Companion that it does not promise to keep. No other module may.

GRC tells an expression nothing of the block or the file that it belongs to, and an assertion cannot say why it failed.
So these functions look for GRC's objects among their callers. All of that is for comfort: where they find none, or one
that has changed, they say so or do nothing, and GRC's own behaviour remains.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

# A program for GRC's own interpreter. Its failure means that the folders are not known.
PRINT_BLOCK_PATHS = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
more = {"install_prefix": gr.prefix()} if "install_prefix" in inspect.signature(Config).parameters else {}  # conda's
print(os.pathsep.join(Config(version=gr.version(), prefs=gr.prefs(), **more).block_paths))
"""


def show_error(text: str) -> bool:
    """Put an error on the block that is being checked. Return whether that could be done."""
    with suppress(Exception):
        _calling_block().add_error_message(text)
        return True
    return False


def has_bad_parameter() -> bool:
    """Return whether GRC itself has found fault with a parameter of the block that is being checked."""
    with suppress(Exception):
        return not all(parameter.is_valid() for parameter in _calling_block().params.values())
    return False


def excuse_ports() -> None:
    """Take back what GRC has said against the ports of the block that is being checked."""
    with suppress(Exception):
        for port in _calling_block().ports():
            del port._error_messages[:]


def block_memory() -> dict[str, Any] | None:
    """Return a dictionary that lasts as long as the block that is being evaluated, or None if there is none."""
    with suppress(Exception):
        return vars(_calling_block()).setdefault("mimoblind_memory", {})
    return None


def take_id(usual: str) -> None:
    """GRC names a new block after its type. Rename it `usual` if others' parameter of that name looks for that ID
    and nothing has it."""
    with suppress(Exception):
        block = _calling_block()
        others = [other for other in block.parent_flowgraph.blocks if other is not block and other.enabled]
        words = {word for other in others for each in other.params.values() for word in re.findall(r"\w+", each.value)}
        wanted = any(re.match(rf"{usual}\b", other.params[usual].value) for other in others if usual in other.params)
        free = all(other.name != usual for other in others)
        if re.fullmatch(rf"{block.key}_\d+", block.name) and wanted and free and block.name not in words:
            block.params["id"].set_value(usual)


def open_flowgraph() -> Path | None:
    """Return the .grc file that is being evaluated."""
    with suppress(Exception):
        for frame in _frames_of_grc():
            if opened := getattr(frame.f_locals.get("self"), "__dict__", {}).get("grc_file_path"):
                return Path(opened)
    return None


def in_generated_program() -> bool:
    """Return whether the running program is one that GRC wrote."""
    with suppress(Exception):
        return "top_block_cls" in sys.modules["__main__"].main.__code__.co_varnames
    return False


def _calling_block() -> Any:
    for frame in _frames_of_grc():
        for name in ("variable_block", "self"):
            if getattr(found := frame.f_locals.get(name), "is_block", False):
                return found
    raise LookupError("no block of GRC is being evaluated")


def _frames_of_grc() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(("gnuradio.grc", "grc.")):
            yield frame
        frame = frame.f_back
