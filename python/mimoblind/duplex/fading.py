"""The remote node's channel where it changes within a burst. Shapes are those of `detector`.

Each tap is a polynomial in time. `follow` makes the first decisions, and `fit_fading` fits the taps to any.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..phy.compiled import empty, kernel
from . import tracking
from .ofdm import OfdmLayout
from .regression import energy
from .terms import squared_magnitude

_PERSISTENT = 3.0  # standard deviations by which errors must repeat from symbol to symbol, to count as movement
_MOST_ORDERS = 48
_IDLE_ORDERS = 2  # in a row, after which no higher one is tried
_SWEEPS = 2
# An order is kept if it explains this many times the noise, and so much more for each of its taps.
_ORDER_COST, _TAP_COST = 8.0, 2.0
# How a symbol's error corrects a strong tap, and its change per symbol. Soft decisions understate that error.
_GAIN, _RATE_GAIN = 1.1, 0.8


class ChannelFit(NamedTuple):
    """Symbol t went through the sum over n of shapes[n, t] * taps[n]. Order 0 is the mean."""

    taps: np.ndarray  # (orders, receive antennas, transmit antennas, lags)
    shapes: np.ndarray  # (orders, symbols)
    response: np.ndarray  # with an axis of symbols only if the channel moves
    errors: np.ndarray  # (symbols,) mean squared error on a carrier

    @property
    def moves(self) -> bool:
        return len(self.taps) > 1


def fit_still(spectra: np.ndarray, grid: np.ndarray, steering: np.ndarray) -> ChannelFit:
    """Fit one channel to the first symbols, which sent `grid`. `steering` is (neighbouring taps, carriers)."""
    taps, response, errors = tracking.fit_taps(spectra, grid, steering)
    return ChannelFit(taps.reshape(1, len(taps), len(grid), -1), _polynomials(grid.shape[1])[:1], response, errors)


def is_moving(spectra: np.ndarray, grid: np.ndarray, response: np.ndarray) -> bool:
    """Say whether what a still `response` leaves unexplained is more than noise, which would not last."""
    return _persistence(spectra, grid, response) > _PERSISTENT


def fit_fading(spectra: np.ndarray, grid: np.ndarray, steering: np.ndarray) -> ChannelFit:
    """Fit the channel to a whole burst, with as many orders as stand above the noise.

    The orders are nearly orthogonal, so each is fitted in turn to what the others leave.
    """
    still = fit_still(spectra, grid, steering)
    if not is_moving(spectra, grid, still.response):
        return still
    shapes = _polynomials(grid.shape[1])
    taps = {0: still.taps[0]}
    parts = {0: _heard(still.response, grid)}
    rest = spectra - parts[0]
    for _ in range(_SWEEPS):
        for order, shape in enumerate(shapes):
            if order > max(taps, default=0) + _IDLE_ORDERS:
                break
            taps.pop(order, None)
            rest, shaped = rest + parts.pop(order, 0), grid * shape[:, None]
            fit = fit_still(rest, shaped, steering)
            noise = fit.errors.mean()
            cost = _ORDER_COST + _TAP_COST * np.count_nonzero(fit.taps)
            if order == 0 or energy(rest) - noise * rest.size > cost * noise:
                taps[order], parts[order] = fit.taps[0], _heard(fit.response, shaped)
                rest -= parts[order]
    if len(taps) == 1:
        return still
    kept, shapes = np.array([taps[order] for order in sorted(taps)]), shapes[sorted(taps)]
    response = np.tensordot(shapes.T, kept @ steering, 1)
    return ChannelFit(kept, shapes, response, squared_magnitude(rest).mean(axis=(0, 2)))


def follow(burst: OfdmLayout, spectra: np.ndarray, pilot: ChannelFit, steering: np.ndarray) -> np.ndarray:
    """Return labels, decided symbol by symbol while a second-order loop moves every tap from the `pilot`'s fit on."""
    noise = max(float(pilot.errors[0]), 1e-9 * energy(spectra) / spectra.size, 1e-300)
    # Errors count only at delays near the pilot's paths, which keeps most of their noise out.
    profile = np.convolve(squared_magnitude(pilot.taps).sum(axis=(0, 1, 2)), [0.1, 1, 0.1], "same")
    profile += 0.002 * profile.sum()
    trust = profile / (profile + 0.005 * profile.sum() + 5 * noise / len(burst.carriers))
    smoothing = steering.conj().T * (trust / burst.size) @ steering

    def smoothed(change: np.ndarray) -> np.ndarray:
        return (change.reshape(-1, len(smoothing)) @ smoothing).reshape(change.shape)

    # From here on, carriers are (carriers of a group, groups).
    heard = spectra.reshape(*spectra.shape[:2], -1, burst.groups)
    response = pilot.response.reshape(*pilot.response.shape[:2], -1, burst.groups)
    rate, labels = np.zeros_like(response), np.empty((burst.symbols - 1, burst.groups), dtype=np.int64)
    for t in range(1, burst.symbols):
        response = response + rate
        expected = np.einsum("mqjg,lqj->lmjg", response, burst.points)
        for _ in range(2):  # the common phase goes first, since phase noise turns it much faster
            errors = heard[:, t] - expected
            distance = squared_magnitude(errors).sum(axis=(1, 2))
            belief = np.exp((distance.min(axis=0) - distance) / noise)
            belief /= belief.sum(axis=0)
            weighted = expected * belief[:, None, None]
            turn = np.exp(1j * np.angle(np.vdot(weighted.sum(axis=0), heard[:, t])))
            response, rate, expected = response * turn, rate * turn, expected * turn
        errors = (heard[:, t] - expected) * belief[:, None, None]
        step = smoothed(np.einsum("lmjg,lqj->mqjg", errors, burst.points.conj()))
        response, rate = response + _GAIN * step, rate + _RATE_GAIN * smoothed(step)
        labels[t - 1] = distance.argmin(axis=0)
        noise += 0.3 * (float((distance * belief).sum()) / heard[:, t].size - noise)
    return labels


def _heard(response: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.einsum("mqk,qtk->mtk", response, grid)


@lru_cache(maxsize=32)
def _polynomials(symbols: int) -> np.ndarray:
    """Return (orders, symbols): orthogonal, of unit power, and starting with a row of ones."""
    orders = max(min(symbols // 2, _MOST_ORDERS), 1)
    shapes = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, symbols), orders - 1))[0].T
    return shapes / shapes[0, 0]


@kernel
def _persistence(spectra: np.ndarray, grid: np.ndarray, response: np.ndarray) -> float:
    """Return how far a still channel's errors repeat on the next symbol, in standard deviations of chance."""
    (streams, symbols, carriers), repeated, spread = grid.shape, 0.0, 0.0
    errors = empty((symbols, carriers), np.complex128)
    for m in range(len(spectra)):
        for t in range(symbols):
            for k in range(carriers):
                errors[t, k] = spectra[m, t, k]
            for q in range(streams):
                for k in range(carriers):
                    errors[t, k] -= response[m, q, k] * grid[q, t, k]
        for t in range(1, symbols):
            for k in range(carriers):
                overlap = 0j
                for q in range(streams):
                    overlap += grid[q, t - 1, k] * grid[q, t, k].conjugate()
                product = (errors[t, k] * errors[t - 1, k].conjugate() * overlap).real
                repeated += product
                spread += product * product
    return repeated / np.sqrt(spread) if spread > 0 else 0.0
