"""The Link File and Plug-in Link blocks, which find the files that lie beside their flowgraph."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mimoblind import InputError, Link, load_link, load_plugin, make_link

from ..runtime import grc_internals


def link_file(path: str | Path, plugin: str | Path = "") -> Link:
    """Return the link in a file, after running the Python file `plugin`, if one is named.

    A relative path counts from the flowgraph's folder, or else the current one.
    """
    if plugin:
        load_plugin(_beside_flowgraph(plugin))
    return load_link(_beside_flowgraph(path))


def plugin_link(scheme: str, keys: Mapping[str, Any], plugin: str | Path = "") -> Link:
    """Return a link of any scheme with these keys, after running the Python file `plugin`, if one is named."""
    if plugin:
        load_plugin(_beside_flowgraph(plugin))
    if not isinstance(keys, Mapping) or "scheme" in keys or not all(isinstance(key, str) for key in keys):
        raise InputError("Keys must be a dictionary of the scheme's keys, as in {'transmitters': 2}.")
    return make_link(scheme, **keys)


def _beside_flowgraph(path: str | Path) -> Path:
    frame: Any = inspect.currentframe()
    flowgraph = grc_internals.open_flowgraph() or Path(frame.f_back.f_back.f_globals.get("__file__", ""))
    beside = flowgraph.parent / path
    return beside if beside.is_file() else Path(path)
