"""Following one user's carrier phase from its decisions: a steady offset, and phase noise about it."""

import numpy as np

from ..phy.compiled import kernel

_BLOCK = 16  # symbols that give one measurement
_WANDERS = np.r_[0, np.logspace(-5, -1, 9)]  # phase-noise variances tried, rad^2 a block


def follow(phase: np.ndarray, agreement: np.ndarray, noise_var: float, moving: bool) -> np.ndarray:
    """Return a better `phase` (n,), given each symbol, with that phase removed, times its decision's conjugate.

    Unless `moving`, only a constant is added.
    """
    total = complex(agreement.sum())
    if not moving or len(phase) < 3 * _BLOCK or total.real <= 0:
        return phase + np.angle(total)
    measured = phase + agreement.imag * (len(phase) / total.real)
    return _track(measured, max(noise_var, 1e-4) / (2 * _BLOCK), _WANDERS)


@kernel
def slope(values: np.ndarray) -> float:
    """Return the slope of the least-squares line through `values`."""
    count, moment = len(values), 0.0
    for n in range(count):
        moment += values[n] * (n - (count - 1) / 2)
    return 12 * moment / max(float(count) ** 3 - count, 1.0)


@kernel
def rotor(phase: np.ndarray) -> np.ndarray:
    """Return exp(j phase) in single precision."""
    result = np.empty(len(phase), np.complex64)
    for n in range(len(phase)):
        half = np.float32(phase[n] / 2 - np.pi * np.rint(phase[n] / (2 * np.pi)))
        square = half * half  # series for the half angle, good to 1e-6
        sine = half * (1 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square / 370000))))
        cosine = 1 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320 - square / 3.7e6))))
        result[n] = complex(cosine * cosine - sine * sine, 2 * sine * cosine)
    return result


@kernel
def _track(measured: np.ndarray, noise_var: float, wanders: np.ndarray) -> np.ndarray:
    """Fit a line to block means of `measured`, and smooth what is left as the likeliest of several random walks."""
    blocks = len(measured) // _BLOCK
    means = np.zeros(blocks)
    for n in range(blocks * _BLOCK):
        means[n // _BLOCK] += measured[n] / _BLOCK
    rate = slope(means)
    for b in range(blocks):
        means[b] -= rate * b

    state, variance = np.empty(blocks), np.empty(blocks)
    best, least = 0.0, 1e300
    for trial in range(len(wanders) + 1):  # a Kalman filter for each, and again for the best
        wander = wanders[trial] if trial < len(wanders) else best
        state[0], variance[0], cost = means[0], noise_var, 0.0
        for b in range(1, blocks):
            spread, surprise = variance[b - 1] + wander + noise_var, means[b] - state[b - 1]
            state[b] = means[b] - surprise * noise_var / spread
            variance[b] = noise_var * (1 - noise_var / spread)
            cost += np.log(spread) + surprise * surprise / spread
        if cost < least:
            best, least = wander, cost
    for b in range(blocks - 2, -1, -1):
        state[b] += (state[b + 1] - state[b]) * variance[b] / (variance[b] + best)

    phase = np.empty(len(measured))
    for n in range(len(measured)):
        place = (n - (_BLOCK - 1) / 2) / _BLOCK
        b = min(max(int(place), 0), blocks - 2)
        phase[n] = rate * place + state[b] + (state[b + 1] - state[b]) * min(max(place - b, 0.0), 1.0)
    return phase
