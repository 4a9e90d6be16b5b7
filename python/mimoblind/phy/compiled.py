"""The decorators for hot loops, and how those make arrays."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from . import numba_internals
from .kernel_cache import KernelCache
from .numba_internals import on_first_compilation

__all__ = [
    "brief_kernel",
    "empty",
    "inlined_kernel",
    "inner_kernel",
    "kernel",
    "leaf_kernel",
    "on_first_compilation",
    "zeros",
]

Function = TypeVar("Function", bound=Callable[..., Any])

numba_internals.restore_vectorisation()
numba_internals.hasten_results()

# For use in kernels. numba compiles NumPy's own afresh for each type of array, an eighth of a first run's time.
empty, zeros = numba_internals.allocator(np.empty), numba_internals.allocator(np.zeros)


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it. It runs without the interpreter lock; give it no NaN."""
    return _compile(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """A kernel of a few microseconds. It keeps the interpreter lock, since winning that back takes longer."""
    return _compile(function, nogil=False)


def inner_kernel(function: Function) -> Function:
    """A kernel that is called only by kernels. It has no entry for Python, which is slow to compile."""
    return _compile(function, nogil=True, inner=True)


def leaf_kernel(function: Function) -> Function:
    """An inner kernel that makes no arrays. It skips reference counting, which would cost more
    than the work of a short loop."""
    return _compile(function, nogil=True, inner=True, leaf=True)


def inlined_kernel(function: Function) -> Function:
    """A leaf kernel that is copied into its callers. That pays where it is short and takes tuples of many arrays,
    which a call passes field by field, but it lengthens the compilation."""
    return _compile(function, nogil=True, inner=True, leaf=True, inlined=True)


def _compile(
    function: Function, nogil: bool, inner: bool = False, leaf: bool = False, inlined: bool = False
) -> Function:
    lean = numba_internals.lean_options(inner, leaf, inlined)
    options = {"nogil": nogil, "fastmath": True, "error_model": "numpy", **lean}
    compiled = numba.njit(**options)(function)
    numba_internals.attach_cache(compiled, KernelCache(function, options))
    return cast(Function, compiled)
