"""Smoothing a quantity that wanders at an unknown rate, as an oscillator's phase does."""

import numpy as np

from ..phy.compiled import empty, kernel

_WANDER_PRICE = 2.0  # in twice the log-likelihood, which a random walk must gain over a steady value
_STEPS_PER_LOGARITHM = 6  # whose growths cannot overflow as a product


@kernel
def smooth_walk(measured: np.ndarray, information: np.ndarray, wanders: np.ndarray) -> np.ndarray:
    """Smooth measurements of variance 1 / `information` as the likeliest of several random walks.

    `wanders` are the variances that a step may add, 0 among them.
    """
    count, trials = len(measured), len(wanders)
    states, variances = empty((count + 1, trials)), empty((count + 1, trials))  # a Kalman filter for each
    costs, growths = empty(trials), np.ones(trials)
    for trial in range(trials):
        states[0, trial], variances[0, trial], costs[trial] = measured[0], 1e3, _WANDER_PRICE * (wanders[trial] > 0)
    for n in range(count):
        value, weight = measured[n], information[n]
        for trial in range(trials):
            spread, surprise = variances[n, trial] + wanders[trial], value - states[n, trial]
            growth = 1 + spread * weight
            shrink = 1 / growth
            states[n + 1, trial], variances[n + 1, trial] = value - surprise * shrink, spread * shrink
            costs[trial] += surprise * surprise * weight * shrink
            growths[trial] *= growth
        if n % _STEPS_PER_LOGARITHM == 0 or n == count - 1:
            for trial in range(trials):
                costs[trial], growths[trial] = costs[trial] + np.log(growths[trial]), 1.0
    best = 0
    for trial in range(trials):
        best = trial if costs[trial] < costs[best] else best
    state = empty(count)
    state[count - 1] = states[count, best]
    for n in range(count - 2, -1, -1):
        filtered, variance = states[n + 1, best], variances[n + 1, best]
        state[n] = filtered + (state[n + 1] - filtered) * variance / (variance + wanders[best])
    return state
