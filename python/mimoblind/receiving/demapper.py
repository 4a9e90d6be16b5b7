"""Soft demapping. A burst's n real unknowns b are its symbols' real and imaginary parts."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inlined_kernel, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, Vector, load_padded, store_within

KNOWN = 30.0  # the LLR of a bit that is certain
_MIN_VARIANCE = 1e-5
_QPSK_LEVEL = 0.5**0.5


class Beliefs(NamedTuple):
    mean: np.ndarray  # (n,) given everything so far
    variance: np.ndarray  # (n,)
    evidence: np.ndarray  # (2, n): the samples alone say log p(b) = evidence[0] b - evidence[1] b^2 / 2
    prior: np.ndarray  # (n / 2, at least width) LLRs of each symbol's bits, from the code or because they are known
    qpsk_prior: np.ndarray  # (n,) the first two of each symbol's, in one row
    is_payload: np.ndarray  # (n / 2,); the other symbols are QPSK
    # The payload's constellation. Of square QAM, whose I and Q have bits of their own, it is the levels of one axis.
    points: np.ndarray
    axes: int  # 2 for those levels, and otherwise 1
    width: int  # bits per symbol
    metrics: np.ndarray  # (points,) room for the log probability of each point
    is_qpsk: bool  # the payload is our own QPSK too, which has a shorter way


@inner_kernel
def empty_beliefs(prior: np.ndarray, payload: np.ndarray, points: np.ndarray) -> Beliefs:
    """Return beliefs without evidence, for `believe` to fill. The symbols at `payload` are among `points`."""
    rows, is_payload = 2 * len(prior), zeros(len(prior), np.bool_)
    for symbol in payload:
        is_payload[symbol] = True
    mean, variance, evidence = empty(rows, np.float32), empty(rows, np.float32), zeros((2, rows), np.float32)
    qpsk_prior = empty(rows, np.float32)
    for symbol in range(len(prior)):
        qpsk_prior[2 * symbol], qpsk_prior[2 * symbol + 1] = prior[symbol, 0], prior[symbol, 1]
    width, is_qpsk = int(np.log2(len(points)) + 1e-9), len(points) == 4
    for label in range(4 * is_qpsk):
        is_qpsk &= abs(points[label] - _QPSK_LEVEL * complex(1 - (label & 2), 1 - 2 * (label & 1))) < 1e-6
    side = 1 << width // 2
    is_square = side * side == len(points)
    for label in range(len(points) * is_square):
        is_square &= abs(points[label] - complex(points[label // side * side].real, points[label % side].imag)) < 1e-9
        is_square &= abs(points[label % side * side].real - points[label % side].imag) < 1e-9
    own, axes = empty(side if is_square else len(points), np.complex128), 1 + is_square
    for label in range(len(own)):
        own[label] = points[label].imag if is_square else points[label]
    metrics = empty(len(own))
    return Beliefs(mean, variance, evidence, prior, qpsk_prior, is_payload, own, axes, width, metrics, is_qpsk)


@leaf_kernel
def tanh(x: Vector) -> Vector:
    """A rational approximation, within 2e-4; the library's function would take most of the time."""
    x = simd.minimum(simd.maximum(x, -4.97), 4.97)
    square = x * x
    above = x * (135135 + square * (17325 + square * (378 + square)))
    return above / (135135 + square * (62370 + square * (3150 + 28 * square)))


@leaf_kernel
def _point_metrics(beliefs: Beliefs, symbol: int, axis: int) -> float:
    """Write the log probability of each point, but for a constant, into `metrics`; return the largest."""
    _, _, evidence, prior, _, _, points, axes, width, metrics, _ = beliefs
    largest, row, bits = -1e30, 2 * symbol + axis, width // axes
    for label in range(len(points)):
        real, imag = points[label].real, points[label].imag
        metric = real * (evidence[0, row] - evidence[1, row] * real / 2)
        metric += imag * (evidence[0, 2 * symbol + 1] - evidence[1, 2 * symbol + 1] * imag / 2)
        for bit in range(bits):
            metric -= prior[symbol, axis * bits + bit] * (label >> (bits - 1 - bit) & 1)
        metrics[label], largest = metric, max(largest, metric)
    return largest


@inlined_kernel
def _believe_qpsk(beliefs: Beliefs, first: int, stop: int) -> None:
    """Update the mean and variance of symbols first..stop-1 from their evidence and prior, as if all were QPSK.

    Each bound is a whole number of vectors, or the end.
    """
    for row in range(2 * first, 2 * stop, LANES):
        soft = tanh(_QPSK_LEVEL * load_padded(beliefs.evidence, (0, row)) + 0.5 * load_padded(beliefs.qpsk_prior, row))
        store_within(beliefs.mean, row, _QPSK_LEVEL * soft)
        store_within(beliefs.variance, row, simd.maximum(0.5 - 0.5 * soft * soft, _MIN_VARIANCE))


@inlined_kernel
def believe(beliefs: Beliefs, first: int, stop: int) -> None:
    """As `_believe_qpsk`, with the payload's own constellation."""
    _believe_qpsk(beliefs, first, stop)
    if not beliefs.is_qpsk:
        _believe_payload(beliefs, first, stop)


@leaf_kernel
def _believe_payload(beliefs: Beliefs, first: int, stop: int) -> None:
    mean, variance, _, _, _, is_payload, points, axes, _, metrics, _ = beliefs
    for symbol in range(first, stop):
        for axis in range(axes * is_payload[symbol]):
            largest = _point_metrics(beliefs, symbol, axis)
            total = real = imag = real_square = imag_square = 0.0
            for label in range(len(points)):
                if metrics[label] > largest - 12:
                    chance, point = np.exp(metrics[label] - largest), points[label]
                    total += chance
                    real += chance * point.real
                    imag += chance * point.imag
                    real_square += chance * point.real**2
                    imag_square += chance * point.imag**2
            mean[2 * symbol + 1] = imag / total  # of an axis's levels, the second axis overwrites this
            variance[2 * symbol + 1] = max(imag_square / total - (imag / total) ** 2, _MIN_VARIANCE)
            mean[2 * symbol + axis] = real / total
            variance[2 * symbol + axis] = max(real_square / total - (real / total) ** 2, _MIN_VARIANCE)


@inner_kernel
def equalised(beliefs: Beliefs, symbols: np.ndarray) -> np.ndarray:
    """Return what the samples alone say that `symbols` are."""
    values, slope, precision = empty(len(symbols), np.complex64), beliefs.evidence[0], beliefs.evidence[1]
    tiny = np.float32(1e-6)
    for index in range(len(symbols)):
        row = np.uint64(2 * symbols[index])
        following = row + np.uint64(1)
        values[index] = complex(slope[row] / (precision[row] + tiny), slope[following] / (precision[following] + tiny))
    return values


@inner_kernel
def bit_llrs(beliefs: Beliefs, symbols: np.ndarray) -> np.ndarray:
    """Return the extrinsic max-log LLRs of the bits in payload `symbols`, in one row."""
    width = beliefs.width
    llrs = empty(len(symbols) * width, np.float32)
    slopes, prior, metrics = beliefs.evidence[0], beliefs.prior, beliefs.metrics
    if beliefs.is_qpsk:
        for index in range(len(symbols)):
            for bit in range(2):
                llrs[2 * index + bit] = np.float32(2 * _QPSK_LEVEL) * slopes[np.uint64(2 * symbols[index] + bit)]
        return llrs
    bits = width // beliefs.axes
    for index in range(len(symbols)):
        for axis in range(beliefs.axes):
            _point_metrics(beliefs, symbols[index], axis)
            for bit in range(bits):
                zero = one = -1e30
                for label in range(1 << bits):
                    if label >> (bits - 1 - bit) & 1:
                        one = max(one, metrics[label])
                    else:
                        zero = max(zero, metrics[label])
                llrs[index * width + axis * bits + bit] = zero - one - prior[symbols[index], axis * bits + bit]
    return llrs


@kernel
def demap(evidence: np.ndarray, prior: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (mean, variance, extrinsic LLRs) of symbols that are all among `points`. `prior` is (symbols, bits)."""
    symbols, padded = np.arange(len(prior)), zeros((len(prior), max(prior.shape[1], 2)), np.float32)
    for symbol in range(len(prior)):
        for bit in range(prior.shape[1]):
            padded[symbol, bit] = prior[symbol, bit]
    beliefs = empty_beliefs(padded, symbols, points)
    for part in range(2):
        for row in range(evidence.shape[1]):
            beliefs.evidence[part, row] = evidence[part, row]
    believe(beliefs, len(prior) * 0, len(prior))  # a literal 0 would be compiled for once more
    return beliefs.mean, beliefs.variance, bit_llrs(beliefs, symbols)
