"""The grid of delays and offsets where the delay is nearly known, as after a search. It is quicker than FFTs.

The waveform is correlated in segments too short for an offset to turn much, and a small DFT joins them.
"""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, empty, leaf_kernel, zeros
from ..phy.simd import LANES, Vector, load, store

_MOST_DELAYS = 32  # on the grid
_SEGMENT_TURN = 0.16  # most cycles within a segment: 0.4 dB lost at the largest offset
_SHORTEST_SEGMENT = 4  # samples


class NearGrid:
    """Stands in for a Grid where `suits` says so."""

    def __init__(self, waveforms: np.ndarray, offsets: np.ndarray, delays: int, step: int) -> None:
        length = waveforms.shape[1]
        segment = min(int(_SEGMENT_TURN / max(offsets[-1], 1e-12)), length)
        steering = np.exp(2j * np.pi * np.outer(offsets, range(0, length, segment))).astype(np.complex64)
        self.tables = waveforms.astype(np.complex64), offsets, steering, segment, step, (delays - 1) // step + 1

    @staticmethod
    def suits(offsets: np.ndarray, delays: int, step: int) -> bool:
        return delays <= _MOST_DELAYS * step and offsets[-1] * _SHORTEST_SEGMENT <= _SEGMENT_TURN and len(offsets) < 256

    def strongest(self, residual: np.ndarray, candidates: np.ndarray) -> tuple[int, int, float]:
        """Return the waveform, and its delay and offset on the grid, that explains most of `residual`."""
        return strongest_near(self.tables, residual, candidates)


@leaf_kernel
def _correlation(values: np.ndarray, first: int, places: np.ndarray, factors: np.ndarray) -> Vector:
    """Return the sum of conj(factors[i]) values[first + places[i] + lane]."""
    along = across = simd.splat(0j)
    for i in range(len(factors)):
        x = load(values, first + places[i])
        along, across = along + factors[i].real * x, across + factors[i].imag * x
    return along - 1j * across


@brief_kernel
def strongest_near(tables: tuple, residual: np.ndarray, candidates: np.ndarray) -> tuple[int, int, float]:
    """`NearGrid.strongest`, with each antenna at unit energy."""
    waveforms, offsets, steering, segment, step, delays = tables
    (antennas, count), length, segments = residual.shape, waveforms.shape[1], steering.shape[1]
    width = max(count, length) // step + _MOST_DELAYS + 1
    places = empty(max(count, length), np.int64)  # of each sample, when those of one phase lie together
    for phase in range(step):
        for q, n in enumerate(range(phase, len(places), step)):
            places[n] = phase * width + q
    dealt = zeros((antennas, step * width), np.complex64)
    for m in range(antennas):
        energy = 1e-24
        for n in range(count):
            energy += residual[m, n].real ** 2 + residual[m, n].imag ** 2
        for n in range(count):
            dealt[m, np.uint64(places[n])] = residual[m, n] * (1 / np.sqrt(energy))
    sums, starts = empty((antennas, segments * LANES), np.complex64), empty(segments, np.int64)
    for index in range(segments):
        starts[index] = index * LANES
    k, delay, row = _best_cell(dealt, places, waveforms, candidates, steering, segment, delays, sums, starts)
    return k, delay * step, offsets[row]


@leaf_kernel
def _best_cell(
    dealt: np.ndarray,
    places: np.ndarray,
    waveforms: np.ndarray,
    candidates: np.ndarray,
    steering: np.ndarray,
    segment: int,
    delays: int,
    sums: np.ndarray,
    starts: np.ndarray,
) -> tuple[int, int, int]:
    """`sums` is room for each antenna's segments, a vector of delays each, which begin at `starts`."""
    most, best = np.float32(-1), (0, 0, 0)
    for k in candidates:
        for first in range(0, delays, LANES):
            for m in range(len(dealt)):
                for index in range(len(starts)):
                    own = slice(index * segment, (index + 1) * segment)
                    store(sums, (m, starts[index]), _correlation(dealt[m], first, places[own], waveforms[k, own]))
            is_searched = rows.before(delays - first)
            for row in range(len(steering)):
                power = simd.splat(0)
                for m in range(len(dealt)):
                    power += is_searched * simd.power(_correlation(sums[m], first * 0, starts, steering[row]))
                if simd.exceeds(power, most):
                    most, lane = simd.largest(power), 0
                    while simd.exceeds(simd.splat(most), power) >> lane & 1:
                        lane += 1
                    best = k, first + lane, row
    return best
