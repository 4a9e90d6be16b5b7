"""LAPACK on small matrices. NumPy's wrappers take longer than the work, and always use double precision."""

import numpy as np
from scipy.linalg import lapack

_EIGEN = {"f": lapack.ssyevd, "d": lapack.dsyevd, "F": lapack.cheevd, "D": lapack.zheevd}
_SINGULAR = {"f": lapack.sgesdd, "d": lapack.dgesdd, "F": lapack.cgesdd, "D": lapack.zgesdd}


def eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As numpy.linalg.eigh: a Hermitian matrix's rising eigenvalues, and their vectors as columns."""
    values, vectors, failed = _EIGEN[matrix.dtype.char](matrix, lower=1)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def solve_positive(matrix: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """As numpy.linalg.solve, in complex128, for a matrix that is positive definite but for rounding."""
    _, solution, failed = lapack.zposv(matrix, targets, lower=1)
    return np.linalg.solve(matrix, targets) if failed else solution


def nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix with orthonormal rows that is nearest a square one."""
    left, _, right, failed = _SINGULAR[matrix.dtype.char](matrix)
    if failed:
        left, _, right = np.linalg.svd(matrix)
    return left @ right
