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

from ..phy.compiled import kernel
from ..phy.pulses import PULSE_REACH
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
        self._measure(samples)
        _normalise(samples.view(np.float32))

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
        means, power, outside = _symbol_powers(samples.view(np.float32), self._sps)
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
        burst = slice(place + PULSE_REACH, place + PULSE_REACH + self._active)
        low, high = max(place - self._window, self._lead) - self._slack, place + self._window + self._slack
        near = power[low + PULSE_REACH - _DIP : high + PULSE_REACH + self._active + _DIP]
        # A burst that has faded at one end is judged there by that end's own power.
        ends = [power[burst][: self._window].mean(), power[burst][-self._window :].mean()]
        usual = power[burst].mean()
        loud = np.minimum(usual, _FADED * np.repeat(ends, [len(near) // 2, len(near) - len(near) // 2]))
        ratio = np.clip(loud / (outside[burst].mean() + 1e-300), 1.2, 10)
        # Each symbol's log-likelihood ratio of loud to quiet, but for a factor, is summed.
        total = np.cumsum(np.minimum(near, 2.5 * loud) - loud * np.log(ratio) / (ratio - 1))
        before = np.maximum.accumulate(total)[: high - low]
        after = -np.minimum.accumulate(total[::-1])[::-1][2 * _DIP + self._active :]
        inside = total[_DIP + self._active : -_DIP] - total[_DIP:][: high - low]
        inside[place - low - 1] += trust * usual
        return low + 1 + int(np.argmax(before + inside + after))

    def _occupied(self, means: np.ndarray, outside: np.ndarray, place: int) -> bool:
        """Say whether each quarter of a burst at `place` has the spectrum of a signal and not of white noise."""
        first, quarter = place + PULSE_REACH, self._active // 4
        burst = slice(first, first + 4 * quarter)
        change = (means[..., burst] - means[..., first - 2 : burst.stop - 2]).astype(float)  # no trace of DC is left
        inside = self._sps / 2 * np.einsum("mpq,mpq->q", change, change)
        excess = inside - _OCCUPIED * outside[burst]
        return bool(np.all(excess.reshape(4, quarter).sum(axis=1) > 0))

    def _cut(
        self, samples: np.ndarray, means: np.ndarray, power: np.ndarray, origin: int, place: int, sharpness: float
    ) -> Detection:
        # Quiet symbols tell most about DC: the data's own mean is not quite zero.
        weight = 1 / (maximum_filter1d(power, 7) + (1e-4 * power.mean() + 1e-300))
        dc = (means @ (weight / weight.sum()).astype(np.float32)).astype(np.float32)
        first = place * self._sps - self.margin
        cut = samples[:, first : first + self.length + 2 * self.margin] - dc.view(np.complex64)
        scale = _normalise(cut.view(np.float32))
        return Detection(origin + place * self._sps, self.margin, cut, scale, sharpness)


@kernel
def _symbol_powers(parts: np.ndarray, sps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From interleaved I and Q (inputs, 2n): each symbol's mean (inputs, 2, symbols), the power of that mean about
    DC, and the power of what the mean leaves. The two powers are equal for white noise."""
    inputs, count = parts.shape[0], parts.shape[1] // (2 * sps)
    means = np.empty((inputs, 2, count), np.float32)
    power, outside = np.zeros(count), np.zeros(count)
    for m in range(inputs):
        dc_real = dc_imag = np.float64(0)
        for q in range(count):
            real = imag = energy = np.float64(0)
            for n in range(q * sps, (q + 1) * sps):
                a, b = np.float64(parts[m, np.uint64(2 * n)]), np.float64(parts[m, np.uint64(2 * n + 1)])
                real += a
                imag += b
                energy += a * a + b * b
            means[m, 0, q], means[m, 1, q] = real / sps, imag / sps
            outside[q] += abs(energy - (real * real + imag * imag) / sps) / (sps - 1)
            dc_real += means[m, 0, q]
            dc_imag += means[m, 1, q]
        dc_real, dc_imag = dc_real / count, dc_imag / count
        for q in range(count):
            power[q] += sps * ((means[m, 0, q] - dc_real) ** 2 + (means[m, 1, q] - dc_imag) ** 2)
    return means, power, outside


@kernel
def _edges(level: np.ndarray, first: int, count: int, active: int, window: int, least_var: float) -> np.ndarray:
    """Return (2, count): in standard deviations, the rise of `level` at first + i and its fall `active` later."""
    total, scatter = np.zeros(len(level) + 1), np.zeros(len(level) + 1)
    for q in range(len(level)):
        total[q + 1] = total[q] + level[q]
        scatter[q + 1] = scatter[q] + 0.5 * (level[q] - level[max(q - 2, 0)]) ** 2
    edges = np.empty((2, count))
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
def _normalise(parts: np.ndarray) -> float:
    """Scale interleaved I and Q in place to unit mean power, and return the magnitude that they had."""
    energy = np.float64(0)
    for m in range(parts.shape[0]):
        for n in range(parts.shape[1]):
            energy += np.float64(parts[m, n]) ** 2
    scale = max(np.sqrt(2 * energy / parts.size), 1e-37)
    factor = np.float32(1 / scale)
    for m in range(parts.shape[0]):
        for n in range(parts.shape[1]):
            parts[m, n] *= factor
    return scale
