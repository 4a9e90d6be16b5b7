"""Rows that are delayed copies of a few lines, as a channel's taps see them. The copies are never written out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..phy import simd
from ..phy.compiled import empty, kernel, leaf_kernel, zeros
from ..phy.rows import LANE_NUMBERS, whole_vectors
from ..phy.simd import LANES, Vector, load, load_padded, store_within
from ..phy.simd import part_products as parts

_STRETCH = 512  # columns multiplied at a time, in single precision


class Rows(NamedTuple):
    """Column n of row i is values[starts[i] + n]. A row that starts one before the last is that one, a column later."""

    values: np.ndarray  # complex64: the lines, end to end
    starts: np.ndarray


@register_jitable
def line_length(columns: int, lags: int) -> int:
    """Return the values that a line needs for rows of so many columns, with room for whole vectors."""
    return columns + lags + 2 * LANES


@lru_cache(maxsize=256)
def row_starts(shapes: tuple[tuple[int, int], ...], length: int) -> np.ndarray:
    """Return Rows.starts for groups of (lines, lags). A line holds the latest lag, and the earliest comes first."""
    each = [lags for lines, lags in shapes for _ in range(lines)]
    return np.array([line * length + early for line, lags in enumerate(each) for early in range(lags - 1, -1, -1)])


@kernel
def add_rows(signal: np.ndarray, gains: np.ndarray, values: np.ndarray, starts: np.ndarray, spacing: int) -> None:
    """Add Rows to `signal` (outputs, columns), with `gains` (outputs, rows, knots).

    Several knots lie `spacing` columns apart, in whole vectors. The gains are linear between them, and zero beyond.
    """
    columns, knots = signal.shape[1], gains.shape[2]
    for m in range(len(signal)):
        for n in range(0, columns if knots == 1 else 0, 2 * LANES):
            a = b = c = d = simd.splat(0j)
            for row in range(len(starts)):
                x, y, gain = load(values, starts[row] + n), load(values, starts[row] + n + LANES), gains[m, row, 0]
                a, b, c, d = a + gain.real * x, b + gain.imag * x, c + gain.real * y, d + gain.imag * y
            store_within(signal, (m, n), load_padded(signal, (m, n)) + a + 1j * b)
            store_within(signal, (m, n + LANES), load_padded(signal, (m, n + LANES)) + c + 1j * d)
        for knot in range(knots - 1):
            for n in range(knot * spacing, min((knot + 1) * spacing, columns), LANES):
                a = b = c = d = simd.splat(0j)
                for row in range(len(starts)):
                    x, early, late = load(values, starts[row] + n), gains[m, row, knot], gains[m, row, knot + 1]
                    a, b, c, d = a + early.real * x, b + early.imag * x, c + late.real * x, d + late.imag * x
                ramp = (n - knot * spacing + 0.5 + load(LANE_NUMBERS, 0)) * (1 / spacing)
                store_within(signal, (m, n), load_padded(signal, (m, n)) + a + 1j * b + ramp * (c - a + 1j * (d - b)))


@kernel
def block_products(
    samples: np.ndarray, values: np.ndarray, starts: np.ndarray, weights: np.ndarray, blocks: int, spacing: int
) -> np.ndarray:
    """Return (rows + antennas, rows, blocks): the weighted sums of each of the Rows, and then of each antenna's
    `samples`, times each row's conjugate."""
    count, last = len(starts), len(weights) - 1
    products, scaled = zeros((count + len(samples), count, blocks), np.complex128), empty(_STRETCH, np.complex64)
    lowered, follows = blocks - 1, zeros(len(products), np.bool_)
    for n in range(len(weights)):
        lowered += weights[n] != 1
    # Under equal weights, the product of two rows that follow others changes from theirs only at its ends.
    for i in range(1, 0 if lowered else count):
        follows[i] = starts[i] == starts[i - 1] - 1
    _add_products(samples, values, starts, weights, spacing, follows, scaled, empty(count + 3, np.int64), products)
    for i in range(count):
        for j in range(count):
            if follows[i] and follows[j]:
                ends = np.complex128(values[starts[i]] * values[starts[j]].conjugate())
                ends -= values[starts[i - 1] + last] * values[starts[j - 1] + last].conjugate()
                products[i, j, 0] = products[i - 1, j - 1, 0] + ends
            elif follows[i] or (j > i and not follows[j]):
                for block in range(blocks):
                    products[i, j, block] = products[j, i, block].conjugate()
    return products


@leaf_kernel
def _add_products(
    samples: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    spacing: int,
    follows: np.ndarray,
    scaled: np.ndarray,
    wanted: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add those of `block_products` that no others give. `scaled` is room for a stretch of one row, and `wanted`
    for the numbers of all the rows and three more."""
    count = len(starts)
    for block in range(products.shape[2]):
        stop = min((block + 1) * spacing, len(weights))
        for first in range(block * spacing, stop, _STRETCH):
            stretch = scaled[: whole_vectors(min(stop - first, _STRETCH))]
            for i in range(len(products)):
                if follows[i]:
                    continue
                row = values[starts[i] :] if i < count else samples[i - count]
                for n in range(0, len(stretch), LANES):
                    simd.store(stretch, n, load_padded(row, first + n) * load_padded(weights, first + n))
                found = 0
                for j in range(count):
                    wanted[found], found = j, found + (j <= i or follows[j])
                wanted[found] = wanted[found + 1] = wanted[found + 2] = 0
                for k in range(0, found, 4):
                    sums = _four_products(stretch, values[first:], starts, wanted[k:])
                    for each in range(min(4, found - k)):
                        products[i, wanted[k + each], block] += sums[each]


@leaf_kernel
def _four_products(row: np.ndarray, values: np.ndarray, starts: np.ndarray, wanted: np.ndarray) -> tuple:
    """Return the sums of `row` times the conjugates of four of the Rows, which together keep the multipliers busy."""
    i, j, k, last = starts[wanted[0]], starts[wanted[1]], starts[wanted[2]], starts[wanted[3]]
    a = b = c = d = e = f = g = h = simd.splat(0j)
    for n in range(0, len(row), LANES):
        own, w, x, y, z = (
            load(row, n),
            load(values, i + n),
            load(values, j + n),
            load(values, k + n),
            load(values, last + n),
        )
        turned = own * -1j
        a, b, c, d = a + parts(own, w), b + parts(own, x), c + parts(own, y), d + parts(own, z)
        e, f, g, h = e + parts(turned, w), f + parts(turned, x), g + parts(turned, y), h + parts(turned, z)
    return _joined(a, e), _joined(b, f), _joined(c, g), _joined(d, h)


@leaf_kernel
def _joined(along: Vector, across: Vector) -> complex:
    """Return the sum of `along`'s lanes and parts, plus j times that of `across`."""
    return simd.total(simd.from_parts(simd.real(along) + simd.imag(along), simd.real(across) + simd.imag(across)))


@kernel
def block_correlations(
    left: np.ndarray, lines: np.ndarray, scales: np.ndarray, spacing: int, first: int, stop: int
) -> np.ndarray:
    """Correlate each row of `left` with each of `lines`, which begin lags - 1 columns early, in the blocks from
    `first` to `stop`. Return (rows * lines, lags, blocks), times each lag's `scales`."""
    lags = len(scales)
    result, lanes = (
        empty((len(left) * len(lines), lags, stop - first), np.complex64),
        empty(2 * LANES, np.complex64),
    )
    for a in range(len(lines)):
        for m in range(len(left)):
            for j in range(0, lags, 2 * LANES):
                for block in range(first, stop):
                    along = across = later_along = later_across = simd.splat(0j)
                    for n in range(block * spacing, min((block + 1) * spacing, left.shape[1])):
                        x, y, z = left[m, np.uint64(n)], load(lines, (a, n + j)), load(lines, (a, n + j + LANES))
                        along, across = along + x.real * y, across + x.imag * y
                        later_along, later_across = later_along + x.real * z, later_across + x.imag * z
                    simd.store(lanes, 0, simd.conjugate(along - 1j * across))
                    simd.store(lanes, LANES, simd.conjugate(later_along - 1j * later_across))
                    for lane in range(min(2 * LANES, lags - j)):
                        result[m * len(lines) + a, np.uint64(lags - 1 - j - lane), np.uint64(block - first)] = lanes[
                            lane
                        ]
    for row in range(len(result)):
        for lag in range(lags):
            for block in range(0, stop - first, LANES):
                store_within(result, (row, lag, block), load_padded(result, (row, lag, block)) * scales[lag])
    return result
