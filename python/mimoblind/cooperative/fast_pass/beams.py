"""Each sensor's beam and matched filter, and the coupling between sensors that an equaliser must undo.

The data slots are taken in segments, within which a sensor's delay is constant and its phase is linear.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...phy.compiled import kernel, leaf_kernel
from ...phy.pulses import PULSE_REACH, root_raised_cosine

SEGMENT = 32  # slots: whole blocks of every code
PHASE, DELAY = 0, 1  # the two quantities that are tracked, in radians and samples
VALUE, RATE = 0, 1  # of each; the rate is per slot
_FRACTIONS = 128  # tabulated delays of the matched filter per sample
_FINE = 16  # points per symbol in the tables of pulse overlap
_RUN = 128  # samples combined at a time


class Beams(NamedTuple):
    """One burst as seen through the K sensors that were heard, scaled so that the noise density is 1."""

    samples: np.ndarray  # (K, real or imaginary, time): the antennas combined, the sensor's offset removed
    gain: np.ndarray  # (K, K): of sensor l in beam k. The diagonal is Es/N0 summed over the antennas.
    carrier: np.ndarray  # (K,) radians per sample
    first_peak: np.ndarray  # (K,) sample at which each sensor's first data slot peaks
    overlap: np.ndarray  # (K, K, distance * _FINE): of two pulses with these sensors' offsets
    taps: np.ndarray  # (_FRACTIONS + 1, taps) matched filter
    lags: int  # neighbouring pulses, each way, that overlap enough to count
    sps: int


class Segments(NamedTuple):
    """The matched filters' outputs, and how the sensors leak into each other in the latest two segments.

    In segment j, with at = (j % 2, k, other), that sensor's slot q + nearest[at] + i leaks into slot q of
    sensor k with the gain leaks[at][i] * turn[at] ** (q - the segment's first slot).
    """

    outputs: np.ndarray  # (K, real or imaginary, slots rounded up to whole segments)
    nearest: np.ndarray
    leaks: np.ndarray
    turn: np.ndarray
    slots: int


@lru_cache(maxsize=8)
def pulse_tables(sps: int, rolloff: float) -> tuple[int, np.ndarray, np.ndarray]:
    """Return Beams.lags, Beams.taps, and the pulse at _FINE points per symbol."""
    lags = max(math.ceil(1.39 / rolloff), 4)  # the overlap beyond is below -40 dB
    length = 32 * math.ceil(2 * lags * sps / 32)  # fills whole SIMD registers
    time = np.arange(length) - length // 2 - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    taps = root_raised_cosine(time / sps, rolloff) / math.sqrt(sps)
    pulse = root_raised_cosine(np.arange(-PULSE_REACH * _FINE, PULSE_REACH * _FINE + 1) / _FINE, rolloff)
    return lags, taps.astype(np.float32), pulse


@kernel
def form_beams(
    samples: np.ndarray,
    offset: np.ndarray,
    delay: np.ndarray,
    channel: np.ndarray,
    noise_var: np.ndarray,
    dc: np.ndarray,
    heard: np.ndarray,
    lags: int,
    taps: np.ndarray,
    pulse: np.ndarray,
    sps: int,
    preamble_slots: int,
) -> Beams:
    """Combine `samples` (M, time), which start where the Estimate counts from, by its fields.

    `lags`, `taps` and `pulse` are from `pulse_tables`.
    """
    count = len(heard)
    beams = np.zeros((count, 2, samples.shape[1] + taps.shape[1]), np.float32)
    gain, weights = np.zeros((count, count), np.complex128), np.empty(len(samples), np.complex128)
    carrier, first_peak = np.empty(count), np.empty(count)
    for k in range(count):
        carrier[k] = 2 * np.pi * offset[heard[k]]
        first_peak[k] = delay[heard[k]] + (PULSE_REACH + preamble_slots) * sps
        for m in range(len(samples)):
            weights[m] = channel[m, heard[k]].conjugate() / noise_var[m] * math.sqrt(sps)
            for other in range(count):
                gain[k, other] += weights[m] * channel[m, heard[other]] * math.sqrt(sps)
        _combine(samples, dc, weights, carrier[k], beams[k])
    return Beams(beams, gain, carrier, first_peak, _overlaps(pulse, carrier, sps, lags), taps, lags, sps)


@kernel
def _combine(samples: np.ndarray, dc: np.ndarray, weights: np.ndarray, carrier: float, beam: np.ndarray) -> None:
    turns, combined = np.empty((2, _RUN), np.float32), np.empty((2, _RUN), np.float32)
    turn, step = 1 + 0j, np.exp(-1j * carrier)
    for n in range(_RUN):
        turns[0, n], turns[1, n] = turn.real, turn.imag
        turn *= step
    start, interleaved = 1 + 0j, samples.view(np.float32)
    for first in range(0, samples.shape[1], _RUN):
        count = min(_RUN, samples.shape[1] - first)
        combined.fill(0)
        for m in range(len(samples)):
            weight, level = np.complex64(weights[m] * start), np.complex64(dc[m])
            for n in range(count):
                real = interleaved[m, np.uint64(2 * (first + n))] - level.real
                imag = interleaved[m, np.uint64(2 * (first + n) + 1)] - level.imag
                combined[0, n] += weight.real * real - weight.imag * imag
                combined[1, n] += weight.real * imag + weight.imag * real
        for n in range(count):
            beam[0, np.uint64(first + n)] = combined[0, n] * turns[0, n] - combined[1, n] * turns[1, n]
            beam[1, np.uint64(first + n)] = combined[0, n] * turns[1, n] + combined[1, n] * turns[0, n]
        start *= turn


@kernel
def _overlaps(pulse: np.ndarray, carrier: np.ndarray, sps: int, lags: int) -> np.ndarray:
    """Return the integral of p(t - x/2) p(t + x/2) cos(difference of carriers * t) at distances x."""
    sensors, length = len(carrier), len(pulse)
    overlap = np.zeros((sensors, sensors, (lags + 1) * _FINE), np.float32)
    turned = np.empty(length, np.complex64)  # the pulse, spun at half the difference
    for k in range(sensors):
        for other in range(k + 1, sensors):
            half_step = (carrier[other] - carrier[k]) * sps / (2 * _FINE)
            turn, step = np.exp(-1j * half_step * (length // 2)), np.exp(1j * half_step)
            for n in range(length):
                turned[n] = pulse[n] * turn
                turn *= step
            for x in range(overlap.shape[2]):
                total = np.float32(0)
                for n in range(0, length - x, 4):  # four points per symbol suffice for this bandwidth
                    total += (turned[np.uint64(n)] * turned[np.uint64(n + x)]).real
                overlap[k, other, x] = overlap[other, k, x] = total * 4 / _FINE
    return overlap


@kernel
def empty_segments(beams: Beams, slots: int) -> Segments:
    sensors = len(beams.gain)
    return Segments(
        np.zeros((sensors, 2, (slots + SEGMENT - 1) // SEGMENT * SEGMENT), np.float32),
        np.zeros((2, sensors, sensors), np.int64),
        np.zeros((2, sensors, sensors, 2 * beams.lags + 1), np.complex64),
        np.ones((2, sensors, sensors), np.complex64),
        slots,
    )


@leaf_kernel
def take_segment(beams: Beams, assumed: np.ndarray, segment: int, segments: Segments) -> None:
    """Filter one segment and work out its leaks. `assumed` is (K, PHASE or DELAY, VALUE or RATE)."""
    samples, filters, outputs = beams.samples, beams.taps, segments.outputs
    for k in range(len(outputs)):
        peak = beams.first_peak[k] + assumed[k, DELAY, VALUE]
        fraction = np.uint64((peak - np.floor(peak)) * _FRACTIONS + 0.5)
        unturn = np.exp(-1j * (assumed[k, PHASE, VALUE] - assumed[k, PHASE, RATE] * (SEGMENT - 1) / 2))
        step = np.exp(-1j * assumed[k, PHASE, RATE])
        for q in range(segment * SEGMENT, min((segment + 1) * SEGMENT, segments.slots)):
            start = int(np.floor(peak)) + q * beams.sps - filters.shape[1] // 2
            start = min(max(start, 0), samples.shape[2] - filters.shape[1])
            real = imag = np.float32(0)
            for tap in range(filters.shape[1]):
                real += filters[fraction, tap] * samples[k, 0, np.uint64(start + tap)]
                imag += filters[fraction, tap] * samples[k, 1, np.uint64(start + tap)]
            output = complex(real, imag) * unturn
            outputs[k, 0, q], outputs[k, 1, q] = output.real, output.imag
            unturn *= step
        for other in range(len(outputs)):
            if other != k:
                _couple(beams, assumed, segment, k, other, segments)


@leaf_kernel
def _couple(beams: Beams, assumed: np.ndarray, segment: int, k: int, other: int, segments: Segments) -> None:
    sps, leaks = beams.sps, segments.leaks[segment & 1, k, other]
    peak = beams.first_peak[k] + assumed[k, DELAY, VALUE]
    ahead = (peak - beams.first_peak[other] - assumed[other, DELAY, VALUE]) / sps
    nearest = round(ahead) - beams.lags
    spin = beams.carrier[other] - beams.carrier[k]
    drift = assumed[other, PHASE, RATE] - assumed[k, PHASE, RATE]
    between = peak + (segment * SEGMENT + (nearest - ahead) / 2) * sps  # halfway between the two pulses
    angle = spin * between + assumed[other, PHASE, VALUE] - assumed[k, PHASE, VALUE] - drift * (SEGMENT - 1) / 2
    gain, half_turn = beams.gain[k, other] * np.exp(1j * angle), np.exp(0.5j * spin * sps)
    for i in range(len(leaks)):
        distance = abs(nearest + i - ahead) * _FINE
        below = int(distance)
        low, high = beams.overlap[k, other, below], beams.overlap[k, other, below + 1]
        leaks[i] = gain * (low + (distance - below) * (high - low))
        gain *= half_turn
    segments.nearest[segment & 1, k, other] = nearest
    segments.turn[segment & 1, k, other] = np.exp(1j * (spin * sps + drift))
