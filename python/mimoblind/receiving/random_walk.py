"""Smoothing a quantity that wanders at an unknown rate, as an oscillator's phase does."""

import numpy as np

from ..phy.compiled import kernel

_WANDER_PRICE = 2.0  # in twice the log-likelihood, which a random walk must gain over a steady value


@kernel
def smooth_walk(measured: np.ndarray, information: np.ndarray, wanders: np.ndarray) -> np.ndarray:
    """Smooth measurements of variance 1 / `information` as the likeliest of several random walks.

    `wanders` are the variances that a step may add, 0 among them.
    """
    count = len(measured)
    state, variance = np.empty(count), np.empty(count)
    best, least = 0.0, 1e300
    for trial in range(len(wanders) + 1):  # a Kalman filter for each, and again for the best
        wander = wanders[trial] if trial < len(wanders) else best
        value, spread, cost = measured[0], 1e3, _WANDER_PRICE * (wander > 0)
        growths = 1.0  # their product, whose logarithm is taken only now and then
        for n in range(count):
            growth, surprise = 1 + (spread + wander) * information[n], measured[n] - value
            value = state[n] = measured[n] - surprise / growth
            spread = variance[n] = (spread + wander) / growth
            cost, growths = cost + surprise * surprise * information[n] / growth, growths * growth
            if growths > 1e100 or n == count - 1:
                cost, growths = cost + np.log(growths), 1.0
        if cost < least:
            best, least = wander, cost
    for n in range(count - 2, -1, -1):
        state[n] += (state[n + 1] - state[n]) * variance[n] / (variance[n] + best)
    return state
