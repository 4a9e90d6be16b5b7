"""Following a transmitter's CFO, phase noise, level and clock through a burst, from soft decisions."""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load_padded
from .hypothesis import ChannelState, slope
from .random_walk import smooth_walk
from .window import Window

_BLOCK = 16  # slots that give one measurement
_WANDERS = np.r_[0, np.logspace(-5, -1, 9)]  # variances per block that are tried for a random walk
_STRONG = 10.0  # SNR of a block whose own phase can be trusted
_CLOCK_ERROR = 50e-6  # rms error of a sample clock, as far as the receiver expects
_LARGEST_SHIFT = 0.4  # symbols in one step, beyond which the pulse's slope says nothing
_SLOPE_TAPS = np.array([0.9, -0.3243, 0.122, -0.0369], dtype=np.float32)  # a differentiator's, from lag 1 on


def track(state: ChannelState, window: Window, signal: np.ndarray, error: np.ndarray, weights: np.ndarray) -> None:
    """Improve `state`, given the `signal` (rows, columns) that it predicts and the `error` left, both whitened."""
    middle = float(state.start + (state.lags.start + state.lags.stop - 1) / 2)
    carrier, clock = (state.phase, state.amplitude, state.moving), (middle, float(state.drift), window.oversampling)
    state.phase, state.amplitude, later, faster = _track(signal, error, weights, *carrier, *clock, bool(window.reach))
    state.start, state.drift = state.start + later, state.drift + faster


def track_symbols(state: ChannelState, heard: np.ndarray, expected: np.ndarray, precision: np.ndarray) -> None:
    """Improve the phase alone, from equalised symbols (slots,) with the old phase removed and what they should be."""
    state.phase = _track_symbols(state.phase, state.moving, heard, expected, precision)


@brief_kernel
def _track_symbols(
    phase: np.ndarray, moving: bool, heard: np.ndarray, expected: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    blocks = max(len(heard) // _BLOCK, 1)
    errors, information, total, weight = zeros(blocks), zeros(blocks), 0j, 0.0
    for b in range(blocks):
        agreement, own = 0j, 1e-9
        for n in range(np.uint64(b * len(heard) // blocks), np.uint64((b + 1) * len(heard) // blocks)):
            agreement, own = agreement + heard[n] * expected[n].conjugate() * precision[n], own + precision[n]
        errors[b], information[b], total, weight = agreement.imag / own, 2 * own, total + agreement, weight + own
    if not moving or blocks < 3 or total.real <= 0:
        turned = empty(len(phase))
        for n in range(len(phase)):
            turned[n] = phase[n] + np.arctan2(total.imag, total.real)
        return turned
    for b in range(blocks):
        errors[b] *= weight / total.real
    return _followed(phase, _centres(len(heard), blocks), errors, information, _WANDERS)


@kernel
def _track(
    signal: np.ndarray,
    error: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    amplitude: np.ndarray,
    moving: bool,
    start: float,
    drift: float,
    oversampling: int,
    has_pulse: bool,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the new phase and amplitude, and what to add to the start and the drift. Slot 0 arrives around `start`."""
    slots, step = len(before), oversampling + drift
    blocks, turn = max(slots // _BLOCK, 1), slope(before) / step
    centres, edges = _centres(slots, blocks), empty(blocks + 1, np.int64)
    for b in range(blocks + 1):
        edges[b] = np.rint(min(max(start + (b * slots / blocks - 0.5) * step, 0.0), signal.shape[1]))
    sums = _block_sums(signal, error, weights, edges, turn, _SLOPE_TAPS)
    errors, information = empty(blocks), empty(blocks)
    for b in range(blocks):
        errors[b], information[b] = np.arctan2(sums[2, b], sums[0, b] + sums[1, b]), 2 * sums[0, b] + 1e-9
    phase = _followed(before, centres, errors, information, _WANDERS) if moving and blocks > 2 else before.copy()
    if blocks > 2:
        amplitude = _followed_level(amplitude, centres, sums, before, phase)
    later, faster = _retime(phase, centres, sums[3], sums[4], drift, oversampling, turn) if has_pulse else (0.0, 0.0)
    return phase, amplitude, later, faster


@inner_kernel
def _centres(slots: int, blocks: int) -> np.ndarray:
    centres = empty(blocks)
    for b in range(blocks):
        centres[b] = (b + 0.5) * (slots / blocks) - 0.5
    return centres


@leaf_kernel
def _between(values: np.ndarray, place: float) -> float:
    """Interpolate at a fractional index. Beyond the ends the values hold."""
    place = min(max(place, 0.0), len(values) - 1.0)
    below, above = np.uint64(place), np.uint64(min(place + 1, len(values) - 1.0))
    return values[below] + (values[above] - values[below]) * (place - below)


@inner_kernel
def _followed_level(
    amplitude: np.ndarray, centres: np.ndarray, sums: np.ndarray, before: np.ndarray, phase: np.ndarray
) -> np.ndarray:
    """Return the amplitude (slots,) as a random walk of mean 1, given `_block_sums` and how the phase has changed."""
    measured, information = empty(len(centres)), empty(len(centres))
    for b in range(len(centres)):
        energy, level, near = sums[0, b], _between(amplitude, centres[b]), int(centres[b])
        agreement = complex(energy + sums[1, b], sums[2, b])
        # Noise adds to the magnitude in a weak block, so there it is taken along the phase that was followed.
        size = abs(agreement) if energy > _STRONG else (agreement * np.exp(1j * (before[near] - phase[near]))).real
        measured[b], information[b] = level * size / (energy + 1e-9), (2 * energy + 1e-9) / level**2
    walk, mean, followed = smooth_walk(measured, information, _WANDERS), 0.0, empty(len(phase), np.float32)
    for b in range(len(walk)):
        walk[b] = max(walk[b], 0.05)
        mean += walk[b] / len(walk)
    for n in range(len(followed)):
        followed[n] = _between(walk, (n - centres[0]) / (centres[1] - centres[0])) / mean
    return followed


@inner_kernel
def _followed(
    phase: np.ndarray, centres: np.ndarray, errors: np.ndarray, information: np.ndarray, wanders: np.ndarray
) -> np.ndarray:
    """Return the phase (slots,) as a line and a random walk, from its `errors` at evenly spaced `centres`."""
    blocks, rate = len(centres), slope(phase)
    measured, middle, total = empty(blocks), 0.0, 0.0
    for b in range(blocks):
        near = int(centres[b])
        measured[b] = phase[near] + errors[b] - rate * near
        middle += information[b] * centres[b]
        total += information[b]
    moment, spread = 0.0, 1.0
    for b in range(blocks):
        lever = centres[b] - middle / total
        moment += information[b] * lever * measured[b]
        spread += information[b] * lever * lever
    for b in range(blocks):
        measured[b] -= moment / spread * centres[b]
    walk, followed = smooth_walk(measured, information, wanders), empty(len(phase))
    for n in range(len(phase)):
        followed[n] = (rate + moment / spread) * n + _between(walk, (n - centres[0]) / (centres[1] - centres[0]))
    return followed


@leaf_kernel
def _retime(
    phase: np.ndarray,
    centres: np.ndarray,
    slope_energy: np.ndarray,
    lateness: np.ndarray,
    drift: float,
    oversampling: int,
    turn: float,
) -> tuple[float, float]:
    """Return one Gauss-Newton step in the start and the drift, and change `phase` so that the carrier stays put."""
    slots, limit = len(phase), _LARGEST_SHIFT * oversampling
    information, middle, score = 1.0, slots / 2, 0.0
    for b in range(len(centres)):
        information, middle = information + 2 * slope_energy[b], middle + 2 * slope_energy[b] * centres[b]
        score += 2 * lateness[b]
    middle, late = middle / information, min(max(score / information, -limit), limit)
    information = 1 / (_CLOCK_ERROR * oversampling) ** 2
    score = -information * drift
    for b in range(len(centres)):
        information += 2 * slope_energy[b] * (centres[b] - middle) ** 2
        score += 2 * lateness[b] * (centres[b] - middle)
    faster = min(max(score / information, -2 * limit / slots), 2 * limit / slots)
    for n in range(slots):
        phase[n] += turn * (late + faster * (n - middle))
    return late - faster * middle, faster


@inner_kernel
def _block_sums(
    signal: np.ndarray, error: np.ndarray, weights: np.ndarray, edges: np.ndarray, turn: float, slope_taps: np.ndarray
) -> np.ndarray:
    """Return (5, blocks): the signal's energy; the error along it and across it; the energy of the signal's change
    with delay; and the error along that."""
    reach, columns, sums = len(slope_taps), signal.shape[1], empty((5, len(edges) - 1))
    for block in range(len(edges) - 1):
        energy = along = across = slope_energy = lateness = simd.splat(0j)
        for n in range(edges[block], edges[block + 1], LANES):
            weight = load_padded(weights, n) * rows.before(edges[block + 1] - n)
            has_slope = rows.before(columns - reach - n) * (1 - rows.before(reach - n))
            for row in range(len(signal)):
                own, left = load_padded(signal, (row, n)), load_padded(error, (row, n)) * weight
                change = own * (1j * turn)
                for lag in range(1, reach + 1):
                    change += slope_taps[lag - 1] * (
                        load_padded(signal, (row, n - lag)) - load_padded(signal, (row, n + lag))
                    )
                change *= has_slope
                energy += simd.part_products(own, own) * weight
                along += simd.part_products(own, left)
                across += simd.part_products(1j * own, left)
                slope_energy += simd.part_products(change, change) * weight
                lateness += simd.part_products(change, left)
        for kind, products in enumerate((energy, along, across, slope_energy, lateness)):
            sums[kind, block] = rows.sum_of_parts(products)
    return sums
