"""Small operations on signals that the cancellers and the search share."""

import numpy as np

from ..phy.arrays import excerpt
from ..phy.compiled import kernel
from .regression import Basis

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


@kernel
def normalised(rows: np.ndarray, first: int, count: int, remove_dc: bool) -> np.ndarray:
    """Return `count` columns of complex128 `rows` from `first`, or zeros, split and in single precision.

    Each row is scaled to suit that precision, whatever its units.
    """
    parts = np.zeros((len(rows), 2, count), np.float32)
    for m in range(len(rows)):
        row, before = rows[m, max(first, 0) : max(first + count, 0)], max(-first, 0)
        size = real = imag = 0.0
        for n in range(len(row)):
            size += abs(row[n].real) + abs(row[n].imag)
            real += row[n].real
            imag += row[n].imag
        if size > 0:
            scale, share = len(row) / size, remove_dc / len(row)
            for n in range(len(row)):
                parts[m, 0, np.uint64(before + n)] = (row[n].real - real * share) * scale
                parts[m, 1, np.uint64(before + n)] = (row[n].imag - imag * share) * scale
    return parts


@kernel
def add_correlation(signal: np.ndarray, template: np.ndarray, first: int, correlation: np.ndarray) -> None:
    """Add to correlation[n] the squared magnitude of the inner product of `template` with `signal` from first + n.

    All are single precision, and the signals split: (2, time).
    """
    real, imag = np.zeros(len(correlation), np.float32), np.zeros(len(correlation), np.float32)
    for tap in range(0, template.shape[1] - 1, 2):  # two at a time, for fewer stores; an odd last one is left out
        a, b, c, d = template[0, tap], template[1, tap], template[0, tap + 1], template[1, tap + 1]
        across, up = signal[0, first + tap :], signal[1, first + tap :]
        for n in range(len(correlation)):
            real[n] += a * across[n] + b * up[n] + c * across[n + 1] + d * up[n + 1]
            imag[n] += a * up[n] - b * across[n] + c * up[n + 1] - d * across[n + 1]
    for n in range(len(correlation)):
        correlation[n] += real[n] * real[n] + imag[n] * imag[n]
