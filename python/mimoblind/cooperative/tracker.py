"""Following each sensor's phase and delay through a burst, from soft decisions, with Kalman filters."""

from typing import NamedTuple

import numpy as np

from ..phy.compiled import kernel
from .equaliser import System, cancel, forget, propagate
from .front_end import DELAY, PHASE, SEGMENT, Beams, add_segment, coupling

VALUE, RATE, VALUE_VAR, COVARIANCE, RATE_VAR = range(5)  # a filter's state; the rate is per slot
_MODEL_ERROR = 1e-3  # of the signal's energy: the least noise that the equaliser assumes
_TRAINING_WEIGHT = 32  # slots that the training's noise estimate counts for


class Track(NamedTuple):
    """Deviations from the training's estimates. Node 0 is the training and node j + 1 is segment j."""

    state: np.ndarray  # (nodes, K, PHASE or DELAY, 5), filtered
    time: np.ndarray  # (nodes,) in slots
    wander: np.ndarray  # (PHASE or DELAY,) variance that a slot adds
    timing_slope: np.ndarray  # (2,) change of the overall pulse a sample, one and two symbols from its peak
    outputs: np.ndarray  # (K, slots) of the matched filters


@kernel
def follow(beams: Beams, track: Track, system: System, thorough: bool) -> float:
    """Equalise segment by segment, each with the phase and delay predicted so far. Return the noise level."""
    segments, symbols = len(track.time) - 1, len(system.prior)
    step = SEGMENT // beams.code.symbol.shape[1] * beams.code.symbols
    floor = _noise_floor(beams)
    noise, weight = max(1.0, floor), float(_TRAINING_WEIGHT)
    _clear(system)
    # A segment is judged once the next is in the model, since their pulses overlap.
    assumed = upcoming = _predict(track, 0, 1)
    add_segment(beams, assumed, 0, track.outputs, system)
    for segment in range(segments):
        if segment + 1 < segments:
            upcoming = _predict(track, segment, segment + 2)
            add_segment(beams, upcoming, segment + 1, track.outputs, system)
        first, stop = segment * step, min((segment + 2) * step, symbols)
        if thorough:
            propagate(system, first, stop, noise, 2)
        else:
            cancel(system, first, stop, noise, 2)
        measured = _update(beams, track, system, assumed, segment, noise)
        weight += SEGMENT
        noise = max(noise + (measured - noise) * SEGMENT / weight, floor)
        assumed = upcoming
    return noise


@kernel
def revisit(beams: Beams, track: Track, system: System, noise: float, rounds: int) -> None:
    """After `follow`, equalise the whole burst again with the phases and delays known in hindsight."""
    _clear(system)
    smoothed = _smooth(track)
    for segment in range(len(smoothed) - 1):
        add_segment(beams, smoothed[segment + 1], segment, track.outputs, system)
    propagate(system, 0, len(system.prior), noise, rounds)


@kernel
def _clear(system: System) -> None:
    system.band.fill(0)
    system.matched.fill(0)
    forget(system, 0, len(system.prior))


@kernel
def _noise_floor(beams: Beams) -> float:
    total = 0.0
    for k in range(len(beams.gain)):
        total += beams.gain[k, k].real
    return _MODEL_ERROR * total


@kernel
def _predict(track: Track, node: int, later: int) -> np.ndarray:
    """Return (K, PHASE or DELAY, value or rate) at node `later`, from the state at `node`."""
    state = track.state[node]
    assumed = np.empty((len(state), 2, 2))
    for k in range(len(state)):
        for kind in range(2):
            rate = assumed[k, kind, RATE] = state[k, kind, RATE]
            assumed[k, kind, VALUE] = state[k, kind, VALUE] + rate * (track.time[later] - track.time[node])
    return assumed


@kernel
def _kalman(track: Track, node: int, k: int, kind: int, assumed: float, score: float, information: float) -> None:
    """Move one filter on to `node`, given the log likelihood's slope and curvature at the value `assumed`."""
    before, after = track.state[node - 1, k, kind], track.state[node, k, kind]
    slots = track.time[node] - track.time[node - 1]
    value = before[VALUE] + before[RATE] * slots
    covariance = before[COVARIANCE] + before[RATE_VAR] * slots
    variance = before[VALUE_VAR] + (before[COVARIANCE] + covariance + track.wander[kind]) * slots
    shrink = 1 / (1 + information * variance)
    surprise = (score + information * (assumed - value)) * shrink
    after[VALUE] = value + variance * surprise
    after[RATE] = before[RATE] + covariance * surprise
    after[VALUE_VAR] = variance * shrink
    after[COVARIANCE] = covariance * shrink
    after[RATE_VAR] = before[RATE_VAR] - covariance**2 * information * shrink


@kernel
def _smooth(track: Track) -> np.ndarray:
    """Return (nodes, K, PHASE or DELAY, value or rate) given the whole burst. The rates are constant."""
    nodes, sensors = track.state.shape[:2]
    smoothed = np.empty((nodes, sensors, 2, 2))
    for k in range(sensors):
        for kind in range(2):
            value, rate = track.state[-1, k, kind, VALUE], track.state[-1, k, kind, RATE]
            for node in range(nodes - 1, -1, -1):
                if node < nodes - 1:
                    state, slots = track.state[node, k, kind], track.time[node + 1] - track.time[node]
                    lever = state[COVARIANCE] / state[RATE_VAR]
                    own = state[VALUE] + lever * (rate - state[RATE])
                    variance = max(state[VALUE_VAR] - lever * state[COVARIANCE], 1e-12)
                    value = own + variance / (variance + track.wander[kind] * slots) * (value - rate * slots - own)
                smoothed[node, k, kind, VALUE], smoothed[node, k, kind, RATE] = value, rate
    return smoothed


@kernel
def _soft_slots(beams: Beams, system: System, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance (K, count) of what each sensor sent from slot `first`."""
    symbol_of, real_gain, imag_gain, block_symbols = beams.code
    sensors, block_slots = symbol_of.shape
    shift, reach = round(np.log2(block_slots)), system.band.shape[1] // 2
    slots = len(system.prior) // block_symbols * block_slots
    mean, variance = np.zeros((sensors, count), np.complex64), np.zeros((sensors, count), np.float32)
    for k in range(sensors):
        for q in range(max(first, 0), min(first + count, slots)):
            slot = q & (block_slots - 1)
            at = reach + 2 * ((q >> shift) * block_symbols + symbol_of[k, slot])
            mean[k, q - first] = complex(real_gain[k, slot] * system.mean[at], imag_gain[k, slot] * system.mean[at + 1])
            variance[k, q - first] = real_gain[k, slot] ** 2 * (system.variance[at] + system.variance[at + 1])
    return mean, variance


@kernel
def _update(beams: Beams, track: Track, system: System, assumed: np.ndarray, segment: int, noise: float) -> float:
    """Update the filters from what the soft decisions leave unexplained in a segment; return its noise."""
    sensors, slots = track.outputs.shape
    first = segment * SEGMENT
    count, margin = min(SEGMENT, slots - first), SEGMENT
    sent, doubt = _soft_slots(beams, system, first - margin, count + 2 * margin)
    total_energy = _noise_floor(beams) / _MODEL_ERROR
    near, far = np.float32(track.timing_slope[0]), np.float32(track.timing_slope[1])
    taps, error = np.empty(2 * beams.lags + 1, np.complex64), np.empty(count, np.complex64)
    measured = 0.0
    for k in range(sensors):
        energy, own = beams.gain[k, k].real, sent[k]
        for q in range(count):
            error[q] = track.outputs[k, first + q] - energy * own[margin + q]
        for other in range(sensors):
            if other != k:
                nearest, turn = coupling(beams, assumed, segment, k, other, taps)
                start = min(max(margin + nearest, 0), 2 * margin - len(taps))
                turned = np.complex64(1)
                for q in range(count):
                    leak = np.complex64(0)
                    for i in range(len(taps)):
                        leak += taps[i] * sent[other, np.uint64(start + q + i)]
                    error[q] -= leak * turned
                    turned *= turn

        phase_score = delay_score = power = slope_power = uncertain = unexplained = 0.0
        for q in range(count):
            at = margin + q
            slope = near * (own[at - 1] - own[at + 1]) + far * (own[at - 2] - own[at + 2])
            phase_score += (own[at].conjugate() * error[q]).imag
            delay_score += (slope.conjugate() * error[q]).real
            power += own[at].real ** 2 + own[at].imag ** 2
            slope_power += slope.real**2 + slope.imag**2
            uncertain += doubt[k, at] / count
            unexplained += (error[q].real ** 2 + error[q].imag ** 2) / count
        # Soft decisions lean towards the phase and delay assumed, so they carry less information.
        information = 2 * energy / noise * max(1 - total_energy / noise * uncertain, 0.3)
        _kalman(
            track,
            segment + 1,
            k,
            PHASE,
            assumed[k, PHASE, VALUE],
            2 * phase_score / noise,
            information * power,
        )
        _kalman(
            track,
            segment + 1,
            k,
            DELAY,
            assumed[k, DELAY, VALUE],
            2 * delay_score / noise,
            information * slope_power,
        )
        measured += unexplained + energy * energy * uncertain
    return measured / total_energy
