"""The decorator for hot loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.registry import cpu_target

from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _restore_vectorisation() -> None:
    """Debian 12 pairs numba 0.56 with a newer LLVM than it was written for, and one early pass, loop rotation,
    then keeps nested loops from being vectorised. Leaving it out makes them several times faster."""
    if numba.version_info.short < (0, 57) and llvm.llvm_version_info[0] >= 12:
        codegen, passes = cpu_target.target_context.codegen(), llvm.create_module_pass_manager()
        codegen._tm.add_analysis_passes(passes)
        passes.add_function_inlining_pass(250)
        passes.add_sroa_pass()
        passes.add_cfg_simplification_pass()
        passes.add_refprune_pass()
        codegen._mpm_cheap = passes


_restore_vectorisation()


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it. It runs without the interpreter lock; give it no NaN."""
    return _compile(function, _OPTIONS | {"_nrt": True})


def brief_kernel(function: Function) -> Function:
    """A kernel of a few microseconds. It keeps the interpreter lock, since winning that back takes longer."""
    return _compile(function, _OPTIONS | {"_nrt": True, "nogil": False})


def leaf_kernel(function: Function) -> Function:
    """A kernel that makes no arrays and is called only by kernels. It skips reference counting, which would
    cost more than the work of a short loop."""
    return _compile(function, _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True})


def _compile(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the install nor the home folder can be written
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def on_first_compilation(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel is first found missing from the cache."""
    pending = [notify]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            """Nothing is due."""

    event.register("numba:compile", Listener())
