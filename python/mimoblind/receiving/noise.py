"""The noise and interference in a burst, from what the channel fit leaves: across the antennas, and along time."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..phy.compiled import kernel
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
    in_band = _matched(residual, window.pulse[0, :-1].copy(), span.start, step, (span.stop - span.start) // step)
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
    if trust.min() < 1:
        whitener, variances = _whitener(in_band, given * trust, floor)

    weights = window.weights.copy()
    weights[span][: len(trust) * step] *= trust.repeat(step)
    return Noise(whitener * np.float32(left**0.5), weights, variances / left)


def is_steady(residual: np.ndarray) -> bool:
    """Say whether `residual` (rows, symbols) complex64 is without a stretch that is louder than chance allows."""
    rows, given = np.ascontiguousarray(residual), np.ones(residual.shape[1], dtype=np.float32)
    return not rows.size or bool(_profile(rows, given, len(rows)).min() == 1)


def _profile(rows: np.ndarray, given: np.ndarray, independent: int) -> np.ndarray:
    """Return the usual power over the local one, where that stands out, and 1 elsewhere."""
    parts = rows.view(np.float32)
    power = np.einsum("mn,mn->n", parts, parts)
    local = uniform_filter1d((power[::2] + power[1::2]) * given, _PROFILE_SYMBOLS)
    heard = local[::4][given[::4] > 0.5]
    usual = float(np.median(heard)) if len(heard) else 0.0
    loud = local > usual * (1.3 + 5 / np.sqrt(_PROFILE_SYMBOLS * independent))
    if not usual or not loud.any():
        return np.ones(len(local), dtype=np.float32)
    return usual / maximum_filter1d(np.where(loud, local, usual), _PROFILE_SYMBOLS // 4 + 1).astype(np.float32)


def _whitener(rows: np.ndarray, weights: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    count = float(weights.sum()) + 1e-9
    covariance = ((rows * weights) @ rows.conj().T).astype(complex) / count
    powers, directions = np.linalg.eigh(covariance)
    # Eigenvalues that sampling alone could have spread, by the Marchenko-Pastur law, count as equal.
    spread, middle = (1 + min(len(rows) / count, 1.0) ** 0.5) ** 3, powers[(len(powers) - 1) // 2]
    alike = (powers <= middle * spread) & (powers >= middle / spread * (count > 4 * len(rows)))
    powers = np.where(alike, powers @ alike / max(alike.sum(), 1), np.maximum(powers, 0))
    powers += floor + 1e-6 * powers[-1] + 1e-12
    return (directions / np.sqrt(powers)).conj().T.astype(np.complex64), covariance.diagonal().real + 1e-30


@kernel
def _matched(rows: np.ndarray, pulse: np.ndarray, first: int, step: int, count: int) -> np.ndarray:
    """Return `rows` through the matched filter, at every `step`-th column from `first`."""
    result, reach = np.empty((len(rows), count), np.complex64), len(pulse) // 2
    padded = np.zeros((2, rows.shape[1] + len(pulse)), np.float32)
    for m in range(len(rows)):
        for n in range(rows.shape[1]):
            padded[0, np.uint64(reach + n)], padded[1, np.uint64(reach + n)] = rows[m, n].real, rows[m, n].imag
        for k in range(count):
            real = imag = np.float32(0)
            for tap in range(len(pulse)):
                real += pulse[tap] * padded[0, np.uint64(first + k * step + tap)]
                imag += pulse[tap] * padded[1, np.uint64(first + k * step + tap)]
            result[m, k] = complex(real, imag)
    return result
