"""The noise and interference in a burst, from what the channel fit leaves: across the antennas, and along time."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, leaf_kernel
from ..phy.rows import decimated, inner_product, whole_vectors
from ..phy.simd import LANES, load_padded
from .front_end.band import ranked
from .window import Window

_PROFILE_SYMBOLS = 16  # over which the power is averaged
_MOST_ABSORBED = 0.6
TRUSTED = 0.4  # the least weight of a column in which the usual noise is measured


class Noise(NamedTuple):
    """Column n has the covariance of the usual noise, over weights[n]."""

    whitener: np.ndarray  # (antennas, antennas) complex64; it makes the usual noise white and of unit power
    weights: np.ndarray  # (columns,) float32
    variances: np.ndarray  # (antennas,) of the usual noise, per column, in the signal's band


def estimate_noise(window: Window, residual: np.ndarray, span: slice, absorbed: float, floor: float) -> Noise:
    """Measure the noise in the columns `span` of `residual` (antennas, columns), and weigh down louder stretches.

    `absorbed` is the share of the noise that soft symbols have taken up, and `floor` the least power to assume.
    """
    samples, weights = np.ascontiguousarray(residual), np.ascontiguousarray(window.weights)
    left, step = 1 - min(float(absorbed), _MOST_ABSORBED), window.oversampling
    return Noise(*_estimate(samples, weights, window.pulse, step, span.start, span.stop, left, float(floor)))


@kernel
def _estimate(
    residual: np.ndarray,
    weights: np.ndarray,
    pulse: np.ndarray,
    step: int,
    first: int,
    stop: int,
    left: float,
    floor: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of Noise. The residual holds only the share `left` of the noise."""
    count, reach = (stop - first) // step, pulse.shape[1] // 2 - 1
    in_band = decimated(residual, pulse[0][:-1].reshape(1, -1), first - reach, step, count)
    given, trust, white = empty(count, np.float32), empty(count, np.float32), np.empty_like(in_band)
    for q in range(count):
        weight = weights[np.uint64(first + q * step)]
        trust[q] = given[q] = weight if weight >= TRUSTED else 0
    # A loud stretch would dominate the covariance, so it is found on the plain power first, and then when whitened.
    # The array functions' noise is steady: a loud stretch there is a run of wrong symbols.
    for turn in range(2 if reach else 1):
        if reach:
            profile = _profile(white if turn else in_band, given, len(in_band) if turn else 1)
            lowered = 0
            for q in range(count):
                trust[q], lowered = given[q] * profile[q], lowered + (profile[q] < 1)
            if turn and not lowered:
                break
        whitener, variances = _whitener(in_band, trust, left, floor)
        if turn:
            weights = weights.copy()
            for n in range(count * step):
                weights[np.uint64(first + n)] *= profile[np.uint64(n // step)]
        elif reach:
            _whiten(whitener, in_band, white)
    return whitener, weights, variances


@leaf_kernel
def _whiten(whitener: np.ndarray, rows: np.ndarray, white: np.ndarray) -> None:
    for i in range(len(white)):
        for n in range(0, rows.shape[1], LANES):
            along = across = simd.splat(0j)
            for m in range(len(rows)):
                x = load_padded(rows, (m, n))
                along, across = along + whitener[i, m].real * x, across + whitener[i, m].imag * x
            simd.store_within(white, (i, n), along + 1j * across)


def is_steady(residual: np.ndarray) -> bool:
    """Say whether `residual` (rows, symbols) complex64 is without a stretch that is louder than chance allows."""
    rows, given = np.ascontiguousarray(residual), np.ones(residual.shape[1], dtype=np.float32)
    return not rows.size or bool(_profile(rows, given, len(rows)).min() == 1)


@brief_kernel
def _profile(rows: np.ndarray, given: np.ndarray, independent: int) -> np.ndarray:
    """Return the usual power over the local one, where that stands out, and 1 elsewhere."""
    count, half = rows.shape[1], _PROFILE_SYMBOLS // 2
    power, local = empty(count + _PROFILE_SYMBOLS + LANES, np.float32), empty(count, np.float32)
    for n in range(0, count, LANES):
        summed = simd.splat(0)
        for m in range(len(rows)):
            summed += simd.power(load_padded(rows, (m, n)))
        simd.store(power, half + n, summed * load_padded(given, n))
    for n in range(half):  # mirrored at both ends
        power[half - 1 - n], power[half + count + n] = (
            power[half + min(n, count - 1)],
            power[half + max(count - 1 - n, 0)],
        )
    for n in range(0, count, LANES):
        summed = simd.splat(0)
        for later in range(_PROFILE_SYMBOLS):
            summed += simd.load(power, n + later)
        simd.store_within(local, n, summed / _PROFILE_SYMBOLS)

    heard, found, trust = empty(count // 4 + 1), 0, empty(count, np.float32)
    for n in range(0, count, 4):
        heard[found], found = local[n], found + (given[n] > 0.5)
    usual = ranked(heard[:found], found // 2) if found else 0.0
    limit, reach = usual * (1.3 + 5 / np.sqrt(_PROFILE_SYMBOLS * independent)), _PROFILE_SYMBOLS // 8
    for n in range(count):
        trust[n] = 1
    for n in range(count if usual > 0 else 0):
        for near in range(max(n - reach, 0), min(n + reach + 1, count) if local[n] > limit else 0):
            trust[near] = min(trust[near], usual / local[n])
    return trust


@inner_kernel
def _covariance(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weighted covariance of the rows, and the sum of the weights."""
    scaled, summed = empty((len(rows), whole_vectors(rows.shape[1])), np.complex64), simd.splat(0)
    for n in range(0, rows.shape[1], LANES):
        summed += load_padded(weights, n)
        for m in range(len(rows)):
            simd.store(scaled, (m, n), load_padded(rows, (m, n)) * simd.square_root(load_padded(weights, n)))
    covariance, count = empty((len(rows), len(rows)), np.complex128), simd.total(summed) + 1e-9
    for m in range(len(rows)):
        for other in range(m + 1):
            covariance[m, other] = inner_product(scaled[m], scaled[other]) * (1 / count)
            covariance[other, m] = covariance[m, other].conjugate()
    return covariance, count


@inner_kernel
def _whitener(rows: np.ndarray, weights: np.ndarray, left: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Noise.whitener and .variances for `rows` (antennas, n) that hold the share `left` of the noise."""
    (covariance, count), size = _covariance(rows, weights), len(rows)
    powers, directions = np.linalg.eigh(covariance)
    # Eigenvalues that sampling alone could have spread, by the Marchenko-Pastur law, count as equal.
    spread, middle = (1 + np.sqrt(min(size / count, 1.0))) ** 3, powers[(size - 1) // 2]
    low, high, alike, common = middle / spread * (count > 4 * size), middle * spread, 0, 0.0
    for power in powers:
        if low <= power <= high:
            alike, common = alike + 1, common + power
    whitener, variances, highest = empty((size, size), np.complex64), empty(size), 0.0
    for i in range(size - 1, -1, -1):
        power = common / alike if low <= powers[i] <= high else max(powers[i], 0.0)
        highest, variances[i] = max(highest, power), (covariance[i, i].real + 1e-30) / left
        for m in range(size):
            whitener[i, m] = directions[m, i].conjugate() * np.sqrt(left / (power + floor + 1e-6 * highest + 1e-12))
    return whitener, variances
