"""Vector loops along one row of complex64 samples, for kernels to build on."""

import numpy as np

from . import simd
from .compiled import leaf_kernel
from .simd import LANES, Vector, load

LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_ANCHOR = 512  # samples after which a running rotor is set afresh, before its rounding errors grow


@leaf_kernel
def whole_vectors(count: int) -> int:
    """Return `count` rounded up to a multiple of LANES."""
    return (count + LANES - 1) & -LANES


@leaf_kernel
def before(lane: int) -> Vector:
    """Return ones in the lanes before this one, and zeros in the others."""
    return simd.minimum(simd.maximum(lane - load(LANE_NUMBERS, 0), 0), 1)


@leaf_kernel
def rotor(cycles: Vector) -> Vector:
    """Return exp(2j pi cycles), as the square of a Taylor series for half the angle."""
    half = np.pi * (cycles - simd.rounded(cycles))
    x = half * half
    sine = half * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x * (1 / 362880 + x * (-1 / 39916800))))))
    cosine = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * (1 / 40320 + x * (-1 / 3628800 + x / 479001600)))))
    return simd.from_parts(cosine * cosine - sine * sine, 2 * sine * cosine)


@leaf_kernel
def turning(angle: float, step: float) -> Vector:
    """Return exp(j (angle + step * lane)). The angle may be large."""
    cycles = angle / (2 * np.pi)
    return rotor(cycles - np.rint(cycles) + step / (2 * np.pi) * load(LANE_NUMBERS, 0))


@leaf_kernel
def spin(row: np.ndarray, angle: float, step: float) -> None:
    """Multiply row[n] by exp(j (angle + step n)), in place."""
    onwards = turning(step * LANES, 0.0)
    for first in range(0, len(row), _ANCHOR):
        turn = turning(angle + step * first, step)
        for n in range(first, min(first + _ANCHOR, len(row)), LANES):
            simd.store_within(row, n, simd.load_padded(row, n) * turn)
            turn *= onwards


@leaf_kernel
def deal(row: np.ndarray, phases: np.ndarray) -> None:
    """Set phases[p, q] = row[q * len(phases) + p], so that a decimating filter reads along rows.

    `row` has as many values as `phases`, whose rows are whole vectors.
    """
    for phase in range(len(phases)):
        for q in range(0, phases.shape[1], LANES):
            simd.store(phases, (phase, q), simd.load_every(row, q * len(phases) + phase, len(phases)))


@leaf_kernel
def mean(row: np.ndarray) -> np.complex64:
    """Return the mean of a row's whole vectors. Nothing overflows, and a constant comes out exactly."""
    count = len(row) & -LANES
    share, pivot, summed = 0.5 / count, row[0], simd.splat(0j)
    for n in range(0, count, LANES):
        summed += (0.5 * load(row, n) - 0.5 * pivot) * share
    return np.complex64(pivot + 4 * np.complex128(simd.total(summed)))
