"""Undoing the correlative filter. It joins only symbols `lag` apart, so it makes `lag` independent chains.

On a constellation of constant modulus the log-likelihood of white symbols a, given y = s + noise, is

    sum over k of Re(conj(field(k)) a(k)) - Re(conj(a(k)) g a(k - lag)) / noise_var

where the field is y through the filter's matched filter. A `terminated` y (n + lag,) is the filter's whole
response to n symbols. Otherwise y (n,) is cut from a stream, and depends on n + lag symbols.
"""

from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel
from .coding import apply_signature

# These keep the chains' probabilities within double precision, and any one sample from dominating them.
_LEAST_NOISE = 0.03
_LARGEST_SAMPLE = 2.0


class Belief(NamedTuple):
    """What is known of one user's symbols."""

    probabilities: np.ndarray  # (white symbols, points)
    white: np.ndarray  # mean of each white symbol
    coloured: np.ndarray  # mean of each coloured symbol, shaped as y
    variances: np.ndarray  # of each coloured symbol


def mlse(
    y: np.ndarray, g: complex, lag: int, points: np.ndarray, terminated: bool = False, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the most likely of all the white symbols that `y` depends on: one Viterbi search a chain.

    `weights`, shaped as `y`, say how far to trust each value: 0 erases it.
    """
    weights = np.ones(len(y)) if weights is None else weights
    field = _field((weights * y).astype(np.complex64), g, lag, terminated)
    joining = weights[lag:] if terminated else weights  # of the value that joins symbols k + lag and k
    return points[_viterbi(field, points, _coupling(g, points), joining, lag)]


def infer(
    y: np.ndarray,
    noise_var: float | np.ndarray,
    g: complex,
    lag: int,
    points: np.ndarray,
    terminated: bool = False,
    log_prior: np.ndarray | None = None,
) -> Belief:
    """Return the soft counterpart of `mlse`, by the BCJR algorithm. `log_prior` is (white symbols, points)."""
    # Above the limit the precisions keep their ratios, so that an erased stretch still counts for less.
    precision = np.broadcast_to(1 / np.float32(noise_var), y.shape)
    precision = np.minimum(precision / max(_LEAST_NOISE * precision.mean(), 1), 1 / _LEAST_NOISE).astype(np.float32)
    limited = y * (_LARGEST_SAMPLE / np.maximum(np.abs(y), np.float32(_LARGEST_SAMPLE)))
    field = _field((limited * precision).astype(np.complex64, copy=False), g, lag, terminated)
    if log_prior is None:
        log_prior = np.zeros((len(field), len(points)), dtype=np.float32)
    joining = precision[lag:] if terminated else precision
    probabilities, white, cross = _bcjr(field, points, _coupling(g, points), lag, joining, log_prior)
    coloured = apply_signature(white, g, lag)
    energy = np.full(len(coloured), 0.5, dtype=np.float32)
    energy[lag:-lag] = 1 + cross[:-lag]
    variances = np.maximum(energy - (coloured.real**2 + coloured.imag**2), 0)
    cut = slice(None) if terminated else slice(lag, -lag)
    return Belief(probabilities, white, coloured[cut], variances[cut])


def _field(y: np.ndarray, g: complex, lag: int, terminated: bool) -> np.ndarray:
    field = apply_signature(y, g, lag) * (2 * g.conjugate())
    return field[lag:-lag] if terminated else field


def _coupling(g: complex, points: np.ndarray) -> np.ndarray:
    """Return Re(conj(a) g b) for each symbol a (rows) and its predecessor b."""
    return np.ascontiguousarray((points.conj()[:, None] * g * points).real)


@kernel
def _viterbi(field: np.ndarray, points: np.ndarray, coupling: np.ndarray, weights: np.ndarray, lag: int) -> np.ndarray:
    count, size = len(field), len(points)
    metric = np.zeros((count, size))
    survivor = np.zeros((count, size), np.int64)
    for k in range(count):
        for a in range(size):
            best = 0.0
            for b in range(size if k >= lag else 0):
                candidate = metric[k - lag, b] - weights[k - lag] * coupling[a, b]
                if b == 0 or candidate > best:
                    best, survivor[k, a] = candidate, b
            metric[k, a] = best + field[k].real * points[a].real + field[k].imag * points[a].imag
    labels = np.zeros(count, np.int64)
    for k in range(count - 1, -1, -1):
        if k + lag < count:
            labels[k] = survivor[k + lag, labels[k + lag]]
        else:
            for a in range(size):
                if metric[k, a] > metric[k, labels[k]]:
                    labels[k] = a
    return labels


@kernel
def _bcjr(
    field: np.ndarray, points: np.ndarray, coupling: np.ndarray, lag: int, precision: np.ndarray, log_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each symbol's probabilities and mean, and the expected coupling of symbols k + lag and k.

    `precision[k]` is of the value that joins those two. Precisions that are nearly equal share one table.
    """
    count, size = len(field), len(points)
    links, table, shared = np.empty((count, size, size)), np.zeros(count, np.uint64), np.float32(-1)
    for k in range(count - lag):
        if abs(precision[k] - shared) > min(0.1 * float(shared), 0.5):
            shared, table[k] = precision[k], k
            for a in range(size):
                for b in range(size):
                    links[k, a, b] = np.exp(-shared * coupling[a, b])
        else:
            table[k] = table[k - 1]

    own, forward = np.empty((count, size)), np.empty((count, size))
    for k in range(count):
        top = -1e30
        for a in range(size):
            along = field[k].real * points[a].real + field[k].imag * points[a].imag
            own[k, a] = along + log_prior[k, a]
            top = max(top, own[k, a])
        total = 0.0
        for a in range(size):
            own[k, a] = np.exp(max(own[k, a] - top, -200.0))
            arriving = 0.0 if k >= lag else 1.0
            for b in range(size if k >= lag else 0):
                arriving += links[table[np.uint64(k - lag)], a, b] * forward[np.uint64(k - lag), b]
            forward[k, a] = own[k, a] * arriving
            total += forward[k, a]
        for a in range(size):
            forward[k, a] *= 1 / total

    probabilities, means = np.empty((count, size), np.float32), np.empty(count, np.complex64)
    backward = np.ones(size)
    cross = np.empty(count, np.float32)
    for k in range(count - 1, -1, -1):  # `own` gathers the evidence of the rest of the chain
        total = coupled = largest = 0.0
        for b in range(size):
            message, weighted = (0.0 if k + lag < count else 1.0), 0.0
            for a in range(size if k + lag < count else 0):
                term = links[table[k], a, b] * own[np.uint64(k + lag), a]
                message += term
                weighted += term * coupling[a, b]
            backward[b] = message
            total += forward[k, b] * message
            coupled += forward[k, b] * weighted
            largest = max(largest, own[k, b] * message)
        cross[k] = coupled / total
        mean = 0j
        for b in range(size):
            probability = forward[k, b] * backward[b] / total
            probabilities[k, b] = max(probability, 1e-30)
            mean += probability * points[b]
            own[k, b] *= backward[b] / largest
        means[k] = mean
    return probabilities, means, cross
