"""From samples to the estimator's outputs, and from its channels back to delays and gains."""

from functools import lru_cache

import numpy as np

from ..phy.compiled import kernel
from ..phy.pulses import PULSE_REACH, root_raised_cosine

PHASES = 2  # outputs of an antenna in each symbol
_FINE = 16  # delays tried in each symbol


def outputs(samples: np.ndarray, samples_per_symbol: int) -> np.ndarray:
    """Return (PHASES * antennas, symbols) from `samples` (antennas, n), complex64.

    Row PHASES * m + j, column k, is antenna m at sample (k + j / PHASES) * samples_per_symbol. The filter is flat
    across the signal and leaves white noise white, of the same power, so that a symbol keeps its energy.
    """
    taps = _decimation_taps(samples_per_symbol)
    reach, columns = taps.shape[1] // 2, samples.shape[1] // samples_per_symbol
    padded = np.zeros((len(samples), 2, samples.shape[1] + 2 * reach), dtype=np.float32)
    padded[:, 0, reach:-reach], padded[:, 1, reach:-reach] = samples.real, samples.imag
    return _decimate(padded, taps, samples_per_symbol, columns)


def arrival(channel: np.ndarray, samples_per_symbol: int, rolloff: float) -> tuple[float, np.ndarray]:
    """Return where the pulse peaks in `channel` (outputs, taps), in symbols, and the gains (antennas, taps).

    The gains are matched-filtered and a symbol apart. One path gives the burst's rms amplitude at its peak.
    """
    taps = channel.shape[1]
    matched = channel.reshape(-1, PHASES, taps).swapaxes(1, 2).reshape(-1, PHASES * taps) @ _pulse_bank(taps, rolloff)
    power = np.sum(matched.real**2 + matched.imag**2, axis=0)
    peak = int(power[1:-1].argmax()) + 1
    below, top, above = power[peak - 1 : peak + 2].tolist()
    shift = min(max((above - below) / (2 * max(2 * top - below - above, 1e-30)), -1), 1)
    return (peak + shift) / _FINE, matched[:, peak % _FINE :: _FINE] / np.sqrt(PHASES * samples_per_symbol)


@lru_cache(maxsize=16)
def _pulse_bank(taps: int, rolloff: float) -> np.ndarray:
    times = np.arange(PHASES * taps)[:, None] / PHASES - np.arange(_FINE * taps) / _FINE
    return root_raised_cosine(times, rolloff).astype(np.complex64)


@lru_cache(maxsize=16)
def _decimation_taps(samples_per_symbol: int) -> np.ndarray:
    """Return (PHASES, length): a root-Nyquist filter for the output rate, centred on each phase."""
    step = samples_per_symbol / PHASES
    reach = 8 * int(np.ceil((PULSE_REACH + 1) * step / 8))
    times = (np.arange(-reach, reach) - step * np.arange(PHASES)[:, None]) / step
    taps = root_raised_cosine(times, 0.3 if step > 1 else 0.0)
    return (taps / np.linalg.norm(taps, axis=1, keepdims=True)).astype(np.float32)


@kernel
def _decimate(padded: np.ndarray, taps: np.ndarray, step: int, columns: int) -> np.ndarray:
    result = np.empty((len(padded) * len(taps), columns), np.complex64)
    for m in range(len(padded)):
        for phase in range(len(taps)):
            for k in range(columns):
                real = imag = np.float32(0)
                for tap in range(taps.shape[1]):
                    real += taps[phase, tap] * padded[m, 0, np.uint64(k * step + tap)]
                    imag += taps[phase, tap] * padded[m, 1, np.uint64(k * step + tap)]
                result[m * len(taps) + phase, k] = complex(real, imag)
    return result
