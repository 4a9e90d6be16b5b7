"""Finding the sensors' training in a stream, at a set false-alarm rate whatever the gain or DC.

Each antenna is matched-filtered at two samples a symbol and correlated with each Gold code in short
segments, which a small DFT joins for every carrier offset. The power is divided by the energy received.
Each sensor's best value within the delay spread is then added, so weak sensors find a burst together.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ..phy.compiled import kernel
from ..phy.pulses import root_raised_cosine
from .layout import training
from .settings import CooperativeLink

_FILTER_REACH = 3  # symbols; the search needs no more of the pulse
_BAND = 0.1  # cycles a symbol, either way, that one matched filter serves
_SEGMENT_TURN = 0.28  # most cycles within a segment: 1.1 dB lost at the largest offset
_TILE = 256  # positions correlated at a time, to stay in the first-level cache


class Search:
    """Looks at blocks of `block_samples`; the next block starts `stride` samples later."""

    def __init__(self, link: CooperativeLink) -> None:
        sps, length = link.samples_per_symbol, link.training_length
        self._sps, self._length = sps, length
        self._chips = training(link).astype(np.float32)
        time = np.arange((2 * _FILTER_REACH + 1) * sps) / sps - _FILTER_REACH
        self._taps = root_raised_cosine([time, time - 0.5], link.rolloff).astype(np.float32)

        reach = link.max_frequency_offset / link.symbol_rate
        bands = max(math.ceil(reach / _BAND), 1)
        half_band = reach / bands
        self._segment = min(int(_SEGMENT_TURN / max(half_band, 1e-9)), length)
        starts = np.arange(0, length, self._segment)
        middles = (starts + np.minimum(starts + self._segment, length) - length) / 2
        offsets = np.linspace(0, half_band, math.ceil(1.9 * half_band * length) + 1)
        self._steering = np.exp(2j * np.pi * np.outer(offsets, middles)).astype(np.complex64)

        self._spread = math.ceil(4 * link.max_delay) + 2  # half symbols that can hold all sensors' peaks
        self._positions = max(4 * _TILE, 8 * (length + 1))
        self._decided = self._positions - length - self._spread  # a peak must also top what follows it
        self.stride = self._decided * sps
        self.block_samples = (self._positions + length + 2 * _FILTER_REACH) * sps
        self.lead = _FILTER_REACH * sps  # from a block's start to the first position it tests
        centres = (2 * np.arange(bands) + 1 - bands) * half_band / sps
        self._mixers = np.exp(-2j * np.pi * np.outer(centres, np.arange(self.block_samples))).astype(np.complex64)

        # Neighbouring cells overlap; on simulated noise they act like half as many independent ones.
        cells = max(self._spread * bands * (2 * len(offsets) - 1) / 2, 1)
        chance = min(link.false_alarm_rate / link.symbol_rate * self._spread / 2, 0.1)
        self._threshold = noise_threshold(length, link.receive_antennas, link.transmitters, cells, chance)
        self._ceiling = max(0.6 * link.receive_antennas, self._threshold)

    def peaks(self, block: np.ndarray) -> list[int]:
        """Return where in `block` the strongest sensor's first training symbol may peak, earliest first."""
        best = np.zeros((len(self._chips), 2, self._positions), dtype=np.float32)
        for mixer in self._mixers:
            filtered = _matched_filter(block, mixer, self._taps, self._sps)
            _correlate(filtered, self._chips, self._segment, self._steering, best)
        best, pooled = _pool(best, self._spread)
        if pooled.max() <= self._threshold:
            return []
        # A tone, or data that all antennas hear alike, lifts every position; a burst must stand above it.
        threshold = min(max(self._threshold, 1.55 * float(pooled.mean())), self._ceiling)
        highest_near = scipy.ndimage.maximum_filter1d(pooled, 4 * self._length + 1)
        tops = np.flatnonzero((pooled > threshold) & (pooled == highest_near))
        tops = tops[np.diff(tops, prepend=-2 * self._length) >= 2 * self._length]
        return [
            self.lead + int(top + best[:, top : top + self._spread].max(axis=0).argmax()) * self._sps // 2
            for top in tops
            if top < 2 * self._decided
        ]


def noise_threshold(length: int, antennas: int, sensors: int, cells: float, chance: float) -> float:
    """Return the level that the pooled statistic exceeds with probability `chance` on white noise.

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
    return (int(np.argmax(exceeded < max(chance, 1e-11))) + antennas * sensors / 2) / steps


@kernel
def _matched_filter(block: np.ndarray, mixer: np.ndarray, taps: np.ndarray, sps: int) -> np.ndarray:
    """Return (half symbol, antenna, real or imaginary, symbol), without DC and scaled to a level near 1."""
    antennas, symbols = block.shape[0], block.shape[1] // sps
    count = symbols - taps.shape[1] // sps + 1
    filtered = np.zeros((2, antennas, 2, count), np.float32)
    mixed = np.empty(block.shape[1], np.complex64)
    polyphase = np.empty((2, sps, symbols), np.float32)
    for m in range(antennas):
        row = block[m]
        total = 0j
        for n in range(len(row)):
            total += row[n]
        mean = np.complex64(total / len(row))
        level = 0.0
        for n in range(len(row)):
            level += abs((row[n] - mean).real) + abs((row[n] - mean).imag)
        scale = np.float32(1 / (level / len(row) + 1e-35))
        for n in range(len(row)):
            mixed[n] = (row[n] - mean) * scale * mixer[n]
        for q in range(symbols):
            for phase in range(sps):
                polyphase[0, phase, q] = mixed[q * sps + phase].real
                polyphase[1, phase, q] = mixed[q * sps + phase].imag
        for part in range(2):
            on_time, between = filtered[0, m, part], filtered[1, m, part]
            for tap in range(taps.shape[1]):
                source = polyphase[part, tap % sps, tap // sps :]
                first, second = taps[0, tap], taps[1, tap]
                for q in range(count):
                    on_time[q] += first * source[q]
                    between[q] += second * source[q]
    return filtered


@kernel
def _inverse_energy(filtered: np.ndarray, length: int, positions: int) -> np.ndarray:
    """Return 1 / (length * energy of the `length` symbols from each position), (antennas, positions)."""
    inverse = np.empty((len(filtered), positions), np.float32)
    running = np.zeros(positions + length + 1)
    for m in range(len(filtered)):
        for q in range(positions + length):
            running[q + 1] = running[q] + (filtered[m, 0, q] ** 2 + filtered[m, 1, q] ** 2)
        for q in range(positions):
            inverse[m, q] = 1 / (length * (running[q + length] - running[q] + 1e-6))
    return inverse


@kernel
def _despread(samples: np.ndarray, chips: np.ndarray, segment: int, sums: np.ndarray) -> None:
    """Correlate `samples` with each segment of `chips` at _TILE positions, into `sums` (segments, _TILE)."""
    for index in range(len(sums)):
        out = sums[index]
        for q in range(_TILE):
            out[q] = 0
        chip, stop = index * segment, min((index + 1) * segment, len(chips))
        while chip < stop:
            source = samples[chip:]
            if chip + 3 <= stop:
                a, b, c = chips[chip], chips[chip + 1], chips[chip + 2]
                for q in range(_TILE):
                    out[q] += a * source[q] + b * source[q + 1] + c * source[q + 2]
                chip += 3
            else:
                a = chips[chip]
                for q in range(_TILE):
                    out[q] += a * source[q]
                chip += 1


@kernel
def _add_offsets(sums: np.ndarray, steering: np.ndarray, weight: np.ndarray, power: np.ndarray) -> None:
    """Join the segments for each offset and its negative, which share four real products; add the power."""
    products = np.empty((4, _TILE), np.float32)
    for offset in range(len(steering)):
        for q in range(_TILE):
            products[0, q] = products[1, q] = products[2, q] = products[3, q] = 0
        for index in range(steering.shape[1]):
            cosine, sine = steering[offset, index].real, steering[offset, index].imag
            for q in range(_TILE):
                real, imag = sums[0, index, q], sums[1, index, q]
                products[0, q] += cosine * real
                products[1, q] += sine * imag
                products[2, q] += cosine * imag
                products[3, q] += sine * real
        for q in range(_TILE):
            a, b, c, d = products[0, q], products[1, q], products[2, q], products[3, q]
            power[2 * offset, q] += weight[q] * ((a + b) ** 2 + (c - d) ** 2)
            power[2 * offset + 1, q] += weight[q] * ((a - b) ** 2 + (c + d) ** 2)


@kernel
def _correlate(filtered: np.ndarray, chips: np.ndarray, segment: int, steering: np.ndarray, best: np.ndarray) -> None:
    """Raise best[sensor, half symbol, position] to the normalised power at the best offset."""
    sums = np.empty((2, steering.shape[1], _TILE), np.float32)
    for half in range(2):
        weight = _inverse_energy(filtered[half], chips.shape[1], best.shape[2])
        for first in range(0, best.shape[2], _TILE):
            for sensor in range(len(chips)):
                power = np.zeros((2 * len(steering), _TILE), np.float32)
                for m in range(filtered.shape[1]):
                    for part in range(2):
                        _despread(filtered[half, m, part, first:], chips[sensor], segment, sums[part])
                    _add_offsets(sums, steering, weight[m, first:], power)
                out = best[sensor, half, first:]
                for offset in range(len(power)):
                    for q in range(_TILE):
                        out[q] = max(out[q], power[offset, q])


@kernel
def _pool(best: np.ndarray, spread: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `best` in time order (sensors, half symbols), and the sum of the sensors' best over `spread`."""
    sensors, _, positions = best.shape
    ordered = np.empty((sensors, 2 * positions), np.float32)
    pooled = np.zeros(2 * positions - spread, np.float32)
    for sensor in range(sensors):
        for q in range(positions):
            ordered[sensor, 2 * q] = best[sensor, 0, q]
            ordered[sensor, 2 * q + 1] = best[sensor, 1, q]
        highest = np.zeros(len(pooled), np.float32)
        for lag in range(spread):
            later = ordered[sensor, lag:]
            for q in range(len(pooled)):
                highest[q] = max(highest[q], later[q])
        for q in range(len(pooled)):
            pooled[q] += highest[q]
    return ordered, pooled
