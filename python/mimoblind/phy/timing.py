"""From samples to one value a symbol: the matched filter, and blind timing for users that are aligned."""

from typing import NamedTuple

import numpy as np

from .compiled import kernel
from .pulses import PULSE_REACH, pulse_taps

_FRACTIONS = 64  # steps in a sample to which the filter's phase is rounded
_SEGMENT = 512  # symbols over which a drifting clock counts as steady


class Timing(NamedTuple):
    """Where a burst's symbols lie, as `matched_filter` takes it."""

    start: float  # samples
    drift: float  # samples gained in each symbol; 0 for bursts too short to show it
    strength: float  # of the symbol-rate line, in standard deviations of what noise gives; a tone gives about 0


def matched_filter(
    samples: np.ndarray, samples_per_symbol: int, rolloff: float, start: float, count: int, drift: float = 0.0
) -> np.ndarray:
    """Return `count` symbols (rows, count), complex64, of a burst that begins at the fractional column `start`.

    This undoes `pulses.shape`: symbol q is read at start + (q + PULSE_REACH) * samples_per_symbol + q * drift.
    Samples (rows, n) are zero beyond their ends. White noise stays white, its variance over samples_per_symbol.
    """
    packed = np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32)
    step = _SEGMENT // 4 if drift else max(count, 1)
    pieces = []
    for first in range(0, max(count, 1), step):
        size = min(step, count - first)
        at = start + first * samples_per_symbol + (first + size / 2) * drift
        whole = round(at)
        taps = pulse_taps(samples_per_symbol, rolloff, round((at - whole) * _FRACTIONS) / _FRACTIONS)
        scaled = (taps / np.sqrt(samples_per_symbol)).astype(np.float32)
        pieces.append(_decimate(packed, scaled, samples_per_symbol, whole, size).view(np.complex64))
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def symbol_timing(samples: np.ndarray, samples_per_symbol: int, rolloff: float, start: float, count: int) -> Timing:
    """Return the timing, within half a symbol of `start`, at which `count` symbols have the most power.

    After Oerder and Meyr, "Digital Filter and Square Timing Recovery". It needs no carrier and takes any
    alphabet and any number of aligned users. Whole symbols are for the caller to settle; see `whole_symbols`.
    """
    sps = samples_per_symbol
    # The filtered power has one harmonic only, so three looks a symbol give it exactly.
    power = np.empty((3, count))
    for look in range(3):
        parts = matched_filter(samples, sps, rolloff, start + look * sps / 3, count).view(np.float32)
        summed = np.einsum("mn,mn->n", parts, parts)
        power[look] = summed[::2] + summed[1::2]
    line = np.exp(2j * np.pi * np.arange(3) / 3) @ power
    turn = 0.0  # cycles a symbol
    if count >= 4 * _SEGMENT:
        segments = line[: count - count % _SEGMENT].reshape(-1, _SEGMENT).sum(axis=1)
        turn = np.fft.fftfreq(4096, 1.0)[np.abs(np.fft.fft(segments, 4096)).argmax()] / _SEGMENT
        line = line * np.exp(-2j * np.pi * turn * (np.arange(count) - count / 2))
    total = line.sum()
    # Neighbouring symbols' errors largely cancel, so the scatter is judged on runs of them.
    run = max(min(8, count // 8), 1)
    runs = line[: count - count % run].reshape(-1, run).sum(axis=1)
    scatter = np.sqrt(len(runs) * runs.var()) + 1e-3 * power.sum() + 1e-300
    middle = start + sps * np.angle(total) / (2 * np.pi)
    return Timing(float(middle - sps * turn * count / 2), float(sps * turn), float(abs(total) / scatter))


def whole_symbols(symbols: np.ndarray, count: int) -> np.ndarray:
    """Return the columns of `symbols` (rows, more than count) at which a burst may begin, the likeliest first."""
    total = np.concatenate([[0], np.cumsum(np.sum(np.abs(np.atleast_2d(symbols)) ** 2, axis=0), dtype=float)])
    return np.argsort(total[:-count] - total[count:], kind="stable")


@kernel
def _decimate(parts: np.ndarray, taps: np.ndarray, sps: int, first: int, count: int) -> np.ndarray:
    """Filter interleaved I and Q, one phase of the input at a time so that the inner loop is contiguous."""
    result = np.zeros((parts.shape[0], 2 * count), np.float32)
    span = count + 2 * PULSE_REACH
    phase = np.empty(2 * span, np.float32)
    weights = np.empty(2 * PULSE_REACH + 1, np.float32)
    for row in range(parts.shape[0]):
        for offset in range(sps):
            for q in range(span):
                n = 2 * (first + offset + q * sps)
                inside = 0 <= n < parts.shape[1]
                phase[2 * q] = parts[row, np.uint64(n)] if inside else 0
                phase[2 * q + 1] = parts[row, np.uint64(n + 1)] if inside else 0
            for tap in range(2 * PULSE_REACH + 1):
                weights[tap] = taps[offset + tap * sps] if offset + tap * sps < len(taps) else 0
            for n in range(2 * count):
                value = np.float32(0)
                for tap in range(2 * PULSE_REACH + 1):
                    value += weights[tap] * phase[np.uint64(n + 2 * tap)]
                result[row, n] += value
    return result
