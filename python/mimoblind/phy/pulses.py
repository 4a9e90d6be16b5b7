"""Root-raised-cosine pulses."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

PULSE_REACH = 6  # symbols each side of the centre, beyond which the pulse is cut off


def root_raised_cosine(time: ArrayLike, rolloff: float) -> np.ndarray:
    """Return the unit-energy pulse at `time`, in symbols from its centre."""
    t = np.asarray(time, dtype=float)
    # The usual quotient, rewritten with sinc so that it has no singular points
    edges = np.sinc(rolloff * t + 0.25) * np.cos(np.pi * (t + 0.25))
    edges += np.sinc(rolloff * t - 0.25) * np.cos(np.pi * (t - 0.25))
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges
    return np.where(np.abs(t) <= PULSE_REACH, pulse, 0.0)


def raised_cosine(time: ArrayLike, rolloff: float) -> np.ndarray:
    """Return the pulse after its matched filter, which is 1 at the centre, at `time` in symbols from there."""
    t = np.asarray(time, dtype=float)
    return np.sinc(t) * np.pi / 4 * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))


@lru_cache(maxsize=256)
def pulse_taps(samples_per_symbol: int, rolloff: float, delay: float = 0.0) -> np.ndarray:
    """Return 2 * PULSE_REACH * samples_per_symbol + 1 taps of unit energy, late by `delay` samples."""
    reach = PULSE_REACH * samples_per_symbol
    time = (np.arange(-reach, reach + 1) - delay) / samples_per_symbol
    return root_raised_cosine(time, rolloff) / np.sqrt(samples_per_symbol)


def shaped_length(symbols: int, samples_per_symbol: int) -> int:
    """Return the number of samples that `shape` makes of so many symbols."""
    return (symbols + 2 * PULSE_REACH) * samples_per_symbol


def shape(symbols: np.ndarray, samples_per_symbol: int, rolloff: float) -> np.ndarray:
    """Turn symbols (rows, n) into samples (rows, shaped_length) of the same mean power, tails included.

    Symbol q peaks at sample (q + PULSE_REACH) * samples_per_symbol.
    """
    taps = pulse_taps(samples_per_symbol, rolloff) * np.sqrt(samples_per_symbol)
    rows, count = symbols.shape
    samples = np.zeros((rows, shaped_length(count, samples_per_symbol)), dtype=np.complex128)
    for row, phase in np.ndindex(rows, samples_per_symbol):
        filtered = np.convolve(symbols[row], taps[phase::samples_per_symbol])
        samples[row, phase::samples_per_symbol][: len(filtered)] = filtered
    return samples
