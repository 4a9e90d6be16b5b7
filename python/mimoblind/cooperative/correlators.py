"""The search's compiled loops: matched filter, segmented correlation and the offset grid.

Every vector holds neighbouring positions in time.
"""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import empty, inner_kernel, leaf_kernel
from ..phy.simd import LANES, load, store

SEGMENTS = 9  # of the training: a middle one, and four pairs that mirror each other
FILTER_SYMBOLS = 7  # of the pulse; the search needs no more
TILE = 64  # positions correlated at a time, to stay in the first-level cache
_SUMS = SEGMENTS * TILE  # of one sensor and antenna


@leaf_kernel
def level(row: np.ndarray, levelled: np.ndarray) -> None:
    """Copy one antenna's samples into `levelled`, without DC and scaled to a level near 1."""
    dc, spread, share = rows.mean(row), simd.splat(0j), 0.5 / len(row)
    for n in range(0, len(row) - LANES + 1, LANES):
        spread += simd.absolute(load(row, n) - dc) * share
    scale = 1 / (rows.sum_of_parts(spread) + 1e-35)
    for n in range(0, len(row), LANES):
        simd.store_within(levelled[: len(row)], n, (simd.load_padded(row, n) - dc) * scale)


@leaf_kernel
def matched_filter(phases: np.ndarray, taps: np.ndarray, on_time: np.ndarray, between: np.ndarray) -> None:
    """Filter `phases` (phase, symbols) at each symbol and half a symbol later.

    `taps` is (half symbol, phase, symbol).
    """
    for q in range(0, len(on_time), 2 * LANES):
        a = b = c = d = simd.splat(0j)
        for phase in range(len(phases)):
            for i in range(FILTER_SYMBOLS):
                x, y = load(phases, (phase, q + i)), load(phases, (phase, q + i + LANES))
                one, other = taps[0, phase, i], taps[1, phase, i]
                a, b, c, d = a + one * x, b + one * y, c + other * x, d + other * y
        store(on_time, q, a)
        store(on_time, q + LANES, b)
        store(between, q, c)
        store(between, q + LANES, d)


@inner_kernel
def _unit_gains(filtered: np.ndarray, length: int, gains: np.ndarray) -> None:
    """Set `gains` to 1 / sqrt(length * energy of the `length` symbols from each position). That is 2^n - 1."""
    power, energy, summed = empty(len(filtered), np.float32), empty(len(filtered), np.float32), 1
    for q in range(0, len(filtered), LANES):
        store(power, q, simd.power(load(filtered, q)))
        store(energy, q, load(power, q))
    while summed < length:  # two sums and the symbol between them make the next longer sum
        for q in range(0, len(gains) + length - 2 * summed - 1, LANES):
            store(energy, q, load(energy, q) + load(power, q + summed) + load(energy, q + summed + 1))
        summed = 2 * summed + 1
    for q in range(0, len(gains), LANES):
        store(gains, q, 1 / simd.square_root(length * (load(energy, q) + 1e-6)))


@leaf_kernel
def _segment_sums(
    filtered: np.ndarray, chips: np.ndarray, other_chips: np.ndarray, edges: np.ndarray, sums: np.ndarray
) -> None:
    """Correlate one tile with each segment of two sensors' chips, which share the cost of loading."""
    for q in range(0, TILE, 2 * LANES):
        for segment in range(SEGMENTS):
            a = b = c = d = simd.splat(0j)
            for i in range(np.uint64(edges[segment]), np.uint64(edges[segment + 1])):
                x, y = load(filtered, q + np.int64(i)), load(filtered, q + np.int64(i) + LANES)
                a, b, c, d = a + chips[i] * x, b + chips[i] * y, c + other_chips[i] * x, d + other_chips[i] * y
            at = segment * TILE + q
            store(sums, at, a)
            store(sums, at + LANES, b)
            store(sums, at + _SUMS, c)
            store(sums, at + _SUMS + LANES, d)


@leaf_kernel
def _fold(sums: np.ndarray, gains: np.ndarray) -> None:
    """Scale the sums, and replace each pair that mirror each other by their sum and their difference over j."""
    for q in range(0, TILE, LANES):
        gain, middle = load(gains, q), SEGMENTS // 2 * TILE + q
        store(sums, middle, load(sums, middle) * gain)
        for apart in range(TILE, SEGMENTS // 2 * TILE + 1, TILE):
            early, late = load(sums, middle - apart), load(sums, middle + apart)
            store(sums, middle - apart, (late + early) * gain)
            store(sums, middle + apart, (early - late) * (1j * gain))


@leaf_kernel
def _join(sums: np.ndarray, first: int, steering: np.ndarray, best: np.ndarray) -> None:
    """Raise a tile of `best` to the power at one offset and at its negative, which share their products.

    `sums` is (antennas, folded sums), and this sensor's begin at column `first`. The first row ends in room for the
    antennas' running squares.
    """
    c0, c1, c2, c3 = steering[0].real, steering[1].real, steering[2].real, steering[3].real
    s0, s1, s2, s3 = steering[0].imag, steering[1].imag, steering[2].imag, steering[3].imag
    squares = sums[0, 2 * _SUMS :]
    for m in range(len(sums)):
        x, is_last = sums[m, first:], m == len(sums) - 1
        for q in range(0, TILE, LANES):
            even = load(x, q + 4 * TILE) + c0 * load(x, q) + c1 * load(x, q + TILE)
            even += c2 * load(x, q + 2 * TILE) + c3 * load(x, q + 3 * TILE)
            odd = s0 * load(x, q + 8 * TILE) + s1 * load(x, q + 7 * TILE)
            odd += s2 * load(x, q + 6 * TILE) + s3 * load(x, q + 5 * TILE)
            above, below = simd.part_products(even + odd, even + odd), simd.part_products(even - odd, even - odd)
            if m:
                above, below = above + load(squares, q), below + load(squares, q + TILE)
            if is_last:
                power = simd.maximum(simd.real(above) + simd.imag(above), simd.real(below) + simd.imag(below))
                store(best, q, simd.maximum(load(best, q), power))
            else:
                store(squares, q, above)
                store(squares, q + TILE, below)


@inner_kernel
def correlate(
    filtered: np.ndarray,
    chips: np.ndarray,
    edges: np.ndarray,
    steering: np.ndarray,
    start: int,
    stop: int,
    best: np.ndarray,
) -> None:
    """Raise `best` (sensors, positions), in whole tiles from `start` to `stop`, to the normalised power, summed over
    antennas, at the best offset.

    `filtered` is (antennas, symbols), `chips` (sensors, length), `edges` the segments' first chips and the
    training's length, and `steering` (offsets, pairs).
    """
    antennas = len(filtered)
    gains, sums = (
        empty((antennas, stop - start), np.float32),
        empty((antennas, 2 * _SUMS + 2 * TILE), np.complex64),
    )
    for m in range(antennas):
        _unit_gains(filtered[m, start : stop + edges[-1] + 1 + LANES], edges[-1], gains[m])
    _correlate_tiles(filtered, chips, edges, steering, gains, sums, start, best)


@leaf_kernel
def _correlate_tiles(
    filtered: np.ndarray,
    chips: np.ndarray,
    edges: np.ndarray,
    steering: np.ndarray,
    gains: np.ndarray,
    sums: np.ndarray,
    start: int,
    best: np.ndarray,
) -> None:
    for first in range(start, start + gains.shape[1], TILE):
        for sensor in range(0, len(chips), 2):
            count = min(len(chips) - sensor, 2)  # the last may be alone
            for m in range(len(filtered)):
                _segment_sums(filtered[m, first:], chips[sensor], chips[sensor + count - 1], edges, sums[m])
                for k in range(count):
                    _fold(sums[m, k * _SUMS :], gains[m, first - start :])
            for k in range(count):
                for offset in range(len(steering)):
                    _join(sums, k * _SUMS, steering[offset], best[sensor + k, first:])
