"""An FFT that kernels can call, which SciPy's is not. It takes powers of two, in single precision."""

import math
from functools import lru_cache

import numpy as np

from . import simd
from .compiled import empty, kernel, leaf_kernel
from .rows import every_fourth
from .simd import LANES, Vector, load, store

_EIGHTH = np.complex64(np.exp(-0.25j * np.pi))


@lru_cache(maxsize=32)
def transform_size(least: float) -> int:
    """Return the smallest size of at least `least` that `transform` takes."""
    return max(1 << (math.ceil(least) - 1).bit_length(), LANES * LANES)


@lru_cache(maxsize=32)
def twiddles(size: int) -> np.ndarray:
    """Return the table (2, size) that `transform` needs."""
    exponents = [np.arange(size), np.outer(range(LANES), range(size // LANES)).ravel()]
    return np.exp(-2j * np.pi / size * np.array(exponents)).astype(np.complex64)


@leaf_kernel
def _four_point(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    turned = (b - d) * -1j
    return (a + c) + (b + d), (a - c) + turned, (a + c) - (b + d), (a - c) - turned


@leaf_kernel
def transform(work: np.ndarray, table: np.ndarray) -> int:
    """Take the DFT of work[0], and return the row of `work` (2, size) that holds it. The other is spoilt.

    Each lane first transforms every eighth value, by Stockham's algorithm. Transforms of eight points then join them.
    """
    size, row, stride = work.shape[1], len(work) - 2, LANES
    while 4 * stride <= size:
        source, target, quarter = work[row], work[1 - row], size // 4
        for first in range(0, quarter, stride):
            once, twice, thrice = (
                table[0, np.uint64(first)],
                table[0, np.uint64(2 * first)],
                table[0, np.uint64(3 * first)],
            )
            for n in range(first, first + stride, LANES):
                a, b, c, d = _four_point(
                    load(source, n),
                    load(source, n + quarter),
                    load(source, n + 2 * quarter),
                    load(source, n + 3 * quarter),
                )
                at = n + 3 * first
                store(target, at, a)
                store(target, at + stride, b * once)
                store(target, at + 2 * stride, c * twice)
                store(target, at + 3 * stride, d * thrice)
        row, stride = 1 - row, 4 * stride
    for n in range(0, size - stride, LANES):  # a last halving, if the size needs one
        a, b = load(work, (row, n)), load(work, (row, n + stride))
        store(work, (row, n), a + b)
        store(work, (row, n + stride), a - b)

    source, target, part = work[row], work[1 - row], size // LANES
    for k in range(0, part, LANES):
        early, late = every_fourth(source, LANES * k), every_fourth(source, LANES * (k + 4))
        for lane in range(4):
            one, other = simd.deinterleave(early[lane], late[lane])
            store(target, lane * part + k, one * load(table, (1, lane * part + k)))
            store(target, (lane + 4) * part + k, other * load(table, (1, (lane + 4) * part + k)))
        even = _four_point(
            load(target, k), load(target, k + 2 * part), load(target, k + 4 * part), load(target, k + 6 * part)
        )
        a, b, c, d = _four_point(
            load(target, k + part), load(target, k + 3 * part), load(target, k + 5 * part), load(target, k + 7 * part)
        )
        odd = a, b * _EIGHTH, c * -1j, d * (_EIGHTH * -1j)
        for j in range(4):
            store(target, k + j * part, even[j] + odd[j])
            store(target, k + (j + 4) * part, even[j] - odd[j])
    return 1 - row


@kernel
def power_spectra(rows: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the power spectrum of each of the `rows`, and the highest of all over their mean."""
    powers, work = empty((len(rows), table.shape[1]), np.float32), empty(table.shape, np.complex64)
    highest = total = simd.splat(0)
    for row in range(len(rows)):
        for n in range(0, table.shape[1], LANES):
            store(work, (0, n), simd.load_padded(rows, (row, n)) if n < rows.shape[1] else simd.splat(0j))
        done = transform(work, table)
        for n in range(0, table.shape[1], LANES):
            power = simd.power(load(work, (done, n)))
            store(powers, (row, n), power)
            highest, total = simd.maximum(highest, power), total + power
    return powers, simd.largest(highest) * powers.size / (simd.total(total) + 1e-300)
