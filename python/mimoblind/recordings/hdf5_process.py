"""The program that hdf5_files.py runs, since a damaged file can crash the HDF5 library or make it loop for ever.

    hdf5_process.py FILE                       prints what the file holds, as JSON
    hdf5_process.py FILE DATASET AXIS FIRST    prints samples along AXIS from FIRST: I and Q of each antenna in turn

It imports nothing of this package, and reads nothing outside FILE.
"""

import json
import math
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

MAX_OBJECTS = 4096
MAX_CHUNK_BYTES = 1 << 28
_CPU_SECONDS = 10  # for one step, after which the process ends
_MEMORY_BYTES = 1 << 31
_BLOCK_BYTES = 1 << 22
_REAL, _IMAGINARY = ("r", "re", "real", "i"), ("i", "im", "imag", "j", "q")


def main(path: str, *request: str) -> None:
    import h5py

    _limit_memory()
    _limit_next_step()
    with h5py.File(path, "r") as file:
        if request:
            _print_samples(file[request[0]], int(request[1]), int(request[2]))
        else:
            json.dump(dict(_contents(file, "", {}, set())), sys.stdout)


def _limit_memory() -> None:
    with suppress(ImportError, ValueError):  # Windows has no such limits; a lower one is set already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))


def _limit_next_step() -> None:
    if hasattr(signal, "setitimer"):  # which Windows lacks
        signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)


def _contents(group: Any, prefix: str, inherited: dict[str, float], seen: set) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each dataset's name and description. One with a `refusal` cannot be read."""
    import h5py

    attributes = _numbers(group, inherited)
    for key in group:
        name, link = prefix + key, group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield name, {"refusal": "is a link to another file, which is never followed. Give that file"}
        if not isinstance(link, h5py.HardLink) or (item := group[key]).id in seen:
            continue
        seen.add(item.id)
        if len(seen) > MAX_OBJECTS:
            raise ValueError(f"it is over the limit of {MAX_OBJECTS} groups and datasets")
        if isinstance(item, h5py.Group):
            yield from _contents(item, f"{name}/", attributes, seen)
        elif isinstance(item, h5py.Dataset) and (description := _described(item, attributes)):
            yield name, description


def _described(dataset: Any, inherited: dict[str, float]) -> dict[str, Any] | None:
    import h5py

    storage = dataset.id.get_create_plist()
    if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
        return {"refusal": "keeps its data in other files, which are never opened. Save it as an ordinary dataset"}
    try:
        parts = _parts(dataset.dtype)
    except TypeError:  # a type that NumPy lacks
        return None
    if not parts or dataset.shape is None or dataset.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return None
    stored = float(dataset.id.get_storage_size() > 0)  # the share that was ever written
    if dataset.chunks and stored:
        if math.prod(dataset.chunks) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
            return {"refusal": f"has chunks over the limit of {MAX_CHUNK_BYTES} bytes. Save it with smaller ones"}
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        stored = dataset.id.get_num_chunks() / max(chunks, 1)
    is_number = math.prod(dataset.shape) == 1 and len(parts) == 1
    return {
        "shape": dataset.shape,
        "parts": len(parts),  # numbers in an element: 1 if it is real, or I and Q of one or more antennas
        "type": _number_type(dataset.dtype).str,
        "stored": stored,
        "value": float(np.ravel(dataset[()])[0]) if is_number else 0.0,
        "attributes": _numbers(dataset, inherited),
    }


def _numbers(item: Any, inherited: dict[str, float]) -> dict[str, float]:
    """Return the attributes that are single numbers, before those of the groups above."""
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):
            described = item.attrs.get_id(name)
            if described.dtype.kind in "fiu" and described.shape is not None and math.prod(described.shape) == 1:
                found[str(name)] = float(np.ravel(item.attrs[name])[0])
    return found | {name: number for name, number in inherited.items() if name not in found}


def _parts(dtype: np.dtype) -> list[tuple[str, ...]]:
    """Return the way to each number in an element, as names of fields. HDF5 has no agreed complex type."""
    if dtype.names is None:
        return [("real",), ("imag",)] if dtype.kind == "c" else [()] * (dtype.kind in "fiu")
    names = {name.lower(): name for name in dtype.names}
    if len(dtype.names) == 2 and all(dtype[name].kind in "fiu" for name in dtype.names):
        pairs = [(names[i], names[q]) for i in _REAL for q in _IMAGINARY if i != q and i in names and q in names]
        return [(name,) for name in pairs[0]] if pairs else []
    # A table with a complex column for each antenna
    return [(name, *way) for name in dtype.names if len(ways := _parts(dtype[name])) == 2 for way in ways]


def _part(elements: np.ndarray, way: tuple[str, ...]) -> np.ndarray:
    for name in way:
        elements = getattr(elements, name) if elements.dtype.kind == "c" else elements[name]
    return elements


def _number_type(dtype: np.dtype) -> np.dtype:
    return np.result_type(*(_part(np.zeros(0, dtype), way).dtype for way in _parts(dtype))).newbyteorder("<")


def _print_samples(dataset: Any, axis: int, first: int) -> None:
    """Real numbers are I and Q in turn along the last axis, so if that is time it has two per sample."""
    parts, kind, length = _parts(dataset.dtype), _number_type(dataset.dtype), dataset.shape[axis]
    stride = 2 if len(parts) == 1 and axis == dataset.ndim - 1 else 1
    step_bytes = dataset.dtype.itemsize * (math.prod(dataset.shape) // length)
    # Whole chunks at a time where memory allows, so that each is unpacked once
    chunk = stride * min(dataset.chunks[axis] if dataset.chunks else 1, max(MAX_CHUNK_BYTES // step_bytes, 1))
    steps = chunk * max(_BLOCK_BYTES // (chunk * step_bytes), 1)
    start = first * stride
    while start < length:
        _limit_next_step()
        stop = start - start % steps + steps
        block = np.moveaxis(dataset[(slice(None),) * axis + (slice(start, stop),)], axis, 0)
        numbers = np.stack([_part(block, way) for way in parts], axis=-1).astype(kind, copy=False)
        sys.stdout.buffer.write(numbers.reshape(len(block) // stride, stride, -1).swapaxes(1, 2).tobytes())
        start = stop


if __name__ == "__main__":
    main(*sys.argv[1:])
