"""From samples to one value per symbol: the matched filter, and blind timing for users that are aligned."""

import cmath
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..phy.compiled import brief_kernel, empty, zeros
from ..phy.pulses import pulse_taps
from ..phy.rows import decimated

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
    packed = np.ascontiguousarray(samples, dtype=np.complex64)
    step = _SEGMENT // 4 if drift else max(count, 1)
    pieces = []
    for first in range(0, max(count, 1), step):
        size = min(step, count - first)
        at = start + first * samples_per_symbol + (first + size / 2) * drift
        pieces.append(_looks(packed, samples_per_symbol, rolloff, at, size, 1))
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def symbol_timing(samples: np.ndarray, samples_per_symbol: int, rolloff: float, start: float, count: int) -> Timing:
    """Return the timing, within half a symbol of `start`, at which `count` symbols have the most power.

    After Oerder and Meyr, "Digital Filter and Square Timing Recovery". It needs no carrier and takes any
    alphabet and any number of aligned users. Whole symbols are for the caller to settle; see `whole_symbols`.
    """
    sps, samples = samples_per_symbol, np.ascontiguousarray(samples, dtype=np.complex64)
    # The filtered power has one harmonic only, so three looks per symbol give it exactly.
    line, power = _symbol_rate_line(_looks(samples, sps, rolloff, start, count, 3))
    turn = 0.0  # cycles per symbol
    if count >= 4 * _SEGMENT:
        segments = line[: count - count % _SEGMENT].reshape(-1, _SEGMENT).sum(axis=1)
        turn = np.fft.fftfreq(4096, 1.0)[np.abs(np.fft.fft(segments, 4096)).argmax()] / _SEGMENT
        line = line * np.exp(-2j * np.pi * turn * (np.arange(count) - count / 2))
    total, scatter = _sum_and_scatter(line)
    scatter += 1e-3 * power + 1e-300
    middle = start + sps * cmath.phase(total) / (2 * np.pi)
    return Timing(float(middle - sps * turn * count / 2), float(sps * turn), float(abs(total) / scatter))


def whole_symbols(symbols: np.ndarray, count: int) -> np.ndarray:
    """Return the columns of `symbols` (rows, more than count) at which a burst may begin, the likeliest first."""
    total = np.concatenate([[0], np.cumsum(np.sum(np.abs(np.atleast_2d(symbols)) ** 2, axis=0), dtype=float)])
    return np.argsort(total[:-count] - total[count:], kind="stable")


def _looks(samples: np.ndarray, sps: int, rolloff: float, start: float, count: int, looks: int) -> np.ndarray:
    """Return (rows, count * looks): the matched filter's output at so many even `looks` per symbol."""
    whole = round(start)
    return decimated(samples, _taps(sps, rolloff, round((start - whole) * _FRACTIONS), looks), whole, sps, count)


@lru_cache(maxsize=512)
def _taps(sps: int, rolloff: float, fraction: int, looks: int) -> np.ndarray:
    """Return a filter for each look."""
    delays = fraction / _FRACTIONS + np.arange(looks) * sps / looks
    filters = [
        np.r_[np.zeros(round(delay - delays[0])), pulse_taps(sps, rolloff, delay - round(delay - delays[0]))]
        for delay in delays
    ]
    return np.array([np.pad(each, (0, len(filters[-1]) - len(each))) for each in filters], np.float32) / np.float32(
        sps**0.5
    )


@brief_kernel
def _symbol_rate_line(looks: np.ndarray) -> tuple[np.ndarray, float]:
    """From (rows, 3 * count): each symbol's harmonic of the power at the symbol rate, and the sum of the power."""
    powers = zeros(looks.shape[1], np.float32)
    for m in range(len(looks)):
        for n in range(len(powers)):
            powers[n] += looks[m, n].real ** 2 + looks[m, n].imag ** 2
    line, total = empty(len(powers) // 3, np.complex128), 0.0
    for q in range(len(line)):
        a, b, c = powers[3 * q], powers[3 * q + 1], powers[3 * q + 2]
        line[q], total = complex(a - (b + c) / 2, 0.75**0.5 * (b - c)), total + a + b + c
    return line, total


@brief_kernel
def _sum_and_scatter(line: np.ndarray) -> tuple[complex, float]:
    """Neighbouring symbols' errors largely cancel, so the scatter is judged on runs of them."""
    run = max(min(8, len(line) // 8), 1)
    total, part, of_runs, squares = 0j, 0j, 0j, 0.0
    for q in range(len(line)):
        total, part = total + line[q], part + line[q]
        if (q + 1) % run == 0:
            part, of_runs, squares = 0j, of_runs + part, squares + part.real**2 + part.imag**2
    return total, np.sqrt(max(squares - abs(of_runs) ** 2 / (len(line) // run), 0.0))
