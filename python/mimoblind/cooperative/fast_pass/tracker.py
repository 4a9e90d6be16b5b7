"""Following each sensor's phase and delay through a burst, from soft decisions, with Kalman filters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...phy import simd
from ...phy.compiled import empty, inlined_kernel, inner_kernel, zeros
from ...phy.rows import sum_of_parts
from ...phy.simd import LANES, load
from ..layout import GUARD_SLOTS
from .beams import DELAY, PHASE, RATE, SEGMENT, VALUE, Beams
from .cancellation import MARGIN, Residual, filled_slots

VALUE_VAR, COVARIANCE, RATE_VAR = 2, 3, 4  # the rest of a filter's state, after VALUE and RATE
_CLOCK_ERROR = 40e-6  # standard deviation of a sensor's sample clock that the tracker starts from


class Track(NamedTuple):
    """Deviations from the training's estimates. Node 0 is the training and node j + 1 is segment j."""

    state: np.ndarray  # (nodes, K, PHASE or DELAY, 5), filtered
    time: np.ndarray  # (nodes,) in slots
    wander: np.ndarray  # (PHASE or DELAY,) variance that a slot adds
    timing_slope: np.ndarray  # (2,) change of the overall pulse per sample, one and two symbols from its peak


@lru_cache(maxsize=8)
def timing_slope(sps: int, rolloff: float) -> np.ndarray:
    """Return Track.timing_slope. At whole symbols the raised cosine is zero, and falls at this rate."""
    n = np.array([1, 2])
    return (3 - 2 * n) / n * np.pi / 4 * (np.sinc(rolloff * n + 0.5) + np.sinc(rolloff * n - 0.5)) / sps


@inner_kernel
def start_track(
    beams: Beams,
    offset_std: np.ndarray,
    delay_std: np.ndarray,
    heard: np.ndarray,
    slots: int,
    length: int,
    slope: np.ndarray,
    phase_wander: float,
) -> Track:
    """Return a track that knows only the training, of `length` symbols. A slot adds the variance `phase_wander`."""
    gain, sps = beams.gain, beams.sps
    nodes = (slots + SEGMENT - 1) // SEGMENT + 1
    state, time, wander = zeros((nodes, len(heard), 2, 5)), empty(nodes), zeros(2)
    for node in range(nodes):
        time[node] = (node - 1) * SEGMENT + (SEGMENT - 1) / 2 if node else -GUARD_SLOTS - (length + 1) / 2
    wander[PHASE] = phase_wander
    for k in range(len(heard)):
        state[0, k, PHASE, VALUE_VAR] = 1 / (2 * length * gain[k, k].real)
        # Within the training, phase noise passes for an offset.
        state[0, k, PHASE, RATE_VAR] = (2 * np.pi * sps * offset_std[heard[k]]) ** 2 + 1.2 * phase_wander / length
        state[0, k, PHASE, RATE_VAR] += 1e-12
        state[0, k, DELAY, VALUE_VAR] = delay_std[heard[k]] ** 2
        state[0, k, DELAY, RATE_VAR] = (_CLOCK_ERROR * sps) ** 2
    return Track(state, time, wander, slope)


@inlined_kernel
def predict(track: Track, node: int, later: int, assumed: np.ndarray) -> None:
    """Set `assumed` (K, PHASE or DELAY, VALUE or RATE) for node `later`, from the state at `node`."""
    state = track.state[node]
    for k in range(len(state)):
        for kind in range(2):
            rate = assumed[k, kind, RATE] = state[k, kind, RATE]
            assumed[k, kind, VALUE] = state[k, kind, VALUE] + rate * (track.time[later] - track.time[node])


@inlined_kernel
def update(beams: Beams, track: Track, residual: Residual, assumed: np.ndarray, segment: int, noise: float) -> float:
    """Update the filters from the error in a segment, and return its noise level."""
    near, far = track.timing_slope[0], track.timing_slope[1]
    slot_variance, total_energy, measured = residual.slot_variance[segment], 0.0, 0.0
    for k in range(len(assumed)):
        total_energy += beams.gain[k, k].real
    for k in range(len(assumed)):
        turned = slid = power = slope_power = unexplained = simd.splat(0j)
        sent = residual.sent[k, MARGIN + segment * SEGMENT - 2 :]
        for q in range(0, SEGMENT, LANES):
            own, error = load(sent, q + 2), load(residual.error, k * SEGMENT + q)
            slope = near * (load(sent, q + 1) - load(sent, q + 3)) + far * (load(sent, q) - load(sent, q + 4))
            turned += simd.part_products(1j * own, error)
            slid += simd.part_products(slope, error)
            power += simd.part_products(own, own)
            slope_power += simd.part_products(slope, slope)
            unexplained += simd.part_products(error, error)
        # Soft decisions lean towards the phase and delay assumed, so they carry less information.
        energy = beams.gain[k, k].real
        information = 2 * energy / noise * max(1 - total_energy / noise * slot_variance, 0.3)
        for kind in range(2):
            score, weight = (turned, power) if kind == PHASE else (slid, slope_power)
            value = assumed[k, kind, VALUE]
            _kalman(
                track, segment + 1, k, kind, value, 2 * sum_of_parts(score) / noise, information * sum_of_parts(weight)
            )
        measured += sum_of_parts(unexplained) / filled_slots(residual, segment) + energy * energy * slot_variance
    return measured / total_energy


@inlined_kernel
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


@inner_kernel
def smooth(track: Track) -> np.ndarray:
    """Return (nodes, K, PHASE or DELAY, value or rate) given the whole burst. The rates are constant."""
    nodes, sensors = track.state.shape[:2]
    smoothed = empty((nodes, sensors, 2, 2))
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


@inner_kernel
def corrected(
    beams: Beams,
    track: Track,
    heard: np.ndarray,
    offset: np.ndarray,
    offset_std: np.ndarray,
    delays: np.ndarray,
    delay_std: np.ndarray,
) -> np.ndarray:
    """Return (4, sensors): the estimate's (offset, offset_std, delay, delay_std) as the whole burst gives them."""
    state, time, gain, sps = track.state, track.time, beams.gain, beams.sps
    better, back = empty((4, len(offset))), time[0] - time[-1]
    for sensor in range(len(offset)):
        better[0, sensor], better[1, sensor] = offset[sensor], offset_std[sensor]
        better[2, sensor], better[3, sensor] = delays[sensor], delay_std[sensor]
    for k, sensor in enumerate(heard):
        phase, delay = state[-1, k, PHASE], state[-1, k, DELAY]
        better[0, sensor] += phase[RATE] / (2 * np.pi * sps)
        better[1, sensor] = np.sqrt(abs(phase[RATE_VAR])) / (2 * np.pi * sps)
        better[2, sensor] += delay[VALUE] + delay[RATE] * back
        variance = abs(delay[VALUE_VAR] + back * (2 * delay[COVARIANCE] + back * delay[RATE_VAR]))
        alike = 0.0  # each filter takes the others as exact, but the errors of sensors with like channels add
        for other in range(len(heard)):
            alike += abs(gain[k, other]) ** 2 / (gain[k, k].real * gain[other, other].real)
        better[3, sensor] = np.sqrt(variance * alike)
    return better
