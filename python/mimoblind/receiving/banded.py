"""Banded symmetric systems, with the diagonal of the inverse that SciPy's solvers do not give."""

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inner_kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load, store

_LEAST_PIVOT = np.float32(0.25)  # no prior has a variance above 2, so only rounding could give less


@inner_kernel
def solve_banded(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a banded symmetric system of float32 in place, and return the diagonal of its inverse.

    matrix[i, d] is entry (i, i + d). Its rows are whole vectors, and the last is all zeros. Both arrays end in as many
    zero rows as the matrix has columns.
    """
    width = matrix.shape[1] - LANES
    ring = 2 * LANES
    while ring < width:
        ring *= 2
    diagonal = empty(len(vector) - matrix.shape[1], np.float32)
    _factorise(matrix, vector, diagonal)
    _invert(matrix, vector, diagonal, zeros((ring, 2 * width), np.float32))
    return diagonal


@leaf_kernel
def _factorise(matrix: np.ndarray, vector: np.ndarray, inverse_pivots: np.ndarray) -> None:
    """Leave L of the LDL factorisation, without its diagonal, in `matrix`, and divide `vector` by L and D."""
    width = matrix.shape[1] - LANES
    for i in range(len(inverse_pivots)):
        row, value = matrix[i], vector[i]
        inverse_pivots[i] = inverse = np.float32(1) / max(row[0], _LEAST_PIVOT)
        for d in range(1, width):
            factor = row[d] * inverse
            for e in range(0, width - d, LANES):
                store(matrix, (i + d, e), load(matrix, (i + d, e)) - factor * load(row, d + e))
        for e in range(0, width, LANES):
            store(row, e, load(row, e) * inverse)
            store(vector, i + e, load(vector, i + e) - value * load(row, e))
        row[0], vector[i] = 0, value * inverse


@leaf_kernel
def _invert(factors: np.ndarray, vector: np.ndarray, diagonal: np.ndarray, inverse: np.ndarray) -> None:
    """Substitute backwards, and turn the inverse pivots in `diagonal` into the inverse's, by Takahashi's recursion.

    That needs only the rows within the band below. `inverse` keeps them in a ring, with the diagonal in the middle.
    """
    width, mask = factors.shape[1] - LANES, len(inverse) - 1
    for i in range(len(diagonal) - 1, -1, -1):
        row, own, solved = factors[i], simd.splat(0), simd.splat(0)
        for d in range(0, width, LANES):
            odd, even = simd.splat(0), simd.splat(0)
            for e in range(0, width, 2):
                even -= row[np.uint64(e)] * load(inverse, (i + e & mask, width + d - e))
                odd -= row[np.uint64(e + 1)] * load(inverse, (i + e + 1 & mask, width + d - e - 1))
            store(inverse, (i & mask, width + d), even + odd)
            own, solved = own + (even + odd) * load(row, d), solved + load(vector, i + d) * load(row, d)
        vector[i] -= simd.total(solved)
        latest = inverse[np.uint64(i & mask), width:]
        latest[0] = diagonal[i] = diagonal[i] - simd.total(own)
        for d in range(1, width):
            inverse[np.uint64(i + d & mask), np.uint64(width - d)] = latest[d]
