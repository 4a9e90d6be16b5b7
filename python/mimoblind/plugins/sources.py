"""Where plug-ins' code comes from: installed packages' entry points, and files that the user names."""

import hashlib
import linecache
import os
import re
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from ..errors import PluginError
from ..text import read_text

ENTRY_POINT_GROUP = "mimoblind.plugins"
FILES_VARIABLE = "MIMOBLIND_PLUGINS"
_MAX_FILE_BYTES = 1 << 22


class Offer(NamedTuple):
    """An entry point: a package's word that importing `module` registers the entry point's name."""

    module: str
    package: str


class PluginFile(NamedTuple):
    """A Python file, as it was read."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "PluginFile":
        return cls(os.path.realpath(path), read_text(path, _MAX_FILE_BYTES))

    @property
    def module(self) -> str:
        """The name under which it runs, which no other file or installed module has."""
        return f"mimoblind_plugin_{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:12]}"

    def run(self) -> None:
        module = sys.modules[self.module] = ModuleType(self.module)
        module.__file__ = self.path
        linecache.checkcache(self.path)
        exec(compile(self.source, self.path, "exec"), vars(module))


@cache
def offers() -> dict[str, list[Offer]]:
    """Return the installed entry points by name, SCHEME or SCHEME.METHOD. None is imported."""
    from importlib import metadata

    found: dict[str, dict[str, Offer]] = {}
    for distribution in metadata.distributions():
        try:
            entries = [entry for entry in distribution.entry_points if entry.group == ENTRY_POINT_GROUP]
        except (ValueError, TypeError, OSError):  # another package's damaged metadata is not our error
            continue
        for entry in entries:
            module = entry.value.partition(":")[0].strip()
            found.setdefault(entry.name.lower(), {}).setdefault(module, Offer(module, distribution.name))
    return {name: list(by_module.values()) for name, by_module in found.items()}


def files_in_environment() -> list[str]:
    return [path for path in os.environ.get(FILES_VARIABLE, "").split(os.pathsep) if path]


def add_to_environment(path: str | Path) -> None:
    """Have every process that this one starts find a plug-in file too."""
    whole = os.path.realpath(path)
    if os.pathsep in whole:
        raise PluginError(f"the path of the plug-in {whole} has {os.pathsep!r} in it. Rename or move the file.")
    os.environ[FILES_VARIABLE] = os.pathsep.join(dict.fromkeys([*files_in_environment(), whole]))


def describe_failure(error: BaseException, module: str) -> str:
    """Return an exception in a line, with the last place that it passed in `module` or its package."""
    package = module.partition(".")[0]
    places = [
        f" at {frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] == package
    ]
    text = str(error)
    if isinstance(error, SyntaxError):
        text, places = error.msg, [f" at {error.filename}, line {error.lineno}"]
    text = re.sub(r"\s+", " ", text).rstrip(". ")[:500]
    if isinstance(error, PluginError):
        return text
    return f"{type(error).__name__}{''.join(places[-1:])}" + f": {text}" * bool(text)
