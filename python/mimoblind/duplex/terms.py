"""Small operations on signals that the cancellers and the search share."""

import numpy as np

from ..phy import simd
from ..phy.arrays import excerpt
from ..phy.compiled import brief_kernel, inner_kernel, leaf_kernel
from ..phy.simd import LANES, load, load_padded, store_within
from .regression import Basis

SPARE = 2 * LANES  # zeros after what `normalised` returns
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


@brief_kernel
def has_zeros(samples: np.ndarray) -> bool:
    """Say whether any of these contiguous complex128 samples (rows, n) is missing."""
    zeros = 0
    for m in range(len(samples)):
        for n in range(samples.shape[1]):
            zeros += abs(samples[m, n].real) + abs(samples[m, n].imag) == 0
    return zeros > 0


@inner_kernel
def normalised(rows: np.ndarray, first: int, count: int, remove_dc: bool) -> np.ndarray:
    """Return `count` columns of complex128 `rows` from `first`, or zeros, split and in single precision.

    Each row is scaled to suit that precision, whatever its units.
    """
    parts = np.zeros((len(rows), 2, count + SPARE), np.float32)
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


@leaf_kernel
def add_correlation(signal: np.ndarray, template: np.ndarray, correlation: np.ndarray) -> None:
    """Add to correlation[n] the squared magnitude of the inner product of `template` with `signal` from n on.

    All are single precision, and the signals split: (2, time). `signal` has SPARE samples more than that needs.
    """
    for n in range(0, len(correlation), SPARE):
        early = late = early_imag = late_imag = simd.splat(0)
        one = two = one_imag = two_imag = simd.splat(0)  # the terms of the template's imaginary part
        for tap in range(template.shape[1]):
            real, imag = template[0, tap], template[1, tap]
            a, b = load(signal, (0, n + tap)), load(signal, (1, n + tap))
            c, d = load(signal, (0, n + tap + LANES)), load(signal, (1, n + tap + LANES))
            early, early_imag, late, late_imag = (
                early + real * a,
                early_imag + real * b,
                late + real * c,
                late_imag + real * d,
            )
            one, one_imag, two, two_imag = one + imag * b, one_imag - imag * a, two + imag * d, two_imag - imag * c
        for half, (x, y) in enumerate(((early + one, early_imag + one_imag), (late + two, late_imag + two_imag))):
            store_within(correlation, n + half * LANES, load_padded(correlation, n + half * LANES) + x * x + y * y)
