"""The decorators for hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from . import numba_internals
from .kernel_cache import KernelCache
from .numba_internals import on_first_compilation

__all__ = ["brief_kernel", "kernel", "leaf_kernel", "on_first_compilation"]

Function = TypeVar("Function", bound=Callable[..., Any])

numba_internals.restore_vectorisation()


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it. It runs without the interpreter lock; give it no NaN."""
    return _compile(function, nogil=True, leaf=False)


def brief_kernel(function: Function) -> Function:
    """A kernel of a few microseconds. It keeps the interpreter lock, since winning that back takes longer."""
    return _compile(function, nogil=False, leaf=False)


def leaf_kernel(function: Function) -> Function:
    """A kernel that makes no arrays and is called only by kernels. It skips reference counting, which would
    cost more than the work of a short loop."""
    return _compile(function, nogil=True, leaf=True)


def _compile(function: Function, nogil: bool, leaf: bool) -> Function:
    options = {"nogil": nogil, "fastmath": True, "error_model": "numpy", **numba_internals.lean_options(leaf)}
    compiled = numba.njit(**options)(function)
    numba_internals.attach_cache(compiled, KernelCache(function, options))
    return cast(Function, compiled)
