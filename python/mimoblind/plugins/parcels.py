"""Taking the plug-ins that some links use to the workers of a study."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ..link import Link
from . import registry, sources
from .registry import Registration


class Parcel(NamedTuple):
    """A file travels as its text, so a worker needs no copy of it. An installed package must be on the worker too."""

    files: tuple[sources.PluginFile, ...]
    registrations: tuple[Registration, ...]  # made by the user's own program

    @classmethod
    def of(cls, links: Iterable[Link]) -> "Parcel":
        plugins = _plugins_of(links)
        files = tuple(registry.loaded_files.values()) if plugins else ()  # one may build on another
        found_by_name = {
            *registry.loaded_files,
            *(offer.module for each in sources.offers().values() for offer in each),
        }
        return cls(files, tuple(each for each in plugins if each.module not in found_by_name))

    @property
    def reaches_new_processes(self) -> bool:
        """False for what a new interpreter cannot import: a lambda, or a function typed into a notebook."""
        is_typed_in = not str(getattr(sys.modules["__main__"], "__file__", "<")).endswith(".py")
        try:
            return not (b"__main__" in pickle.dumps([each.code for each in self.registrations]) and is_typed_in)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False

    def unpack(self) -> None:
        """Register its contents in this process."""
        for file in self.files:
            registry.load_file(file)
        registry.registered.update({each.key: each for each in self.registrations})


def code_digests(links: Iterable[Link]) -> dict[str, str]:
    """Return a digest of the source of each plug-in that the links use, which changes when that is edited."""
    return {each.key: hashlib.sha256(_source(each).encode()).hexdigest()[:16] for each in _plugins_of(links)}


def _plugins_of(links: Iterable[Link]) -> list[Registration]:
    used: dict[str, Registration] = {}
    for link in links:
        used[link.scheme] = registry.find_scheme(link.scheme)
        if hasattr(link, "method"):
            used[link.estimator.key] = link.estimator
    return [each for each in used.values() if not each.is_built_in]


def _source(plugin: Registration) -> str:
    if plugin.module in registry.loaded_files:
        return registry.loaded_files[plugin.module].source
    for owner in (inspect.getmodule(plugin.code), sys.modules.get(plugin.module), plugin.code):
        with suppress(OSError, TypeError):
            return inspect.getsource(owner)  # type: ignore[arg-type]
    code = getattr(plugin.code, "__code__", None)  # typed at the prompt
    return repr(code and (code.co_code, code.co_consts, code.co_names))
