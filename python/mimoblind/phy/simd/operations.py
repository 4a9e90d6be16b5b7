"""What each operation on vectors does, in NumPy. Kernels run these only under NUMBA_DISABLE_JIT; see `codegen`.

An `index` names the first of LANES neighbours along an array's last axis, which must be contiguous. It never counts
from the end, and compiled code does not check it.
"""

from typing import Any

import numpy as np

LANES = 8
Vector = Any  # (LANES,) float32 or complex64; `gather` also takes one of int32
Index = Any  # an integer for each axis


class _Lanes(np.ndarray):
    """Has a compiled vector's manners: `+=` leaves other names for it as they were."""

    def __iadd__(self, other: Any) -> Vector:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Vector:  # type: ignore[misc]
        return self - other

    def __imul__(self, other: Any) -> Vector:  # type: ignore[misc]
        return self * other


def _vector(values: Any) -> Vector:
    values = np.broadcast_to(values, LANES)
    return values.astype({"c": np.complex64, "f": np.float32, "i": np.int32}[values.dtype.kind]).view(_Lanes)


def _places(array: np.ndarray, index: Index, offsets: Any = range(LANES)) -> tuple[np.ndarray, np.ndarray]:
    *rows, first = index if isinstance(index, tuple) else (index,)
    return array[tuple(rows)], int(first) + np.asarray(offsets)


def _checked(row: np.ndarray, places: np.ndarray) -> Vector:
    if places.min() < 0:
        raise IndexError("a vector lies before the start of its array")
    return _vector(row[places])


def splat(value: complex) -> Vector:
    """Return a vector with this number in every lane."""
    return _vector(1.0 * value)


def load(array: np.ndarray, index: Index) -> Vector:
    return _checked(*_places(array, index))


def load_padded(array: np.ndarray, index: Index) -> Vector:
    """As `load`, with zeros beyond both ends of the last axis."""
    row, places = _places(array, index)
    return _vector(np.append(row[:0].sum(keepdims=True), row)[(places + 1) * ((places >= 0) & (places < len(row)))])


def load_every(array: np.ndarray, index: Index, step: int) -> Vector:
    """Load values that lie `step` apart."""
    return _checked(*_places(array, index, step * np.arange(LANES)))


def gather(array: np.ndarray, index: Index, offsets: Vector) -> Vector:
    """Load the values that lie these `offsets` after `index`."""
    return _checked(*_places(array, index, offsets))


def store(array: np.ndarray, index: Index, values: Vector) -> None:
    """A real vector may also go into an array of float64."""
    row, places = _places(array, index)
    row[places] = values


def store_within(array: np.ndarray, index: Index, values: Vector) -> None:
    """As `store`, but what lies beyond an end of the last axis is dropped."""
    row, places = _places(array, index)
    inside = (places >= 0) & (places < len(row))
    row[places[inside]] = values[inside]


def real(values: Vector) -> Vector:
    return _vector(values.real)


def imag(values: Vector) -> Vector:
    return _vector(values.imag)


def from_parts(real_parts: Vector, imag_parts: Vector) -> Vector:
    return _vector(real_parts + 1j * imag_parts)


def conjugate(values: Vector) -> Vector:
    return _vector(values.conjugate())


def part_products(one: Vector, other: Vector) -> Vector:
    """Multiply the real parts of two complex vectors, and apart from them the imaginary parts."""
    return _vector(one.real * other.real + 1j * one.imag * other.imag)


def power(values: Vector) -> Vector:
    """Return the squared magnitudes of a complex vector."""
    return _vector(values.real**2 + values.imag**2)


def absolute(values: Vector) -> Vector:
    """Return the magnitudes of a real vector, or those of a complex one's parts."""
    return _vector(np.abs(_vector(values).view(np.float32)).view(_vector(values).dtype))


def square_root(values: Vector) -> Vector:
    return _vector(np.sqrt(values))


def rounded(values: Vector) -> Vector:
    return _vector(np.rint(values))


def maximum(values: Vector, other: Vector | float) -> Vector:
    return _vector(np.maximum(values, other))


def minimum(values: Vector, other: Vector | float) -> Vector:
    return _vector(np.minimum(values, other))


def total(values: Vector) -> Any:
    """Return the sum of the lanes."""
    return np.asarray(values).sum()


def largest(values: Vector) -> Any:
    return np.asarray(values).max()


def exceeds(values: Vector, other: Vector | float) -> int:
    """Return an integer whose bit i is set if lane i of `values` is the greater."""
    return int(np.packbits(values > other, bitorder="little")[0])


def interleave(even: Vector, odd: Vector) -> tuple[Vector, Vector]:
    """Return the first and the second half of even[0], odd[0], even[1], odd[1], ..."""
    both = np.stack([even, odd], axis=1).ravel()
    return _vector(both[:LANES]), _vector(both[LANES:])


def deinterleave(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Undo `interleave`."""
    both = np.concatenate([first, second])
    return _vector(both[::2]), _vector(both[1::2])
