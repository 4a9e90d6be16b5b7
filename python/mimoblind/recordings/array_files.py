"""Arrays saved by NumPy (.npy, .npz), and the choice among the arrays of a file."""

import io
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .archives import archive_members
from .joining import side_by_side
from .recording import MAX_CHANNELS, MAX_SAMPLE_RATE, Recording
from .sample_types import SampleType
from .storage import HEAD_BYTES, Hints, Run, Source, require_pairing, stored_recording

NPY_MAGIC = b"\x93NUMPY"
_RATE_NAMES = ("sample_rate", "samp_rate", "samplerate", "fs")


class Variable(NamedTuple):
    """An array in a file that may hold several."""

    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], Recording]
    first_value: Callable[[], float]


def choose(path: Path, variables: Mapping[str, Variable], hints: Hints) -> Recording:
    """Open the array that --array names, or the only one that could be samples, at any rate stored beside it."""
    large = [name for name, variable in variables.items() if math.prod(variable.shape) > 1]
    candidates = [name for name in large if variables[name].is_complex] or large
    if hints.array is not None:
        if hints.array not in variables:
            raise InputError(f"{path} has no array {hints.array!r}. Give --array one of: {', '.join(large)}.")
        candidates = [hints.array]
    if not candidates:
        raise InputError(f"{path} holds no array of samples. Save them as a complex matrix, not in a structure.")
    if len(candidates) > 1:
        raise InputError(f"{path} holds several arrays. Choose with --array one of: {', '.join(candidates)}.")
    rates = [
        variable.first_value()
        for name, variable in variables.items()
        if name.lower() in _RATE_NAMES and math.prod(variable.shape) == 1 and not variable.is_complex
    ]
    rate = rates[0] if rates and 1 < rates[0] <= MAX_SAMPLE_RATE else None
    return replace(variables[candidates[0]].open(), files=(path,), sample_rate=rate)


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


def open_npz(path: Path, hints: Hints) -> Recording:
    members = {name[:-4]: source for name, source in archive_members(path).items() if name.endswith(".npy")}
    return choose(path, {name: _variable(source, hints) for name, source in members.items()}, hints)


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
    stored = partial(stored_recording, source, kind, warn=hints.warn, files=(), format=f"NumPy {kind}")
    if interleaved:
        return stored(channels=channels, runs=[Run(offset, size * channels)])
    if not offset + size * (channels - 1) < source.size < 1 << 60:
        raise InputError(f"{source.name} is piped or cut off, and has its antennas one after another. Give it whole.")
    rows = [stored(channels=1, runs=[Run(offset + size * row, size)]) for row in range(channels)]
    return side_by_side([replace(row, files=(Path(source.name),)) for row in rows], hints.warn)
