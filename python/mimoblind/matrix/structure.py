"""Finding a block by its structure: whatever the data and the channel, x x^H follows each user's M M^H."""

import numpy as np
from scipy import fft, special

from ..phy.compiled import kernel
from .modulation import Modulation
from .refined import whitening

_MOST_ANTENNAS = 4  # of a user, whose share of the matrices the search uses
_RUN = 32  # symbols over which DC and power count as steady
_FALSE_CHANCE, _DOUBTFUL_CHANCE = 1e-11, 2e-7


def whitener(look: np.ndarray, directions: int) -> np.ndarray:
    """Return the matrix that whitens the strongest directions of a look (antennas, time)."""
    levelled = _level(np.ascontiguousarray(look, dtype=np.complex64))
    return whitening(levelled)[0][:directions].astype(np.complex64)


def features(*looks: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    """Return the entries of y y^H less their local means, packed into complex rows (directions^2 // 2, time).

    y is a look (antennas, time), whitened and softly limited, so that neither gain, DC nor an impulse matters.
    Several looks at the same symbols, a fraction of one apart, are added.
    """
    total = np.zeros((len(whiten) ** 2 // 2, looks[0].shape[1]), dtype=np.complex64)
    for look in looks:
        _add_outer(total, whiten @ _level(np.ascontiguousarray(look, dtype=np.complex64)))
    return _level_mean(total)


class Signature:
    """What the first `length` matrices of each user imprint on the received block."""

    def __init__(self, modulation: Modulation, length: int) -> None:
        self.length = length
        self.directions = max(modulation.streams + 2, 4)  # of the received signal that are worth a look
        self._series = {user: _series(modulation.of(user)[:_MOST_ANTENNAS, :, :length]) for user in modulation.users}
        self._stacked = np.vstack(list(self._series.values())).T
        self._firsts = np.cumsum([0, *map(len, self._series.values())])  # each user's columns in it
        self._spectra: dict[tuple[int, int], np.ndarray] = {}

    def features(self, look: np.ndarray) -> np.ndarray:
        """Return the features of one look (antennas, time), whitened by its own covariance."""
        return features(look, whiten=whitener(look, self.directions))

    def sliding(self, seen: np.ndarray) -> np.ndarray:
        """Return a score (users, lags) for a block at each lag of the features `seen`. Noise gives about 1."""
        size, lags = fft.next_fast_len(seen.shape[1]), seen.shape[1] - self.length + 1
        energy = np.concatenate([[0], np.cumsum(_power(seen, seen.shape[1]), dtype=float)])
        level = (energy[self.length :] - energy[:lags]) / self.length + 1e-6
        spectrum, scores = fft.fft(seen, size), []
        for user, series in self._series.items():
            if (user, size) not in self._spectra:
                self._spectra[user, size] = fft.fft(series, size).conj()
            templates = self._spectra[user, size]
            batches = (spectrum * templates[first : first + 4, None] for first in range(0, len(templates), 4))
            matches = (fft.ifft(batch.reshape(-1, size), overwrite_x=True) for batch in batches)
            scores.append(sum(_power(match, lags) for match in matches) / (level * len(templates)))
        return np.array(scores)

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
        parts = np.concatenate([seen.real[:, : self.length], seen.imag[:, : self.length]])
        explained = _explained(parts @ parts.T, parts @ self._stacked) * self.length
        freedom = len(parts) * (self._firsts[1:] - self._firsts[:-1])
        return np.add.reduceat(explained, self._firsts[:-1]) / special.chdtri(freedom, _FALSE_CHANCE)


def _series(matrices: np.ndarray) -> np.ndarray:
    """Return orthonormal real rows (series, time), of zero mean, that span the entries of M M^H."""
    outer = np.einsum("iln,jln->ijn", matrices, matrices.conj())
    entries = (outer.real + outer.imag).reshape(-1, matrices.shape[2])
    _, sizes, rows = np.linalg.svd(entries - entries.mean(axis=1, keepdims=True), full_matrices=False)
    return rows[sizes >= 1e-6 * sizes[0]].astype(np.float32)


@kernel
def _level(symbols: np.ndarray) -> np.ndarray:
    """Give each run of symbols zero mean and unit power."""
    rows, count = symbols.shape
    levelled = _level_mean(symbols.copy())
    for first in range(0, count, _RUN):
        size, energy = min(_RUN, count - first), np.float64(0)
        for row in range(rows):
            for n in range(size):
                value = levelled[row, np.uint64(first + n)]
                energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        gain = np.float32(np.sqrt(size / energy)) if energy > 1e-70 else np.float32(0)
        for row in range(rows):
            for n in range(size):
                value = levelled[row, np.uint64(first + n)]
                levelled[row, np.uint64(first + n)] = complex(value.real * gain, value.imag * gain)
    return levelled


@kernel
def _level_mean(values: np.ndarray) -> np.ndarray:
    """Subtract each run's mean, in place."""
    for row in range(len(values)):
        for first in range(0, values.shape[1], _RUN):
            size, total = min(_RUN, values.shape[1] - first), np.complex64(0)
            for n in range(size):
                total += values[row, np.uint64(first + n)]
            mean = total * np.float32(1 / size)
            for n in range(size):
                values[row, np.uint64(first + n)] -= mean
    return values


@kernel
def _add_outer(total: np.ndarray, white: np.ndarray) -> None:
    """Add y y^H / (|y|^2 + directions): two diagonal entries to a row, then each entry above the diagonal.

    An odd diagonal entry is left out: the others nearly fix it, and FFTs are quickest on four rows at a time.
    """
    rows, count = white.shape
    weight = _power(white, count)
    for n in range(count):
        weight[n] = np.float32(1) / (weight[n] + np.float32(rows))
    above = rows // 2
    for row in range(rows):
        real, imag = np.float32(0.5**0.5 * (1 - row % 2)), np.float32(0.5**0.5 * (row % 2))
        for n in range(count if row < rows - rows % 2 else 0):
            power = (white[row, n].real ** 2 + white[row, n].imag ** 2) * weight[n]
            total[row // 2, n] += complex(real * power, imag * power)
        for column in range(row):
            for n in range(count):
                product = white[row, n] * white[column, n].conjugate()
                total[above, n] += complex(product.real * weight[n], product.imag * weight[n])
            above += 1


@kernel
def _power(values: np.ndarray, count: int) -> np.ndarray:
    """Return the power in each of the first `count` columns."""
    power = np.zeros(count, np.float32)
    for row in range(len(values)):
        for n in range(count):
            power[n] += values[row, n].real * values[row, n].real + values[row, n].imag * values[row, n].imag
    return power


@kernel
def _explained(gram: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """Return m^T gram^-1 m for each column m of `matches`, by elimination. Both arrays are overwritten."""
    size, floor = len(gram), 1e-12
    for row in range(size):
        floor += 1e-5 * gram[row, row]
    explained = np.zeros(matches.shape[1])
    for pivot in range(size):
        inverse = 1 / (max(gram[pivot, pivot], 0) + floor)
        for column in range(len(explained)):
            explained[column] += matches[pivot, column] * matches[pivot, column] * inverse
        for row in range(pivot + 1, size):
            factor = gram[row, pivot] * inverse
            for column in range(size):
                gram[row, column] -= factor * gram[pivot, column]
            for column in range(len(explained)):
                matches[row, column] -= factor * matches[pivot, column]
    return explained
