"""Finding the sensors' training in a stream, at a set false-alarm rate whatever the gain or DC.

Each antenna is matched-filtered at two samples per symbol and correlated with each Gold code in short
segments, which a small DFT joins for every carrier offset. The power is divided by the energy received.
Each sensor's best value within the delay spread is then added, so weak sensors find a burst together.
"""

import math

import numpy as np
import scipy.fft

from ..phy import rows, simd
from ..phy.compiled import empty, inner_kernel, kernel, zeros
from ..phy.pulses import root_raised_cosine
from ..phy.simd import LANES, load, store
from .correlators import FILTER_SYMBOLS, SEGMENTS, TILE, correlate, level, matched_filter
from .layout import training
from .settings import CooperativeLink

_FILTER_REACH = FILTER_SYMBOLS // 2
_SEGMENT_TURN = 0.281  # most cycles within a segment: 1.1 dB lost at the edge of a band
_STEPS = 8  # in which a block is searched. From half of them on, the search may end after any.
_EDGE = 72  # symbols in which a burst is sought once its power has shown where it begins
_INDEPENDENT = 0.8  # neighbouring cells overlap; on simulated noise they act like this share of independent ones


class TrainingDetector:
    """Looks at blocks of `block_samples`; the next block starts `stride` samples later. A block of `edge_samples` is
    for a burst that is known to begin early in it."""

    def __init__(self, link: CooperativeLink) -> None:
        sps, length = link.samples_per_symbol, link.training_length
        self._sps = sps
        time = np.arange(FILTER_SYMBOLS) - _FILTER_REACH + np.arange(sps)[:, None] / sps
        self._taps = root_raised_cosine([time, time - 0.5], link.rolloff).astype(np.float32)

        self._edges = np.rint(np.linspace(0, length, SEGMENTS + 1)).astype(np.int64)
        self._chips = training(link).astype(np.float32)

        # Offsets beyond one band are searched by moving each band to zero in turn.
        reach = link.max_frequency_offset / link.symbol_rate
        bands = max(math.ceil(reach * length / SEGMENTS / _SEGMENT_TURN), 1)
        self._centres = (2 * np.arange(bands) + 1 - bands) * reach / bands / sps
        steps = math.ceil(1.9 * reach / bands * length + 1e-9)
        offsets = (np.arange(steps) + 0.5) * reach / bands / steps
        from_middle = (length - self._edges[:-1] - self._edges[1:])[: SEGMENTS // 2] / 2
        self._steering = np.exp(2j * np.pi * np.outer(offsets, from_middle)).astype(np.complex64)

        self._spread = math.ceil(4 * link.max_delay) + 2  # half symbols that can hold all sensors' peaks
        self._positions = max(1024, 8 * (length + 1))
        self.stride = (self._positions - length - self._spread) * sps  # a peak must also top what follows it
        self._spare = length + 2 * FILTER_SYMBOLS  # symbols of a block beyond its positions
        self.block_samples = (self._positions + self._spare) * sps
        self.edge_samples = (TILE * math.ceil((_EDGE + length + self._spread) / TILE) + self._spare) * sps
        self.lead = _FILTER_REACH * sps  # from a block's start to the first position it tests

        cells = _INDEPENDENT * self._spread * max(2 * reach * length * 1.9, 1)
        # A false alarm lasts while every sensor's peak is in the pool; the exponent was fitted on simulated noise.
        symbols_an_alarm = self._spread / 2 / link.transmitters**0.8
        chance = min(link.false_alarm_rate / link.symbol_rate * symbols_an_alarm, 0.1)
        noise_mean, threshold = noise_levels(length, link.receive_antennas, link.transmitters, cells, chance)
        self._levels = noise_mean, threshold, max(0.6 * link.receive_antennas, threshold)

    def peaks(self, block: np.ndarray, first_only: bool = False) -> tuple[list[int], int]:
        """Return where in `block` the strongest sensor's first training symbol may peak, earliest first, and the
        samples after which the next block starts. With `first_only` the search ends soon after it has found one."""
        tables, levels = (self._centres, self._taps, self._chips, self._edges), self._levels
        steps = _STEPS if first_only else 1
        positions = block.shape[1] // self._sps - self._spare
        peaks, decided = _search(block, tables, self._steering, positions, steps, self._spread, levels)
        return [self.lead + peak * self._sps // 2 for peak in peaks.tolist()], decided * self._sps


def noise_levels(length: int, antennas: int, sensors: int, cells: float, chance: float) -> tuple[float, float]:
    """Return the pooled statistic's mean on white noise, and the level it exceeds with probability `chance`.

    One antenna's normalised power is Beta(1, length - 1). A cell adds the antennas, a sensor takes the
    best of `cells`, and the sensors add.
    """
    steps = 16 * length
    size = steps * antennas * sensors
    one_antenna = -np.diff((1 - np.arange(steps + 1) / steps) ** (length - 1))
    one_cell = scipy.fft.irfft(scipy.fft.rfft(one_antenna, size) ** antennas, size)
    one_sensor = np.diff(np.clip(np.cumsum(one_cell), 0, 1) ** cells, prepend=0)
    pooled = scipy.fft.irfft(scipy.fft.rfft(one_sensor) ** sensors, size)
    exceeded = np.cumsum(pooled[::-1])[::-1]
    levels = (np.arange(size) + antennas * sensors / 2) / steps
    return float(pooled @ levels), float(levels[np.argmax(exceeded < max(chance, 1e-11))])


@kernel
def _search(
    block: np.ndarray, tables: tuple, steering: np.ndarray, positions: int, steps: int, spread: int, levels: tuple
) -> tuple[np.ndarray, int]:
    """Return the peaks, in half symbols, and the symbols among which there is no other."""
    centres, taps, chips, edges = tables
    length, sps = edges[-1], taps.shape[1]
    symbols = positions + length + 1 + 2 * LANES  # a whole number of double vectors
    best, filtered = zeros((2, len(chips), positions), np.float32), empty((2, len(block), symbols), np.complex64)
    levelled, phases = zeros(sps * (symbols + LANES), np.complex64), empty((sps, symbols + LANES), np.complex64)
    done = decided = none = positions * 0  # for a literal 0, numba would compile what takes it once more
    peaks = empty(0, np.int64)
    for band in range(len(centres)):
        for m in range(len(block)):
            level(block[m], levelled)
            if centres[band] != 0:
                rows.spin(levelled, 0.0, -2 * np.pi * centres[band])
            rows.deal(levelled, phases)
            matched_filter(phases, taps, filtered[0, m], filtered[1, m])
        is_last, done = band == len(centres) - 1, none
        while done < positions and not len(peaks):
            stop = max(done + positions // steps, positions // 2) if is_last else positions
            for half in range(2):
                correlate(filtered[half], chips, edges, steering, done, stop, best[half])
            done, decided = stop, stop - length - spread
            if is_last:
                peaks = _peaks(best, done, decided, spread, 2 * length, levels)
    return peaks, decided


@inner_kernel
def _peaks(best: np.ndarray, positions: int, decided: int, spread: int, apart: int, levels: tuple) -> np.ndarray:
    """Pool the sensors over `spread` half symbols, and find the values that top all within `apart` of them.

    `best` (half symbol, sensors, symbols) is known for so many `positions`. Return where the strongest sensor of each
    top before `decided` peaks, in half symbols. `levels` are the pool's mean on noise, its threshold, and the ceiling.
    """
    sensors, (noise_mean, threshold, ceiling) = best.shape[1], levels
    ordered = zeros((sensors, 2 * positions + LANES), np.float32)
    for sensor in range(sensors):
        for q in range(0, positions, LANES):
            first, second = simd.interleave(load(best, (0, sensor, q)), load(best, (1, sensor, q)))
            store(ordered, (sensor, 2 * q), first)
            store(ordered, (sensor, 2 * q + LANES), second)
    pooled, total = empty(2 * positions - spread, np.float32), simd.splat(0)
    for q in range(0, len(pooled), LANES):
        pool = simd.splat(0)
        for sensor in range(sensors):
            highest = load(ordered, (sensor, q))
            for lag in range(1, spread):
                highest = simd.maximum(highest, load(ordered, (sensor, q + lag)))
            pool += highest
        simd.store_within(pooled, q, pool)
        total += simd.load_padded(pooled, q)

    # A tone, or data that all antennas hear alike, lifts every position; a burst must stand above that.
    threshold = min(threshold * max(float(simd.total(total)) / len(pooled) / noise_mean, 1.0), ceiling)
    peaks, count, q = empty(len(pooled) // apart + 1, np.int64), 0, 0
    while q < 2 * decided:
        if not simd.exceeds(simd.load_padded(pooled, q), threshold):
            q += LANES
            continue
        is_top = pooled[q] > threshold
        if is_top:
            for near in range(max(q - apart, 0), min(q + apart + 1, len(pooled))):
                is_top &= pooled[q] >= pooled[np.uint64(near)]
        if is_top:
            strongest = np.float32(-1)
            for sensor in range(sensors):
                for peak in range(q, q + spread):
                    if ordered[sensor, peak] > strongest:
                        strongest, peaks[count] = ordered[sensor, peak], peak
            count += 1
        q += apart if is_top else 1
    return peaks[:count]
