"""Compiled loops on disk. A changed source, a power cut and a full disk each cost only a compilation.

A file holds one kernel for one set of argument types: a checksum, a digest of what it was compiled from, and the code.
"""

import enum
import hashlib
import logging
import numbers
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

_LAYOUT = 2  # of a file
_DIGEST_BYTES = 32
_TOOLS = (_LAYOUT, sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_DAMAGED = "the compiled code in %s is damaged, and is compiled again."
_reported: set[str] = set()


class KernelCache:
    """The files of one kernel, which is compiled with `options`. A `variant` names the types and the processor."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        vars(function)["compiled_with"] = repr(options)  # where the digests of its callers find them too

    def load(self, variant: str) -> bytes | None:
        """Return the code, if some is stored that is whole and was compiled from today's source."""
        for path in self._paths(variant):
            with suppress(OSError):
                content = path.read_bytes()
                checksum, entry = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if _digest(entry) != checksum:  # damaged machine code would crash
                    report_once(_DAMAGED, str(path))
                elif entry.startswith(self._source):
                    return entry[_DIGEST_BYTES:]
        return None

    def save(self, variant: str, code: bytes) -> None:
        """Store the code in the first folder that takes it."""
        entry, failures = self._source + code, []
        for path in self._paths(variant):
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_digest(entry) + entry)
                draft.replace(path)
                return
            except OSError as error:
                failures.append(f"{path.parent} ({error.strerror})")
                with suppress(OSError):
                    draft.unlink()
        report_once(
            "cannot save compiled code in %s, so the next run compiles again. "
            "Make room, or set NUMBA_CACHE_DIR to another folder.",
            " or ".join(failures),
        )

    @cached_property
    def _source(self) -> bytes:
        """Taken at the first call, when all that the kernel refers to has been defined."""
        return _digest(repr(_describe(self._function, (), ())).encode())

    def _paths(self, variant: str) -> list[Path]:
        """Return the file in NUMBA_CACHE_DIR; without that, beside the source and then in the user's cache."""
        source = Path(self._function.__code__.co_filename).absolute()
        ours = f"{source.parent.name}_{_digest(os.fsencode(source.parent)).hex()[:16]}"
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mimoblind")
        chosen = numba.config.CACHE_DIR
        folders = [Path(chosen, ours)] if chosen else [source.parent / "__pycache__", home / ours]
        tag = _digest(repr((self._function.__qualname__, variant, _TOOLS)).encode()).hex()[:24]
        return [folder / f"{source.stem}.{self._function.__name__}.{tag}.nbc" for folder in folders]


def has_lost_code() -> bool:
    """Say whether anything that was compiled in this run could not be kept."""
    return bool(_reported - {_DAMAGED})


def report_once(text: str, detail: str) -> None:
    if text not in _reported:
        _reported.add(text)
        logging.getLogger("mimoblind").warning(f"mimoblind: {text}", detail)


def _describe(value: Any, names: tuple[str, ...], within: tuple[int, ...]) -> Any:
    """Return plain values for all that numba compiles in when a kernel refers to `value`: constants are frozen, and
    the kernels that it calls are linked in, whichever file they come from.

    `names` are the attributes that the kernel may take of a module. `within` holds the ids on the way here.
    """
    value = value.py_func if is_jitted(value) else value
    if id(value) in within:
        return "itself"
    within = (*within, id(value))
    if isinstance(value, FunctionType) and "compiled_from" in vars(value):  # its own code is only for the interpreter
        return value.__qualname__, vars(value)["compiled_from"]
    if isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in ("numpy", "numba"):
        names = tuple(_names(value.__code__))
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        parts = (value.__code__, value.__defaults__, vars(value).get("compiled_with"), *used)
        return value.__module__, value.__qualname__, _describe(parts, names, within)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, names, within)
    if isinstance(value, ModuleType):
        members = tuple(vars(value)[name] for name in names if name in vars(value))
        return value.__name__, _describe(members, names, within)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, names, within) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, _digest(value.tobytes())
    if isinstance(value, enum.EnumMeta):
        return repr(value.__members__)
    if value is None or isinstance(value, numbers.Number | str | bytes | slice | enum.Enum | np.dtype):
        return repr(value)
    fields = (getattr(value, "_fields", ()), tuple(getattr(value, "_field_defaults", {}).values()))
    return getattr(value, "__name__", type(value).__name__), _describe(fields, names, within)


def _names(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that some code names, with those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
