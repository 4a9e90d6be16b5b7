"""Each sensor's beam and matched filter, and the coupling between sensors that an equaliser must undo.

The data slots are taken in segments, within which a sensor's delay is constant and its phase is linear.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...phy import rows, simd
from ...phy.compiled import empty, inlined_kernel, inner_kernel, leaf_kernel, zeros
from ...phy.pulses import PULSE_REACH, root_raised_cosine
from ...phy.simd import LANES, load, store

SEGMENT = rows.RUN  # slots: whole blocks of every code
PHASE, DELAY = 0, 1  # the two quantities that are tracked, in radians and samples
VALUE, RATE = 0, 1  # of each; the rate is per slot
_FRACTIONS = 128  # tabulated delays of the matched filter per sample
_FINE = 16  # points per symbol in the tables of pulse overlap


class Beams(NamedTuple):
    """One burst as seen through the K sensors that were heard, scaled so that the noise density is 1."""

    samples: np.ndarray  # (K, sample of a symbol, symbols): the antennas combined, the sensor's offset removed
    gain: np.ndarray  # (K, K): of sensor l in beam k. The diagonal is Es/N0 summed over the antennas.
    carrier: np.ndarray  # (K,) radians per sample
    half_turns: np.ndarray  # (K, K): how far the carrier of sensor l turns against that of k in half a symbol
    first_peak: np.ndarray  # (K,) sample at which each sensor's first data slot peaks
    overlap: np.ndarray  # (K, K, distance * _FINE): of two pulses with these sensors' offsets
    taps: np.ndarray  # (_FRACTIONS + 1, taps) matched filter
    lags: int  # neighbouring pulses, each way, that overlap enough to count
    sps: int


class Segments(NamedTuple):
    """The matched filters' outputs, and how the sensors leak into each other, in the latest two segments.

    In segment j, with at = (j % 2, k, other), that sensor's slot q + nearest[at] + i leaks into slot q of
    sensor k with the gain leaks[at][i] * turns[at][q - the segment's first slot].
    """

    outputs: np.ndarray  # (2, K, SEGMENT)
    nearest: np.ndarray
    leaks: np.ndarray
    turns: np.ndarray
    leaking: np.ndarray  # (2,) the power, summed over the sensors, that leaks for a variance of 1


@lru_cache(maxsize=8)
def pulse_tables(sps: int, rolloff: float) -> tuple[int, np.ndarray, np.ndarray]:
    """Return Beams.lags, Beams.taps, and the pulse at _FINE points per symbol."""
    lags = max(math.ceil(1.39 / rolloff), 4)  # the overlap beyond is below -40 dB
    length = 32 * math.ceil(2 * lags * sps / 32)
    time = np.arange(length) - length // 2 - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    taps = root_raised_cosine(time / sps, rolloff) / math.sqrt(sps)
    pulse = root_raised_cosine(np.arange(-PULSE_REACH * _FINE, PULSE_REACH * _FINE + 1) / _FINE, rolloff)
    return lags, taps.astype(np.float32), pulse


@inner_kernel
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
    symbols = rows.whole_vectors((samples.shape[1] + taps.shape[1]) // sps + SEGMENT + 2)  # a last segment may overhang
    beams, combined = empty((count, sps, symbols), np.complex64), empty(sps * symbols, np.complex64)
    for n in range(samples.shape[1], len(combined)):
        combined[n] = 0
    gain, weights = zeros((count, count), np.complex128), empty(len(samples), np.complex128)
    carrier, first_peak = empty(count), empty(count)
    for k in range(count):
        carrier[k] = 2 * np.pi * offset[heard[k]]
        first_peak[k] = delay[heard[k]] + (PULSE_REACH + preamble_slots) * sps
        for m in range(len(samples)):
            weights[m] = channel[m, heard[k]].conjugate() / noise_var[m] * math.sqrt(sps)
            for other in range(count):
                gain[k, other] += weights[m] * channel[m, heard[other]] * math.sqrt(sps)
        _combine(samples, dc, weights, combined[: samples.shape[1]])
        rows.spin(combined[: samples.shape[1]], 0.0, -carrier[k])
        rows.deal(combined, beams[k])
    half_turns = empty((count, count), np.complex128)
    for k in range(count):
        for other in range(count):
            half_turns[k, other] = np.exp(0.5j * (carrier[other] - carrier[k]) * sps)
    return Beams(beams, gain, carrier, half_turns, first_peak, _overlaps(pulse, carrier, sps, lags), taps, lags, sps)


@leaf_kernel
def _combine(samples: np.ndarray, dc: np.ndarray, weights: np.ndarray, combined: np.ndarray) -> None:
    for m in range(len(samples)):
        level, weight = dc[m], weights[m]
        for n in range(0, len(combined), LANES):
            part = (simd.load_padded(samples, (m, n)) - level) * weight
            simd.store_within(combined, n, part + simd.load_padded(combined, n) if m else part)


@inner_kernel
def _overlaps(pulse: np.ndarray, carrier: np.ndarray, sps: int, lags: int) -> np.ndarray:
    """Return the integral of p(t - x/2) p(t + x/2) cos(difference of carriers * t) at distances x."""
    sensors, length = len(carrier), len(pulse)
    overlap = zeros((sensors, sensors, (lags + 1) * _FINE), np.float32)
    turned = zeros(length + overlap.shape[2], np.complex64)  # the pulse, spun at half the difference
    for k in range(sensors):
        for other in range(k + 1, sensors):
            half_step = (carrier[other] - carrier[k]) * sps / (2 * _FINE)
            for n in range(length):
                turned[n] = pulse[n]
            rows.spin(turned, -half_step * (length // 2), half_step)
            for x in range(0, overlap.shape[2], LANES):
                products = simd.splat(0j)
                for n in range(0, length - x, 4):  # four points per symbol suffice for this bandwidth
                    products += load(turned, n + x) * turned[np.uint64(n)]
                store(overlap, (k, other, x), simd.real(products) * (4 / _FINE))
                store(overlap, (other, k, x), simd.real(products) * (4 / _FINE))
    return overlap


@inner_kernel
def empty_segments(beams: Beams) -> Segments:
    sensors = len(beams.gain)
    return Segments(
        empty((2, sensors, SEGMENT), np.complex64),
        empty((2, sensors, sensors), np.int64),
        empty((2, sensors, sensors, 2 * beams.lags + 1), np.complex64),
        empty((2, sensors, sensors, SEGMENT), np.complex64),
        empty(2),
    )


@inlined_kernel
def take_segment(beams: Beams, assumed: np.ndarray, segment: int, segments: Segments) -> None:
    """Filter one segment and work out its leaks. `assumed` is (K, PHASE or DELAY, VALUE or RATE)."""
    sps, length, leaking = beams.sps, beams.taps.shape[1], 0.0
    for k in range(len(assumed)):
        peak, outputs = beams.first_peak[k] + assumed[k, DELAY, VALUE], segments.outputs[segment & 1, k]
        taps = beams.taps[np.uint64((peak - np.floor(peak)) * _FRACTIONS + 0.5)]
        start = int(np.floor(peak)) + segment * SEGMENT * sps - length // 2
        rows.filter_run(
            beams.samples[k], min(max(start, 0), (beams.samples.shape[2] - SEGMENT) * sps - length), taps, outputs
        )
        rate = assumed[k, PHASE, RATE]
        rows.spin(outputs, rate * (SEGMENT - 1) / 2 - assumed[k, PHASE, VALUE], -rate)
        for other in range(len(assumed)):
            if other != k:
                leaking += _couple(beams, assumed, segment, k, other, segments)
    segments.leaking[segment & 1] = leaking


@inlined_kernel
def _couple(beams: Beams, assumed: np.ndarray, segment: int, k: int, other: int, segments: Segments) -> float:
    """Work out how `other` leaks into sensor k, and return that power."""
    sps, leaks, turns = beams.sps, segments.leaks[segment & 1, k, other], segments.turns[segment & 1, k, other]
    peak = beams.first_peak[k] + assumed[k, DELAY, VALUE]
    ahead = (peak - beams.first_peak[other] - assumed[other, DELAY, VALUE]) / sps
    nearest = round(ahead) - beams.lags
    spin = beams.carrier[other] - beams.carrier[k]
    drift = assumed[other, PHASE, RATE] - assumed[k, PHASE, RATE]
    between = peak + (segment * SEGMENT + (nearest - ahead) / 2) * sps  # halfway between the two pulses
    angle = spin * between + assumed[other, PHASE, VALUE] - assumed[k, PHASE, VALUE] - drift * (SEGMENT - 1) / 2
    gain, half_turn, power = beams.gain[k, other], beams.half_turns[k, other], 0.0
    for i in range(len(leaks)):
        distance = abs(nearest + i - ahead) * _FINE
        below = np.uint64(distance)
        low, high = beams.overlap[k, other, below], beams.overlap[k, other, below + np.uint64(1)]
        leaks[i] = leak = gain * (low + (distance - below) * (high - low))
        gain, power = gain * half_turn, power + leak.real**2 + leak.imag**2
    segments.nearest[segment & 1, k, other] = nearest
    for q in range(0, SEGMENT, LANES):
        store(turns, q, rows.turning(angle + (spin * sps + drift) * q, spin * sps + drift))
    return power
