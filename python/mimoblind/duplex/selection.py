"""Least squares on only those columns that explain more than noise would.

A short burst cannot afford a generous model: every coefficient fitted adds one sample's worth of noise.
"""

import numpy as np

from ..phy.compiled import empty, kernel, zeros

_F_TO_ENTER = 5.0  # times the noise power that a column must explain; noise alone does so once in 150
_INDEPENDENT = 1e-10  # share of a column's energy that must lie outside those already chosen


@kernel
def select(gram: np.ndarray, cross: np.ndarray, total: float, equations: int) -> np.ndarray:
    """Return weights, most of them zero, given the normal equations and the target's `total` energy.

    This is stepwise regression: add the column that explains most, and drop any that later ones have made
    idle. Each step sweeps the matrix on one pivot, after which the chosen columns' block is minus its inverse.
    """
    size = len(cross)
    real, imag = empty((size + 1, size + 1)), empty((size + 1, size + 1))  # the last row is the target
    for i in range(size):
        for j in range(size):
            real[i, j], imag[i, j] = gram[i, j].real, gram[i, j].imag
        real[i, size] = real[size, i] = cross[i].real
        imag[i, size], imag[size, i] = cross[i].imag, -cross[i].imag
    real[size, size], imag[size, size] = total, 0.0
    chosen, count = zeros(size, np.bool_), 0

    for _ in range(3 * size):
        threshold = _F_TO_ENTER * max(real[size, size], 1e-13 * total) / max(equations - count, 1)
        best, most, idle, least = -1, threshold, -1, 0.9 * threshold
        for i in range(size):
            explained = real[size, i] ** 2 + imag[size, i] ** 2
            if chosen[i]:
                if explained < least * -real[i, i]:
                    idle, least = i, explained / -real[i, i]
            elif real[i, i] > _INDEPENDENT * gram[i, i].real and explained > most * real[i, i]:
                best, most = i, explained / real[i, i]
        pivot = idle if idle >= 0 else best if 2 * count < equations else -1
        if pivot < 0:
            break
        sign = -1.0 if chosen[pivot] else 1.0
        _sweep(real, imag, pivot, sign)
        chosen[pivot], count = not chosen[pivot], count + int(sign)

    weights = zeros(size, np.complex128)
    for i in range(size):
        if chosen[i]:
            weights[i] = complex(real[i, size], imag[i, size])
    return weights


@kernel
def _sweep(real: np.ndarray, imag: np.ndarray, pivot: int, sign: float) -> None:
    """Bring a column into the regression or, with a sign of -1, take it out."""
    inverse = 1 / real[pivot, pivot]
    row_real, row_imag = real[pivot].copy(), imag[pivot].copy()
    for i in range(len(real)):
        across, up = row_real[i] * inverse, -row_imag[i] * inverse
        for j in range(len(real)):
            real[i, j] -= across * row_real[j] - up * row_imag[j]
            imag[i, j] -= across * row_imag[j] + up * row_real[j]
    for i in range(len(real)):
        real[pivot, i] = real[i, pivot] = sign * row_real[i] * inverse
        imag[pivot, i], imag[i, pivot] = sign * row_imag[i] * inverse, -sign * row_imag[i] * inverse
    real[pivot, pivot], imag[pivot, pivot] = -inverse, 0.0
