"""From samples to the estimator's outputs, and from its channels back to delays and gains."""

from functools import lru_cache

import numpy as np

from ..phy.arrays import peak_shift
from ..phy.pulses import root_raised_cosine
from ..receiving.window import by_symbol, decimate

PHASES = 2  # outputs per antenna and symbol
_FINE = 16  # delays tried in each symbol


def antenna_outputs(samples: np.ndarray, samples_per_symbol: int) -> np.ndarray:
    """Return (PHASES * antennas, symbols) from `samples` (antennas, n), complex64.

    Row PHASES * m + j, column k, is antenna m at sample (k + j / PHASES) * samples_per_symbol.
    """
    return by_symbol(decimate(samples, samples_per_symbol, PHASES), PHASES)


def arrival(channel: np.ndarray, samples_per_symbol: int, rolloff: float) -> tuple[float, np.ndarray]:
    """Return where the pulse peaks in `channel` (outputs, taps), in symbols, and the gains (antennas, taps).

    The gains are matched-filtered and a symbol apart. One path gives the burst's rms amplitude at its peak.
    """
    taps = channel.shape[1]
    matched = channel.reshape(-1, PHASES, taps).swapaxes(1, 2).reshape(-1, PHASES * taps) @ _pulse_bank(taps, rolloff)
    power = (matched * matched.conj()).real.sum(axis=0)
    peak = int(power[1:-1].argmax()) + 1
    below, top, above = power[peak - 1 : peak + 2].tolist()
    shift = peak_shift(below, top, above, limit=1)
    return (peak + shift) / _FINE, matched[:, peak % _FINE :: _FINE] * (PHASES * samples_per_symbol) ** -0.5


@lru_cache(maxsize=16)
def _pulse_bank(taps: int, rolloff: float) -> np.ndarray:
    times = np.arange(PHASES * taps)[:, None] / PHASES - np.arange(_FINE * taps) / _FINE
    return root_raised_cosine(times, rolloff).astype(np.complex64)
