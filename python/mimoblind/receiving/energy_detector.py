"""Finds bursts of one known length by their energy, for receivers that have no preamble to search for.

A burst is a rise in power followed, one burst length later, by a fall. Both are measured on the logarithm
of the power against its own scatter, so gain does not matter. Bursts that touch are parted by the quiet of
their pulses' tails; where unsynchronised users fill that in, the next burst is sought where the last one ended.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..phy import rows, simd
from ..phy.compiled import empty, kernel, leaf_kernel, zeros
from ..phy.pulses import PULSE_REACH
from ..phy.simd import LANES
from .buffering import Counts, Job, Read, Scan

_THRESHOLD = 4.0  # standard deviations that both edges must reach
_WINDOW = 128  # most symbols averaged on each side of an edge
_DIP = 2 * PULSE_REACH - 2  # quiet symbols between bursts that touch
_SLACK = PULSE_REACH + 2  # symbols by which the edges may misplace a burst
_FADED = 1.3  # a burst's mean power over that at one end, beyond which the end has faded
_OCCUPIED = 1.3  # power density within the signal's band over that outside it


@dataclass(frozen=True, eq=False)
class Detection:
    """A likely burst. It begins near column `margin` of `samples`, which is stream position `start`."""

    start: int  # good to a symbol or two; to `spread` if the users are not aligned
    margin: int
    samples: np.ndarray  # (inputs, margin + length + margin) complex64 without DC, at unit mean power; yours to keep
    scale: float  # samples * scale is in the units of the stream
    sharpness: float  # of the weaker edge, in standard deviations; 0 if it merely follows the last burst

    @property
    def span(self) -> Read:
        """Where `samples` lie in the stream."""
        return Read(self.start - self.margin, self.samples.shape[1])


# Looks at a detection and yields its jobs. Returns the stream position where the burst began, or None to reject it.
Take = Callable[[Detection], Generator[Read | Job, Any, float | None]]


class EnergyScan:
    """The scan of a BurstReceiver, which must set its own `lookback` to this one's.

    All sizes are in samples. `length` is that of a burst from `pulses.shape`, tails included. Each detection has
    `margin` more on both sides. `spread` is how much earlier or later than the others a user may start.
    Among bursts that touch, `patience` in a row may be rejected before their rhythm is given up.
    """

    def __init__(
        self, length: int, samples_per_symbol: int, margin: int = 0, spread: int = 0, patience: int = 0
    ) -> None:
        self.length, self.margin, self._sps = length, margin, samples_per_symbol
        self._patience = patience
        # From here on, sizes are in symbols
        self._symbols = -(-length // samples_per_symbol)
        self._active = self._symbols - 2 * PULSE_REACH
        self._spread = -(-spread // samples_per_symbol)
        self._window = max(min(_WINDOW, self._active // 2), 2)
        self._slack = _SLACK + self._spread
        self._peak = min(2 * self._window, self._active) + 2 * self._spread  # from crossing the threshold to the top
        self._step = max(self._symbols + self._slack, 512)  # starts tried in one read
        self._lead = self._window + _DIP + self._slack + -(-margin // samples_per_symbol) + 1
        self.lookback = (self._lead + 2 * self._slack + self._step + self._peak) * samples_per_symbol + length

    def prepare(self) -> None:
        """Run the compiled loops once."""
        samples = np.ones((1, self._read_symbols * self._sps), dtype=np.complex64)
        means, power, outside, _ = self._measure(samples)
        self._occupied(means, outside, self._centre(power, outside, self._lead + self._slack))
        self._cut(samples, means, power, 0, self._lead, 0.0)

    def scan(self, start: int, counts: Counts, take: Take) -> Scan:
        """Search from stream position `start`, for ever, and hand each detection to `take`."""
        sps = self._sps
        position = start - self._slack * sps  # the earliest start still to be tried
        chained = True  # a burst may follow at position + slack with no edge to show it
        misses = 0
        while True:
            origin = position - self._lead * sps
            samples = yield Read(origin, self._read_symbols * sps)
            means, power, outside, sharpness = self._measure(samples)
            crossings = np.flatnonzero(sharpness[: self._step] > _THRESHOLD)
            place, sharp = None, 0.0
            if len(crossings):
                top = crossings[0] + int(sharpness[crossings[0] :][: self._peak].argmax())
                place, sharp = self._centre(power, outside, self._lead + top), float(sharpness[top])
            follower = self._lead + self._slack
            room = place is None or place >= follower + self._symbols - self._slack
            if chained and room and self._occupied(means, outside, follower):
                place, sharp = follower if self._spread else self._centre(power, outside, follower, 4.0), 0.0
            chained = False
            if place is None:
                position += self._step * sps
                continue

            counts.triggers += 1
            detection = self._cut(samples, means, power, origin, place, sharp)
            began = yield from take(detection)
            counts.detections += began is not None
            misses = misses + 1 if began is None else 0
            if not sharp and 0 < misses <= self._patience:
                began = detection.start
            if began is not None:
                position = max(round(began) + self.length - self._slack * sps, position + self.length // 2)
                chained = True
            elif sharp:
                position = max(origin + (place + self._window + self._slack) * sps, position + self._window * sps)

    @property
    def _read_symbols(self) -> int:
        return 2 * self._lead + self._step + self._peak + self._symbols + self._slack

    def _measure(self, samples: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each symbol's means, in-band and out-of-band power, and the sharpness of each start from `_lead`."""
        means, power, outside = _symbol_powers(samples, self._sps)
        level = np.log(power + (1e-7 * power.mean() + 1e-300))
        dead = outside <= 1e-9 * outside.max()
        if dead.any() and not dead.all():  # beyond the stream's ends, which must not pass for the sharpest edge
            level[dead] = uniform_filter1d(level[~dead], 4 * _DIP).min()
        first, count = self._lead + PULSE_REACH - self._spread, self._step + self._peak + 2 * self._spread
        edges = _edges(level, first, count, self._active, self._window, 0.5 / len(samples))
        if self._spread:
            edges = maximum_filter1d(edges, 2 * self._spread + 1)[:, self._spread : -self._spread]
        return means, power, outside, np.minimum(*edges)

    def _centre(self, power: np.ndarray, outside: np.ndarray, place: int, trust: float = 0.0) -> int:
        """Return the likeliest start near `place`, allowing for a neighbour on either side beyond a dip.

        `trust` favours `place` itself, by the energy of so many symbols.
        """
        low, high = max(place - self._window, self._lead) - self._slack, place + self._window + self._slack
        return _likeliest_start(power, outside, int(place), int(low), int(high), self._active, self._window, trust)

    def _occupied(self, means: np.ndarray, outside: np.ndarray, place: int) -> bool:
        """Say whether each quarter of a burst at `place` has the spectrum of a signal and not of white noise."""
        return _exceeds_noise(means, outside, place + PULSE_REACH, self._active // 4, self._sps)

    def _cut(
        self, samples: np.ndarray, means: np.ndarray, power: np.ndarray, origin: int, place: int, sharpness: float
    ) -> Detection:
        first, count = place * self._sps - self.margin, self.length + 2 * self.margin
        cut, scale = _normalised(samples, _quiet_mean(means, power), first, count)
        return Detection(origin + place * self._sps, self.margin, cut, scale, sharpness)


@kernel
def _symbol_powers(samples: np.ndarray, sps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From (inputs, n): each symbol's mean (inputs, symbols), the power of that mean about DC, and the power of what
    the mean leaves. The two powers are equal for white noise."""
    count, size = samples.shape[1] // sps, 1e-30
    means = empty((len(samples), count), np.complex64)
    powers = zeros((2, count), np.float32)  # of the samples over their size, so that single precision holds them
    for m in range(len(samples)):
        size += rows.magnitude(samples[m])
    for m in range(len(samples)):
        for q in range(0, count, LANES):
            q = min(q, count - LANES)  # the last vector overlaps the one before
            first = simd.load_every(samples, (m, q * sps), sps) * (1 / size)
            summed, squares = simd.splat(0j), simd.splat(0j)
            for n in range(1, sps):
                step = simd.load_every(samples, (m, q * sps + n), sps) * (1 / size) - first
                summed, squares = summed + step, squares + simd.part_products(step, step)
            simd.store(means, (m, q), (first + summed * (1 / sps)) * size)
            left = (simd.real(squares) + simd.imag(squares) - simd.power(summed) * (1 / sps)) * (1 / (sps - 1))
            is_new = 1 - rows.before(-q % LANES)
            simd.store(powers, (1, q), simd.load(powers, (1, q)) + simd.absolute(left) * is_new)
        dc = rows.mean(means[m]) * (1 / size)
        for q in range(0, count, LANES):
            about = simd.power(simd.load_padded(means, (m, q)) * (1 / size) - dc) * sps
            simd.store_within(powers, (0, q), simd.load_padded(powers, (0, q)) + about)
    power, outside = empty(count), empty(count)
    for q in range(count):
        power[q], outside[q] = powers[0, q] * size * size, powers[1, q] * size * size
    return means, power, outside


@kernel
def _exceeds_noise(means: np.ndarray, outside: np.ndarray, first: int, quarter: int, sps: int) -> bool:
    for start in range(first, first + 4 * quarter, max(quarter, 1)):
        excess = 0.0
        for q in range(start, start + quarter):
            excess -= _OCCUPIED * outside[np.uint64(q)]
        for m in range(len(means)):
            for q in range(start, start + quarter):
                change = np.complex128(means[m, np.uint64(q)]) - means[m, np.uint64(q - 2)]  # no trace of DC is left
                excess += sps / 2 * (change.real**2 + change.imag**2)
        if excess <= 0:
            return False
    return quarter > 0


@kernel
def _edges(level: np.ndarray, first: int, count: int, active: int, window: int, least_var: float) -> np.ndarray:
    """Return (2, count): in standard deviations, the rise of `level` at first + i and its fall `active` later."""
    total, scatter = zeros(len(level) + 1), zeros(len(level) + 1)
    for q in range(len(level)):
        total[q + 1] = total[q] + level[q]
        scatter[q + 1] = scatter[q] + 0.5 * (level[q] - level[max(q - 2, 0)]) ** 2
    edges = empty((2, count))
    far, near = np.sqrt(window / 2), np.sqrt(window * _DIP / (window + _DIP))
    for i in range(count):
        rise, fall = first + i, first + i + active
        weight = 1 / np.sqrt(max((scatter[fall - 1] - scatter[rise + 3]) / (active - 4), least_var))
        head, tail = (total[rise + window] - total[rise]) / window, (total[fall] - total[fall - window]) / window
        before, after = (total[rise] - total[rise - window]) / window, (total[fall + window] - total[fall]) / window
        just_before, just_after = (total[rise] - total[rise - _DIP]) / _DIP, (total[fall + _DIP] - total[fall]) / _DIP
        edges[0, i] = weight * max(far * (head - before), near * (head - just_before))
        edges[1, i] = weight * max(far * (tail - after), near * (tail - just_after))
    return edges


@kernel
def _likeliest_start(
    power: np.ndarray, outside: np.ndarray, place: int, low: int, high: int, active: int, window: int, trust: float
) -> int:
    """Return the start, after `low` and up to `high`, of a burst that has `active` loud symbols."""
    burst = power[place + PULSE_REACH : place + PULSE_REACH + active]
    near = power[low + PULSE_REACH - _DIP : high + PULSE_REACH + active + _DIP]
    usual, noise = _mean(burst), _mean(outside[place + PULSE_REACH : place + PULSE_REACH + active])
    total, running = (
        empty(len(near)),
        0.0,
    )  # of each symbol's log-likelihood ratio of loud to quiet, but for a factor
    for half in range(2):  # a burst that has faded at one end is judged there by that end's own power
        loud = min(usual, _FADED * _mean(burst[max(active - window, 0) :] if half else burst[:window]))
        ratio = min(max(loud / (noise + 1e-300), 1.2), 10.0)
        between = loud * np.log(ratio) / (ratio - 1)
        for q in range(half * (len(near) // 2), len(near) if half else len(near) // 2):
            total[q] = running = running + (min(near[q], 2.5 * loud) - between)
    after, least = empty(high - low), 1e308
    for q in range(high - low - 1, -1, -1):
        after[q] = least = min(least, total[q + 2 * _DIP + active])
    best, most, before = 0, -1e308, -1e308
    for q in range(high - low):
        before = max(before, total[q])
        score = before + total[q + _DIP + active] - total[q + _DIP] - after[q] + trust * usual * (q == place - low - 1)
        if score > most:
            best, most = q, score
    return low + 1 + best


@leaf_kernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total / len(values)


@kernel
def _quiet_mean(means: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return each input's DC. Quiet symbols tell most about it, since the data's own mean is not quite zero."""
    count, floor, total = len(power), 1e-300, 0.0
    weights, dc = empty(count), zeros(len(means), np.complex128)
    for q in range(count):
        floor += 1e-4 * power[q] / count
    for q in range(count):
        loudest = 0.0
        for near in range(-3, 4):
            loudest = max(loudest, power[np.uint64(min(max(q + near, 0), count - 1))])
        weights[q] = floor / (loudest + floor)
        total += weights[q]
    for m in range(len(means)):
        real = imag = 0.0
        for q in range(count):
            real, imag = real + weights[q] * means[m, q].real, imag + weights[q] * means[m, q].imag
        dc[m] = complex(real / total, imag / total)
    return dc


@kernel
def _normalised(samples: np.ndarray, dc: np.ndarray, first: int, count: int) -> tuple[np.ndarray, float]:
    """Return `count` columns without DC and at unit mean power, and the magnitude that they had."""
    cut, size, energy = empty((len(samples), count), np.complex64), 1e-30, 0.0
    for m in range(len(cut)):
        for n in range(0, count, LANES):
            simd.store_within(cut, (m, n), simd.load_padded(samples, (m, first + n)) - dc[m])
        size += rows.magnitude(cut[m])
    for m in range(len(cut)):
        squares = simd.splat(0j)
        for n in range(0, count, LANES):
            scaled = simd.load_padded(cut, (m, n)) * (1 / size)
            squares += simd.part_products(scaled, scaled)
        energy += rows.sum_of_parts(squares)
    scale = max(np.sqrt(energy / cut.size) * size, 1e-37)
    for m in range(len(cut)):
        for n in range(0, count, LANES):
            simd.store_within(cut, (m, n), simd.load_padded(cut, (m, n)) * (1 / scale))
    return cut, scale
