"""Small helpers for complex arrays."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def complex_rows(name: str, values: ArrayLike, axes: str = "(antennas, time)") -> np.ndarray:
    """Return `values` as a finite two-dimensional complex128 array; a vector becomes one row."""
    try:
        array = np.atleast_2d(np.asarray(values, dtype=np.complex128))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers shaped {axes}.") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}. Give a non-empty array shaped {axes}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Replace those values, as numpy.nan_to_num does.")
    return np.ascontiguousarray(array)


def phasor(angle: np.ndarray) -> np.ndarray:
    """Return exp(j angle) as complex64; several times quicker than in double precision."""
    wrapped = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
    turned = np.empty(wrapped.shape, dtype=np.complex64)
    turned.real, turned.imag = np.cos(wrapped), np.sin(wrapped)
    return turned


def excerpt(samples: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return a copy of columns `first` to `first + count`, with zeros where there are none."""
    if 0 <= first <= samples.shape[1] - count:
        return samples[:, first : first + count].copy()
    result = np.zeros((len(samples), count), dtype=samples.dtype)
    present = samples[:, max(first, 0) : max(first + count, 0)]
    result[:, max(-first, 0) :][:, : present.shape[1]] = present
    return result


def peak_shift(below: float, top: float, above: float, limit: float) -> float:
    """Return how many steps from `top`, `limit` at most, the parabola through three neighbouring values peaks."""
    return min(max((above - below) / (2 * max(2 * top - below - above, 1e-30)), -limit), limit)
