"""The noise and interference in a burst, from what the channel fit leaves: across the antennas, and along time."""

from typing import NamedTuple

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel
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
    step = window.oversampling
    pulse, count = window.pulse[:1, :-1].copy(), (span.stop - span.start) // step
    in_band = decimated(np.ascontiguousarray(residual), pulse, span.start - window.reach, step, count)
    given = window.weights[span][::step][: in_band.shape[1]]
    given = given * (given >= TRUSTED)
    left = 1 - min(absorbed, _MOST_ABSORBED)
    if not window.reach:  # the array functions' noise is steady: a loud stretch there is a run of wrong symbols
        whitener, variances = _whitener(in_band, given, floor)
        return Noise(whitener * np.float32(left**0.5), window.weights, variances / left)

    # A loud stretch would dominate the covariance, so it is found on the plain power first.
    trust = given * _profile(in_band, given, 1)
    whitener, variances = _whitener(in_band, trust, floor)
    trust = _profile(whitener @ in_band, given, len(in_band))
    weights = window.weights
    if trust.min() < 1:
        whitener, variances = _whitener(in_band, given * trust, floor)
        weights = weights.copy()
        weights[span][: len(trust) * step] *= trust.repeat(step)
    return Noise(whitener * np.float32(left**0.5), weights, variances / left)


def is_steady(residual: np.ndarray) -> bool:
    """Say whether `residual` (rows, symbols) complex64 is without a stretch that is louder than chance allows."""
    rows, given = np.ascontiguousarray(residual), np.ones(residual.shape[1], dtype=np.float32)
    return not rows.size or bool(_profile(rows, given, len(rows)).min() == 1)


@brief_kernel
def _profile(rows: np.ndarray, given: np.ndarray, independent: int) -> np.ndarray:
    """Return the usual power over the local one, where that stands out, and 1 elsewhere."""
    count, half = rows.shape[1], _PROFILE_SYMBOLS // 2
    power, local = np.empty(count + _PROFILE_SYMBOLS + LANES, np.float32), np.empty(count, np.float32)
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

    heard, found, trust = np.empty(count // 4 + 1), 0, np.empty(count, np.float32)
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


def _whitener(rows: np.ndarray, weights: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    covariance, count = _covariance(rows, weights)
    powers, directions = np.linalg.eigh(covariance)
    return _inverse_root(
        powers, np.ascontiguousarray(directions), count, float(floor)
    ), covariance.diagonal().real + 1e-30


@brief_kernel
def _covariance(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weighted covariance of the rows, and the sum of the weights."""
    scaled, summed = np.empty((len(rows), whole_vectors(rows.shape[1])), np.complex64), simd.splat(0)
    for n in range(0, rows.shape[1], LANES):
        summed += load_padded(weights, n)
        for m in range(len(rows)):
            simd.store(scaled, (m, n), load_padded(rows, (m, n)) * simd.square_root(load_padded(weights, n)))
    covariance, count = np.empty((len(rows), len(rows)), np.complex128), simd.total(summed) + 1e-9
    for m in range(len(rows)):
        for other in range(m + 1):
            covariance[m, other] = inner_product(scaled[m], scaled[other]) * (1 / count)
            covariance[other, m] = covariance[m, other].conjugate()
    return covariance, count


@brief_kernel
def _inverse_root(powers: np.ndarray, directions: np.ndarray, count: float, floor: float) -> np.ndarray:
    """Return the whitener for a covariance of `count` columns with these rising eigenvalues and their vectors."""
    size = len(powers)
    # Eigenvalues that sampling alone could have spread, by the Marchenko-Pastur law, count as equal.
    spread, middle = (1 + np.sqrt(min(size / count, 1.0))) ** 3, powers[(size - 1) // 2]
    low, high, alike, common = middle / spread * (count > 4 * size), middle * spread, 0, 0.0
    for power in powers:
        if low <= power <= high:
            alike, common = alike + 1, common + power
    whitener, highest = np.empty((size, size), np.complex64), 0.0
    for i in range(size - 1, -1, -1):
        power = common / alike if low <= powers[i] <= high else max(powers[i], 0.0)
        highest = max(highest, power)
        for m in range(size):
            whitener[i, m] = directions[m, i].conjugate() * (1 / np.sqrt(power + floor + 1e-6 * highest + 1e-12))
    return whitener
