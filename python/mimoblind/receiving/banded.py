"""Banded symmetric systems, with the diagonal of the inverse that SciPy's solvers do not give."""

import numpy as np

from ..phy.compiled import kernel


@kernel
def solve_banded(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a banded symmetric system in place, and return the diagonal of its inverse.

    matrix[i, d] is entry (i, i + d), and both arrays end in as many zero rows as the band is wide.
    An LDL factorisation is followed by Takahashi's recursion for the band of the inverse.
    """
    width = matrix.shape[1]
    size = len(vector) - width
    for i in range(size):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        for d in range(1, width):
            factor = matrix[i, d] * pivot
            for e in range(np.uint64(width - d)):
                matrix[np.uint64(i + d), e] -= factor * matrix[np.uint64(i), np.uint64(d) + np.uint64(e)]
            vector[i + d] -= factor * vector[i]
    # Only the rows within the band below are needed, so they are kept in a ring, each column twice over.
    inverse, column, diagonal = np.zeros((width, 2 * width)), np.empty(width), np.empty(size)
    for i in range(size - 1, -1, -1):
        pivot, row, at = 1 / max(matrix[i, 0], 1e-3), matrix[i], i % width
        own = 1.0
        for d in range(1, width):
            vector[i] -= row[d] * vector[i + d]
            below, entry = np.uint64(at + d - width * (at + d >= width)), 0.0
            for e in range(np.uint64(1), np.uint64(width)):
                entry -= row[e] * inverse[below, np.uint64(at) + np.uint64(e)]
            column[d] = entry * pivot
            own -= row[d] * column[d]
        vector[i] *= pivot
        column[0] = diagonal[i] = own * pivot
        for d in range(width):
            other = at + d - width * (at + d >= width)
            inverse[at, other] = inverse[at, other + width] = column[d]
            inverse[other, at] = inverse[other, at + width] = column[d]
    return diagonal
