"""Soft interference cancellation: subtract what the soft decisions explain, then apply the code's textbook combiner."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...phy import rows, simd
from ...phy.compiled import empty, inlined_kernel, inner_kernel, zeros
from ...phy.simd import LANES, load, store
from ...receiving.demapper import Beliefs, believe
from ..codes import CODES
from .beams import SEGMENT, Beams, Segments

MARGIN = 2 * SEGMENT  # silent slots each side of `sent`


class SegmentCode(NamedTuple):
    """A space-time code over one segment. A gain's real part is for I, and its imaginary part for Q."""

    symbol: np.ndarray  # (K, SEGMENT) int32: the symbol that each slot sends
    gain: np.ndarray  # (K, SEGMENT)
    slot: np.ndarray  # (copies, symbols) int32: where each symbol is sent, as k * SEGMENT + slot
    slot_gain: np.ndarray  # (copies, symbols)


class Residual(NamedTuple):
    """The burst as the soft decisions explain it."""

    symbols: np.ndarray  # Beliefs.mean, as complex values
    evidence: np.ndarray  # Beliefs.evidence, likewise
    sent: np.ndarray  # (K, MARGIN + slots + MARGIN): the mean of what each sensor sent
    slot_variance: np.ndarray  # (segments,) the mean variance of a slot
    error: np.ndarray  # (K * SEGMENT,): the outputs of one segment, less what is explained
    slots: int  # of the burst, which the last segment may overhang


@lru_cache(maxsize=64)
def segment_code(name: str, heard: tuple[bool, ...]) -> SegmentCode:
    """Return the columns of a code for the sensors that were `heard`."""
    code = CODES[name].of_sensors(np.array(heard))
    blocks = SEGMENT // code.slots
    symbol = np.tile(code.symbol, blocks) + np.arange(SEGMENT) // code.slots * code.symbols
    gain = np.tile(code.real + 1j * code.imag, blocks).astype(np.complex64)
    # Every column of an orthogonal design holds every symbol equally often.
    slot = np.array([np.flatnonzero((symbol == each) & (gain != 0)) for each in range(blocks * code.symbols)]).T.copy()
    return SegmentCode(symbol.astype(np.int32), gain, slot.astype(np.int32), gain.ravel()[slot])


@inner_kernel
def empty_residual(beliefs: Beliefs, sensors: int, slots: int) -> Residual:
    segments = (slots + SEGMENT - 1) // SEGMENT
    return Residual(
        np.frombuffer(beliefs.mean, np.complex64),  # `view` is slow to compile
        np.frombuffer(beliefs.evidence, np.complex64).reshape(2, -1),
        zeros((sensors, segments * SEGMENT + 2 * MARGIN), np.complex64),
        empty(segments),
        empty(sensors * SEGMENT, np.complex64),
        slots,
    )


@inlined_kernel
def filled_slots(residual: Residual, segment: int) -> int:
    return min(SEGMENT, residual.slots - segment * SEGMENT)


@inlined_kernel
def resend(code: SegmentCode, beliefs: Beliefs, segment: int, residual: Residual) -> None:
    """Renew the soft decisions of one segment from their evidence, and encode them into `sent` and `slot_variance`."""
    symbols = code.slot.shape[1]
    first, count = segment * symbols, filled_slots(residual, segment) * symbols // SEGMENT
    believe(beliefs, first, first + symbols)
    for k in range(len(code.symbol)):
        for q in range(0, SEGMENT, LANES):
            placed = simd.gather(residual.symbols, first, load(code.symbol, (k, q)))
            store(
                residual.sent, (k, MARGIN + segment * SEGMENT + q), simd.part_products(placed, load(code.gain, (k, q)))
            )
    summed, variance = simd.splat(0), beliefs.variance[2 * first : 2 * (first + count)]
    for row in range(0, 2 * count, LANES):
        summed += simd.load_padded(variance, row)
    residual.slot_variance[segment] = simd.total(summed) / count


@inlined_kernel
def subtract(beams: Beams, segments: Segments, segment: int, residual: Residual) -> None:
    """Set `error` for one segment."""
    sent, first, latest = residual.sent, MARGIN + segment * SEGMENT, segment & 1
    filled = filled_slots(residual, segment)
    for k in range(len(sent)):
        for q in range(0, SEGMENT, 2 * LANES):  # two vectors at a time keep the multipliers busy
            energy = beams.gain[k, k].real
            early = load(segments.outputs, (latest, k, q)) - energy * load(sent, (k, first + q))
            late = load(segments.outputs, (latest, k, q + LANES)) - energy * load(sent, (k, first + q + LANES))
            for other in range(len(sent)):
                if other == k:
                    continue
                taps, turns = segments.leaks[latest, k, other], segments.turns[latest, k, other]
                start = first + q + min(max(segments.nearest[latest, k, other], -MARGIN), MARGIN - len(taps))
                a = b = c = d = simd.splat(0j)
                for i in range(len(taps)):
                    x, y, tap = load(sent, (other, start + i)), load(sent, (other, start + i + LANES)), taps[i]
                    a, b, c, d = a + tap.real * x, b + tap.imag * x, c + tap.real * y, d + tap.imag * y
                early -= (a + 1j * b) * load(turns, q)
                late -= (c + 1j * d) * load(turns, q + LANES)
            store(residual.error, k * SEGMENT + q, early * rows.before(filled - q))
            store(residual.error, k * SEGMENT + q + LANES, late * rows.before(filled - q - LANES))


@inlined_kernel
def combine(
    beams: Beams, segments: Segments, code: SegmentCode, segment: int, noise: float, residual: Residual
) -> None:
    """Renew the evidence on one segment's symbols from its `error`."""
    (copies, symbols), energy = code.slot.shape, 0.0
    for k in range(len(beams.gain)):
        energy += beams.gain[k, k].real
    weight = 2 / (noise + segments.leaking[segment & 1] * residual.slot_variance[segment] / energy)
    precision, first = weight * energy * SEGMENT / symbols, segment * symbols
    for n in range(0, symbols, LANES):
        combined = simd.splat(0j)
        for copy in range(copies):
            heard = simd.gather(residual.error, 0, load(code.slot, (copy, n)))
            combined += simd.part_products(heard, load(code.slot_gain, (copy, n)))
        store(residual.evidence, (0, first + n), precision * load(residual.symbols, first + n) + weight * combined)
        store(residual.evidence, (1, first + n), simd.splat(complex(precision, precision)))
