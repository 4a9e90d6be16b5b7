"""Maximum-likelihood detection on each group of carriers.

`spectra` are (receive antennas, symbols, carriers), the pilot first, and a `response` is (receive antennas,
transmit antennas, carriers). That of a channel that moves has an axis of symbols before those.
"""

import numpy as np

from ..phy.compiled import kernel
from ..phy.rows import phasors
from .ofdm import OfdmLayout

_FAR = np.float32(1e30)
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
    parts = _expected(response * scale, burst.points)
    expected = parts[:, :, 0] + 1j * parts[:, :, 1]
    match, energy = np.einsum("tgv,gvl->tgl", heard, expected.conj()), np.sum(parts**2, axis=(1, 2))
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
    result = np.zeros((count, carriers, streams), np.complex128)
    weights = np.empty(antennas, np.complex128)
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
    """Return what was heard (data symbols, groups, values) near unit scale, and the factor that took it there.
    A group's values are its carriers on each antenna."""
    antennas, symbols, carriers = spectra.shape
    joined, size = carriers // groups, 0.0
    for m in range(antennas):
        for t in range(symbols):
            for k in range(carriers):
                size += abs(spectra[m, t, k].real) + abs(spectra[m, t, k].imag)
    scale = spectra.size / size if size > 0 else 1.0
    heard = np.empty((symbols - 1, groups, antennas * joined), np.complex64)
    for m in range(antennas):
        for k in range(carriers):
            g, v = k % groups, m * joined + k // groups
            for t in range(symbols - 1):
                heard[t, g, v] = spectra[m, t + 1, k] * scale
    return heard, scale


@kernel
def _expected(response: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return what each label would give: (groups, values, real and imaginary, labels)."""
    (antennas, _, carriers), (labels, streams, joined) = response.shape, points.shape
    groups = carriers // joined
    expected = np.empty((groups, antennas * joined, 2, labels), np.float32)
    for m in range(antennas):
        for k in range(carriers):
            g, v = k % groups, m * joined + k // groups
            for label in range(labels):
                value = 0j
                for q in range(streams):
                    value += response[m, q, k] * points[label, q, k // groups]
                expected[g, v, 0, label], expected[g, v, 1, label] = value.real, value.imag
    return expected


@kernel
def _detect(
    heard: np.ndarray,
    responses: np.ndarray,
    points: np.ndarray,
    precision: np.ndarray,
    prior: np.ndarray,
    bits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    (symbols, groups, values), expected = heard.shape, _expected(responses[0], points)
    labels, llrs = np.empty((symbols, groups), np.int64), np.empty(prior.shape, np.float32)
    cost = np.empty(bits.shape[1], np.float32)
    for t in range(symbols):
        if len(responses) > 1:
            expected = _expected(responses[t + 1], points)
        for g in range(groups):
            for label in range(len(cost)):
                cost[label] = 0
            for v in range(values):
                real, imag, weight = heard[t, g, v].real, heard[t, g, v].imag, precision[t]
                for label in range(len(cost)):
                    across, up = real - expected[g, v, 0, label], imag - expected[g, v, 1, label]
                    cost[label] += weight * (across * across + up * up)
            for bit in range(len(bits)):
                belief = prior[t, g, bit]
                if belief != 0:
                    for label in range(len(cost)):
                        cost[label] += belief * bits[bit, label]
            best = 0
            for bit in range(len(bits)):
                zero = one = _FAR
                for label in range(len(cost)):
                    zero = min(zero, _FAR if bits[bit, label] else cost[label])
                    one = min(one, cost[label] if bits[bit, label] else _FAR)
                llrs[t, g, bit] = one - zero - prior[t, g, bit]
                best = 2 * best + (1 if one < zero else 0)
            labels[t, g] = best
    return labels, llrs


@kernel
def _track(heard: np.ndarray, response: np.ndarray, points: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    (symbols, groups, values), expected = heard.shape, _expected(response, points)
    labels, cost = np.empty((symbols, groups), np.int64), np.empty(expected.shape[3], np.float32)
    derotated, joined = np.empty(values, np.complex64), len(frequencies) // groups
    angles, carrier = np.empty(len(frequencies)), np.empty(values, np.uint64)  # of each value, in group 0
    for v in range(values):
        carrier[v] = groups * (v % joined)
    phase = rate = tilt = 0.0  # radians: common, its step per symbol, and further at the edge carrier
    for t in range(symbols):
        phase += rate
        match = slope = 0j
        for k in range(len(angles)):
            angles[k] = -phase - tilt * frequencies[k]
        turns = phasors(angles)
        for g in range(groups):
            for label in range(len(cost)):
                cost[label] = 0
            for v in range(values):
                derotated[v] = heard[t, g, v] * turns[carrier[v] + np.uint64(g)]
                real, imag = derotated[v].real, derotated[v].imag
                for label in range(len(cost)):
                    across, up = real - expected[g, v, 0, label], imag - expected[g, v, 1, label]
                    cost[label] += across * across + up * up
            best = 0
            for label in range(len(cost)):
                if cost[label] < cost[best]:
                    best = label
            labels[t, g] = best
            for v in range(values):
                product = derotated[v] * complex(expected[g, v, 0, best], -expected[g, v, 1, best])
                match += product
                slope += product * frequencies[carrier[v] + np.uint64(g)]
        if abs(match) > 0:
            error = np.arctan2(match.imag, match.real)
            phase += 0.7 * error
            rate += 0.1 * error
            tilt += 0.3 * max(min((slope / match).imag, 0.3), -0.3)
    return labels
