"""Vector loops along rows of complex64 samples, mostly for kernels to build on."""

from typing import Any

import numpy as np

from . import simd
from .compiled import brief_kernel, empty, inlined_kernel, kernel, leaf_kernel
from .simd import LANES, Vector, load

LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
RUN = 4 * LANES  # outputs that a filter makes at a time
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
def sum_of_parts(values: Vector) -> Any:
    """Return a complex vector's sum over the lanes, and over I and Q, in double precision."""
    both = simd.total(values)
    return np.float64(both.real) + np.float64(both.imag)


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


@brief_kernel
def phasors(angles: np.ndarray) -> np.ndarray:
    """Return exp(j angles), complex64, of contiguous float64 angles (n,) of any size."""
    cycles, result = empty(len(angles), np.float32), empty(len(angles), np.complex64)
    for n in range(len(angles)):
        cycles[n] = angles[n] / (2 * np.pi) - np.rint(angles[n] / (2 * np.pi))
    for n in range(0, len(angles), LANES):
        simd.store_within(result, n, rotor(simd.load_padded(cycles, n)))
    return result


@leaf_kernel
def spin(row: np.ndarray, angle: float, step: float) -> None:
    """Multiply row[n] by exp(j (angle + step n)), in place."""
    onwards = turning(step * LANES, 0.0)
    for first in range(0, len(row), _ANCHOR):
        turn = turning(angle + step * first, step)
        for n in range(first, min(first + _ANCHOR, len(row)), LANES):
            simd.store_within(row, n, simd.load_padded(row, n) * turn)
            turn *= onwards


@inlined_kernel
def every_fourth(row: np.ndarray, first: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Return `load_every` with a step of 4, from `first` and from each of the next three. This way is far quicker."""
    even, odd = simd.deinterleave(load(row, first), load(row, first + LANES))
    later_even, later_odd = simd.deinterleave(load(row, first + 2 * LANES), load(row, first + 3 * LANES))
    (a, c), (b, d) = simd.deinterleave(even, later_even), simd.deinterleave(odd, later_odd)
    return a, b, c, d


@leaf_kernel
def deal(row: np.ndarray, phases: np.ndarray) -> None:
    """Set phases[p, q] = row[q * len(phases) + p], so that a decimating filter reads along rows.

    `row` has as many values as `phases`, whose rows are whole vectors.
    """
    for q in range(0, phases.shape[1], LANES):
        if len(phases) == 4:
            dealt = every_fourth(row, 4 * q)
            for phase in range(4):
                simd.store(phases, (phase, q), dealt[phase])
        else:
            for phase in range(len(phases)):
                simd.store(phases, (phase, q), simd.load_every(row, q * len(phases) + phase, len(phases)))


@leaf_kernel
def filter_run(phases: np.ndarray, start: int, taps: np.ndarray, outputs: np.ndarray) -> None:
    """Set RUN outputs[q] to the sum of taps[i] row[start + i + q * len(phases)], from a row that was dealt."""
    a = b = c = d = simd.splat(0j)
    column, phase = divmod(start, len(phases))
    for tap in taps:
        a += tap * load(phases, (phase, column))
        b += tap * load(phases, (phase, column + LANES))
        c += tap * load(phases, (phase, column + 2 * LANES))
        d += tap * load(phases, (phase, column + 3 * LANES))
        column, phase = (column, phase + 1) if phase + 1 < len(phases) else (column + 1, 0)
    simd.store(outputs, 0, a)
    simd.store(outputs, LANES, b)
    simd.store(outputs, 2 * LANES, c)
    simd.store(outputs, 3 * LANES, d)


@kernel
def decimated(samples: np.ndarray, taps: np.ndarray, first: int, step: int, count: int) -> np.ndarray:
    """Return (rows, count * filters). Column q * filters + p is the sum of taps[p, i] samples[:, first + q * step + i].

    `samples` (rows, n) are zero beyond their ends, and `taps` is (filters, length) float32.
    """
    filters, columns = len(taps), whole_vectors(count + taps.shape[1] // step + RUN + 1)
    result, outputs = empty((len(samples), count * filters), np.complex64), empty(RUN, np.complex64)
    row, phases = empty(step * columns, np.complex64), empty((step, columns), np.complex64)
    for m in range(len(samples)):
        for n in range(0, len(row), LANES):
            simd.store(row, n, simd.load_padded(samples, (m, first + n)))
        deal(row, phases)
        for start in range(0, count, RUN):
            for p in range(filters):
                is_whole = filters == 1 and start + RUN <= count
                filter_run(phases, start * step, taps[p], result[m][start:] if is_whole else outputs)
                for q in range(0 if is_whole else min(RUN, count - start)):
                    result[m, np.uint64((start + q) * filters + p)] = outputs[q]
    return result


@leaf_kernel
def inner_product(one: np.ndarray, other: np.ndarray) -> complex:
    """Return the sum of one[n] conj(other[n]), over rows that are whole vectors."""
    along = across = simd.splat(0j)
    for n in range(0, len(one), LANES):
        along += simd.part_products(load(one, n), load(other, n))
        across += simd.part_products(load(one, n), 1j * load(other, n))
    return complex(sum_of_parts(along), sum_of_parts(across))


@leaf_kernel
def magnitude(row: np.ndarray) -> float:
    """Return a small share of the mean magnitude of I and Q. Samples over it can be squared in single precision."""
    one = other = simd.splat(0j)
    share = 2.0**-8 / len(row)
    for n in range(0, len(row) - 2 * LANES + 1, 2 * LANES):
        one += simd.absolute(load(row, n)) * share
        other += simd.absolute(load(row, n + LANES)) * share
    return sum_of_parts(one + other)


@leaf_kernel
def mean(row: np.ndarray) -> np.complex64:
    """Return the mean of a row's whole vectors. Nothing overflows, and a constant comes out exactly."""
    count = max(len(row) & -LANES, 1)
    share = 0.5 ** np.ceil(np.log2(count))  # a power of two, which scales without rounding
    pivot, summed = np.complex128(row[0]), simd.splat(0j)
    for n in range(0, len(row) & -LANES, LANES):
        summed += load(row, n) * (share / 2) - pivot * (share / 2)
    return np.complex64(pivot + np.complex128(simd.total(summed)) * (2 / share / count))
