"""Everything that leans on parts of numba that it does not promise to keep. No other module may.

All of it only saves time. Where a part is missing or has changed, kernels are compiled in the plain way in each run.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, lower_builtin, type_callable

from .kernel_cache import KernelCache, report_once

try:
    from numba.core.caching import NullCache  # it has a harmless version of whatever a dispatcher asks of a cache
except ImportError:
    NullCache = object

_waiting: list[Callable[[], None]] = []  # for the next compilation


def restore_vectorisation() -> None:
    """Debian 12 pairs numba 0.56 with a newer LLVM than it was written for, and one early pass, loop rotation,
    then keeps nested loops from being vectorised. Leaving it out makes them several times faster."""
    with suppress(Exception):
        import llvmlite.binding as llvm
        from numba.core.registry import cpu_target

        if numba.version_info.short < (0, 57) and llvm.llvm_version_info[0] >= 12:
            codegen, passes = cpu_target.target_context.codegen(), llvm.create_module_pass_manager()
            codegen._tm.add_analysis_passes(passes)
            passes.add_function_inlining_pass(250)
            passes.add_sroa_pass()
            passes.add_cfg_simplification_pass()
            passes.add_refprune_pass()
            codegen._mpm_cheap = passes


def hasten_results() -> None:
    """For every array that a kernel returns, numba looks its class up in a table, by way of a function in Python."""
    with suppress(Exception):
        from numba.core import serialize

        serialize._numba_unpickle = lru_cache(maxsize=4096)(serialize._numba_unpickle)


def allocator(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Return np.empty or np.zeros in a form that kernels compile straight into their own code, or else as it is."""
    try:
        from numba.core import cgutils, imputils
        from numba.np.arrayobj import _empty_nd_impl, _parse_shape
    except ImportError:
        return function

    def allocate(shape: Any, dtype: Any = np.float64) -> np.ndarray:
        return function(shape, dtype)

    def result(shape: Any, dtype: Any = None) -> Any:
        kind = types.float64 if dtype is None else dtype.dtype
        return types.Array(kind, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")

    @lower_builtin(allocate, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, shape = signature.return_type, _parse_shape(context, builder, signature.args[0], arguments[0])
        array = _empty_nd_impl(context, builder, kind, shape)
        if function is np.zeros:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return imputils.impl_ret_new_ref(context, builder, kind, array._getvalue())

    type_callable(allocate)(lambda context: result)
    return allocate


def lean_options(inner: bool, leaf: bool, inlined: bool) -> dict[str, bool]:
    """Return the options that leave out unused entry points, a leaf's reference counting, and the calls of a kernel
    that is `inlined`; or none."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": inner, "_nrt": not leaf}
    options |= {"forceinline": True} if inlined else {}
    with suppress(Exception):
        from numba.core.registry import cpu_target

        if all(hasattr(cpu_target.options, name) for name in options):
            return options
    return {}


def attach_cache(dispatcher: Any, cache: KernelCache) -> None:
    """Make a compiled function keep its machine code in `cache`.

    numba's own `cache=True` is no fallback: it serves old code after a kernel in another file has changed.
    """
    if not is_jitted(dispatcher):  # NUMBA_DISABLE_JIT is set
        return
    if type(getattr(dispatcher, "_cache", None)) is NullCache:
        dispatcher._cache = _Adapter(cache)
    else:
        _report_no_cache("it has another kind of cache")


def on_first_compilation(notify: Callable[[], None]) -> Callable[[], None]:
    """Call `notify` once, when a kernel is next found missing from the cache. Return a function that cancels this."""
    _listen()
    _waiting.append(notify)

    def cancel() -> None:
        with suppress(ValueError):
            _waiting.remove(notify)

    return cancel


@cache
def _listen() -> None:
    with suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, _: event.Event) -> None:
                while _waiting:
                    _waiting.pop(0)()

            def on_end(self, _: event.Event) -> None:
                """Nothing is due."""

        event.register("numba:compile", Listener())


class _Adapter(NullCache):
    """Turns what a dispatcher has compiled into bytes, and back."""

    def __init__(self, cache: KernelCache) -> None:
        self._cache = cache

    def load_overload(self, *arguments: Any, **more: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult

            signature, context = arguments
            context.refresh()
            if (stored := self._cache.load(_variant(signature, context.codegen()))) is not None:
                return CompileResult._rebuild(context, *pickle.loads(stored))  # as trusted as a .pyc
        except Exception as error:
            _report_no_cache(repr(error))
        return None

    def save_overload(self, *arguments: Any, **more: Any) -> None:
        try:
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if not compiled.library.has_dynamic_globals:  # addresses, as of a large array, that hold in this run only
                self._cache.save(_variant(signature, compiled.library.codegen), dumps(compiled._reduce()))
        except Exception as error:
            _report_no_cache(repr(error))


def _variant(signature: Any, codegen: Any) -> str:
    """Name the types of the arguments and the processor."""
    return repr(([_type_name(argument) for argument in signature], codegen.magic_tuple()))


def _type_name(kind: Any) -> Any:
    """numba's own name for a named tuple leaves out its fields."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return kind.instance_class.__module__, str(kind), kind.fields, [_type_name(item) for item in kind]
    return [_type_name(item) for item in kind] if isinstance(kind, numba.types.BaseTuple) else str(kind)


def _report_no_cache(reason: str) -> None:
    report_once(
        "compiled code cannot be kept with numba %s, so every run compiles it again. Upgrade gr-mimoblind.",
        f"{numba.__version__} ({reason})",
    )
