"""The thorough equaliser, for sensors whose delays and offsets have spoilt the code's orthogonality.

The matched filters' outputs stay linear in b, the real and imaginary parts of the symbols:
matched = G b + noise, with G banded and a noise covariance of G * noise / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel, leaf_kernel
from .beliefs import Beliefs, believe, forget
from .codes import SpaceTimeCode
from .front_end import SEGMENT, Beams, Segments

_DRIFT = 80e-6  # how fast two sensors' clocks may part


class Model(NamedTuple):
    band: np.ndarray  # (n, width): band[i, d] = G[i, i + d]
    matched: np.ndarray  # (n,)


@kernel
def empty_model(beams: Beams, code: SpaceTimeCode, symbols: int) -> Model:
    """Return a model whose band is as wide as these sensors' delays need."""
    earliest = latest = beams.first_peak[0]
    for peak in beams.first_peak:
        earliest, latest = min(earliest, peak), max(latest, peak)
    block_slots = code.symbol.shape[1]
    apart = (latest - earliest) / beams.sps + _DRIFT * symbols / code.symbols * block_slots
    blocks = math.ceil((round(apart) + beams.lags) / block_slots) if len(beams.gain) > 1 else 0
    width = 2 * (blocks + 1) * code.symbols
    return Model(np.zeros((2 * symbols, width), np.float32), np.zeros(2 * symbols, np.float32))


@leaf_kernel
def add_segment(beams: Beams, segments: Segments, code: SpaceTimeCode, segment: int, model: Model) -> None:
    """Add the segment that was taken last to the model."""
    band, matched = model
    symbol_of, real_gain, imag_gain, block_symbols = code
    sensors, block_slots = symbol_of.shape
    first, stop = segment * SEGMENT, min((segment + 1) * SEGMENT, segments.slots)
    shift = round(np.log2(block_slots))  # every code's block is a power of two long
    for k in range(sensors):
        for q in range(first, stop):
            slot = q & (block_slots - 1)
            row = 2 * ((q >> shift) * block_symbols + symbol_of[k, slot])
            matched[row] += real_gain[k, slot] * segments.outputs[k, 0, q]
            matched[row + 1] += imag_gain[k, slot] * segments.outputs[k, 1, q]
            band[row, 0] += beams.gain[k, k].real * real_gain[k, slot] ** 2
            band[row + 1, 0] += beams.gain[k, k].real * imag_gain[k, slot] ** 2

        for other in range(k + 1, sensors):
            taps, nearest = segments.leaks[segment & 1, k, other], segments.nearest[segment & 1, k, other]
            turned = np.complex64(1)
            for q in range(first, stop):
                slot = q & (block_slots - 1)
                row = 2 * ((q >> shift) * block_symbols + symbol_of[k, slot])
                a, b = real_gain[k, slot], imag_gain[k, slot]
                for i in range(max(-q - nearest, 0), min(len(taps), segments.slots - q - nearest)):
                    their_slot = np.uint64((q + nearest + i) & (block_slots - 1))
                    column = 2 * (((q + nearest + i) >> shift) * block_symbols + symbol_of[other, their_slot])
                    if abs(column - row) < band.shape[1] - 1:
                        tap = taps[np.uint64(i)] * turned
                        c, d = real_gain[other, their_slot], imag_gain[other, their_slot]
                        _add_symmetric(band, row, column, a * c * tap.real)
                        _add_symmetric(band, row, column + 1, -a * d * tap.imag)
                        _add_symmetric(band, row + 1, column, b * c * tap.imag)
                        _add_symmetric(band, row + 1, column + 1, b * d * tap.real)
                turned *= segments.turn[segment & 1, k, other]


@leaf_kernel
def _add_symmetric(band: np.ndarray, row: int, column: int, value: float) -> None:
    """Add `value` to G[row, column] and to G[column, row]."""
    band[np.uint64(min(row, column)), np.uint64(abs(column - row))] += value + value if row == column else value


@kernel
def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a banded symmetric system in place, and return the diagonal of its inverse.

    matrix[i, d] is entry (i, i + d), and both arrays end in as many zero rows as the band is wide.
    An LDL factorisation is followed by Takahashi's recursion for the band of the inverse.
    """
    width = matrix.shape[1]
    size = len(vector) - width
    for i in range(size):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        for d in range(1, width):
            factor = matrix[i, d] * pivot
            source, target = matrix[i, d:], matrix[i + d]
            for e in range(width - d):
                target[e] -= factor * source[e]
            vector[i + d] -= factor * vector[i]
    inverse = np.zeros((len(vector), 2 * width - 1))  # [i, width - 1 + d] is entry (i, i + d)
    for i in range(size - 1, -1, -1):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        diagonal = 1.0
        for d in range(1, width):
            vector[i] -= matrix[i, d] * vector[i + d]
            source, column = matrix[i, 1:], inverse[i + d, width - d :]
            entry = 0.0
            for e in range(width - 1):
                entry -= source[e] * column[e]
            inverse[i, width - 1 + d] = inverse[i + d, width - 1 - d] = entry * pivot
            diagonal -= matrix[i, d] * entry * pivot
        vector[i] *= pivot
        inverse[i, width - 1] = diagonal * pivot
    return inverse[:size, width - 1].copy()


@kernel
def propagate(model: Model, beliefs: Beliefs, first: int, stop: int, noise: float, rounds: int) -> None:
    """Equalise symbols first..stop-1: a banded MMSE solve, repeated as expectation propagation."""
    band, matched = model
    mean, variance, evidence, extent = beliefs.mean, beliefs.variance, beliefs.evidence, band.shape[1] - 1
    low, size = 2 * first, 2 * (stop - first)
    forget(beliefs, first, stop)
    stand_in = np.empty((2, size))  # the Gaussian that stands for each constellation, in the form of evidence
    for i in range(size):
        stand_in[1, i] = 1 / variance[low + i]
        stand_in[0, i] = mean[low + i] * stand_in[1, i]
    for _ in range(rounds):
        matrix = np.zeros((size + extent + 1, extent + 1))
        vector = np.zeros(size + extent + 1)
        for i in range(size):
            for d in range(min(extent + 1, size - i)):
                matrix[i, d] = 2 / noise * band[low + i, d]
            matrix[i, 0] += stand_in[1, i]
            remainder = matched[low + i]
            for d in range(i + 1, min(extent, low + i) + 1):  # symbols before the range are taken at their means
                remainder -= band[low + i - d, d] * mean[low + i - d]
            vector[i] = 2 / noise * remainder + stand_in[0, i]
        spread = _solve(matrix, vector)
        for i in range(size):
            evidence[0, low + i] = vector[i] / spread[i] - stand_in[0, i]
            evidence[1, low + i] = max(1 / spread[i] - stand_in[1, i], 0)
        believe(beliefs, first, stop)
        for i in range(size):
            precision = 1 / variance[low + i]
            if precision > evidence[1, low + i]:
                # Damping in the variance keeps one confident round from freezing a symbol.
                old, new = 1 / stand_in[1, i], 1 / (precision - evidence[1, low + i] + 1e-3)
                centre = (mean[low + i] * precision - evidence[0, low + i]) * new
                new, centre = min(new, 2.0), centre * min(2 / new, 1.0)
                stand_in[1, i] = 2 / (old + new)
                stand_in[0, i] = (stand_in[0, i] * old + centre) / (old + new)
