"""Undoing the correlative filter. It joins only symbols `lag` apart, so it makes `lag` independent chains.

On a constellation of constant modulus the log-likelihood of white symbols a, given y = s + noise, is

    sum over k of Re(conj(field(k)) a(k)) - Re(conj(a(k)) g a(k - lag)) / noise_var

where the field is y through the filter's matched filter. A `terminated` y (n + lag,) is the filter's whole
response to n symbols. Otherwise y (n,) is cut from a stream, and depends on n + lag symbols.
"""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load_padded, store_within
from ..receiving.soft_symbols import symbol_evidence

# These keep the chains' probabilities within double precision, and any one sample from dominating them.
_LEAST_NOISE = 0.03
_LARGEST_SAMPLE = 2.0
_POINTS = 4  # every loop is made for QPSK, and the points that BPSK lacks have no probability
_ONES = (1.0,) * _POINTS
_NO_PRIOR = np.zeros((0, 0), dtype=np.float32)
Four = tuple[float, ...]  # a value for each point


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
    field = _field((weights * y).astype(np.complex64), complex(g), lag, terminated)
    joining = weights[lag:] if terminated else weights  # of the value that joins symbols k + lag and k
    return points[_viterbi(field, points, _coupling(complex(g), points), joining, lag)]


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
    precision = np.empty(len(y), np.float32)
    precision[:] = 2 / np.asarray(noise_var, dtype=np.float32)
    evidence = symbol_evidence(np.ascontiguousarray(y, dtype=np.complex64), precision)
    return believe(evidence, g, lag, points, terminated, log_prior)


def believe(
    evidence: np.ndarray, g: complex, lag: int, points: np.ndarray, terminated: bool, log_prior: np.ndarray | None
) -> Belief:
    """As `infer`, from the evidence of SoftSymbols."""
    prior = _NO_PRIOR if log_prior is None else np.ascontiguousarray(log_prior, dtype=np.float32)
    probabilities, white, coloured, variances = _infer(
        np.ascontiguousarray(evidence), complex(g), lag, points, terminated, prior
    )
    cut = slice(None) if terminated else slice(lag, -lag)
    return Belief(probabilities, white, coloured[cut], variances[cut])


@kernel
def _field(y: np.ndarray, g: complex, lag: int, terminated: bool) -> np.ndarray:
    field = zeros(len(y) - lag if terminated else len(y) + lag, np.complex64)
    first = lag * terminated  # the value that is each symbol's second
    for k in range(len(field)):
        if k + first < len(y):
            field[k] += 2**0.5 * g.conjugate() * y[np.uint64(k + first)]
        if k + first >= lag:
            field[k] += 2**0.5 * y[np.uint64(k + first - lag)]
    return field


@kernel
def _coupling(g: complex, points: np.ndarray) -> np.ndarray:
    """Return Re(conj(a) g b) for each symbol a (rows) and its predecessor b."""
    coupling = zeros((_POINTS, _POINTS))
    for a in range(len(points)):
        for b in range(len(points)):
            coupling[a, b] = (points[a].conjugate() * g * points[b]).real
    return coupling


@kernel
def _viterbi(field: np.ndarray, points: np.ndarray, coupling: np.ndarray, weights: np.ndarray, lag: int) -> np.ndarray:
    count, size = len(field), len(points)
    metric = zeros((count, size))
    survivor = zeros((count, size), np.int64)
    for k in range(count):
        for a in range(size):
            best = 0.0
            for b in range(size if k >= lag else 0):
                candidate = metric[k - lag, b] - weights[k - lag] * coupling[a, b]
                if b == 0 or candidate > best:
                    best, survivor[k, a] = candidate, b
            metric[k, a] = best + field[k].real * points[a].real + field[k].imag * points[a].imag
    labels = zeros(count, np.int64)
    for k in range(count - 1, -1, -1):
        if k + lag < count:
            labels[k] = survivor[k + lag, labels[k + lag]]
        else:
            for a in range(size):
                if metric[k, a] > metric[k, labels[k]]:
                    labels[k] = a
    return labels


@kernel
def _infer(
    evidence: np.ndarray, g: complex, lag: int, points: np.ndarray, terminated: bool, log_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of a Belief, with the filter's whole response. `log_prior` may be empty."""
    count, mean = evidence.shape[1] // 2, 0.0
    weighted, precision = empty(count, np.complex64), empty(count, np.float32)
    slopes, curvatures = evidence[0].view(np.complex64), evidence[1].view(np.complex64)  # of I and Q
    for n in range(count):
        mean += curvatures[n].real * (0.5 / count)
    for n in range(0, count, LANES):
        both = load_padded(curvatures, n) + complex(1e-6, 1e-6)
        slope, curvature = load_padded(slopes, n), simd.real(both)
        y = simd.from_parts(simd.real(slope) / curvature, simd.imag(slope) / simd.imag(both))
        # Above the limit the precisions keep their ratios, so that an erased stretch still counts for less.
        own = simd.minimum(curvature * (0.5 / max(_LEAST_NOISE * mean, 1.0)), 1 / _LEAST_NOISE)
        size = simd.square_root(simd.maximum(simd.power(y * 2.0**-20), (_LARGEST_SAMPLE * 2.0**-20) ** 2))
        store_within(weighted, n, y * (own * (_LARGEST_SAMPLE * 2.0**-20) / size))
        store_within(precision, n, own)
    chances = _likelihoods(_field(weighted, g, lag, terminated), points, log_prior)
    probabilities, white, cross = _bcjr(chances, points, _coupling(g, points), lag, precision[lag * terminated :])
    coloured, variances = empty(len(white) + lag, np.complex64), empty(len(white) + lag, np.float32)
    for k in range(len(coloured)):
        value = ((white[k] if k < len(white) else 0j) + (g * white[np.uint64(k - lag)] if k >= lag else 0j)) * 0.5**0.5
        energy = 1 + cross[np.uint64(k - lag)] if lag <= k < len(white) else 0.5
        coloured[k], variances[k] = value, max(energy - value.real**2 - value.imag**2, 0.0)
    return probabilities, white, coloured, variances


@inner_kernel
def _likelihoods(field: np.ndarray, points: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Return (symbols * _POINTS,): what its field and its prior say of each point, with a symbol's likeliest at 1."""
    own = empty(len(field) * _POINTS)
    for k in range(len(field)):
        top = -1e30
        for a in range(_POINTS):
            along = -1e30
            if a < len(points):
                along = field[k].real * points[a].real + field[k].imag * points[a].imag
                along += log_prior[k, a] if len(log_prior) else 0.0
            own[k * _POINTS + a], top = along, max(top, along)
        for a in range(_POINTS):
            own[k * _POINTS + a] -= top
    for n in range(len(own)):
        own[n] = _exp(max(own[n], -200.0)) * (own[n] > -1e29)
    return own


@leaf_kernel
def _exp(x: float) -> float:
    """A power of a Taylor series, within 1e-5 from -30 to 0 and 2% at -200. Unlike the library's, it vectorises."""
    x *= 1 / 256
    result = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(8):
        result *= result
    return result


@inner_kernel
def _bcjr(
    own: np.ndarray, points: np.ndarray, coupling: np.ndarray, lag: int, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each symbol's probabilities and mean, and the expected coupling of symbols k + lag and k.

    `precision[k]` is of the value that joins those two. Precisions that are nearly equal share one table.
    """
    count, size, shared = len(own) // _POINTS, _POINTS, np.float32(-1)
    links, table, tables = empty((count, 2 * size * size)), zeros(count, np.uint64), 0
    for k in range(count - lag):
        if abs(precision[k] - shared) > min(0.1 * float(shared), 0.5):
            shared, tables = precision[k], tables + 1
            for a in range(size):
                for b in range(size):  # each link, and after them each times its coupling
                    links[tables - 1, a * size + b] = link = np.exp(-shared * coupling[a, b])
                    links[tables - 1, (size + a) * size + b] = link * coupling[a, b]
        table[k] = tables - 1

    forward, probabilities = empty(len(own)), empty((count, len(points)), np.float32)
    means, cross = empty(count, np.complex64), empty(count, np.float32)
    _walk_chains(own, forward, links, table, lag, cross)
    for k in range(count):
        mean = 0j
        for b in range(len(points)):
            probabilities[k, b] = max(forward[k * size + b], 1e-30)
            mean += forward[k * size + b] * points[b]
        means[k] = mean
    return probabilities, means, cross


@leaf_kernel
def _walk_chains(
    own: np.ndarray, forward: np.ndarray, links: np.ndarray, table: np.ndarray, lag: int, cross: np.ndarray
) -> None:
    """Leave the probabilities in `forward`. `own` gathers the evidence of the rest of each chain."""
    for k in range(len(table)):
        belief = _four(own, _POINTS * k)
        if k >= lag:
            link, before = links[table[np.uint64(k - lag)]], _four(forward, _POINTS * (k - lag))
            arriving = (
                _dot(_four(link, 0), before),
                _dot(_four(link, 4), before),
                _dot(_four(link, 8), before),
                _dot(_four(link, 12), before),
            )
            belief = _product(belief, arriving)
        _put(forward, _POINTS * k, belief, 1 / _dot(belief, _ONES))
    for k in range(len(table) - 1, -1, -1):
        message, before, coupled = _ONES, _four(forward, _POINTS * k), 0.0
        if k + lag < len(table):
            link, after = links[table[k]], _four(own, _POINTS * (k + lag))
            message, coupled = _through(link, 0, after), _dot(before, _through(link, 16, after))
        total, evidence = _dot(before, message), _product(_four(own, _POINTS * k), message)
        cross[k] = coupled / total
        _put(forward, _POINTS * k, _product(before, message), 1 / total)
        _put(own, _POINTS * k, evidence, 1 / _dot(evidence, _ONES))


@leaf_kernel
def _four(values: np.ndarray, first: int) -> Four:
    return (
        values[np.uint64(first)],
        values[np.uint64(first + 1)],
        values[np.uint64(first + 2)],
        values[np.uint64(first + 3)],
    )


@leaf_kernel
def _put(values: np.ndarray, first: int, four: Four, scale: float) -> None:
    for n in range(_POINTS):
        values[np.uint64(first + n)] = four[n] * scale


@leaf_kernel
def _product(one: Four, other: Four) -> Four:
    return one[0] * other[0], one[1] * other[1], one[2] * other[2], one[3] * other[3]


@leaf_kernel
def _dot(one: Four, other: Four) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2] + one[3] * other[3]


@leaf_kernel
def _through(matrix: np.ndarray, first: int, row: Four) -> Four:
    """Return `row` times the 4 by 4 matrix that begins at `first`."""
    a, b, c, d = _four(matrix, first), _four(matrix, first + 4), _four(matrix, first + 8), _four(matrix, first + 12)
    return (
        _dot(row, (a[0], b[0], c[0], d[0])),
        _dot(row, (a[1], b[1], c[1], d[1])),
        _dot(row, (a[2], b[2], c[2], d[2])),
        _dot(row, (a[3], b[3], c[3], d[3])),
    )
