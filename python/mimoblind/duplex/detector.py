"""Maximum-likelihood detection on each group of carriers.

`spectra` are (receive antennas, symbols, carriers), the pilot first, and a `response` is (receive antennas,
transmit antennas, carriers).
"""

import numpy as np

from ..phy.compiled import kernel
from .ofdm import Layout

_FAR = np.float32(1e30)


def detect(
    burst: Layout, spectra: np.ndarray, response: np.ndarray, noise: np.ndarray, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the likeliest labels (data symbols, groups), and the max-log LLRs of the burst's bits.

    `noise` (data symbols,) is the variance on a carrier. `prior` holds LLRs from the code; they sway the
    labels, and are left out of the LLRs returned.
    """
    heard, expected, scale = _arrange(burst, spectra, response)
    known = np.zeros(burst.capacity) if prior is None else prior
    known = known.astype(np.float32).reshape(-1, burst.groups, burst.label_bits)
    bits = (np.arange(len(burst.points)) >> np.arange(burst.label_bits)[::-1, None] & 1).astype(np.float32)
    trust = (1 / np.maximum(noise * scale**2, 1e-9)).astype(np.float32)
    labels, llrs = _detect(heard, expected, trust, known, bits)
    return labels, llrs.ravel()


def track(burst: Layout, spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return labels, decided symbol by symbol while following the phase and timing from the pilot on."""
    heard, expected, _ = _arrange(burst, spectra, response)
    frequencies = np.tile(burst.carriers.reshape(-1, burst.groups).T, len(spectra)) / burst.carriers[-1]
    return _track(heard, expected, np.ascontiguousarray(frequencies))


def equalise(spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return the zero-forcing estimate (transmit antennas, data symbols, carriers) of the precoded symbols."""
    matrices = response.transpose(2, 0, 1)
    adjoint = matrices.conj().transpose(0, 2, 1)
    gram = adjoint @ matrices
    gram += np.eye(gram.shape[1]) * (1e-9 * np.abs(gram).max() or 1)
    return (np.linalg.solve(gram, adjoint) @ spectra[:, 1:].transpose(2, 0, 1)).transpose(1, 2, 0)


def _arrange(burst: Layout, spectra: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return, near unit scale, what was heard (data symbols, groups, values) and what each label would give
    (groups, values, real and imaginary, labels). A group's values are its carriers on each antenna."""
    antennas, scale = len(spectra), 1 / (float(np.abs(response).max()) or float(np.abs(spectra).max()) or 1)
    heard = (spectra[:, 1:] * scale).reshape(antennas, burst.symbols - 1, -1, burst.groups).transpose(1, 3, 0, 2)
    gains = (response * scale).reshape(antennas, burst.antennas, -1, burst.groups).transpose(3, 0, 2, 1)
    values = (gains[..., None] * burst.points.T).sum(axis=3).reshape(burst.groups, -1, len(burst.points))
    expected = np.empty((*values.shape[:2], 2, len(burst.points)), dtype=np.float32)
    expected[:, :, 0], expected[:, :, 1] = values.real, values.imag
    return np.ascontiguousarray(heard, np.complex64).reshape(burst.symbols - 1, burst.groups, -1), expected, scale


@kernel
def _detect(
    heard: np.ndarray, expected: np.ndarray, trust: np.ndarray, prior: np.ndarray, bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    symbols, groups, values = heard.shape
    labels, llrs = np.empty((symbols, groups), np.int64), np.empty(prior.shape, np.float32)
    cost = np.empty(bits.shape[1], np.float32)
    for t in range(symbols):
        for g in range(groups):
            for label in range(len(cost)):
                cost[label] = 0
            for v in range(values):
                real, imag, weight = heard[t, g, v].real, heard[t, g, v].imag, trust[t]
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
                best = 2 * best + (one < zero)
            labels[t, g] = best
    return labels, llrs


@kernel
def _track(heard: np.ndarray, expected: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    symbols, groups, values = heard.shape
    labels, cost = np.empty((symbols, groups), np.int64), np.empty(expected.shape[3], np.float32)
    turned = np.empty(values, np.complex64)
    phase = rate = tilt = 0.0  # radians: common, its step a symbol, and further at the edge carrier
    for t in range(symbols):
        phase += rate
        match = slope = 0j
        for g in range(groups):
            for label in range(len(cost)):
                cost[label] = 0
            for v in range(values):
                angle = np.float32(phase + tilt * frequencies[g, v])
                turned[v] = heard[t, g, v] * complex(np.cos(angle), -np.sin(angle))
                real, imag = turned[v].real, turned[v].imag
                for label in range(len(cost)):
                    across, up = real - expected[g, v, 0, label], imag - expected[g, v, 1, label]
                    cost[label] += across * across + up * up
            best = 0
            for label in range(len(cost)):
                if cost[label] < cost[best]:
                    best = label
            labels[t, g] = best
            for v in range(values):
                product = turned[v] * complex(expected[g, v, 0, best], -expected[g, v, 1, best])
                match += product
                slope += product * frequencies[g, v]
        if abs(match) > 0:
            error = np.arctan2(match.imag, match.real)
            phase += 0.7 * error
            rate += 0.1 * error
            tilt += 0.3 * max(min((slope / match).imag, 0.3), -0.3)
    return labels
