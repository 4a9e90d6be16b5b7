"""Joint equalisation of sensors whose delays and offsets have spoilt the code's orthogonality.

The matched filters' outputs stay linear in b, the real and imaginary parts of the symbols:
matched = G b + noise, with G banded and a noise covariance of G * noise / 2.
"""

from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel

KNOWN = 30.0  # the LLR of a bit that is certain
_MIN_VARIANCE = 1e-5


class System(NamedTuple):
    """The linear model and what is believed of it. With reach = band.shape[1] // 2, b has n entries."""

    band: np.ndarray  # (n, 2 * reach): band[i, reach + j - i] = G[i, j]
    matched: np.ndarray  # (n,)
    mean: np.ndarray  # (reach + n + reach,) of each entry, given everything so far
    variance: np.ndarray  # likewise
    # (2, n): the samples alone say log p(b) = evidence[0] b - evidence[1] b^2 / 2
    evidence: np.ndarray
    prior: np.ndarray  # (n / 2, 4) LLRs of each symbol's bits, from the code or because they are known
    is_payload: np.ndarray  # (n / 2,); the other symbols are QPSK
    points: np.ndarray  # the payload's constellation
    extent: int  # the largest |j - i| in use; `band` is wider, so that its rows fill whole SIMD registers


@kernel
def _tanh(x: float) -> float:
    """A rational approximation, within 2e-4; the library's function would take most of the time."""
    x = min(max(x, -4.97), 4.97)
    square = x * x
    above = x * (135135 + square * (17325 + square * (378 + square)))
    return above / (135135 + square * (62370 + square * (3150 + 28 * square)))


@kernel
def _point_metrics(system: System, symbol: int, width: int, metrics: np.ndarray) -> float:
    """Write the log probability of each point, but for a constant, into `metrics`; return the largest."""
    evidence, prior, points = system.evidence, system.prior, system.points
    for label in range(len(points)):
        real, imag = points[label].real, points[label].imag
        metric = real * (evidence[0, 2 * symbol] - evidence[1, 2 * symbol] * real / 2)
        metric += imag * (evidence[0, 2 * symbol + 1] - evidence[1, 2 * symbol + 1] * imag / 2)
        for bit in range(width):
            metric -= prior[symbol, bit] * (label >> (width - 1 - bit) & 1)
        metrics[label] = metric
    return metrics[: len(points)].max()


@kernel
def _believe(system: System, first: int, stop: int, noise: float) -> None:
    """Update the mean and variance of symbols first..stop-1 from their evidence and prior, in turn.

    With a `noise` above 0, the evidence is first renewed by subtracting the neighbours' means.
    """
    band, matched, mean, variance, evidence, prior, is_payload, points, _ = system
    reach = band.shape[1] // 2
    width = round(np.log2(len(points)))
    metrics = np.empty(16)
    for symbol in range(first, stop):
        for row in range(2 * symbol, 2 * symbol + 2 * (noise > 0)):
            explained = leaked = np.float32(0)
            for column in range(band.shape[1]):
                coupling, neighbour = band[row, column], np.uint64(row + column)
                explained += coupling * mean[neighbour]
                leaked += coupling * coupling * variance[neighbour]
            own = band[row, reach]
            weight = own / (own * noise / 2 + max(leaked - own * own * variance[reach + row], 0) + 1e-12)
            evidence[0, row] = weight * (matched[row] - explained + own * mean[reach + row])
            evidence[1, row] = weight * own

        at = reach + 2 * symbol
        if width == 2 or not is_payload[symbol]:
            for part in range(2):
                soft = _tanh(0.70710678 * evidence[0, 2 * symbol + part] + prior[symbol, part] / 2)
                mean[at + part] = 0.70710678 * soft
                variance[at + part] = max(0.5 - 0.5 * soft * soft, _MIN_VARIANCE)
            continue
        largest = _point_metrics(system, symbol, width, metrics)
        total = real = imag = real_square = imag_square = 0.0
        for label in range(len(points)):
            if metrics[label] > largest - 12:
                chance, point = np.exp(metrics[label] - largest), points[label]
                total += chance
                real += chance * point.real
                imag += chance * point.imag
                real_square += chance * point.real**2
                imag_square += chance * point.imag**2
        mean[at], mean[at + 1] = real / total, imag / total
        variance[at] = max(real_square / total - (real / total) ** 2, _MIN_VARIANCE)
        variance[at + 1] = max(imag_square / total - (imag / total) ** 2, _MIN_VARIANCE)


@kernel
def forget(system: System, first: int, stop: int) -> None:
    """Set the belief in symbols first..stop-1 back to their prior."""
    for row in range(2 * first, 2 * stop):
        system.evidence[0, row] = system.evidence[1, row] = 0
    _believe(system, first, stop, 0.0)


@kernel
def cancel(system: System, first: int, stop: int, noise: float, sweeps: int) -> None:
    """The quick equaliser: soft cancellation of each symbol's neighbours, `sweeps` times."""
    for _ in range(sweeps):
        _believe(system, first, stop, noise)


@kernel
def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a banded symmetric system in place, and return the diagonal of its inverse.

    matrix[i, d] is entry (i, i + d), and both arrays end in as many zero rows as the band is wide.
    An LDL factorisation is followed by Takahashi's recursion for the band of the inverse.
    """
    width = matrix.shape[1]
    size = len(vector) - width
    for i in range(size):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        for d in range(1, width):
            factor = matrix[i, d] * pivot
            source, target = matrix[i, d:], matrix[i + d]
            for e in range(width - d):
                target[e] -= factor * source[e]
            vector[i + d] -= factor * vector[i]
    inverse = np.zeros((len(vector), 2 * width - 1))  # [i, width - 1 + d] is entry (i, i + d)
    for i in range(size - 1, -1, -1):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        diagonal = 1.0
        for d in range(1, width):
            vector[i] -= matrix[i, d] * vector[i + d]
            source, column = matrix[i, 1:], inverse[i + d, width - d :]
            entry = 0.0
            for e in range(width - 1):
                entry -= source[e] * column[e]
            inverse[i, width - 1 + d] = inverse[i + d, width - 1 - d] = entry * pivot
            diagonal -= matrix[i, d] * entry * pivot
        vector[i] *= pivot
        inverse[i, width - 1] = diagonal * pivot
    return inverse[:size, width - 1].copy()


@kernel
def propagate(system: System, first: int, stop: int, noise: float, rounds: int) -> None:
    """The thorough equaliser: a banded MMSE solve, repeated as expectation propagation."""
    band, matched, mean, variance, evidence = system[:5]
    reach, extent = band.shape[1] // 2, system.extent
    low, size = 2 * first, 2 * (stop - first)
    forget(system, first, stop)
    stand_in = np.empty((2, size))  # the Gaussian that stands for each constellation, in the form of evidence
    for i in range(size):
        stand_in[1, i] = 1 / variance[reach + low + i]
        stand_in[0, i] = mean[reach + low + i] * stand_in[1, i]
    for _ in range(rounds):
        matrix = np.zeros((size + extent + 1, extent + 1))
        vector = np.zeros(size + extent + 1)
        for i in range(size):
            for d in range(min(extent + 1, size - i)):
                matrix[i, d] = 2 / noise * band[low + i, reach + d]
            matrix[i, 0] += stand_in[1, i]
            remainder = matched[low + i]
            for d in range(i + 1, extent + 1):  # symbols before the range are taken at their means
                remainder -= band[low + i, reach - d] * mean[reach + low + i - d]
            vector[i] = 2 / noise * remainder + stand_in[0, i]
        spread = _solve(matrix, vector)
        for i in range(size):
            evidence[0, low + i] = vector[i] / spread[i] - stand_in[0, i]
            evidence[1, low + i] = max(1 / spread[i] - stand_in[1, i], 0)
        _believe(system, first, stop, 0.0)
        for i in range(size):
            precision = 1 / variance[reach + low + i]
            if precision > evidence[1, low + i]:
                # Damping in the variance keeps one confident round from freezing a symbol.
                old, new = 1 / stand_in[1, i], 1 / (precision - evidence[1, low + i] + 1e-3)
                centre = (mean[reach + low + i] * precision - evidence[0, low + i]) * new
                new, centre = min(new, 2.0), centre * min(2 / new, 1.0)
                stand_in[1, i] = 2 / (old + new)
                stand_in[0, i] = (stand_in[0, i] * old + centre) / (old + new)


@kernel
def bit_llrs(system: System, symbols: np.ndarray, width: int) -> np.ndarray:
    """Return the extrinsic max-log LLRs of the `width` bits in each of `symbols`, in one row."""
    llrs = np.empty(len(symbols) * width, np.float32)
    metrics = np.empty(16)
    for index, symbol in enumerate(symbols):
        if width == 2:
            llrs[2 * index] = 1.41421356 * system.evidence[0, 2 * symbol]
            llrs[2 * index + 1] = 1.41421356 * system.evidence[0, 2 * symbol + 1]
            continue
        _point_metrics(system, symbol, width, metrics)
        for bit in range(width):
            zero = one = -1e30
            for label in range(1 << width):
                if label >> (width - 1 - bit) & 1:
                    one = max(one, metrics[label])
                else:
                    zero = max(zero, metrics[label])
            llrs[index * width + bit] = zero - one - system.prior[symbol, bit]
    return llrs
