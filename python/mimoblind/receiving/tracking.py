"""Following a transmitter's CFO, phase noise, level and clock through a burst, from soft decisions."""

import numpy as np

from ..phy.compiled import kernel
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
    slots, step = len(state.phase), window.oversampling + state.drift
    blocks, turn = max(slots // _BLOCK, 1), 2 * np.pi * state.cfo / step
    edges = state.start + (state.lags.start + state.lags.stop - 1) / 2 + np.linspace(0, slots * step, blocks + 1)
    edges = np.clip(edges - step / 2, 0, signal.shape[1]).round().astype(np.int64)
    energy, along, across, slope_energy, lateness = _block_sums(signal, error, weights, edges, turn, _SLOPE_TAPS)
    centres, time = _centres(slots, blocks), np.arange(slots)
    information = 2 * energy + 1e-9
    agreement, before = energy + along + 1j * across, state.phase
    if state.moving and blocks > 2:
        state.phase = _followed(before, centres, np.angle(agreement), information, _WANDERS)
    if blocks > 2:
        level = np.interp(centres, time, np.broadcast_to(state.amplitude, slots))
        measured = level * _magnitudes(agreement, energy, (state.phase - before)[centres.astype(int)]) / (energy + 1e-9)
        walk = np.maximum(smooth_walk(measured, information / level**2, _WANDERS), 0.05)
        state.amplitude = np.interp(time, centres, walk / walk.mean()).astype(np.float32)
    if window.reach:
        _retime(state, window, centres, 2 * slope_energy, 2 * lateness, turn)


def track_symbols(state: ChannelState, heard: np.ndarray, expected: np.ndarray, precision: np.ndarray) -> None:
    """Improve the phase alone, from equalised symbols (slots,) with the old phase removed and what they should be."""
    agreement, blocks = heard * expected.conj() * precision, len(heard) // _BLOCK
    total = complex(agreement.sum())
    if not state.moving or blocks < 3 or total.real <= 0:
        state.phase = state.phase + np.angle(total)
        return
    edges = np.arange(blocks) * len(heard) // blocks
    information = np.add.reduceat(precision, edges, dtype=float) + 1e-9
    errors = np.add.reduceat(agreement.imag, edges) / information * (information.sum() / total.real)
    state.phase = _followed(state.phase, _centres(len(heard), blocks), errors, 2 * information, _WANDERS)


def _magnitudes(agreement: np.ndarray, energy: np.ndarray, turned: np.ndarray) -> np.ndarray:
    """Noise adds to the magnitude in a weak block, so there it is taken along the phase that was followed."""
    return np.where(energy > _STRONG, np.abs(agreement), (agreement * np.exp(-1j * turned)).real)


def _centres(slots: int, blocks: int) -> np.ndarray:
    return (np.arange(blocks) + 0.5) * (slots / blocks) - 0.5


@kernel
def _followed(
    phase: np.ndarray, centres: np.ndarray, errors: np.ndarray, information: np.ndarray, wanders: np.ndarray
) -> np.ndarray:
    """Return the phase (slots,) as a line and a random walk, from its `errors` at evenly spaced `centres`."""
    blocks, rate = len(centres), slope(phase)
    measured, middle, total = np.empty(blocks), 0.0, 0.0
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
    walk, followed = smooth_walk(measured, information, wanders), np.empty(len(phase))
    for n in range(len(phase)):
        place = (n - centres[0]) / (centres[1] - centres[0])
        b = min(max(int(place), 0), blocks - 2)
        followed[n] = (rate + moment / spread) * n + walk[b] + (walk[b + 1] - walk[b]) * min(max(place - b, 0.0), 1.0)
    return followed


def _retime(
    state: ChannelState, window: Window, centres: np.ndarray, information: np.ndarray, score: np.ndarray, turn: float
) -> None:
    """Make one Gauss-Newton step in the delay and its drift."""
    slots, limit = len(state.phase), _LARGEST_SHIFT * window.oversampling
    middle = (information @ centres + slots / 2) / (information.sum() + 1)
    prior = (_CLOCK_ERROR * window.oversampling) ** -2
    late = np.clip(score.sum() / (information.sum() + 1), -limit, limit)
    drift = (score @ (centres - middle) - prior * state.drift) / (information @ (centres - middle) ** 2 + prior)
    drift = np.clip(drift, -2 * limit / slots, 2 * limit / slots)
    state.start += float(late - drift * middle)
    state.drift += float(drift)
    state.phase = state.phase + turn * (late + drift * (np.arange(slots) - middle))  # the carrier stays in place


@kernel
def _block_sums(
    signal: np.ndarray, error: np.ndarray, weights: np.ndarray, edges: np.ndarray, turn: float, slope_taps: np.ndarray
) -> np.ndarray:
    """Return (5, blocks): the signal's energy; the error along it and across it; the energy of the signal's change
    with delay; and the error along that."""
    reach, columns = len(slope_taps), signal.shape[1]
    sums, change = np.zeros((5, len(edges) - 1)), np.zeros(columns, np.complex64)
    for row in range(len(signal)):
        own, left = signal[row], error[row]
        for n in range(reach, columns - reach):
            change[np.uint64(n)] = own[np.uint64(n)] * np.complex64(1j * turn)
        for lag in range(1, reach + 1):
            earlier, later, target, tap = own[reach - lag :], own[reach + lag :], change[reach:], slope_taps[lag - 1]
            for n in range(columns - 2 * reach):
                step = earlier[n] - later[n]
                target[n] += complex(tap * step.real, tap * step.imag)
        for block in range(len(edges) - 1):
            energy = along = across = slope_energy = lateness = np.float32(0)
            for n in range(np.uint64(edges[block]), np.uint64(edges[block + 1])):
                energy += weights[n] * (own[n].real * own[n].real + own[n].imag * own[n].imag)
                along += weights[n] * (own[n].real * left[n].real + own[n].imag * left[n].imag)
                across += weights[n] * (own[n].real * left[n].imag - own[n].imag * left[n].real)
                slope_energy += weights[n] * (change[n].real * change[n].real + change[n].imag * change[n].imag)
                lateness += weights[n] * (change[n].real * left[n].real + change[n].imag * left[n].imag)
            sums[0, block] += energy
            sums[1, block] += along
            sums[2, block] += across
            sums[3, block] += slope_energy
            sums[4, block] += lateness
    return sums
