"""Maximum-likelihood detection on each group of carriers.

`spectra` are (receive antennas, symbols, carriers), the pilot first, and a `response` is (receive antennas,
transmit antennas, carriers). That of a channel that moves has an axis of symbols before those.
"""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import empty, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load, store
from .ofdm import OfdmLayout

_FAR = 1e30
_LARGEST_TURN = 0.3  # radians per symbol that the CFO of a weak burst's prefixes may be wrong
_STEADY_SYMBOLS, _PHASES = 32, 48  # over which `steady_turn` looks, and the phases that it tries on each


def detect(
    burst: OfdmLayout, spectra: np.ndarray, response: np.ndarray, noise: np.ndarray, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the likeliest labels (data symbols, groups), and the max-log LLRs of the burst's bits.

    `noise` (data symbols,) is the variance on a carrier. `prior` holds LLRs from the code; they sway the
    labels, and are left out of the LLRs returned.
    """
    heard, scale = _arrange(spectra, burst.groups)
    known = np.zeros(burst.capacity, dtype=np.float32) if prior is None else prior.astype(np.float32)
    precision = (1 / np.maximum(noise * scale**2, 1e-9)).astype(np.float32)
    known = known.reshape(-1, burst.groups, burst.label_bits)
    labels, llrs = _detect(heard, by_symbol(response * scale), burst.points, precision, known, burst.point_bits)
    return labels, llrs.ravel()


def track(burst: OfdmLayout, spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return labels, decided symbol by symbol while following the phase and timing from the pilot on."""
    heard, scale = _arrange(spectra, burst.groups)
    return _track(heard, response * scale, burst.points, burst.frequencies / burst.frequencies[-1])


def prepare(burst: OfdmLayout) -> None:
    """Load the loop that only `steady_turn`, and so only a weak burst, calls from Python."""
    _expected(np.ones((1, *burst.points.shape[1:]), dtype=complex), burst.points)


def steady_turn(burst: OfdmLayout, spectra: np.ndarray, response: np.ndarray) -> float:
    """Return the radians per symbol by which the first symbols turn, from all of them together.

    In a weak burst the prefixes give the CFO too roughly for `track`, whose decisions then slip.
    """
    heard, scale = _arrange(spectra[:, : _STEADY_SYMBOLS + 1], burst.groups)
    heard, expected = heard[..., : burst.groups], _expected(response * scale, burst.points)[..., : burst.groups]
    match, energy = np.einsum("tvg,lvg->tgl", heard, expected.conj()), np.sum(np.abs(expected) ** 2, axis=1).T
    phasors = np.exp(-2j * np.pi * np.arange(_PHASES) / _PHASES).astype(np.complex64)
    fits = np.array([np.max(2 * (match * phasor).real - energy, axis=2).sum(axis=1) for phasor in phasors])
    time, turns = np.arange(len(heard)), np.linspace(-_LARGEST_TURN, _LARGEST_TURN, 8 * len(heard) + 1)
    starts = np.arange(-_PHASES // 16, _PHASES // 16 + 1)[:, None, None]  # the pilot's own phase is rough too
    places = (starts + np.rint(np.outer(turns, time + 1) * _PHASES / (2 * np.pi)).astype(int)) % _PHASES
    return float(turns[fits[places, time].sum(axis=2).max(axis=0).argmax()])


def equalise(spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return zero-forcing estimates (data symbols, carriers, transmit antennas) of one or two streams."""
    data = range(1, spectra.shape[1])
    if response.ndim == 3:
        return _equalise(spectra, response, data.start, len(data))
    return np.concatenate([_equalise(spectra, response[t], t, 1) for t in data])


def by_symbol(response: np.ndarray) -> np.ndarray:
    """Return any response with an axis of symbols, whose length is 1 if the channel is still."""
    return response.reshape(-1, *response.shape[-3:])


@kernel
def _equalise(spectra: np.ndarray, response: np.ndarray, first: int, count: int) -> np.ndarray:
    antennas, streams, carriers = response.shape
    result = zeros((count, carriers, streams), np.complex128)
    weights = empty(antennas, np.complex128)
    for k in range(carriers):
        for q in range(streams):  # listen along this stream's channel, less what it shares with the other's
            overlap, other, gain = 0j, 1e-300, 0j
            for m in range(antennas if streams > 1 else 0):
                overlap += response[m, 1 - q, k].conjugate() * response[m, q, k]
                other += abs(response[m, 1 - q, k]) ** 2
            for m in range(antennas):
                weights[m] = (response[m, q, k] - overlap * (1 / other) * response[m, streams - 1 - q, k]).conjugate()
                gain += weights[m] * response[m, q, k]
            for m in range(antennas if gain.real > 0 else 0):
                weight = weights[m] * (1 / gain.real)
                for t in range(count):
                    result[t, k, q] += weight * spectra[m, first + t, k]
    return result


@kernel
def _arrange(spectra: np.ndarray, groups: int) -> tuple[np.ndarray, float]:
    """Return what was heard (data symbols, values, groups) near unit scale, and the factor that took it there.
    A group's values are its carriers on each antenna. Zeros fill the last vector of groups."""
    antennas, symbols, carriers = spectra.shape
    joined, size = carriers // groups, 0.0
    for m in range(antennas):
        for t in range(symbols):
            for k in range(carriers):
                size += abs(spectra[m, t, k].real) + abs(spectra[m, t, k].imag)
    scale = spectra.size / size if size > 0 else 1.0
    heard = zeros((symbols - 1, antennas * joined, rows.whole_vectors(groups)), np.complex64)
    for t in range(symbols - 1):
        for v in range(antennas * joined):
            own = spectra[v // joined, t + 1, v % joined * groups :]
            for g in range(groups):
                heard[t, v, g] = complex(own[g].real * scale, own[g].imag * scale)
    return heard, scale


@kernel
def _expected(response: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return what each label would give: (labels, values, groups), with the last two as `_arrange` has them."""
    (antennas, _, carriers), (labels, streams, joined) = response.shape, points.shape
    groups = carriers // joined
    expected = zeros((labels, antennas * joined, rows.whole_vectors(groups)), np.complex64)
    for label in range(labels):
        for v in range(antennas * joined):
            for q in range(streams):
                own, point = response[v // joined, q, v % joined * groups :], points[label, q, v % joined]
                for g in range(groups):
                    expected[label, v, g] += own[g] * point
    return expected


@leaf_kernel
def _distances(heard: np.ndarray, expected: np.ndarray, first: int, costs: np.ndarray) -> None:
    """Set `costs` (labels, LANES) to the squared distances of one symbol's groups from `first`."""
    for label in range(len(expected)):
        cost = simd.splat(0)
        for v in range(len(heard)):
            cost += simd.power(load(heard, (v, first)) - load(expected, (label, v, first)))
        store(costs, (label, 0), cost)


@kernel
def _detect(
    heard: np.ndarray,
    responses: np.ndarray,
    points: np.ndarray,
    precision: np.ndarray,
    prior: np.ndarray,
    bits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    (symbols, groups, count), expected = prior.shape, _expected(responses[0], points)
    labels, llrs = zeros((symbols, groups), np.int64), empty(prior.shape, np.float32)
    costs, beliefs = empty((len(points), LANES), np.float32), zeros((count, LANES), np.float32)
    for t in range(symbols):
        if len(responses) > 1:
            expected = _expected(responses[t + 1], points)
        for first in range(0, groups, LANES):
            lanes = min(LANES, groups - first)
            for lane in range(lanes):
                for bit in range(count):
                    beliefs[bit, lane] = prior[t, np.uint64(first + lane), bit]
            _distances(heard[t], expected, first, costs)
            _weigh_bits(costs, precision[t], bits, beliefs)
            for lane in range(lanes):
                g, label = np.uint64(first + lane), 0
                for bit in range(count):
                    llrs[t, g, bit], label = beliefs[bit, lane] - prior[t, g, bit], 2 * label + (beliefs[bit, lane] < 0)
                labels[t, g] = label
    return labels, llrs


@leaf_kernel
def _weigh_bits(costs: np.ndarray, precision: np.float32, bits: np.ndarray, beliefs: np.ndarray) -> None:
    """Turn `beliefs` (bits, LANES) from the prior LLRs into those given the `costs` too, which are spoilt."""
    for label in range(len(costs)):
        cost = load(costs, (label, 0)) * precision
        for bit in range(len(bits)):
            cost += load(beliefs, (bit, 0)) * bits[bit, label]
        store(costs, (label, 0), cost)
    for bit in range(len(bits)):
        zero = one = simd.splat(_FAR)
        for label in range(len(costs)):
            cost, is_one = load(costs, (label, 0)), bits[bit, label]
            zero, one = simd.minimum(zero, cost + _FAR * is_one), simd.minimum(one, cost + _FAR * (is_one == 0))
        store(beliefs, (bit, 0), one - zero)


@kernel
def _track(heard: np.ndarray, response: np.ndarray, points: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    (symbols, values, width), expected, joined = heard.shape, _expected(response, points), points.shape[2]
    groups = len(frequencies) // joined
    labels, costs = zeros((symbols, groups), np.int64), empty((len(points), LANES), np.float32)
    derotated, places = empty((values, width), np.complex64), zeros((values, width), np.float32)
    for v in range(values):
        for g in range(groups):
            places[v, g] = frequencies[v % joined * groups + g]
    phase = rate = tilt = 0.0  # radians: common, its step per symbol, and further at the edge carrier
    for t in range(symbols):
        phase += rate
        turns = phase / (2 * np.pi)
        for v in range(values):
            for g in range(0, width, LANES):
                cycles = np.rint(turns) - turns - tilt / (2 * np.pi) * load(places, (v, g))
                store(derotated, (v, g), load(heard, (t, v, g)) * rows.rotor(cycles))
        match, slope = _decide(derotated, expected, places, costs, labels[t])
        if abs(match) > 0:
            error = np.arctan2(match.imag, match.real)
            phase += 0.7 * error
            rate += 0.1 * error
            tilt += 0.3 * max(min((slope / match).imag, 0.3), -0.3)
    return labels


@leaf_kernel
def _decide(
    heard: np.ndarray, expected: np.ndarray, places: np.ndarray, costs: np.ndarray, labels: np.ndarray
) -> tuple[complex, complex]:
    """Set one symbol's `labels` (groups,). Return its correlation with them, and that weighted by the `places`."""
    match = slope = 0j
    for first in range(0, len(labels), LANES):
        _distances(heard, expected, first, costs)
        for lane in range(min(LANES, len(labels) - first)):
            g, best, least = np.uint64(first + lane), 0, costs[0, lane]
            for label in range(1, len(costs)):
                best, least = label if costs[label, lane] < least else best, min(least, costs[label, lane])
            labels[g] = best
            for v in range(len(heard)):
                product = heard[v, g] * expected[np.uint64(best), v, g].conjugate()
                match, slope = match + product, slope + product * places[v, g]
    return match, slope
