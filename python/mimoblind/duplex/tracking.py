"""The loops that follow the remote node's channel, phase and clock. Shapes are those of `detector`."""

import numpy as np

from ..phy.compiled import empty, kernel, leaf_kernel, zeros
from ..phy.rows import phasors, spin
from .selection import select

_CLOCK_ERROR = 1e-4  # standard deviation of the prior on the remote node's sample clock
_STRONG = 0.16  # of the strongest path's power: above its sidelobes


@kernel
def rotated(samples: np.ndarray, first: int, count: int, knots: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return `count` columns from `first`, or zeros, times exp(j angle). The angle runs straight between its
    values at `knots`, which count from `first` and reach from 0 to `count`."""
    result, turns = zeros((len(samples), count), np.complex128), empty(count, np.complex64)
    for piece in range(len(knots) - 1):
        step = (angles[piece + 1] - angles[piece]) / (knots[piece + 1] - knots[piece])
        start, stop = max(knots[piece], -first), min(knots[piece + 1], samples.shape[1] - first)
        own = turns[: max(stop - start, 0)]
        own.fill(1)
        spin(own, angles[piece] + step * (start - knots[piece]), step)
        for m in range(len(samples)):
            source, target = samples[m, first + start :], result[m, start:]
            for n in range(stop - start):
                target[n] = source[n] * turns[n]
    return result


@kernel
def with_clock_drift(spectra: np.ndarray, frequencies: np.ndarray, delay: float) -> np.ndarray:
    """Return spectra whose symbols each come `delay` samples later than the last, with the middle one on time.

    `frequencies` are the carriers', in radians per sample.
    """
    antennas, symbols, carriers = spectra.shape
    result = empty((antennas, symbols, carriers), np.complex128)
    angles = empty(symbols * carriers)
    for t in range(symbols):
        for k in range(carriers):
            angles[np.uint64(t * carriers + k)] = frequencies[k] * delay * ((symbols - 1) / 2 - t)
    turns = phasors(angles).reshape(symbols, carriers)
    for m in range(antennas):
        for t in range(symbols):
            for k in range(carriers):
                result[m, t, k] = spectra[m, t, k] * turns[t, k]
    return result


@kernel
def fit_taps(spectra: np.ndarray, grid: np.ndarray, steering: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit the channel to the first symbols, which sent `grid`. `steering` is (neighbouring taps, carriers).

    Return the taps (receive antennas, all taps), the response, and each symbol's mean squared error.
    """
    (streams, symbols, carriers), lags = grid.shape, len(steering)
    gram, sums = empty((streams * lags, streams * lags), np.complex128), empty(carriers, np.complex128)
    mirrored = empty(carriers, np.complex128)
    for q in range(streams):
        for p in range(streams):
            _sum_products(grid[q], grid[p], symbols, sums)
            for k in range(carriers):
                sums[k], mirrored[k] = sums[k].conjugate() * steering[0, k], sums[k] * steering[0, k]
            for apart in range(lags):  # an entry depends only on the distance between its taps
                later = _inner_product(sums, steering[apart])
                earlier = later.conjugate() if p == q else _inner_product(steering[apart], mirrored)
                for step in range(lags - apart):
                    gram[q * lags + step, p * lags + apart + step] = later
                    gram[q * lags + apart + step, p * lags + step] = earlier

    taps, errors = empty((len(spectra), streams * lags), np.complex128), zeros(symbols)
    response = zeros((len(spectra), streams, carriers), np.complex128)
    for m in range(len(spectra)):
        cross, total = zeros(streams * lags, np.complex128), 0.0
        for q in range(streams):
            _sum_products(grid[q], spectra[m], symbols, sums)
            for d in range(lags):
                cross[q * lags + d] = _inner_product(steering[d], sums)
        for t in range(symbols):
            total += _inner_product(spectra[m, t], spectra[m, t]).real
        weights = select(gram, cross, total, symbols * carriers)
        for column in range(len(weights)):
            taps[m, column] = weights[column]
            own, delayed, weight = response[m, column // lags], steering[column % lags], weights[column]
            for k in range(carriers if weight else 0):
                own[k] += weight * delayed[k]
        for t in range(symbols):
            for k in range(carriers):
                sums[k] = spectra[m, t, k]
            for q in range(streams):
                for k in range(carriers):
                    sums[k] -= response[m, q, k] * grid[q, t, k]
            total = 0.0
            for k in range(carriers):
                total += sums[k].real ** 2 + sums[k].imag ** 2
            errors[t] += total / (carriers * len(spectra))
    return taps, response, errors


@leaf_kernel
def _inner_product(left: np.ndarray, right: np.ndarray) -> complex:
    """Return the sum of conj(left) right. The loop vectorises only with the parts kept apart."""
    real = imag = 0.0
    for k in range(len(left)):
        real += left[k].real * right[k].real + left[k].imag * right[k].imag
        imag += left[k].real * right[k].imag - left[k].imag * right[k].real
    return complex(real, imag)


@leaf_kernel
def _sum_products(left: np.ndarray, right: np.ndarray, symbols: int, sums: np.ndarray) -> None:
    for k in range(len(sums)):
        sums[k] = 0
    for t in range(symbols):
        for k in range(len(sums)):
            sums[k] += left[t, k].conjugate() * right[t, k]


@kernel
def measure_errors(
    spectra: np.ndarray, grid: np.ndarray, responses: np.ndarray, frequencies: np.ndarray, period: int, drift: float
) -> tuple[np.ndarray, float, float]:
    """Compare what was heard with what `grid` should give, after a clock drift of `drift` was taken out.

    `responses` has one response for each symbol, or one for all.
    Return each symbol's phase error, the variance of that measurement, and the correction of the drift.
    """
    streams, symbols, carriers = grid.shape
    products, strength = zeros((symbols, carriers), np.complex128), zeros(carriers)
    for m in range(len(spectra)):
        for t in range(symbols):
            response = responses[min(t, len(responses) - 1)]
            for k in range(carriers):
                expected = 0j
                for q in range(streams):
                    expected += response[m, q, k] * grid[q, t, k]
                products[t, k] += spectra[m, t, k] * expected.conjugate()
                strength[k] += (expected.real**2 + expected.imag**2) / symbols

    # A delay turns each carrier by its frequency, measured from where the channel's power is centred.
    power = centre = spread = 0.0
    for k in range(carriers):
        power += strength[k]
        centre += strength[k] * frequencies[k]
        spread += strength[k] * frequencies[k] ** 2
    phases = zeros(symbols)
    if power == 0:
        return phases, 1.0, 0.0
    centre /= power
    spread = max(spread / power - centre**2, 0.0)

    phase = variance = tilt = duration = 0.0
    for t in range(symbols):
        time, match = (t - (symbols - 1) / 2) * period, 0j
        for k in range(carriers):
            match += products[t, k]
        match *= np.exp(-1j * phase)
        phase += np.arctan2(match.imag, match.real)
        phases[t], back = phase, np.exp(-1j * phase) / power
        duration += time**2
        for k in range(carriers):
            across = (products[t, k] * back).imag
            variance += across**2 / symbols
            tilt += across * time * (frequencies[k] - centre)
    prior = (variance + 1e-18) / _CLOCK_ERROR**2
    correction = -(tilt + drift * prior) / (spread * duration + prior)
    for t in range(symbols):
        phases[t] += correction * centre * (t - (symbols - 1) / 2) * period
    return phases, variance, correction


@kernel
def follow_phase(errors: np.ndarray, variance: float, knots: np.ndarray, phase_noise: np.ndarray) -> float:
    """Add each symbol's phase error to `phase_noise`, which has a value at each of the `knots`: the symbols' middles,
    and the two ends. Take the slope out of it, and return that in radians per sample."""
    count, middle = len(errors), (knots[1] + knots[-2]) / 2
    phases, mean, moment, duration, spread = phase_noise[1:], 0.0, 0.0, 0.0, 0.0
    for t in range(count):
        phases[t], time = phases[t] + errors[t], knots[t + 1] - middle
        mean, moment, duration = mean + phases[t] / count, moment + time * phases[t], duration + time**2
    for t in range(count):
        phases[t] -= mean + moment / duration * (knots[t + 1] - middle)
        spread += phases[t] ** 2
    for t in range(count):  # keep only as much as stands above the noise of its measurement
        phases[t] *= max(1 - variance * count / (spread + 1e-300), 0.0)
    phase_noise[0], phase_noise[-1] = phase_noise[1], phase_noise[-2]
    return moment / duration


@kernel
def first_peak(response: np.ndarray, delays: np.ndarray) -> float:
    """Return the fractional row of the steering `delays` (n, carriers) at which the earliest strong path peaks."""
    power, most = zeros(len(delays)), 0.0
    for delay in range(len(delays)):
        for m in range(response.shape[0]):
            for q in range(response.shape[1]):
                match = _inner_product(delays[delay], response[m, q])
                power[delay] += match.real**2 + match.imag**2
        most = max(most, power[delay])
    for delay in range(1, len(power) - 1):
        before, here, after = power[delay - 1], power[delay], power[delay + 1]
        if before < here >= after and here > _STRONG * most:
            return delay + (after - before) / (2 * (2 * here - before - after))
    return len(power) / 2
