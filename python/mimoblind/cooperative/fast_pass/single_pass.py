"""One pass that joins the beams, the soft cancellation and the tracker."""

from typing import NamedTuple

import numpy as np

from ...phy.compiled import empty, kernel, leaf_kernel, zeros
from ...receiving.demapper import KNOWN, Beliefs, bit_llrs, empty_beliefs, equalised
from ..estimator import Estimate
from ..frames import Part, header_part
from ..layout import GUARD_SLOTS, HEADER_CODEWORD, HEADER_SYMBOLS, burst_samples
from ..settings import CooperativeLink
from .beams import SEGMENT, Beams, Segments, empty_segments, form_beams, pulse_tables, take_segment
from .cancellation import Residual, SegmentCode, combine, empty_residual, resend, segment_code, subtract
from .tracker import Track, corrected, predict, smooth, start_track, timing_slope, update

_MODEL_ERROR = 1e-3  # of the signal's energy: the least noise that the pass assumes
_TRAINING_WEIGHT = 32  # slots that the training's noise estimate counts for
_ROUNDS = 3  # of cancellation in a segment: one when it is taken, and the others once the next has been


class FastPass(NamedTuple):
    llrs: np.ndarray  # of the wanted symbols' bits
    symbols: np.ndarray  # the wanted ones, equalised
    evidence: np.ndarray  # on all symbols, and more to fill the last segment, as Beliefs.evidence
    estimates: np.ndarray  # (offset, offset_std, delay, delay_std) by sensor, from the whole burst
    node_times: np.ndarray  # (nodes,) in slots after the guard
    deviations: np.ndarray  # (nodes, sensors heard, PHASE or DELAY, VALUE or RATE) from the training's estimates


def fast_pass(link: CooperativeLink, samples: np.ndarray, found: Estimate, part: Part, linewidth: float) -> FastPass:
    """Track and equalise `samples` (antennas, time), which start where the delays and phases of `found` count from.

    The tracker allows for oscillators of this `linewidth`, in Hz.
    """
    code, sps = segment_code(link.code_name, tuple(found.detected.tolist())), link.samples_per_symbol
    lags, filter_bank, fine_pulse = pulse_tables(sps, link.rolloff)
    # Arrays and numbers cross into a kernel many times quicker than named tuples do, and quickest by position.
    result = _fast_pass(
        samples,
        found.offset,
        found.offset_std,
        found.delay,
        found.delay_std,
        found.channel,
        found.noise_var,
        found.dc,
        found.detected,
        tuple(code),
        part.symbols,
        part.pilots,
        part.pilot_bits,
        part.data,
        part.alphabet.points,
        lags,
        filter_bank,
        fine_pulse,
        sps,
        link.training_length,
        timing_slope(sps, link.rolloff),
        2 * np.pi * linewidth / link.symbol_rate,
    )
    return FastPass(*result)


def prepare() -> None:
    """Run the compiled loops of this pass once, and those of the code after it."""
    one, gain, part = np.ones(1), np.ones((1, 1), dtype=complex), header_part(HEADER_SYMBOLS)
    found = Estimate(0 * one, one, gain, one > 0, one, one, one[None], one, 0j * one)
    link = CooperativeLink(transmitters=1, receive_antennas=1)
    samples = np.ones((1, burst_samples(link, HEADER_SYMBOLS) + 1), dtype=np.complex64)
    HEADER_CODEWORD.decode(fast_pass(link, samples, found, part, link.linewidth).llrs)


@kernel
def _fast_pass(
    samples: np.ndarray,
    offset: np.ndarray,
    offset_std: np.ndarray,
    delay: np.ndarray,
    delay_std: np.ndarray,
    channel: np.ndarray,
    noise_var: np.ndarray,
    dc: np.ndarray,
    detected: np.ndarray,
    code_tables: tuple,
    symbols: int,
    pilots: np.ndarray,
    pilot_bits: np.ndarray,
    wanted: np.ndarray,
    points: np.ndarray,
    lags: int,
    filter_bank: np.ndarray,
    fine_pulse: np.ndarray,
    sps: int,
    training_length: int,
    slope: np.ndarray,
    phase_wander: float,
) -> tuple[np.ndarray, ...]:
    """It is one call so that a burst takes the interpreter lock seldom. A slot adds the variance `phase_wander`."""
    heard, code = np.nonzero(detected)[0], SegmentCode(*code_tables)
    per_segment = code.slot.shape[1]
    slots, preamble = symbols * SEGMENT // per_segment, training_length + GUARD_SLOTS
    prior = zeros(((slots + SEGMENT - 1) // SEGMENT * per_segment, max(int(np.log2(len(points)) + 0.5), 2)), np.float32)
    for index in range(2 * len(pilots)):
        prior[pilots[index >> 1], index & 1] = -KNOWN if pilot_bits[index] else KNOWN
    beliefs = empty_beliefs(prior, wanted, points)
    beams = form_beams(
        samples, offset, delay, channel, noise_var, dc, heard, lags, filter_bank, fine_pulse, sps, preamble
    )
    track = start_track(beams, offset_std, delay_std, heard, slots, training_length, slope, phase_wander)
    residual, assumed = empty_residual(beliefs, len(heard), slots), empty((2, len(heard), 2, 2))
    _follow(beams, track, code, beliefs, empty_segments(beams), residual, assumed)
    estimates = corrected(beams, track, heard, offset, offset_std, delay, delay_std)
    return bit_llrs(beliefs, wanted), equalised(beliefs, wanted), beliefs.evidence, estimates, track.time, smooth(track)


@leaf_kernel
def _follow(
    beams: Beams,
    track: Track,
    code: SegmentCode,
    beliefs: Beliefs,
    segments: Segments,
    residual: Residual,
    assumed: np.ndarray,
) -> None:
    """Equalise segment by segment, each with the phase and delay predicted so far. `assumed` is room for those."""
    count, floor = len(track.time) - 1, 0.0
    for k in range(len(beams.gain)):
        floor += _MODEL_ERROR * beams.gain[k, k].real
    rounds = _ROUNDS if len(beams.gain) > 1 else 1  # a lone sensor has nothing to cancel
    noise, weight = max(1.0, floor), float(_TRAINING_WEIGHT)
    for segment in range(count):
        resend(code, beliefs, segment, residual)

    # A segment is judged once the next has been taken, since their pulses overlap.
    for upcoming in range(count + 1):
        if upcoming < count:
            predict(track, max(upcoming - 1, 0), upcoming + 1, assumed[upcoming & 1])
            take_segment(beams, assumed[upcoming & 1], upcoming, segments)
        for turn in range(int(upcoming == count), rounds + 1 if upcoming else 1):
            segment = upcoming - (turn > 0)
            subtract(beams, segments, segment, residual)
            if turn < rounds:
                combine(beams, segments, code, segment, noise, residual)
                resend(code, beliefs, segment, residual)
            else:
                measured = update(beams, track, residual, assumed[segment & 1], segment, noise)
                weight += SEGMENT
                noise = max(noise + (measured - noise) * SEGMENT / weight, floor)
