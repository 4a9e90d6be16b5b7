"""Finding a block by its structure: whatever the data and the channel, x x^H follows each user's M M^H."""

import numpy as np
from scipy import fft, special

from ..phy import simd
from ..phy.compiled import empty, kernel, leaf_kernel, zeros
from ..phy.fourier import transform, transform_size, twiddles
from ..phy.rows import before, inner_product, sum_of_parts, whole_vectors
from ..phy.simd import LANES, load, load_padded, store, store_within
from .modulation import Modulation
from .refined import whitening_of

_MOST_ANTENNAS = 4  # of a user, whose share of the matrices the search uses
_RUN = 32  # symbols over which DC and power count as steady
_FALSE_CHANCE, _DOUBTFUL_CHANCE = 1e-11, 2e-7


def whitener(look: np.ndarray, directions: int) -> np.ndarray:
    """Return the matrix that whitens the strongest directions of a look (antennas, time)."""
    covariance = _levelled_covariance(np.ascontiguousarray(look, dtype=np.complex64))
    return np.ascontiguousarray(whitening_of(covariance)[0][:directions], dtype=np.complex64)


def features(*looks: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    """Return the entries of y y^H less their local means, packed into complex rows (directions^2 // 2, time).

    y is a look (antennas, time), whitened and softly limited, so that neither gain, DC nor an impulse matters.
    Several looks at the same symbols, a fraction of one apart, are added.
    """
    total = np.zeros((len(whiten) ** 2 // 2, looks[0].shape[1]), dtype=np.complex64)
    for look in looks:
        _add_features(np.ascontiguousarray(look, dtype=np.complex64), whiten, total)
    return total


class Signature:
    """What the first `length` matrices of each user imprint on the received block."""

    def __init__(self, modulation: Modulation, length: int) -> None:
        self.length = length
        self.directions = max(modulation.streams + 2, 4)  # of the received signal that are worth a look
        each = [_series(modulation.of(user)[:_MOST_ANTENNAS, :, :length]) for user in modulation.users]
        self._series, self._firsts = np.vstack(each), np.cumsum([0, *map(len, each)])  # and each user's rows in them
        self._spectra: dict[int, np.ndarray] = {}  # of the series, by size
        self._false_levels: dict[int, np.ndarray] = {}  # by rows of features

    def features(self, look: np.ndarray) -> np.ndarray:
        """Return the features of one look (antennas, time), whitened by its own covariance."""
        return features(look, whiten=whitener(look, self.directions))

    def sliding(self, seen: np.ndarray) -> np.ndarray:
        """Return a score (users, lags) for a block at each lag of the features `seen`. Noise gives about 1."""
        size = transform_size(seen.shape[1])
        if size not in self._spectra:
            self._spectra[size] = fft.fft(self._series, size).astype(np.complex64) / np.float32(size)
        return _sliding(np.ascontiguousarray(seen), self._spectra[size], self._firsts, self.length, twiddles(size))

    def trigger_level(self, directions: int, chance: float) -> np.ndarray:
        """Return the sliding score (users,) that noise exceeds at a lag with about this chance."""
        freedom = (directions**2 / 2 + 1) * np.diff(self._firsts)  # a burst fills only some of the directions
        return special.chdtri(freedom, chance) / freedom

    def doubtful_level(self, antennas: int) -> np.ndarray:
        """Return the significance (users,) below 1 from which a block is still worth trying to decode."""
        freedom = 2 * (min(antennas, self.directions) ** 2 // 2) * np.diff(self._firsts)
        return special.chdtri(freedom, _DOUBTFUL_CHANCE) / special.chdtri(freedom, _FALSE_CHANCE)

    def significance(self, seen: np.ndarray) -> np.ndarray:
        """Return how plainly (users,) the features `seen` begin with each user's block.

        Anything else, whatever its covariance, exceeds 1 with a chance of about _FALSE_CHANCE.
        """
        if len(seen) not in self._false_levels:
            self._false_levels[len(seen)] = special.chdtri(2 * len(seen) * np.diff(self._firsts), _FALSE_CHANCE)
        explained = _explained(np.ascontiguousarray(seen), self._series, self._firsts)
        return explained * self.length / self._false_levels[len(seen)]


def _series(matrices: np.ndarray) -> np.ndarray:
    """Return orthonormal real rows (series, time), of zero mean, that span the entries of M M^H."""
    outer = np.einsum("iln,jln->ijn", matrices, matrices.conj())
    entries = (outer.real + outer.imag).reshape(-1, matrices.shape[2])
    _, sizes, rows = np.linalg.svd(entries - entries.mean(axis=1, keepdims=True), full_matrices=False)
    return np.ascontiguousarray(rows[sizes >= 1e-6 * sizes[0]], dtype=np.float32)


@leaf_kernel
def _level(look: np.ndarray, first: int, run: np.ndarray) -> None:
    """Set `run` (antennas, _RUN) to the symbols from `first`, with zero mean and unit power, and then zeros."""
    count, sizes, squares = min(_RUN, look.shape[1] - first), simd.splat(0j), simd.splat(0j)
    for m in range(len(look)):
        for n in range(0, _RUN, LANES):
            store(run, (m, n), load_padded(look, (m, first + n)))
        _remove_mean(run[m], count)
        for n in range(0, _RUN, LANES):
            sizes += simd.absolute(load(run, (m, n)))
    size = sum_of_parts(sizes)
    scale = 1 / size if size > 1e-34 else 0.0  # first to a size that can be squared
    for m in range(len(look)):
        for n in range(0, _RUN, LANES):
            value = load(run, (m, n)) * scale
            squares += simd.part_products(value, value)
    gain = scale * np.sqrt(count / (sum_of_parts(squares) + 1e-30))
    for m in range(len(look)):
        for n in range(0, _RUN, LANES):
            store(run, (m, n), load(run, (m, n)) * gain)


@leaf_kernel
def _remove_mean(row: np.ndarray, count: int) -> None:
    """Take the mean out of the first `count` values of a run. The others are zero."""
    summed = simd.splat(0j)
    for n in range(0, _RUN, LANES):
        summed += load(row, n)
    mean = simd.splat(simd.total(summed)) * (1 / count)
    for n in range(0, _RUN, LANES):
        store(row, n, load(row, n) - (mean if count == _RUN else mean * before(count - n)))


@kernel
def _levelled_covariance(look: np.ndarray) -> np.ndarray:
    run, covariance = empty((len(look), _RUN), np.complex64), zeros((len(look), len(look)), np.complex128)
    for first in range(0, look.shape[1], _RUN):
        _level(look, first, run)
        for m in range(len(look)):
            for other in range(m + 1):  # the lower half, which is all that `eigen` reads
                covariance[m, other] += inner_product(run[m], run[other]) * (1 / look.shape[1])
    return covariance


@kernel
def _add_features(look: np.ndarray, whiten: np.ndarray, total: np.ndarray) -> None:
    run, white = empty((len(look), _RUN), np.complex64), empty((len(whiten), LANES), np.complex64)
    outer = empty((len(total), _RUN), np.complex64)
    for first in range(0, look.shape[1], _RUN):
        _level(look, first, run)
        _outer_products(run, whiten, white, outer)
        for row in range(len(total)):
            _remove_mean(outer[row], min(_RUN, look.shape[1] - first))
            for n in range(0, _RUN, LANES):
                store_within(total, (row, first + n), load_padded(total, (row, first + n)) + load(outer, (row, n)))


@leaf_kernel
def _outer_products(run: np.ndarray, whiten: np.ndarray, white: np.ndarray, outer: np.ndarray) -> None:
    """Set `outer` to y y^H / (|y|^2 + directions): two diagonal entries to a row, then each entry above the diagonal.

    An odd diagonal entry is left out, since the others nearly fix it. `white` is room for a vector of y.
    """
    rows = len(whiten)
    for n in range(0, _RUN, LANES):
        power = simd.splat(rows)
        for row in range(rows):
            y = simd.splat(0j)
            for m in range(len(run)):
                y += load(run, (m, n)) * whiten[row, m]
            store(white, (row, 0), y)
            power += simd.power(y)
        weight, above = 1 / power, rows // 2
        for row in range(rows):
            y = load(white, (row, 0))
            if row & 1:
                pair = simd.from_parts(simd.power(load(white, (row - 1, 0))), simd.power(y))
                store(outer, (row >> 1, n), pair * (0.5**0.5 * weight))
            for column in range(row):
                store(outer, (above, n), y * simd.conjugate(load(white, (column, 0))) * weight)
                above += 1


@kernel
def _sliding(seen: np.ndarray, spectra: np.ndarray, firsts: np.ndarray, length: int, table: np.ndarray) -> np.ndarray:
    """Correlate by FFTs. The inverse transform of X conj(S) has the power of the forward one of conj(X) S."""
    (count, size), lags = (seen.shape[1], table.shape[1]), seen.shape[1] - length + 1
    work, heard, power = empty((2, size), np.complex64), empty(size, np.complex64), zeros(size, np.float32)
    scores = zeros((len(firsts) - 1, whole_vectors(lags)), np.float32)
    for row in range(len(seen)):
        for n in range(0, size, LANES):
            store(work, (0, n), load_padded(seen, (row, n)))
            store(power, n, load(power, n) + simd.power(load(work, (0, n))))
        done = transform(work, table)
        for n in range(0, size, LANES):
            store(heard, n, simd.conjugate(load(work, (done, n))))
        for user in range(len(scores)):
            for series in range(firsts[user], firsts[user + 1]):
                for n in range(0, size, LANES):
                    store(work, (0, n), load(heard, n) * load(spectra, (series, n)))
                done = transform(work, table)
                for n in range(0, lags, LANES):
                    store(scores, (user, n), load(scores, (user, n)) + simd.power(load(work, (done, n))))
    energy, result = zeros(count + 1), empty((len(scores), lags))
    for n in range(count):
        energy[n + 1] = energy[n] + power[n]
    for user in range(len(scores)):
        for n in range(lags):
            level = (energy[np.uint64(n + length)] - energy[n]) / length + 1e-6
            result[user, n] = scores[user, n] / (level * (firsts[user + 1] - firsts[user]))
    return result


@kernel
def _explained(seen: np.ndarray, series: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return each user's sum of m^T G^-1 m. G is the Gram matrix of the parts of `seen` over the length of the
    `series`, and m their products with one of its series."""
    size, length = 2 * len(seen), series.shape[1]
    parts, matrix = empty((size, whole_vectors(length)), np.float32), empty((size, size + len(series)))
    for row in range(len(seen)):
        for n in range(0, length, LANES):
            value = load_padded(seen[row][:length], n)
            store(parts, (2 * row, n), simd.real(value))
            store(parts, (2 * row + 1, n), simd.imag(value))
    floor = 1e-12
    for row in range(size):
        for column in range(row, matrix.shape[1]):
            other, summed = parts[column] if column < size else series[column - size], simd.splat(0)
            for n in range(0, length, LANES):
                summed += load(parts, (row, n)) * load_padded(other, n)
            matrix[row, column] = simd.total(summed)
        floor += 1e-5 * matrix[row, row]
    explained = zeros(len(firsts) - 1)
    for pivot in range(size):  # elimination, on the upper half
        inverse = 1 / (max(matrix[pivot, pivot], 0) + floor)
        for user in range(len(explained)):
            for column in range(size + firsts[user], size + firsts[user + 1]):
                explained[user] += matrix[pivot, column] ** 2 * inverse
        for row in range(pivot + 1, size):
            for column in range(row, matrix.shape[1]):
                matrix[row, column] -= matrix[pivot, row] * inverse * matrix[pivot, column]
    return explained
