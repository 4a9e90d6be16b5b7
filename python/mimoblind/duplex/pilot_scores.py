"""How much like the remote node's pilot a stream is, at each delay and carrier offset.

The pilot is correlated in segments too short for an offset to turn much, and a small DFT joins them.
"""

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inlined_kernel, inner_kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load, load_padded, store, store_within
from .terms import SPARE, normalised

POOLED_LAGS = 4  # neighbouring delays whose energy counts together, for multipath
_SEGMENT_TURN = 1 / 16  # most cycles within a segment: 0.06 dB lost at the largest offset


def pilot_tables(pilots: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return what `pilot_scores` needs for `pilots` (antennas, n) of unit energy, and offsets in cycles per sample."""
    segment = max(int(_SEGMENT_TURN / max(np.abs(offsets).max(), 1e-9) + 1e-6), 1)
    turns = np.exp(2j * np.pi * np.outer(offsets, range(0, pilots.shape[1], segment)))
    return pilots.astype(np.complex64), turns.astype(np.complex64), segment


@inner_kernel
def pilot_scores(residual: np.ndarray, tables: tuple, first: int, count: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the pilot's share of the energy (offsets, count), summed over the antennas; its best sum over
    neighbouring delays; and the number of antennas that heard anything."""
    pilots, turns, segment = tables
    offsets, width, live, sums = len(turns), pilots.shape[1], 0, empty(turns.shape[1] * SPARE, np.complex64)
    rows = normalised(residual, first, count + width, False)
    shares, running = zeros((offsets, count), np.float32), zeros(count + width + 1)
    for m in range(len(rows)):
        total = 0.0
        for n in range(count + width):
            total += rows[m, n].real ** 2 + rows[m, n].imag ** 2
            running[n + 1] = total
        live += total > 0
        inverse, later = empty(count, np.float32), running[width:]
        for n in range(count):
            inverse[n] = np.float32(1) / np.float32(later[n] - running[n] + 1e-9 * total + 1e-30)
        powers = zeros(shares.shape, np.float32)
        for q in range(len(pilots) if total > 0 else 0):
            _add_correlations(rows[m], pilots[q], turns, segment, sums, powers)
        for offset in range(offsets):
            for n in range(count):
                shares[offset, n] += powers[offset, n] * inverse[n]
    score = zeros(count - POOLED_LAGS, np.float32)
    for offset in range(offsets):
        for n in range(len(score)):
            pooled = np.float32(0)
            for lag in range(POOLED_LAGS):
                pooled += shares[offset, np.uint64(n + lag)]
            score[n] = max(score[n], pooled)
    return shares, score, live


@leaf_kernel
def _add_correlations(
    signal: np.ndarray, pilot: np.ndarray, turns: np.ndarray, segment: int, sums: np.ndarray, powers: np.ndarray
) -> None:
    """Add to powers[offset, n] the squared magnitude of the correlation of `pilot` with `signal` from n on.

    `signal` has SPARE samples more than that needs, and `sums` is room for SPARE values of each segment.
    """
    for n in range(0, powers.shape[1], SPARE):
        for index in range(turns.shape[1]):
            own = pilot[index * segment : (index + 1) * segment]
            for part, values in enumerate(_matches(signal, n + index * segment, 1, own)):
                store(sums, index * SPARE + part * LANES, values)
        for offset in range(len(turns)):
            for part, values in enumerate(_matches(sums, 0, SPARE, turns[offset])):
                at = offset, n + part * LANES
                store_within(powers, at, load_padded(powers, at) + simd.power(values))


@inlined_kernel
def _matches(values: np.ndarray, first: int, step: int, factors: np.ndarray) -> tuple:
    """Return four vectors, whose value n is the sum of conj(factors[i]) values[first + i * step + n]."""
    a = b = c = d = e = f = g = h = simd.splat(0j)
    for i in range(len(factors)):
        real, imag, at = factors[i].real, factors[i].imag, first + i * step
        w, x = load(values, at), load(values, at + LANES)
        y, z = load(values, at + 2 * LANES), load(values, at + 3 * LANES)
        a, b, c, d = a + real * w, b + real * x, c + real * y, d + real * z
        e, f, g, h = e + imag * w, f + imag * x, g + imag * y, h + imag * z
    return a - 1j * e, b - 1j * f, c - 1j * g, d - 1j * h
