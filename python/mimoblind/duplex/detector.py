"""Maximum-likelihood detection on each group of carriers.

`spectra` are (receive antennas, symbols, carriers), the pilot first, and a `response` is (receive antennas,
transmit antennas, carriers).
"""

import numpy as np

from ..phy.compiled import kernel
from .ofdm import OfdmLayout

_FAR = np.float32(1e30)


def detect(
    burst: OfdmLayout, spectra: np.ndarray, response: np.ndarray, noise: np.ndarray, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the likeliest labels (data symbols, groups), and the max-log LLRs of the burst's bits.

    `noise` (data symbols,) is the variance on a carrier. `prior` holds LLRs from the code; they sway the
    labels, and are left out of the LLRs returned.
    """
    heard, expected, scale = _arrange(spectra, response, burst.points)
    known = np.zeros(burst.capacity, dtype=np.float32) if prior is None else prior.astype(np.float32)
    precision = (1 / np.maximum(noise * scale**2, 1e-9)).astype(np.float32)
    labels, llrs = _detect(
        heard, expected, precision, known.reshape(-1, burst.groups, burst.label_bits), burst.point_bits
    )
    return labels, llrs.ravel()


def track(burst: OfdmLayout, spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return labels, decided symbol by symbol while following the phase and timing from the pilot on."""
    heard, expected, _ = _arrange(spectra, response, burst.points)
    return _track(heard, expected, burst.frequencies / burst.frequencies[-1])


@kernel
def equalise(spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return zero-forcing estimates (data symbols, carriers, transmit antennas) of one or two streams."""
    (antennas, symbols, carriers), streams = spectra.shape, response.shape[1]
    result = np.zeros((symbols - 1, carriers, streams), np.complex128)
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
                for t in range(symbols - 1):
                    result[t, k, q] += weight * spectra[m, t + 1, k]
    return result


@kernel
def _arrange(spectra: np.ndarray, response: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return, near unit scale, what was heard (data symbols, groups, values) and what each label would give
    (groups, values, real and imaginary, labels). A group's values are its carriers on each antenna."""
    (antennas, symbols, carriers), (labels, streams, joined) = spectra.shape, points.shape
    groups, size = carriers // joined, 0.0
    for m in range(antennas):
        for t in range(symbols):
            for k in range(carriers):
                size += abs(spectra[m, t, k].real) + abs(spectra[m, t, k].imag)
    scale = spectra.size / size if size > 0 else 1.0
    heard = np.empty((symbols - 1, groups, antennas * joined), np.complex64)
    expected = np.empty((groups, antennas * joined, 2, labels), np.float32)
    for m in range(antennas):
        for k in range(carriers):
            g, v = k % groups, m * joined + k // groups
            for t in range(symbols - 1):
                heard[t, g, v] = spectra[m, t + 1, k] * scale
            for label in range(labels):
                value = 0j
                for q in range(streams):
                    value += response[m, q, k] * points[label, q, k // groups]
                expected[g, v, 0, label], expected[g, v, 1, label] = value.real * scale, value.imag * scale
    return heard, expected, scale


@kernel
def _detect(
    heard: np.ndarray, expected: np.ndarray, precision: np.ndarray, prior: np.ndarray, bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    symbols, groups, values = heard.shape
    labels, llrs = np.empty((symbols, groups), np.int64), np.empty(prior.shape, np.float32)
    cost = np.empty(bits.shape[1], np.float32)
    for t in range(symbols):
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
                    zero = min(zero, cost[label] + _FAR * bits[bit, label])
                    one = min(one, cost[label] + _FAR * (np.float32(1) - bits[bit, label]))
                llrs[t, g, bit] = one - zero - prior[t, g, bit]
                best = 2 * best + (1 if one < zero else 0)
            labels[t, g] = best
    return labels, llrs


@kernel
def _track(heard: np.ndarray, expected: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    symbols, groups, values = heard.shape
    labels, cost = np.empty((symbols, groups), np.int64), np.empty(expected.shape[3], np.float32)
    derotated, joined = np.empty(values, np.complex64), len(frequencies) // groups
    phase = rate = tilt = 0.0  # radians: common, its step per symbol, and further at the edge carrier
    for t in range(symbols):
        phase += rate
        match = slope = 0j
        for g in range(groups):
            for label in range(len(cost)):
                cost[label] = 0
            for v in range(values):
                angle = np.float32(phase + tilt * frequencies[g + groups * (v % joined)])
                derotated[v] = heard[t, g, v] * complex(np.cos(angle), -np.sin(angle))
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
                slope += product * frequencies[g + groups * (v % joined)]
        if abs(match) > 0:
            error = np.arctan2(match.imag, match.real)
            phase += 0.7 * error
            rate += 0.1 * error
            tilt += 0.3 * max(min((slope / match).imag, 0.3), -0.3)
    return labels
