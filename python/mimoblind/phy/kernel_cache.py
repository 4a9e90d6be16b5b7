"""numba's cache of compiled loops, made safe against a power cut and a full disk: either costs only a compilation."""

import logging
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted

_LAYOUT = 1  # of an entry
_reported: set[str] = set()


class KernelCache(FunctionCache):
    """The cache of one kernel. Making it raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba renews a cache when the function's own file changes. Kernels imported by name from other
        # files are compiled into it, so their files must count too.
        imported = [f for f in function.__globals__.values() if is_jitted(f) and f.__module__ != function.__module__]
        stamps = [f._cache.stamp for f in imported if isinstance(f._cache, KernelCache)]
        self.stamp: tuple = (_LAYOUT, self._impl.locator.get_source_stamp(), stamps)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, self.stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _report_once(
                "cannot save compiled code in %s, so the next run compiles again. "
                "Make room, or set NUMBA_CACHE_DIR to another folder.",
                f"{self.cache_path} ({error.strerror})",
            )


class _CheckedFiles(IndexDataCacheFile):
    """Each entry carries a checksum, since damaged machine code would crash, and says what it was compiled from,
    since an index that was saved without its entry points to an older one."""

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        if (name := self._load_index().get(key)) is None:
            return None
        try:
            checksum, entry = self._load_data(name)
            if zlib.crc32(entry) == checksum:
                stamp, stored_key, data = pickle.loads(entry)  # numba's own file, as trusted as a .pyc
                return data if (stamp, stored_key) == (self._source_stamp, key) else None
        except FileNotFoundError:
            return None
        except Exception:  # damaged bytes make pickle raise nearly anything
            pass
        _report_damage(self._data_path(str(name)))
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            _report_damage(self._index_path)
            return {}


def _report_damage(path: str) -> None:
    _report_once("the compiled code in %s is damaged, and is compiled again.", path)


def _report_once(text: str, place: str) -> None:
    if text not in _reported:
        _reported.add(text)
        logging.getLogger("mimoblind").warning(f"mimoblind: {text}", place)
