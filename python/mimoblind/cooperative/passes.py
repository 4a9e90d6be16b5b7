"""Passes over a burst that join the front end, an equaliser and the tracker."""

from typing import Any

import numpy as np

from ..phy.compiled import kernel
from .beliefs import Beliefs, bit_llrs, empty_beliefs, equalised, forget
from .cancellation import cancel, empty_residual, resend, subtract, symbol_range
from .codes import SpaceTimeCode
from .equaliser import add_segment, empty_model, propagate
from .front_end import SEGMENT, Beams, empty_segments, form_beams, take_segment
from .layout import GUARD_SLOTS
from .tracker import Track, corrected, predict, smooth, start_track, update

_MODEL_ERROR = 1e-3  # of the signal's energy: the least noise that the equalisers assume
_TRAINING_WEIGHT = 32  # slots that the training's noise estimate counts for
# As plain integers, numba would compile what they are passed to once more for each.
_ZERO: Any = np.int64(0)
_ROUNDS: Any = np.int64(2)  # of the thorough equaliser in each segment


@kernel
def attempt(
    samples: np.ndarray,
    found: tuple,
    quality: tuple,
    tables: tuple,
    link: tuple,
    code_fields: tuple,
    symbol_fields: tuple,
    thorough: bool,
    rounds_in_hindsight: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Track and equalise a burst once. It is one call so that a burst takes the interpreter lock seldom.

    Args (in plain tuples of at most four arrays, since numba is slow to take any other from Python):
        samples: (M, time), from where the estimate's delays and phases count.
        found: the estimate's (offset, delay, channel, dc).
        quality: its (offset_std, delay_std, noise_var, detected).
        tables: from `pulse_tables`.
        link: (samples a symbol, training length, rolloff, phase variance that a slot adds).
        code_fields: those of the SpaceTimeCode, for the sensors detected.
        symbol_fields: (Beliefs.prior, the positions wanted, their constellation's points).

    Returns:
        The wanted symbols' LLRs, those symbols, and (offset, offset_std, delay, delay_std) for each sensor.
    """
    (offset, delay, channel, dc), (offset_std, delay_std, noise_var, detected) = found, quality
    sps, training, rolloff, wander = link
    code, beliefs, heard = SpaceTimeCode(*code_fields), empty_beliefs(*symbol_fields), np.nonzero(detected)[0]
    slots = len(beliefs.prior) // code.symbols * code.symbol.shape[1]
    beams = form_beams(samples, (offset, delay, channel, noise_var), dc, heard, tables, sps, training + GUARD_SLOTS)
    track = start_track(beams, offset_std, delay_std, heard, slots, training, rolloff, wander)
    noise = _follow(beams, track, code, beliefs, slots, thorough)
    if rounds_in_hindsight:
        segments, model = empty_segments(beams, slots), empty_model(beams, code, len(beliefs.prior))
        smoothed = smooth(track)
        for segment in range(len(smoothed) - 1):
            take_segment(beams, smoothed[segment + 1], segment, segments)
            add_segment(beams, segments, code, segment, model)
        propagate(model, beliefs, _ZERO, len(beliefs.prior), noise, rounds_in_hindsight)
    better = corrected(beams, track, heard, (offset, offset_std, delay, delay_std))
    return bit_llrs(beliefs, symbol_fields[1]), equalised(beliefs, symbol_fields[1]), better


@kernel
def _follow(beams: Beams, track: Track, code: SpaceTimeCode, beliefs: Beliefs, slots: int, thorough: bool) -> float:
    """Equalise segment by segment, each with the phase and delay predicted so far. Return the noise level."""
    count, floor = len(track.time) - 1, 0.0
    for k in range(len(beams.gain)):
        floor += _MODEL_ERROR * beams.gain[k, k].real
    noise, weight = max(1.0, floor), float(_TRAINING_WEIGHT)
    segments, model = empty_segments(beams, slots), empty_model(beams, code, len(beliefs.prior) * thorough)
    residual, assumed = empty_residual(segments), np.empty((2, len(beams.gain), 2, 2))
    forget(beliefs, _ZERO, len(beliefs.prior))
    for segment in range(count):
        resend(code, beliefs, segment, residual)

    # A segment is judged once the next has been taken, since their pulses overlap.
    for upcoming in range(count + 1):
        segment, latest = upcoming - 1, min(upcoming, count - 1)
        if upcoming < count:
            predict(track, max(segment, 0), upcoming + 1, assumed[upcoming & 1])
            take_segment(beams, assumed[upcoming & 1], upcoming, segments)
            if thorough:
                add_segment(beams, segments, code, upcoming, model)
            else:
                cancel(beams, segments, code, beliefs, upcoming, noise, residual)
        if segment < 0:
            continue
        if thorough:
            first, stop = symbol_range(code, beliefs, segment)[0], symbol_range(code, beliefs, latest)[1]
            propagate(model, beliefs, first, stop, noise, _ROUNDS)
            resend(code, beliefs, segment, residual)
            resend(code, beliefs, latest, residual)
        else:
            for _ in range(2):
                cancel(beams, segments, code, beliefs, segment, noise, residual)
        subtract(beams, segments, segment, residual)
        filled = min(SEGMENT, slots - segment * SEGMENT)
        measured = update(beams, track, residual, assumed[segment & 1], segment, filled, noise)
        weight += SEGMENT
        noise = max(noise + (measured - noise) * SEGMENT / weight, floor)
    return noise
