"""Checks on the arrays that users pass to estimators."""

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
