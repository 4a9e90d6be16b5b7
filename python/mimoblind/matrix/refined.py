"""The default estimator: a closed-form start, damped Gauss-Newton, and MMSE output.

Gauss-Newton works on the likelihood of symbols of unit power. Its main term is the squared residual; the
rest lets the known swing of the received power speak for a channel whose weak directions are in the noise.
Every function takes `received` (antennas, time) of unit mean power.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..channel.hardware import complex_noise
from ..phy.algebra import eigen, solve_positive
from .modulation import Modulation
from .separation import Separation, curvature, mmse_symbols

NOISE_FLOOR = 1e-13  # what double precision can tell from no noise
_MAX_STEPS = 60
_RANDOM_STARTS = 3

_identity = lru_cache(maxsize=8)(np.eye)


class Fit(NamedTuple):
    """A channel, and how well it explains a block."""

    active: np.ndarray  # (streams,) bool; the separation holds these streams only
    channel: np.ndarray  # (receive antennas, transmit antennas)
    separation: Separation
    cost: float  # minus the log-likelihood, up to a constant
    steps: int = 0
    settled: bool = False  # the search stopped of its own accord


def fits(received: np.ndarray, whole: Modulation, active: np.ndarray, tolerance: float = 0.01) -> Iterator[Fit]:
    """Yield ever better fits of the `active` streams: the estimator of `demodulate` and of the link.

    Further starts are tried only while the best fit is in doubt, and until two agree. A link stops at a good CRC.
    """
    trials = (fit_from(received, whole, start, active, tolerance) for start in starts(received, whole.only(active)))
    yield (best := next(trials))
    while problem(received, best) is not None or in_doubt(best):
        other = next(trials, best)
        agreed = abs(other.cost - best.cost) < max(0.5, tolerance) * best.channel.size
        if other.cost < best.cost:
            yield (best := other)
        if agreed:
            return


def whitening(received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix that whitens the antennas, strongest direction first, and its inverse.

    Directions 20 dB below the mean are not raised further.
    """
    return whitening_of((received @ received.conj().T).astype(complex, copy=False) / received.shape[1])


def whitening_of(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `whitening` for the antennas' covariance."""
    powers, vectors = eigen(covariance)
    sizes, vectors = (
        np.sqrt(np.abs(powers[::-1]) + (0.01 * sum(powers.tolist()) / len(powers) + 1e-30)),
        vectors[:, ::-1],
    )
    return (vectors / sizes).conj().T, vectors * sizes


def closed_form(received: np.ndarray, modulation: Modulation, softness: float = 0.0) -> np.ndarray:
    """Return a first channel, from how x x^H follows each user's M M^H.

    Each whitened x is divided by sqrt(|x|^2 + softness * antennas), which takes the data's amplitude out.
    """
    antennas = len(received)
    whiten, colour = whitening(received)
    white = whiten @ received
    weighted = white.conj()
    weighted *= 1 / ((white * weighted).real.sum(axis=0) + (softness * antennas + 1e-30))
    slopes = (white[:, None] * weighted).reshape(antennas**2, -1) @ modulation.regressors
    channel, first = np.zeros((antennas, modulation.antennas), dtype=complex), 0
    for rows in modulation.rows.values():
        # The slope of entry (r, s) on entry (i, j) is G[r, i] conj(G[s, j]): a matrix of rank one.
        own = slopes[:, first : first + len(rows) ** 2].reshape(antennas, antennas, len(rows), len(rows))
        values, vectors = eigen(own.transpose(0, 2, 1, 3).reshape(antennas * len(rows), -1))
        channel[:, rows] = colour @ vectors[:, -1].reshape(antennas, -1) * math.sqrt(abs(values[-1]) + 1e-12)
        first += len(rows) ** 2
    return at_unit_power(channel, modulation)


def at_unit_power(channel: np.ndarray, modulation: Modulation) -> np.ndarray:
    """Scale a channel so that symbols of unit power would arrive at a mean power of 1."""
    directions = modulation.through(channel)
    return channel * math.sqrt(len(channel) * modulation.length / (np.vdot(directions, directions).real + 1e-300))


def evaluate(received: np.ndarray, whole: Modulation, active: np.ndarray, channel: np.ndarray, noise_var: float) -> Fit:
    """Separate the active streams by this channel, and weigh the result."""
    modulation = whole.only(active)
    separation = mmse_symbols(received, modulation.through(channel), noise_var)
    spare = (len(received) - modulation.streams) * modulation.length
    cost = _energy(separation.residual) / noise_var + _energy(separation.symbols)
    cost += np.log(np.maximum(separation.determinant, 1e-300)).sum() + spare * math.log(noise_var)
    return Fit(active, channel, separation, float(cost))


def gauss_newton(received: np.ndarray, whole: Modulation, fit: Fit, tolerance: float) -> Fit:
    """Improve a fit until a step gains less than `tolerance` nats for each gain of the channel."""
    modulation, damping = whole.only(fit.active), 1e-3
    spare = (len(received) - modulation.streams) * modulation.length
    for steps in range(fit.steps + 1, fit.steps + _MAX_STEPS + 1):
        separation, noise_var = fit.separation, fit.separation.noise_var
        sent = modulation.precode(separation.symbols)
        slope = separation.residual @ sent.conj().T
        slope -= noise_var * (separation.weights.reshape(len(received), -1) @ modulation.adjoint)
        normal = curvature(separation, sent)
        level = _identity(len(normal)) * (normal.trace().real / len(normal) + 1e-30)
        residual, freedom = _energy(separation.residual), spare + separation.error_var.sum()
        for attempt in range(8):
            step = solve_positive(normal + damping * level, slope.ravel()).reshape(slope.shape)
            promised = np.vdot(step, slope).real
            left = residual if attempt else max(residual - promised, 0.03 * residual)
            trial = evaluate(received, whole, fit.active, fit.channel + step, max(left / freedom, NOISE_FLOOR))
            if trial.cost < fit.cost:
                break
            damping *= 10
        else:
            return fit._replace(steps=steps, settled=True)
        gain, fit, damping = fit.cost - trial.cost, trial, max(damping / 10, 1e-9)
        if gain < tolerance * slope.size and not attempt:
            return fit._replace(steps=steps, settled=True)
    return fit._replace(steps=steps)


def unexplained(
    received: np.ndarray, whole: Modulation, active: np.ndarray, channel: np.ndarray, ridge: float
) -> float:
    """Return the noise variance that the residual under this channel implies."""
    residual = mmse_symbols(received, whole.only(active).through(channel), ridge).residual
    return _energy(residual) / ((len(received) - np.count_nonzero(active)) * whole.length)


def first_fit(received: np.ndarray, whole: Modulation, active: np.ndarray, channel: np.ndarray) -> Fit:
    """Weigh a start, taking its own error for noise."""
    return evaluate(received, whole, active, channel, max(unexplained(received, whole, active, channel, 0.05), 1e-3))


def fit_from(received: np.ndarray, whole: Modulation, channel: np.ndarray, active: np.ndarray, tolerance: float) -> Fit:
    """Run Gauss-Newton from `channel`, then again without each stream that turns out to be idle."""
    fit = gauss_newton(received, whole, first_fit(received, whole, active, channel), tolerance)
    while np.count_nonzero(fit.active) > 1:
        # A stream's output power over that of the noise in it: 1 if it is idle, and a little for what was fitted
        symbols, variance = fit.separation.symbols, fit.separation.error_var
        heard = np.mean(np.abs(symbols) ** 2 / np.maximum(variance * (1 - variance), 1e-30), axis=1)
        if heard.min() > 1 + 3 * np.sqrt(fit.channel.size / len(whole.users) / whole.length):
            break
        active = fit.active.copy()
        active[np.flatnonzero(active)[heard.argmin()]] = False
        channel = fit.channel * whole.only(active).used
        fewer = evaluate(received, whole, active, channel, fit.separation.noise_var)
        fewer = gauss_newton(received, whole, fewer._replace(steps=fit.steps), tolerance)
        if fewer.cost > fit.cost + price(fit, whole):
            break
        fit = fewer
    return fit


def price(fit: Fit, whole: Modulation) -> float:
    """Return the nats that a stream must gain to count as sent: more than fitting its channel to noise does."""
    return 4 * fit.channel.size / len(whole.users)


def starts(received: np.ndarray, modulation: Modulation) -> Iterator[np.ndarray]:
    """Yield first channels, the likeliest first."""
    yield closed_form(received, modulation, softness=1.0)
    yield closed_form(received, modulation)
    random, colour = np.random.default_rng(0), whitening(received)[1]
    for _ in range(_RANDOM_STARTS):
        channel = colour @ complex_noise(random, (len(received), modulation.antennas))
        yield at_unit_power(channel * modulation.used, modulation)


def problem(received: np.ndarray, fit: Fit) -> str | None:
    """Return why a fit is not to be trusted, or None."""
    powers = np.linalg.eigvalsh(received @ received.conj().T)
    rank, streams = int(np.sum(powers > 1e-11 * powers[-1])), int(fit.active.sum())
    if rank <= streams:
        return f"the block has rank {rank}, which breaks the condition streams <= rank(H) - 1"
    if evidence(received, fit) < 14 + 1.5 * fit.channel.size:  # fits to noise alone reach about half this
        return "the fit explains the block no better than noise would; check the matrices and the block timing"
    return None if fit.settled else f"the search had not settled after {fit.steps} iterations"


def evidence(received: np.ndarray, fit: Fit) -> float:
    """Return the nats by which a fit beats Gaussian noise of the best constant covariance."""
    powers = np.linalg.eigvalsh(received @ received.conj().T / received.shape[1])
    floored = np.maximum(powers, NOISE_FLOOR)
    return float(received.shape[1] * np.sum(np.log(floored) + powers / floored) - fit.cost)


def in_doubt(fit: Fit) -> bool:
    """Return whether a better fit is likely: the residual is not the white noise that the true channel leaves."""
    separation, (antennas, length) = fit.separation, fit.separation.residual.shape
    if separation.noise_var < 10 * NOISE_FLOOR:
        return False
    inside = separation.weights.reshape(antennas, -1) @ separation.directions.reshape(antennas, -1).conj().T
    room = length * np.eye(antennas) - inside  # the residual's covariance, over the noise variance
    seen = separation.residual @ separation.residual.conj().T / separation.noise_var
    sizes = np.linalg.eigvals(np.linalg.solve(room + np.eye(antennas), seen + np.eye(antennas))).real
    symbol_powers = np.mean(np.abs(separation.symbols) ** 2 + separation.error_var, axis=1)
    return bool(sizes.min() < 0.5 or np.abs(symbol_powers - 1).max() > 0.3)


def _energy(values: np.ndarray) -> float:
    return np.vdot(values, values).real
