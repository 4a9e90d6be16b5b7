"""Small operations on signals that the cancellers and the search share."""

import numpy as np

from ..phy.arrays import excerpt
from ..phy.compiled import brief_kernel, empty, inner_kernel, zeros
from ..phy.simd import LANES
from .regression import Basis

SPARE = 4 * LANES  # values after a row, which a loop over vectors may read
HALF_REACH = 12  # samples each side that `half_sample_later` draws on
_HALF_LAGS = range(-HALF_REACH, HALF_REACH)
HALF_TAPS = (np.sinc(np.array(_HALF_LAGS) + 0.5) * np.kaiser(2 * HALF_REACH, 5)).astype(complex)


def half_sample_later(signal: np.ndarray) -> np.ndarray:
    """Return `signal` (n,) half a sample later in time.

    An amplifier acts between the samples too. Its products are wider than the sample rate, so those of the
    samples alone hold aliases that the receiver's filter never let in; those of both phases can cancel them.
    """
    padded = excerpt(signal[None], -HALF_REACH, len(signal) + 2 * HALF_REACH)
    return Basis(padded, [_HALF_LAGS]).combine(HALF_TAPS, range(HALF_REACH, HALF_REACH + len(signal)))


def squared_magnitude(signal: np.ndarray) -> np.ndarray:
    return signal.real**2 + signal.imag**2


def widened(samples: np.ndarray) -> np.ndarray:
    """Return a contiguous complex128 copy of samples (rows, n). NumPy takes twice as long over complex64."""
    if samples.dtype == np.complex64:
        return _widened(np.ascontiguousarray(samples))
    return np.array(samples, dtype=complex, order="C")


@brief_kernel
def _widened(samples: np.ndarray) -> np.ndarray:
    result = empty(samples.shape, np.complex128)
    for m in range(len(samples)):
        for n in range(samples.shape[1]):
            result[m, n] = samples[m, n]
    return result


@brief_kernel
def has_zeros(samples: np.ndarray) -> bool:
    """Say whether any of these contiguous complex128 samples (rows, n) is missing."""
    missing = 0
    for m in range(len(samples)):
        for n in range(samples.shape[1]):
            missing += abs(samples[m, n].real) + abs(samples[m, n].imag) == 0
    return missing > 0


@brief_kernel
def moments(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the means (rows, 1) of contiguous complex128 samples (rows, n), and the sum of their variances."""
    means, variance, share = empty((len(samples), 1), np.complex128), 0.0, 1 / samples.shape[1]
    for m in range(len(samples)):
        real = imag = power = 0.0
        for n in range(samples.shape[1]):
            x = samples[m, n]
            real, imag, power = real + x.real, imag + x.imag, power + (x.real**2 + x.imag**2)
        means[m, 0] = complex(real * share, imag * share)
        variance += (power - (real**2 + imag**2) * share) * share
    return means, variance


@inner_kernel
def normalised(rows: np.ndarray, first: int, count: int, remove_dc: bool) -> np.ndarray:
    """Return `count` columns of complex128 `rows` from `first`, or zeros, as complex64 with SPARE more.

    Each row is scaled to suit that precision, whatever its units.
    """
    result = zeros((len(rows), count + SPARE), np.complex64)
    for m in range(len(rows)):
        row, before = rows[m, max(first, 0) : max(first + count, 0)], max(-first, 0)
        size = real = imag = 0.0
        for n in range(len(row)):
            size += abs(row[n].real) + abs(row[n].imag)
            real += row[n].real
            imag += row[n].imag
        if size > 0:
            scale, share = len(row) / size, remove_dc / len(row)
            own = result[m, before:]
            for n in range(len(row)):
                own[n] = complex((row[n].real - real * share) * scale, (row[n].imag - imag * share) * scale)
    return result
