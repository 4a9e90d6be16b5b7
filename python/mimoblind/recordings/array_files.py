"""Arrays saved by NumPy (.npy, .npz), and the choice among the arrays of a file."""

import io
import math
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .archives import archive_members
from .joining import side_by_side
from .named_numbers import meaning_of, rate_and_frequency
from .recording import ENDLESS, MAX_CHANNELS, Recording
from .sample_types import SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, require_pairing, stored_recording

NPY_MAGIC = b"\x93NUMPY"
_NOTABLE = 256  # numbers in an array, from which it might be samples too
_LISTED = 12  # names in a message


class Variable(NamedTuple):
    """An array in a file that may hold several."""

    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], Recording]
    first_value: Callable[[], float]
    attributes: Mapping[str, float] = {}  # numbers that the file attaches to it


def choose(path: Path, variables: Mapping[str, Variable], hints: Hints) -> list[Recording]:
    """Open the arrays that --array names, or the only one that could be samples, with any rate stored beside them."""
    large = [name for name, variable in variables.items() if math.prod(variable.shape) > 1]
    if hints.array is None:
        chosen = [name for name in large if variables[name].is_complex] or large
        if len(chosen) > 1:
            raise InputError(
                f"{path} holds several arrays. Choose with --array one of: {_listed(chosen)}. "
                "If each is an antenna, give them all, with commas."
            )
    else:
        chosen = [hints.array] if hints.array in variables else [n.strip(" /") for n in hints.array.split(",")]
        if large and (absent := [name for name in chosen if name not in variables]):
            raise InputError(f"{path} has no array {absent[0]!r}. Give --array one of: {_listed(large)}.")
    if not large:
        raise InputError(
            f"{path} holds no array of samples. Save them as a complex matrix of its own, not in a structure."
        )
    parts = [replace(variables[n].open(), files=(path,), **_beside(path, n, variables, hints)) for n in chosen]
    others = [name for name in large if name not in chosen and math.prod(variables[name].shape) >= _NOTABLE]
    if others and hints.array is None:
        hints.warn(f"of {path}, only {chosen[0]} is read, and not {_listed(others)}. --array chooses.")
    return parts


def _beside(path: Path, array: str, variables: Mapping[str, Variable], hints: Hints) -> dict[str, Any]:
    """Return the rate and frequency that an array's attributes and groups give, or else any other part of the file."""
    numbers = {
        name: variable.first_value()
        for name, variable in variables.items()
        if meaning_of(name) and math.prod(variable.shape) == 1 and not variable.is_complex
    }
    near = {name: n for name, n in numbers.items() if array.startswith(posixpath.join(posixpath.dirname(name), ""))}
    near = {name: number for name, number in variables[array].attributes.items() if meaning_of(name)} | near
    given = set(map(meaning_of, near))
    far = {name: number for name, number in numbers.items() if meaning_of(name) not in given}
    return rate_and_frequency(str(path), near | far, hints.warn)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def arrangement(name: str, shape: tuple[int, ...], column_major: bool) -> tuple[int, int, bool]:
    """Return an array's channels, its length, and whether the channels are interleaved. Time is its longer axis."""
    sizes = [size for size in (shape[::-1] if column_major else shape) if size != 1]
    slow, fast = [1, 1, *sizes][-2:]
    if 0 in sizes:
        raise InputError(f"{name} holds no samples. Check that the capture ran.")
    if len(sizes) > 2 or min(slow, fast) > MAX_CHANNELS:
        raise InputError(
            f"{name} has shape {shape}, which is not a recording. "
            f"Save (antennas, time) or (time, antennas), with at most {MAX_CHANNELS} antennas."
        )
    return min(slow, fast), max(slow, fast), slow > fast or slow == 1


def open_npy(path: Path, source: Source, hints: Hints) -> Recording:
    return replace(_variable(source, hints).open(), files=(path,))


def open_npz(path: Path, hints: Hints) -> list[Recording]:
    members = archive_members(path, hints.warn)
    arrays = {name[:-4]: _variable(source, hints) for name, source in members.items() if name.endswith(".npy")}
    return choose(path, arrays, hints)


def _variable(source: Source, hints: Hints) -> Variable:
    head = io.BytesIO(source.read(0, HEAD_BYTES))
    try:
        newer = np.lib.format.read_magic(head) > (1, 0)
        read_header = np.lib.format.read_array_header_2_0 if newer else np.lib.format.read_array_header_1_0
        shape, column_major, dtype = read_header(head)
    except Exception:  # NumPy's parser raises whatever the Python tokeniser does
        raise InputError(f"{source.name} has a damaged NumPy header. Save it again with numpy.save.") from None

    def first_value() -> float:
        raw = source.read(head.tell(), dtype.itemsize)
        return float(np.frombuffer(raw, dtype)[0]) if dtype.kind in "fiu" and len(raw) == dtype.itemsize else 0.0

    opener = partial(_open_array, source, head.tell(), shape, column_major, dtype, hints)
    return Variable(shape, dtype.kind == "c", opener, first_value)


def _open_array(
    source: Source, offset: int, shape: tuple[int, ...], column_major: bool, dtype: np.dtype, hints: Hints
) -> Recording:
    if dtype.kind not in "cfiu" or min(shape, default=0) < 0:
        raise InputError(f"{source.name} holds {dtype} items, not samples. Save a complex array.")
    kind = SampleType.of(np.zeros(0, dtype).real.dtype)
    if dtype.kind != "c":
        require_pairing(source.name, kind, hints, bool(shape) and shape[-1] % 2 == 0 and not column_major)
        shape = (*shape[:-1], shape[-1] // 2)
    channels, length, interleaved = arrangement(source.name, shape, column_major)
    size = 2 * kind.dtype.itemsize * length
    if source.size != ENDLESS and (rest := source.size - offset - size * channels) > 0:
        hints.warn(f"{source.name} has {rest} bytes after its array, which are left out. Save one array to a file.")
    stored = partial(stored_recording, source, kind, warn=hints.warn, files=(), format=f"NumPy {kind}")
    if interleaved:
        return stored(channels=channels, runs=[Run(offset, size * channels)])
    if not offset + size * (channels - 1) < source.size < 1 << 60:
        raise InputError(f"{source.name} is piped or cut off, and has its antennas one after another. Give it whole.")
    rows = [stored(channels=1, runs=[Run(offset + size * row, size)]) for row in range(channels)]
    return side_by_side([replace(row, files=(Path(source.name),)) for row in rows], hints.warn)
