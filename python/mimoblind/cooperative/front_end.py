"""Each sensor's beam and matched filter, and the coupling between sensors that the equaliser must undo.

The data slots are taken in segments, within which a sensor's delay is constant and its phase is linear.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel
from ..phy.pulses import PULSE_REACH, root_raised_cosine
from .codes import SpaceTimeCode
from .equaliser import System
from .estimator import Estimate
from .layout import GUARD_SLOTS
from .settings import CooperativeLink

SEGMENT = 32  # slots: whole blocks of every code
PHASE, DELAY = 0, 1  # the two quantities that are tracked, in radians and samples
_FRACTIONS = 32  # tabulated delays of the matched filter a sample
_FINE = 16  # points a symbol in the tables of pulse overlap


class Beams(NamedTuple):
    """One burst as seen through the K sensors that were heard, scaled so that the noise density is 1."""

    samples: np.ndarray  # (K, real or imaginary, time): the antennas combined, the sensor's offset removed
    gain: np.ndarray  # (K, K): of sensor l in beam k. The diagonal is Es/N0 summed over the antennas.
    carrier: np.ndarray  # (K,) radians a sample
    first_peak: np.ndarray  # (K,) sample at which each sensor's first data slot peaks
    overlap: np.ndarray  # (K, K, distance * _FINE): of two pulses with these sensors' offsets
    taps: np.ndarray  # (_FRACTIONS + 1, taps) matched filter
    code: SpaceTimeCode  # the columns of the sensors heard
    lags: int  # neighbouring pulses, each way, that overlap enough to count
    sps: int


def form_beams(link: CooperativeLink, samples: np.ndarray, found: Estimate) -> Beams:
    """Combine `samples` (M, time), which start where the estimate's delays and phases count from."""
    sps, heard = link.samples_per_symbol, np.flatnonzero(found.detected)
    lags, taps, pulse = _pulse_tables(sps, link.rolloff)
    channel = found.channel[:, heard]
    weights = channel.conj().T / found.noise_var
    carrier = 2 * np.pi * found.offset[heard]
    code = link.space_time_code
    return Beams(
        samples=_combine(samples, found.dc, weights * math.sqrt(sps), carrier, taps.shape[1]),
        gain=sps * weights @ channel,
        carrier=carrier,
        first_peak=found.delay[heard] + (PULSE_REACH + link.training_length + GUARD_SLOTS) * sps,
        overlap=_overlaps(pulse, carrier * sps, lags),
        taps=taps,
        code=SpaceTimeCode(code.symbol[heard], code.real[heard], code.imag[heard], code.symbols),
        lags=lags,
        sps=sps,
    )


@lru_cache(maxsize=8)
def _pulse_tables(sps: int, rolloff: float) -> tuple[int, np.ndarray, np.ndarray]:
    lags = max(math.ceil(1.39 / rolloff), 4)  # the overlap beyond is below -45 dB
    length = 32 * math.ceil(2 * lags * sps / 32)  # fills whole SIMD registers
    time = np.arange(length) - length // 2 - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    taps = root_raised_cosine(time / sps, rolloff) / math.sqrt(sps)
    pulse = root_raised_cosine(np.arange(-PULSE_REACH * _FINE, PULSE_REACH * _FINE + 1) / _FINE, rolloff)
    return lags, taps.astype(np.float32), pulse


@kernel
def _combine(samples: np.ndarray, dc: np.ndarray, weights: np.ndarray, carrier: np.ndarray, room: int) -> np.ndarray:
    antennas, length = samples.shape
    beams = np.zeros((len(carrier), 2, length + room), np.float32)
    combined, turns = np.empty(256, np.complex64), np.empty(256, np.complex64)
    for k in range(len(carrier)):
        turn, step = 1 + 0j, np.exp(-1j * carrier[k])
        for n in range(256):
            turns[n] = turn
            turn *= step
        for first in range(0, length, 256):
            count = min(256, length - first)
            combined[:] = 0
            for m in range(antennas):
                weight = np.complex64(weights[k, m] * np.exp(-1j * carrier[k] * first))
                level, source = np.complex64(dc[m]), samples[m, first:]
                for n in range(count):
                    combined[n] += weight * (source[n] - level)
            real, imag = beams[k, 0, first:], beams[k, 1, first:]
            for n in range(count):
                value = combined[n] * turns[n]
                real[n], imag[n] = value.real, value.imag
    return beams


@kernel
def _overlaps(pulse: np.ndarray, carrier: np.ndarray, lags: int) -> np.ndarray:
    """Return the integral of p(t - x/2) p(t + x/2) cos(difference of carriers * t) at distances x."""
    sensors, length = len(carrier), len(pulse)
    overlap = np.zeros((sensors, sensors, (lags + 1) * _FINE), np.float32)
    cosine = np.empty(length)
    for k in range(sensors):
        for other in range(k + 1, sensors):
            for half_step in range(length):
                cosine[half_step] = np.cos((carrier[other] - carrier[k]) * half_step / (2 * _FINE))
            for x in range(overlap.shape[2]):
                total = 0.0
                for n in range(0, length - x, 4):  # four points a symbol suffice for this bandwidth
                    total += pulse[n] * pulse[n + x] * cosine[abs(2 * n + x - length + 1)]
                overlap[k, other, x] = overlap[other, k, x] = total * 4 / _FINE
    return overlap


@kernel
def coupling(beams: Beams, assumed: np.ndarray, segment: int, k: int, other: int, taps: np.ndarray) -> tuple:
    """Describe how sensor `other` leaks into sensor k's matched filter during one segment.

    Slot q + nearest + i leaks into slot q with gain taps[i] * turn^(q - the segment's first slot).
    Fills `taps` and returns (nearest, turn). `assumed` is (K, PHASE or DELAY, value or rate a slot).
    """
    sps = beams.sps
    peak = beams.first_peak[k] + assumed[k, DELAY, 0]
    ahead = (peak - beams.first_peak[other] - assumed[other, DELAY, 0]) / sps
    nearest = round(ahead) - beams.lags
    spin = beams.carrier[other] - beams.carrier[k]
    drift = assumed[other, PHASE, 1] - assumed[k, PHASE, 1]
    between = peak + (segment * SEGMENT + (nearest - ahead) / 2) * sps  # halfway between the two pulses
    angle = spin * between + assumed[other, PHASE, 0] - assumed[k, PHASE, 0] - drift * (SEGMENT - 1) / 2
    gain, half_turn = beams.gain[k, other] * np.exp(1j * angle), np.exp(0.5j * spin * sps)
    for i in range(len(taps)):
        distance = abs(nearest + i - ahead) * _FINE
        below = int(distance)
        low, high = beams.overlap[k, other, below], beams.overlap[k, other, below + 1]
        taps[i] = gain * (low + (distance - below) * (high - low))
        gain *= half_turn
    return nearest, np.complex64(np.exp(1j * (spin * sps + drift)))


@kernel
def add_segment(beams: Beams, assumed: np.ndarray, segment: int, outputs: np.ndarray, system: System) -> None:
    """Filter one segment into `outputs` (K, slots), and add it to the equaliser's model."""
    sensors, slots = outputs.shape
    samples, filters, band, matched = beams.samples, beams.taps, system.band, system.matched
    symbol_of, real_gain, imag_gain, block_symbols = beams.code
    block_slots, reach, extent = symbol_of.shape[1], band.shape[1] // 2, system.extent
    first, stop = segment * SEGMENT, min((segment + 1) * SEGMENT, slots)
    taps = np.empty(2 * beams.lags + 1, np.complex64)
    shift = round(np.log2(block_slots))  # every code's block is a power of two long
    for k in range(sensors):
        peak = beams.first_peak[k] + assumed[k, DELAY, 0]
        fraction = round((peak - np.floor(peak)) * _FRACTIONS)
        unturn = np.exp(-1j * (assumed[k, PHASE, 0] - assumed[k, PHASE, 1] * (SEGMENT - 1) / 2))
        step = np.exp(-1j * assumed[k, PHASE, 1])
        for q in range(first, stop):
            start = int(np.floor(peak)) + q * beams.sps - filters.shape[1] // 2
            start = min(max(start, 0), samples.shape[2] - filters.shape[1])
            real = imag = np.float32(0)
            for tap in range(filters.shape[1]):
                real += filters[fraction, tap] * samples[k, 0, np.uint64(start + tap)]
                imag += filters[fraction, tap] * samples[k, 1, np.uint64(start + tap)]
            output = outputs[k, q] = complex(real, imag) * unturn
            unturn *= step
            slot = q & (block_slots - 1)
            row = 2 * ((q >> shift) * block_symbols + symbol_of[k, slot])
            matched[row] += real_gain[k, slot] * output.real
            matched[row + 1] += imag_gain[k, slot] * output.imag
            band[row, reach] += beams.gain[k, k].real * real_gain[k, slot] ** 2
            band[row + 1, reach] += beams.gain[k, k].real * imag_gain[k, slot] ** 2

        for other in range(k + 1, sensors):
            nearest, turn = coupling(beams, assumed, segment, k, other, taps)
            for q in range(first, stop):
                slot = q & (block_slots - 1)
                row = 2 * ((q >> shift) * block_symbols + symbol_of[k, slot])
                a, b = real_gain[k, slot], imag_gain[k, slot]
                for i in range(max(-q - nearest, 0), min(len(taps), slots - q - nearest)):
                    their_slot = np.uint64((q + nearest + i) & (block_slots - 1))
                    apart = 2 * (((q + nearest + i) >> shift) * block_symbols + symbol_of[other, their_slot]) - row
                    if abs(apart) < extent:
                        tap, c, d = (
                            taps[np.uint64(i)],
                            real_gain[other, their_slot],
                            imag_gain[other, their_slot],
                        )
                        _add_symmetric(band, row, apart, a * c * tap.real)
                        _add_symmetric(band, row, apart + 1, -a * d * tap.imag)
                        _add_symmetric(band, row + 1, apart - 1, b * c * tap.imag)
                        _add_symmetric(band, row + 1, apart, b * d * tap.real)
                for i in range(len(taps)):
                    taps[i] *= turn


@kernel
def _add_symmetric(band: np.ndarray, row: int, apart: int, value: float) -> None:
    reach = band.shape[1] // 2
    band[np.uint64(row), np.uint64(reach + apart)] += value
    band[np.uint64(row + apart), np.uint64(reach - apart)] += value
