"""One pass that joins the beams, the soft cancellation and the tracker."""

from typing import Any, NamedTuple

import numpy as np

from ...phy.compiled import kernel
from ...receiving.demapper import Beliefs, bit_llrs, empty_beliefs, equalised, forget
from ..codes import SpaceTimeCode
from ..estimator import Estimate
from ..layout import GUARD_SLOTS
from ..settings import CooperativeLink
from .beams import SEGMENT, Beams, empty_segments, form_beams, pulse_tables, take_segment
from .cancellation import cancel, empty_residual, resend, subtract
from .tracker import Track, corrected, predict, smooth, start_track, update

_MODEL_ERROR = 1e-3  # of the signal's energy: the least noise that the pass assumes
_TRAINING_WEIGHT = 32  # slots that the training's noise estimate counts for
_ZERO: Any = np.int64(0)  # as a plain integer, numba would compile what it is passed to once more


class FastPass(NamedTuple):
    llrs: np.ndarray  # of the wanted symbols' bits
    symbols: np.ndarray  # the wanted ones, equalised
    evidence: np.ndarray  # on all symbols, as Beliefs.evidence
    estimates: np.ndarray  # (offset, offset_std, delay, delay_std) by sensor, from the whole burst
    node_times: np.ndarray  # (nodes,) in slots after the guard
    deviations: np.ndarray  # (nodes, sensors heard, PHASE or DELAY, VALUE or RATE) from the training's estimates


def fast_pass(
    link: CooperativeLink,
    samples: np.ndarray,
    found: Estimate,
    prior: np.ndarray,
    wanted: np.ndarray,
    points: np.ndarray,
    linewidth: float,
) -> FastPass:
    """Track and equalise `samples` (antennas, time), which start where the delays and phases of `found` count from.

    `prior` is as Beliefs.prior. The symbols at the positions `wanted` are among `points`, and the others QPSK.
    The tracker allows for oscillators of this `linewidth`, in Hz.
    """
    code, sps = link.space_time_code, link.samples_per_symbol
    if not all(found.detected.tolist()):
        code = code.of_sensors(found.detected)
    lags, filter_bank, fine_pulse = pulse_tables(sps, link.rolloff)
    # Arrays and numbers cross into a kernel many times quicker than named tuples do.
    result = _fast_pass(
        samples=samples,
        offset=found.offset,
        offset_std=found.offset_std,
        delay=found.delay,
        delay_std=found.delay_std,
        channel=found.channel,
        noise_var=found.noise_var,
        dc=found.dc,
        detected=found.detected,
        code_symbol=code.symbol,
        code_real=code.real,
        code_imag=code.imag,
        block_symbols=code.symbols,
        prior=prior,
        wanted=wanted,
        points=points,
        lags=lags,
        filter_bank=filter_bank,
        fine_pulse=fine_pulse,
        sps=sps,
        training_length=link.training_length,
        rolloff=link.rolloff,
        phase_wander=2 * np.pi * linewidth / link.symbol_rate,
    )
    return FastPass(*result)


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
    code_symbol: np.ndarray,
    code_real: np.ndarray,
    code_imag: np.ndarray,
    block_symbols: int,
    prior: np.ndarray,
    wanted: np.ndarray,
    points: np.ndarray,
    lags: int,
    filter_bank: np.ndarray,
    fine_pulse: np.ndarray,
    sps: int,
    training_length: int,
    rolloff: float,
    phase_wander: float,
) -> tuple[np.ndarray, ...]:
    """It is one call so that a burst takes the interpreter lock seldom. A slot adds the variance `phase_wander`."""
    heard, beliefs = np.nonzero(detected)[0], empty_beliefs(prior, wanted, points)
    code = SpaceTimeCode(code_symbol, code_real, code_imag, block_symbols)
    slots, preamble = len(prior) // block_symbols * code_symbol.shape[1], training_length + GUARD_SLOTS
    beams = form_beams(
        samples, offset, delay, channel, noise_var, dc, heard, lags, filter_bank, fine_pulse, sps, preamble
    )
    track = start_track(beams, offset_std, delay_std, heard, slots, training_length, rolloff, phase_wander)
    _follow(beams, track, code, beliefs, slots)
    estimates = corrected(beams, track, heard, offset, offset_std, delay, delay_std)
    return bit_llrs(beliefs, wanted), equalised(beliefs, wanted), beliefs.evidence, estimates, track.time, smooth(track)


@kernel
def _follow(beams: Beams, track: Track, code: SpaceTimeCode, beliefs: Beliefs, slots: int) -> None:
    """Equalise segment by segment, each with the phase and delay predicted so far."""
    count, floor = len(track.time) - 1, 0.0
    for k in range(len(beams.gain)):
        floor += _MODEL_ERROR * beams.gain[k, k].real
    noise, weight = max(1.0, floor), float(_TRAINING_WEIGHT)
    segments = empty_segments(beams, slots)
    residual, assumed = empty_residual(segments), np.empty((2, len(beams.gain), 2, 2))
    forget(beliefs, _ZERO, len(beliefs.prior))
    for segment in range(count):
        resend(code, beliefs, segment, residual)

    # A segment is judged once the next has been taken, since their pulses overlap.
    for upcoming in range(count + 1):
        segment = upcoming - 1
        if upcoming < count:
            predict(track, max(segment, 0), upcoming + 1, assumed[upcoming & 1])
            take_segment(beams, assumed[upcoming & 1], upcoming, segments)
            cancel(beams, segments, code, beliefs, upcoming, noise, residual)
        if segment < 0:
            continue
        for _ in range(2):
            cancel(beams, segments, code, beliefs, segment, noise, residual)
        subtract(beams, segments, segment, residual)
        filled = min(SEGMENT, slots - segment * SEGMENT)
        measured = update(beams, track, residual, assumed[segment & 1], segment, filled, noise)
        weight += SEGMENT
        noise = max(noise + (measured - noise) * SEGMENT / weight, floor)
