"""Soft interference cancellation: subtract what the soft decisions explain, then apply the code's textbook combiner."""

from typing import NamedTuple

import numpy as np

from ...phy.compiled import kernel, leaf_kernel
from ...receiving.demapper import Beliefs, believe
from ..codes import SpaceTimeCode
from .beams import SEGMENT, Beams, Segments

MARGIN = 2 * SEGMENT  # silent slots each side of `sent`


class Residual(NamedTuple):
    """The burst as the soft decisions explain it."""

    sent: np.ndarray  # (K, real or imaginary, MARGIN + slots + MARGIN): the mean of what each sensor sent
    slot_variance: np.ndarray  # (segments,) the mean variance of a slot
    error: np.ndarray  # (K, real or imaginary, SEGMENT): the outputs of one segment, less what is explained
    leak: np.ndarray  # (real or imaginary, SEGMENT) room for one sensor's share of that


@kernel
def empty_residual(segments: Segments) -> Residual:
    sensors, _, slots = segments.outputs.shape
    return Residual(
        np.zeros((sensors, 2, slots + 2 * MARGIN), np.float32),
        np.ones(slots // SEGMENT),
        np.empty((sensors, 2, SEGMENT), np.float32),
        np.empty((2, SEGMENT), np.float32),
    )


@leaf_kernel
def symbol_range(code: SpaceTimeCode, beliefs: Beliefs, segment: int) -> tuple[int, int]:
    """Return the first symbol of a segment and the one after its last."""
    step = SEGMENT // code.symbol.shape[1] * code.symbols
    return segment * step, min((segment + 1) * step, len(beliefs.prior))


@leaf_kernel
def resend(code: SpaceTimeCode, beliefs: Beliefs, segment: int, residual: Residual) -> None:
    """Encode one segment's soft decisions into `sent` and `slot_variance`."""
    first, stop = symbol_range(code, beliefs, segment)
    sensors, block_slots = code.symbol.shape
    blocks, mean = (stop - first) // code.symbols, beliefs.mean[2 * first :]
    for k in range(sensors):
        real, imag = (
            residual.sent[k, 0, MARGIN + segment * SEGMENT :],
            residual.sent[k, 1, MARGIN + segment * SEGMENT :],
        )
        for slot in range(block_slots):
            row, at = np.uint64(2 * code.symbol[k, slot]), np.uint64(slot)
            real_gain, imag_gain = code.real[k, slot], code.imag[k, slot]
            for _ in range(blocks):
                real[at], imag[at] = real_gain * mean[row], imag_gain * mean[row + np.uint64(1)]
                row, at = row + np.uint64(2 * code.symbols), at + np.uint64(block_slots)
    total, variance = np.float32(0), beliefs.variance[2 * first : 2 * stop]
    for index in range(len(variance)):
        total += variance[index]
    residual.slot_variance[segment] = total / (stop - first)


@leaf_kernel
def subtract(beams: Beams, segments: Segments, segment: int, residual: Residual) -> float:
    """Set `error` for one segment. Return the power, summed over the sensors, that leaks for a variance of 1."""
    sent, _, error, leak = residual
    first, leaking = segment * SEGMENT, 0.0
    for k in range(len(sent)):
        energy = np.float32(beams.gain[k, k].real)
        for part in range(2):
            heard, own = segments.outputs[k, part, first:], sent[k, part, MARGIN + first :]
            for q in range(SEGMENT):
                error[k, part, q] = heard[q] - energy * own[q]
        for other in range(len(sent)):
            if other == k:
                continue
            taps = segments.leaks[segment & 1, k, other]
            start = MARGIN + first + min(max(segments.nearest[segment & 1, k, other], -MARGIN), MARGIN - len(taps))
            leak.fill(0)
            for i in range(len(taps)):
                a, b = taps[i].real, taps[i].imag
                real, imag = sent[other, 0, start + i :], sent[other, 1, start + i :]
                for q in range(leak.shape[1]):
                    leak[0, q] += a * real[q] - b * imag[q]
                    leak[1, q] += a * imag[q] + b * real[q]
                leaking += a * a + b * b
            turned, turn = np.complex64(1), segments.turn[segment & 1, k, other]
            for q in range(SEGMENT):
                error[k, 0, q] -= leak[0, q] * turned.real - leak[1, q] * turned.imag
                error[k, 1, q] -= leak[0, q] * turned.imag + leak[1, q] * turned.real
                turned *= turn
    return leaking


@leaf_kernel
def cancel(
    beams: Beams,
    segments: Segments,
    code: SpaceTimeCode,
    beliefs: Beliefs,
    segment: int,
    noise: float,
    residual: Residual,
) -> None:
    """Renew the evidence and the soft decisions of one segment, once."""
    leaking = subtract(beams, segments, segment, residual)
    first, stop = symbol_range(code, beliefs, segment)
    sensors, block_slots = code.symbol.shape
    energy = 0.0
    for k in range(sensors):
        energy += beams.gain[k, k].real
    weight = np.float32(2 / (noise + leaking * residual.slot_variance[segment] / energy))
    precision = np.float32(weight * energy * block_slots / code.symbols)
    slopes, precisions = beliefs.evidence[0, 2 * first : 2 * stop], beliefs.evidence[1, 2 * first :]
    mean = beliefs.mean[2 * first :]
    for index in range(len(slopes)):
        slopes[index], precisions[index] = precision * mean[index], precision
    for k in range(sensors):
        real, imag = residual.error[k, 0], residual.error[k, 1]
        for slot in range(block_slots):
            row, at = np.uint64(2 * code.symbol[k, slot]), np.uint64(slot)
            real_gain, imag_gain = weight * code.real[k, slot], weight * code.imag[k, slot]
            for _ in range((stop - first) // code.symbols):
                slopes[row] += real_gain * real[at]
                slopes[row + np.uint64(1)] += imag_gain * imag[at]
                row, at = row + np.uint64(2 * code.symbols), at + np.uint64(block_slots)
    believe(beliefs, first, stop)
    resend(code, beliefs, segment, residual)
