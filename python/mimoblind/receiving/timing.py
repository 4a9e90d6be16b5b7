"""From samples to one value per symbol: the matched filter, and blind timing for users that are aligned."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel
from ..phy.pulses import PULSE_REACH, pulse_taps

_FRACTIONS = 64  # steps in a sample to which the filter's phase is rounded
_SPAN = 4 * (PULSE_REACH // 2 + 1)  # the pulse's symbols, rounded up to fours
_THIRDS = np.exp(2j * np.pi * np.arange(3) / 3)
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
    packed = np.ascontiguousarray(samples, dtype=np.complex64)
    step = _SEGMENT // 4 if drift else max(count, 1)
    pieces = []
    for first in range(0, max(count, 1), step):
        size = min(step, count - first)
        at = start + first * samples_per_symbol + (first + size / 2) * drift
        whole = round(at)
        taps = _taps(samples_per_symbol, rolloff, round((at - whole) * _FRACTIONS))
        pieces.append(_decimate(packed, taps, whole, size).view(np.complex64))
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def symbol_timing(samples: np.ndarray, samples_per_symbol: int, rolloff: float, start: float, count: int) -> Timing:
    """Return the timing, within half a symbol of `start`, at which `count` symbols have the most power.

    After Oerder and Meyr, "Digital Filter and Square Timing Recovery". It needs no carrier and takes any
    alphabet and any number of aligned users. Whole symbols are for the caller to settle; see `whole_symbols`.
    """
    sps, samples = samples_per_symbol, np.ascontiguousarray(samples, dtype=np.complex64)
    # The filtered power has one harmonic only, so three looks per symbol give it exactly.
    power = np.empty((3, count))
    for look in range(3):
        parts = matched_filter(samples, sps, rolloff, start + look * sps / 3, count).view(np.float32)
        summed = np.einsum("mn,mn->n", parts, parts)
        power[look] = summed[::2] + summed[1::2]
    line = _THIRDS @ power
    turn = 0.0  # cycles per symbol
    if count >= 4 * _SEGMENT:
        segments = line[: count - count % _SEGMENT].reshape(-1, _SEGMENT).sum(axis=1)
        turn = np.fft.fftfreq(4096, 1.0)[np.abs(np.fft.fft(segments, 4096)).argmax()] / _SEGMENT
        line = line * np.exp(-2j * np.pi * turn * (np.arange(count) - count / 2))
    total = line.sum()
    # Neighbouring symbols' errors largely cancel, so the scatter is judged on runs of them.
    run = max(min(8, count // 8), 1)
    runs = np.add.reduceat(line[: count - count % run], np.arange(0, count - run + 1, run))
    runs -= runs.sum() / len(runs)
    scatter = np.sqrt(np.vdot(runs, runs).real) + 1e-3 * power.sum() + 1e-300
    middle = start + sps * np.angle(total) / (2 * np.pi)
    return Timing(float(middle - sps * turn * count / 2), float(sps * turn), float(abs(total) / scatter))


def whole_symbols(symbols: np.ndarray, count: int) -> np.ndarray:
    """Return the columns of `symbols` (rows, more than count) at which a burst may begin, the likeliest first."""
    total = np.concatenate([[0], np.cumsum(np.sum(np.abs(np.atleast_2d(symbols)) ** 2, axis=0), dtype=float)])
    return np.argsort(total[:-count] - total[count:], kind="stable")


@lru_cache(maxsize=512)
def _taps(sps: int, rolloff: float, fraction: int) -> np.ndarray:
    """Return the filter as (sps, _SPAN): a row for each phase of the input."""
    taps = pulse_taps(sps, rolloff, fraction / _FRACTIONS) / np.sqrt(sps)
    return np.ascontiguousarray(np.pad(taps, (0, sps * _SPAN - len(taps))).reshape(_SPAN, sps).T, dtype=np.float32)


@kernel
def _decimate(samples: np.ndarray, taps: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return interleaved I and Q. Each phase of the input is filtered apart, so that the inner loop is contiguous."""
    sps, span = len(taps), count + _SPAN
    result = np.zeros((len(samples), 2 * count), np.float32)
    phase = np.empty(span, np.complex64)
    parts = phase.view(np.float32)
    for row in range(len(samples)):
        total = result[row]
        for offset in range(sps):
            at = first + offset
            low = min(max(-(at // sps), 0), span)
            high = min(max(-((at - samples.shape[1]) // sps), low), span)
            for q in range(low):
                phase[q] = 0
            for q in range(low, high):
                phase[np.uint64(q)] = samples[row, np.uint64(at + q * sps)]
            for q in range(high, span):
                phase[q] = 0
            for tap in range(0, _SPAN, 4):
                a, b, c, d = taps[offset, tap], taps[offset, tap + 1], taps[offset, tap + 2], taps[offset, tap + 3]
                if a or b or c or d:
                    late = parts[2 * tap :]
                    for n in range(2 * count):
                        total[n] += a * late[n] + b * late[n + 2] + c * late[n + 4] + d * late[n + 6]
    return result
