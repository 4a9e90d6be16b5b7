"""The impulse blanker. Impulses are samples far stronger than anything nearby that lasts as long as a burst."""

import numpy as np

from ...phy.compiled import empty, inner_kernel, kernel, zeros
from .band import mean

THRESHOLD = 24.0  # times the local power; Gaussian noise on one antenna reaches it less than once in 10^8 samples
_FILTERED_THRESHOLD = 14.0  # the same after a channel filter, which lowers an impulse's peak but not its harm
_RINGING = 8  # samples each side of such a peak


def blank(samples: np.ndarray, chunk: int, impulses: np.ndarray) -> None:
    """Put DC in place of each impulse in `samples` (antennas, n), and note its power in `impulses` (n,)."""
    for _ in range(4):  # a huge impulse shifts the mean, which hides the smaller ones
        hits, powers = find_impulses(samples, chunk, THRESHOLD)
        if not len(hits):
            break
        impulses[hits] = np.maximum(impulses[hits], powers[hits])
        samples[:, hits] = 0
        samples[:, hits] = samples.sum(axis=1, keepdims=True) / (samples.shape[1] - len(hits))


@kernel
def find_filtered_impulses(samples: np.ndarray, chunk: int) -> tuple[np.ndarray, np.ndarray]:
    """`find_impulses` after a channel filter: their peaks alone, and not its ringing."""
    (hits, powers), peaks = find_impulses(samples, chunk, _FILTERED_THRESHOLD), 0
    for n in hits:
        is_peak = True
        for near in powers[max(n - _RINGING, 0) : n + _RINGING + 1]:
            is_peak &= powers[n] >= near
        hits[peaks], peaks = n, peaks + is_peak
    return hits[:peaks], powers


@kernel
def find_impulses(samples: np.ndarray, chunk: int, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of the impulses in complex128 samples (antennas, n), and every column's power about DC."""
    antennas, count = samples.shape
    powers, means = zeros(count), empty(count // chunk)
    for m in range(antennas):
        dc = mean(samples[m])
        for n in range(count):
            powers[n] += ((samples[m, n].real - dc.real) ** 2 + (samples[m, n].imag - dc.imag) ** 2) * (1 / antennas)
    for c in range(len(means)):  # each without its strongest sample
        total = strongest = 0.0
        for value in powers[c * chunk : (c + 1) * chunk]:
            total += min(value, strongest)
            strongest = max(value, strongest)
        means[c] = total / (chunk - 1)
    levels, hits, found = lasting_power(means), empty(count, np.int64), 0
    for c in range(len(means) if len(means) >= 3 else 0):
        for n in range(c * chunk, count if c == len(means) - 1 else (c + 1) * chunk):
            if powers[n] > threshold * levels[c]:
                hits[found], found = n, found + 1
    return hits[:found], powers


@inner_kernel
def lasting_power(means: np.ndarray) -> np.ndarray:
    """Return, for each chunk, the highest power that three adjacent chunks near it all reach.

    The edge of a burst therefore has the burst's own level, and a click has that of its surroundings.
    """
    lasting, levels = zeros(len(means) + 8), empty(len(means))
    for first in range(len(means) - 2):
        lasting[first + 5] = min(means[first], means[first + 1], means[first + 2])
    for c in range(len(means)):
        highest = 0.0
        for near in range(9):
            highest = max(highest, lasting[c + near])
        levels[c] = highest
    return levels
