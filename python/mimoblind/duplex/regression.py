"""Least squares on delayed copies of signals: the tool behind every canceller and channel fit here.

It works in double precision, since the normal equations square the range between an echo and its residual.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import zposv

from ..phy.compiled import kernel
from .selection import select

_RIDGE = 1e-11  # of a column's energy: above the rounding of a Gram matrix, and 110 dB below the signal
_CHUNK = 512  # samples that stay in the processor's nearest cache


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
        target = np.ascontiguousarray(target, dtype=complex).reshape(len(span))
        return _correlate(self._parts, self._lags, self.columns, target, self._checked(span)[0], False)[0]

    def correlate_blocks(self, target: np.ndarray, span: range, block: int) -> np.ndarray:
        """Return (columns, blocks) complex64: `correlate` in blocks of so many samples, at an arbitrary scale.

        The target's mean is left out.
        """
        target = np.ascontiguousarray(target, dtype=complex).reshape(len(span))
        return _correlate_blocks(self._parts, self._lags, self.columns, target, self._checked(span)[0], block)

    def combine(self, weights: np.ndarray, span: range) -> np.ndarray:
        """Return the weighted sum of the columns (len(span),). A weight of zero costs nothing."""
        weights = np.ascontiguousarray(weights, dtype=complex).reshape(self.columns)
        return _combine(self._parts, self._lags, weights, *self._checked(span))

    def fit(self, targets: np.ndarray, span: range) -> np.ndarray:
        """Return the weights (targets, columns) that best give `targets` (targets, len(span))."""
        gram = self.gram(span)
        return np.array([solve(gram, self.correlate(row, span), energy(row), len(span)) for row in targets])

    def fit_sparse(self, target: np.ndarray, span: range, gram: np.ndarray) -> np.ndarray:
        """Return weights for `target` (len(span),) less its mean, using only columns that stand above the noise."""
        target = np.ascontiguousarray(target, dtype=complex).reshape(len(span))
        cross, total = _correlate(self._parts, self._lags, self.columns, target, self._checked(span)[0], True)
        return select(gram, cross, total, len(span))

    def _checked(self, span: range) -> tuple[int, int]:
        if span.start < self._latest or span.stop - self._earliest > self._parts.shape[2]:
            raise IndexError(f"a delayed copy does not cover {span}")
        return int(span.start), len(span)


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


@kernel
def _inner(left: np.ndarray, left_first: int, right: np.ndarray, right_first: int, count: int) -> complex:
    real = imag = 0.0
    for n in range(count):
        i, j = np.uint64(left_first + n), np.uint64(right_first + n)
        real += left[0, i] * right[0, j] + left[1, i] * right[1, j]
        imag += left[0, i] * right[1, j] - left[1, i] * right[0, j]
    return complex(real, imag)


@kernel
def _product(left: np.ndarray, i: int, right: np.ndarray, j: int) -> complex:
    return complex(left[0, i], -left[1, i]) * complex(right[0, j], right[1, j])


@kernel
def _gram(parts: np.ndarray, lags: np.ndarray, columns: int, first: int, count: int) -> np.ndarray:
    """Along a diagonal of the block of two rows, each entry differs from the last by one product at each end."""
    gram = np.empty((columns, columns), np.complex128)
    top = 0
    for a in range(len(lags)):
        left, side = parts[a], top
        for b in range(a, len(lags)):
            right = parts[b]
            for diagonal in range(0 if a == b else 1 - lags[a, 1], lags[b, 1]):
                i, j = max(-diagonal, 0), max(diagonal, 0)
                at_left, at_right = first - lags[a, 0] - i, first - lags[b, 0] - j
                value = _inner(left, at_left, right, at_right, count)
                for step in range(min(lags[a, 1] - i, lags[b, 1] - j)):
                    if step:
                        value += _product(left, at_left - step, right, at_right - step)
                        value -= _product(left, at_left - step + count, right, at_right - step + count)
                    gram[top + i + step, side + j + step] = value
                    gram[side + j + step, top + i + step] = value.conjugate()
            side += lags[b, 1]
        top += lags[a, 1]
    return gram


@kernel
def _correlate(
    parts: np.ndarray, lags: np.ndarray, columns: int, target: np.ndarray, first: int, remove_mean: bool
) -> tuple[np.ndarray, float]:
    """Return the columns' inner products with the target, and its energy."""
    centred, total = _centred(target, remove_mean)
    cross, column = np.empty(columns, np.complex128), 0
    for row in range(len(lags)):
        for tap in range(lags[row, 1]):
            cross[column] = _inner(parts[row], first - lags[row, 0] - tap, centred, 0, len(target))
            column += 1
    return cross, total


@kernel
def _correlate_blocks(
    parts: np.ndarray, lags: np.ndarray, columns: int, target: np.ndarray, first: int, block: int
) -> np.ndarray:
    """It serves only to detect, so single precision will do for rows near unit power."""
    centred, total = _centred(target, True)
    heard = _single(centred, 0, len(target), 1 / np.sqrt(total) if total > 0 else 0.0)
    sums, column = np.empty((columns, -(-len(target) // block)), np.complex64), 0
    for row in range(len(lags)):
        taps = lags[row, 1]
        source = _single(parts[row], first - lags[row, 0] - taps + 1, len(target) + taps - 1, 1.0)
        for tap in range(taps):
            for start in range(0, len(target), block):
                real = imag = np.float32(0)
                for n in range(min(block, len(target) - start)):
                    i, j = np.uint64(taps - 1 - tap + start + n), np.uint64(start + n)
                    real += source[0, i] * heard[0, j] + source[1, i] * heard[1, j]
                    imag += source[0, i] * heard[1, j] - source[1, i] * heard[0, j]
                sums[column, start // block] = complex(real, imag)
            column += 1
    return sums


@kernel
def _single(signal: np.ndarray, first: int, count: int, scale: float) -> np.ndarray:
    """Return `count` samples of a split signal from `first`, scaled and in single precision."""
    result = np.empty((2, count), np.float32)
    for part in range(2):
        for n in range(count):
            result[part, n] = signal[part, np.uint64(first + n)] * scale
    return result


@kernel
def _centred(target: np.ndarray, remove_mean: bool) -> tuple[np.ndarray, float]:
    """Return the target split, and its energy."""
    count, mean_real, mean_imag, total = len(target), 0.0, 0.0, 0.0
    for n in range(count if remove_mean else 0):
        mean_real += target[n].real / count
        mean_imag += target[n].imag / count
    centred = np.empty((2, count))
    for n in range(count):
        real, imag = target[n].real - mean_real, target[n].imag - mean_imag
        centred[0, n], centred[1, n] = real, imag
        total += real * real + imag * imag
    return centred, total


@kernel
def add_filtered(source: np.ndarray, weights: np.ndarray, at: int, sums: np.ndarray, first: int, count: int) -> None:
    """Add weights[i] * source[at + n - i] to sums[first + n] for n < count. Both signals are split, (2, time)."""
    for start in range(0, count, _CHUNK):
        for tap in range(len(weights)):
            weight = weights[tap]
            if weight != 0:
                for n in range(min(_CHUNK, count - start)):
                    i, j = np.uint64(at + start - tap + n), np.uint64(first + start + n)
                    real, imag = source[0, i], source[1, i]
                    sums[0, j] += weight.real * real - weight.imag * imag
                    sums[1, j] += weight.real * imag + weight.imag * real


@kernel
def _combine(parts: np.ndarray, lags: np.ndarray, weights: np.ndarray, first: int, count: int) -> np.ndarray:
    result, sums, column = np.empty(count, np.complex128), np.zeros((2, count)), 0
    for row in range(len(lags)):
        add_filtered(parts[row], weights[column : column + lags[row, 1]], first - lags[row, 0], sums, 0, count)
        column += lags[row, 1]
    for n in range(count):
        result[n] = complex(sums[0, n], sums[1, n])
    return result
