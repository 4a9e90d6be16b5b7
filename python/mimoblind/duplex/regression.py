"""Least squares on delayed copies of signals: the tool behind every canceller and channel fit here.

It works in double precision, since the normal equations square the range between an echo and its residual.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import zposv

from ..phy.compiled import empty, inner_kernel, kernel, leaf_kernel, zeros
from ..receiving.delayed_rows import block_correlations, line_length
from .selection import select

_RIDGE = 1e-11  # of a column's energy: above the rounding of a Gram matrix, and 110 dB below the signal


def energy(samples: np.ndarray) -> float:
    """Return the sum of the squared magnitudes."""
    return float(np.vdot(samples, samples).real)


def split(rows: np.ndarray) -> np.ndarray:
    """Return complex (rows, n) as (rows, 2, n): real parts, then imaginary. The loops vectorise on that."""
    parts = np.empty((len(rows), 2, rows.shape[1]))
    parts[:, 0], parts[:, 1] = rows.real, rows.imag
    return parts


class Basis:
    """The columns rows[r][t - lag], for each row r and each lag in lags[r], in that order.

    `rows` are complex or already `split`. A `span` is the range of times t to work on. Every delayed copy
    must exist throughout it.
    """

    def __init__(self, rows: np.ndarray, lags: Sequence[range]) -> None:
        self._parts = rows if rows.ndim == 3 else split(rows)
        self._lags, self._earliest, self._latest, self.columns = _lag_table(tuple(lags))

    def gram(self, span: range) -> np.ndarray:
        """Return the columns' inner products (columns, columns)."""
        return _gram(self._parts, self._lags, self.columns, *self._checked(span))

    def correlate(self, target: np.ndarray, span: range) -> np.ndarray:
        """Return each column's inner product with `target` (len(span),)."""
        parts = _split_target(target, span, False)[0]
        return correlations(self._parts, self._lags, self.columns, parts, self._checked(span)[0])

    def correlate_blocks(self, target: np.ndarray, span: range, block: int) -> np.ndarray:
        """Return (columns, blocks) complex64: `correlate` in blocks of so many samples, at an arbitrary scale.

        The target's mean is left out. It serves only to detect, so single precision will do for rows near unit power.
        """
        parts, total = _split_target(target, span, True)
        return _block_correlations(self._parts, self._lags, self.columns, parts, total, self._checked(span)[0], block)

    def combine(self, weights: np.ndarray, span: range) -> np.ndarray:
        """Return the weighted sum of the columns (len(span),). A weight of zero costs nothing."""
        weights = np.ascontiguousarray(weights, dtype=complex).reshape(self.columns)
        return combination(self._parts, self._lags, weights, *self._checked(span))

    def fit(self, targets: np.ndarray, span: range) -> np.ndarray:
        """Return the weights (targets, columns) that best give `targets` (targets, len(span))."""
        gram = self.gram(span)
        return np.array([solve(gram, self.correlate(row, span), energy(row), len(span)) for row in targets])

    def fit_sparse(self, target: np.ndarray, span: range, gram: np.ndarray) -> np.ndarray:
        """Return weights for `target` (len(span),) less its mean, using only columns that stand above the noise."""
        parts, total = _split_target(target, span, True)
        cross = correlations(self._parts, self._lags, self.columns, parts, self._checked(span)[0])
        return select(gram, cross, total, len(span))

    def _checked(self, span: range) -> tuple[int, int]:
        if span.start < self._latest or span.stop - self._earliest > self._parts.shape[2]:
            raise IndexError(f"a delayed copy does not cover {span}")
        return int(span.start), len(span)


def _split_target(target: np.ndarray, span: range, remove_mean: bool) -> tuple[np.ndarray, float]:
    return centred_parts(np.ascontiguousarray(target, dtype=complex).reshape(len(span)), remove_mean)


@lru_cache(maxsize=512)
def _lag_table(lags: tuple[range, ...]) -> tuple[np.ndarray, int, int, int]:
    """Return each row's first lag and count, the least and greatest lag, and the number of columns."""
    table = np.array([(each.start, len(each)) for each in lags], dtype=np.int64)
    return table, min(each.start for each in lags), max(each.stop for each in lags) - 1, sum(map(len, lags))


def solve(gram: np.ndarray, cross: np.ndarray, total: float, equations: int, passes: int = 0) -> np.ndarray:
    """Return least-squares weights, given the normal equations and the target's `total` energy.

    The columns are normalised, so their units do not matter. Each of `passes` then shrinks the weights under
    a prior: the first gives every column the same share, and later ones give each the power it last had.
    Columns that explain only noise fade away, so a generous model costs little.
    """
    strengths = gram.diagonal().real
    scale = 1 / np.sqrt(np.where(strengths > 0, strengths, np.inf))
    gram, cross = gram * np.outer(scale, scale), cross * scale
    weights = _ridge(gram, cross, _RIDGE)
    if passes and total > 0:
        unexplained = max(total - np.vdot(cross, weights).real, 1e-13 * total)
        noise = unexplained / max(equations - len(cross), equations / 4)
        prior = total / len(cross)
        for _ in range(passes):
            weights = _ridge(gram, cross, _RIDGE + noise / prior)
            prior = 2 * np.abs(weights) ** 2 + 1e-9 * noise
        weights[prior < 1e-3 * noise] = 0
    return weights * scale


def _ridge(gram: np.ndarray, cross: np.ndarray, loading: float | np.ndarray) -> np.ndarray:
    for extra in (0, 1e-8, 1e-5, 1e-2):  # rounding can leave a nearly singular matrix indefinite
        loaded = np.array(gram, order="F")
        loaded.T.reshape(-1)[:: len(cross) + 1] += loading + extra
        _, weights, failed = zposv(loaded, cross, lower=True, overwrite_a=True)
        if not failed:
            return weights
    return np.zeros_like(cross)


@leaf_kernel
def _inner_products(
    parts: np.ndarray, starts: np.ndarray, other: np.ndarray, first: int, count: int, products: np.ndarray
) -> None:
    """Set each of `products` to the inner product of a column with split `other`, over `count` samples from `first`.

    `starts` (columns, 2) gives each column's row of `parts` and first sample. Three at a time share the loading.
    """
    x, y, last = other[0, first:], other[1, first:], len(starts) - 1
    for i in range(0, len(starts), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        a, b = parts[starts[i, 0], 0, starts[i, 1] :], parts[starts[i, 0], 1, starts[i, 1] :]
        c, d = parts[starts[j, 0], 0, starts[j, 1] :], parts[starts[j, 0], 1, starts[j, 1] :]
        e, f = parts[starts[k, 0], 0, starts[k, 1] :], parts[starts[k, 0], 1, starts[k, 1] :]
        real_i = imag_i = real_j = imag_j = real_k = imag_k = 0.0
        for n in range(count):
            real_i, imag_i = real_i + (a[n] * x[n] + b[n] * y[n]), imag_i + (a[n] * y[n] - b[n] * x[n])
            real_j, imag_j = real_j + (c[n] * x[n] + d[n] * y[n]), imag_j + (c[n] * y[n] - d[n] * x[n])
            real_k, imag_k = real_k + (e[n] * x[n] + f[n] * y[n]), imag_k + (e[n] * y[n] - f[n] * x[n])
        products[i], products[j], products[k] = (
            complex(real_i, imag_i),
            complex(real_j, imag_j),
            complex(real_k, imag_k),
        )


@inner_kernel
def column_starts(lags: np.ndarray, columns: int, first: int) -> np.ndarray:
    """Return each column's row and its sample at the time `first`, given each row's first lag and count."""
    starts, column = empty((columns, 2), np.int64), 0
    for row in range(len(lags)):
        for tap in range(lags[row, 1]):
            starts[column, 0], starts[column, 1], column = row, first - lags[row, 0] - tap, column + 1
    return starts


@leaf_kernel
def _sample(parts: np.ndarray, start: np.ndarray, n: int) -> complex:
    return complex(parts[start[0], 0, start[1] + n], parts[start[0], 1, start[1] + n])


@kernel
def _gram(parts: np.ndarray, lags: np.ndarray, columns: int, first: int, count: int) -> np.ndarray:
    """Only each row's first column needs sums. The product of two later ones differs from that of the two before them
    by one term at each end."""
    gram, starts = empty((columns, columns), np.complex128), column_starts(lags, columns, first)
    follows, wanted, products = zeros(columns, np.bool_), np.empty_like(starts), empty(columns, np.complex128)
    for i in range(1, columns):
        follows[i] = starts[i, 0] == starts[i - 1, 0]
    for j in range(columns):
        found = 0
        for i in range(0 if follows[j] else columns):
            wanted[found, 0], wanted[found, 1], found = starts[i, 0], starts[i, 1], found + (follows[i] or i >= j)
        _inner_products(parts, wanted[:found], parts[starts[j, 0]], starts[j, 1], count, products)
        for i in range(columns - 1 if found else -1, -1, -1):
            if follows[i] or i >= j:
                found -= 1
                gram[i, j], gram[j, i] = products[found], products[found].conjugate()
    for i in range(columns):
        if follows[i]:
            newest, oldest = (
                _sample(parts, starts[i], count * 0).conjugate(),
                _sample(parts, starts[i], count).conjugate(),
            )
            for j in range(i, columns):
                if follows[j]:
                    ends = newest * _sample(parts, starts[j], count * 0) - oldest * _sample(parts, starts[j], count)
                    gram[i, j] = gram[i - 1, j - 1] + ends
                    gram[j, i] = gram[i, j].conjugate()
    return gram


@kernel
def correlations(parts: np.ndarray, lags: np.ndarray, columns: int, target: np.ndarray, first: int) -> np.ndarray:
    """Return the inner products of a Basis's columns, from the time `first` on, with a split target."""
    cross = empty(columns, np.complex128)
    _inner_products(parts, column_starts(lags, columns, first), target, first * 0, target.shape[1], cross)
    return cross


@kernel
def _block_correlations(
    parts: np.ndarray, lags: np.ndarray, columns: int, target: np.ndarray, total: float, first: int, block: int
) -> np.ndarray:
    count = target.shape[1]
    heard, blocks = single_line(target, total, first * 0, count), (count + block - 1) // block
    sums, column = empty((columns, blocks), np.complex64), 0
    for row in range(len(lags)):
        taps = lags[row, 1]
        line = single_line(parts[row], total * 0 + 1, first - lags[row, 0] - taps + 1, line_length(count, taps))
        for each in block_correlations(heard, line, np.ones(taps, np.complex128), block, first * 0, blocks)[0]:
            for n in range(blocks):
                sums[column, n] = each[n]
            column += 1
    return sums


@inner_kernel
def single_line(signal: np.ndarray, energy: float, first: int, count: int) -> np.ndarray:
    """Return (1, count) complex64: a split signal from `first`, over the root of `energy`, and zeros after its end."""
    result, scale = zeros((1, count), np.complex64), 1 / np.sqrt(energy) if energy > 0 else 0.0
    real, imag = signal[0, first : first + count], signal[1, first : first + count]
    for n in range(len(real)):
        result[0, n] = complex(real[n] * scale, imag[n] * scale)
    return result


@kernel
def centred_parts(target: np.ndarray, remove_mean: bool) -> tuple[np.ndarray, float]:
    """Return the target split, and its energy."""
    count, mean_real, mean_imag, total = len(target), 0.0, 0.0, 0.0
    for n in range(count if remove_mean else 0):
        mean_real += target[n].real / count
        mean_imag += target[n].imag / count
    centred = empty((2, count))
    for n in range(count):
        real, imag = target[n].real - mean_real, target[n].imag - mean_imag
        centred[0, n], centred[1, n] = real, imag
        total += real * real + imag * imag
    return centred, total


@leaf_kernel
def _add_filtered(source: np.ndarray, weights: np.ndarray, at: int, sums: np.ndarray, first: int, count: int) -> None:
    """Add weights[i] * source[at + n - i] to sums[first + n] for n < count. Both signals are split, (2, time)."""
    real, imag, done = sums[0, first : first + count], sums[1, first : first + count], -1
    for one in range(len(weights)):  # three at a time, for fewer stores
        if one <= done or weights[one] == 0:
            continue
        two = _next_tap(weights, one)
        done = tap = _next_tap(weights, two)
        u, v, w = weights[one], weights[two] if two < len(weights) else 0j, weights[tap] if tap < len(weights) else 0j
        i, j, k = at - one, at - (two if v else one), at - (tap if w else one)
        a, b, c, d, e, f = source[0, i:], source[1, i:], source[0, j:], source[1, j:], source[0, k:], source[1, k:]
        for n in range(count):
            real[n] += u.real * a[n] - u.imag * b[n] + v.real * c[n] - v.imag * d[n] + w.real * e[n] - w.imag * f[n]
        for n in range(count):
            imag[n] += u.real * b[n] + u.imag * a[n] + v.real * d[n] + v.imag * c[n] + w.real * f[n] + w.imag * e[n]


@leaf_kernel
def _next_tap(weights: np.ndarray, tap: int) -> int:
    """Return the first tap after this one whose weight is not zero, or one beyond the end."""
    tap += 1
    while tap < len(weights) and weights[tap] == 0:
        tap += 1
    return tap


@kernel
def combination(parts: np.ndarray, lags: np.ndarray, weights: np.ndarray, first: int, count: int) -> np.ndarray:
    result, sums, column = empty(count, np.complex128), zeros((2, count)), 0
    for row in range(len(lags)):
        _add_filtered(parts[row], weights[column : column + lags[row, 1]], first - lags[row, 0], sums, 0, count)
        column += lags[row, 1]
    for n in range(count):
        result[n] = complex(sums[0, n], sums[1, n])
    return result
