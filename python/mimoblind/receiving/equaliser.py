"""The soft MMSE equaliser of every single-carrier scheme, across antennas, transmitters and time.

The whitened samples are linear in b, the real and imaginary parts of the undecoded symbols: y = A b + noise.
In order of arrival, A^T A is banded, so the exact MMSE solution costs little. Each symbol's prior is the Gaussian
that expectation propagation (EP) puts in place of its constellation and the code.
"""

import numpy as np

from ..phy.compiled import kernel, leaf_kernel
from .channel_fit import ChannelFit, whitened_span
from .hypothesis import Hypothesis
from .soft_symbols import SoftSymbols
from .window import FRACTIONS

_BLOCK = 1536  # symbols solved at a time, which bounds the memory
_OVERLAP = 12  # slots solved again on each side of a block, whose neighbours count as known
_NEGLIGIBLE = 0.02  # of the noise: the energy that may be cut from each end of a response
_PRIOR_VARIANCES = (1e-4, 2.0)
_DAMPING = 0.3  # share of the last prior that is kept, so that one confident pass cannot freeze a symbol
_COARSE = 4  # pulse delays that count as one


def equalise(fit: ChannelFit) -> None:
    """Give new evidence to every decoder of `fit` that has no message. The others are cancelled."""
    hypotheses = [each for each in fit.hypotheses if each.decoder.message is None]
    if not hypotheses:
        return
    decoders = list({id(each.decoder): each.decoder for each in hypotheses}.values())
    taps = [each.state.taps.reshape(len(fit.residual), -1) for each in hypotheses if each.state.taps is not None]
    combiner, joined = whitened_span(fit.noise.whitener, np.hstack(taps))
    own_taps = np.hsplit(joined, np.cumsum([each.shape[1] for each in taps])[:-1])
    counts = np.cumsum([0, *(len(decoder.symbols) for decoder in decoders)])
    firsts = [counts[decoders.index(each.decoder)] for each in hypotheses]
    paths = [_Path(fit, each, own, first) for each, own, first in zip(hypotheses, own_taps, firsts, strict=True)]

    begins, ends = np.full(counts[-1], 1 << 40), np.full(counts[-1], -(1 << 40))  # the columns that a symbol reaches
    for path in paths:
        _extend_reach(path.symbol, path.columns, path.responses.shape[2], begins, ends)
    order = np.argsort(begins, kind="stable")
    rank, span = np.argsort(order), int((ends - begins).max())
    begins, rows = begins[order], (2 * order[:, None] + np.arange(2)).ravel()
    mean = np.concatenate([decoder.mean for decoder in decoders])[rows]
    prior = np.hstack([_gaussian_prior(decoder) for decoder in decoders]).take(rows, axis=1)
    residual = np.ascontiguousarray((combiner @ fit.residual).T).view(np.float32)

    evidence = np.empty((2, len(rows)), dtype=np.float32)
    overlap = _OVERLAP * -(-len(order) // hypotheses[0].spreading.slots)
    block = max(_BLOCK, 4 * overlap)
    for first in range(0, len(order), block):
        low, high = max(first - overlap, 0), min(first + block + overlap, len(order))
        signatures = np.zeros((2 * (high - low), span * len(combiner)), dtype=np.complex64)
        for path in paths:
            path.add_signatures(signatures, rank, begins, low)
        band, matched = _normal_equations(signatures.view(np.float32), begins[low:high], residual, fit.noise.weights)
        solved = _mmse(band, matched, mean[2 * low : 2 * high], np.ascontiguousarray(prior[:, 2 * low : 2 * high]))
        evidence[:, rows[2 * first : 2 * (first + block)]] = solved[:, 2 * (first - low) : 2 * (first - low + block)]
    for decoder, first, stop in zip(decoders, counts, counts[1:], strict=False):
        decoder.observe(evidence[:, 2 * first : 2 * stop].copy())


class _Path:
    """How one transmitter's slots reach the whitened beams, with the responses' negligible ends cut off."""

    def __init__(self, fit: ChannelFit, hypothesis: Hypothesis, taps: np.ndarray, first_symbol: int) -> None:
        window, state, self._spreading = fit.window, hypothesis.state, hypothesis.spreading
        assert self._spreading.symbol.max() < len(hypothesis.decoder.symbols)  # the kernels check no index
        self.symbol = np.where(self._spreading.symbol < 0, -1, self._spreading.symbol + first_symbol)
        self._rotor = state.rotor()
        peaks = state.peaks(window)
        whole = np.floor(peaks)
        used, self._fraction = np.unique(np.rint((peaks - whole) * (FRACTIONS // _COARSE)), return_inverse=True)
        pulses, lags = state.pulse(window)[used.astype(int) * _COARSE], len(state.lags)
        delayed = np.zeros((len(used), lags, pulses.shape[1] + lags - 1), dtype=np.complex64)
        for lag in range(lags):
            delayed[:, lag, lag : lag + pulses.shape[1]] = pulses
        responses = (taps.reshape(-1, lags) @ delayed).reshape(len(used), len(taps), -1, delayed.shape[2])

        energy = np.mean(np.sum(responses.real**2 + responses.imag**2, axis=1), axis=(0, 1))
        negligible = min(max(_NEGLIGIBLE, 1e-4 * energy.sum()), 0.01 * energy.sum())
        low = min(int(np.searchsorted(np.cumsum(energy), negligible)), len(energy) - 1)
        high = max(len(energy) - int(np.searchsorted(np.cumsum(energy[::-1]), negligible)), low + 1)
        # (pulse delays, transmit antennas, columns, beams)
        self.responses = np.ascontiguousarray(responses[..., low:high].transpose(0, 2, 3, 1))
        self.columns = whole.astype(np.int64) + (state.lags.start - window.reach + low)  # where each slot's begins

    def add_signatures(self, signatures: np.ndarray, rank: np.ndarray, begins: np.ndarray, first: int) -> None:
        """Add this path to the columns of A, for the symbols that arrive from number `first` on."""
        responses = self.responses.reshape(*self.responses.shape[:2], -1)
        terms = self.symbol, self._spreading.gain, self._spreading.conjugate
        slots = self._rotor, self.columns, self._fraction.astype(np.int64)
        _add_signatures(signatures, terms, slots, responses, self.responses.shape[3], rank, begins, first)


def _gaussian_prior(decoder: SoftSymbols) -> np.ndarray:
    """Return (mean and variance, 2n) of the Gaussian that, with the last evidence, gives the decoder's belief."""
    slope, precision = decoder.evidence
    low, high = _PRIOR_VARIANCES
    variance = 1 / np.clip(1 / np.maximum(decoder.variance, low) - precision, 1 / high, 1 / low)
    prior = np.array([decoder.mean + variance * (precision * decoder.mean - slope), variance])
    if decoder.gaussian_prior is not None:
        prior += _DAMPING * (decoder.gaussian_prior - prior)
    decoder.gaussian_prior = prior
    return prior


@kernel
def _extend_reach(symbol: np.ndarray, columns: np.ndarray, length: int, begins: np.ndarray, ends: np.ndarray) -> None:
    for term in range(len(symbol)):
        for k in range(symbol.shape[1]):
            if symbol[term, k] >= 0:
                index = np.uint64(symbol[term, k])
                begins[index], ends[index] = min(begins[index], columns[k]), max(ends[index], columns[k] + length)


@kernel
def _add_signatures(
    signatures: np.ndarray,
    terms: tuple,
    slots: tuple,
    responses: np.ndarray,
    beams: int,
    rank: np.ndarray,
    begins: np.ndarray,
    first: int,
) -> None:
    (symbol, gain, conjugate), (rotor, columns, fraction) = terms, slots
    for term in range(len(symbol)):
        for k in range(symbol.shape[1]):
            row = rank[symbol[term, k]] - first
            if symbol[term, k] < 0 or not 0 <= row < len(signatures) // 2:
                continue
            at = (columns[k] - begins[row + first]) * beams
            of_real, of_imag = signatures[2 * row, at:], signatures[2 * row + 1, at:]
            for antenna in range(len(gain)):
                response, factor = responses[fraction[k], antenna], gain[antenna, term, k] * rotor[k]
                crossed = factor * np.complex64(-1j if conjugate[term, k] else 1j)
                for j in range(len(response)):
                    of_real[j] += factor * response[j]
                    of_imag[j] += crossed * response[j]


@kernel
def _normal_equations(
    signatures: np.ndarray, begins: np.ndarray, residual: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return 2 A^T W A as band[i, d] = its entry (i, i + d), with zero rows below, and 2 A^T W `residual`.

    Rows 2s and 2s + 1 of `signatures` are columns of A from the window's column begins[s] on.
    """
    width, symbols = residual.shape[1], len(begins)
    span, most, later = signatures.shape[1] // width, 1, 0
    for s in range(symbols):
        while later < symbols and begins[later] < begins[s] + span:
            later += 1
        most = max(most, later - s)
    band, matched = np.zeros((2 * (symbols + most), 2 * most)), np.zeros(2 * (symbols + most))
    weighted, flat = np.empty((2, span * width), np.float32), residual.ravel()
    for s in range(symbols):
        low, high = min(max(-begins[s], 0), span), max(min(len(residual) - begins[s], span), 0)
        weighted.fill(0)
        for j in range(low, high):
            weight = 2 * weights[begins[s] + j]
            for n in range(np.uint64(j * width), np.uint64((j + 1) * width)):
                weighted[0, n], weighted[1, n] = weight * signatures[2 * s, n], weight * signatures[2 * s + 1, n]
        if low < high:
            heard = flat[(begins[s] + low) * width : (begins[s] + high) * width]
            matched[2 * s], matched[2 * s + 1], _, _ = _products(weighted, low * width, heard, heard, len(heard))
        for d in range(min(most, symbols - s)):
            at = (begins[s + d] - begins[s]) * width
            if at < span * width:
                real, imag = signatures[2 * (s + d)], signatures[2 * (s + d) + 1]
                rr, ir, ri, ii = _products(weighted, at, real, imag, span * width - at)
                band[2 * s, 2 * d], band[2 * s, 2 * d + 1], band[2 * s + 1, 2 * d] = rr, ri, ii
                if d:
                    band[2 * s + 1, 2 * d - 1] = ir
    return band, matched


@leaf_kernel
def _products(pair: np.ndarray, at: int, one: np.ndarray, other: np.ndarray, count: int) -> tuple:
    """Return the inner products of both rows of `pair`, from `at` on, with `one` and then with `other`."""
    a = b = c = d = np.float32(0)
    first, second = pair[0, at:], pair[1, at:]
    for n in range(count):
        a += first[n] * one[n]
        b += second[n] * one[n]
        c += first[n] * other[n]
        d += second[n] * other[n]
    return a, b, c, d


@kernel
def _mmse(band: np.ndarray, matched: np.ndarray, mean: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return the evidence on each unknown: its MMSE estimate with its own prior taken back out.

    `matched` is of the residual that `mean` leaves.
    """
    for i in range(len(mean)):
        band[i, 0] += 1 / np.float64(prior[1, i])
        matched[i] += (prior[0, i] - mean[i]) / np.float64(prior[1, i])
    variance, evidence = _solve_banded(band, matched), np.empty((2, len(mean)), np.float32)
    for i in range(len(mean)):
        precision = 1 / max(variance[i], 1e-12) - 1 / np.float64(prior[1, i])
        slope = (mean[i] + matched[i]) / max(variance[i], 1e-12) - prior[0, i] / np.float64(prior[1, i])
        evidence[0, i], evidence[1, i] = slope * (precision > 0), max(precision, 0)
    return evidence


@kernel
def _solve_banded(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve a banded symmetric system in place, and return the diagonal of its inverse.

    matrix[i, d] is entry (i, i + d), and both arrays end in as many zero rows as the band is wide.
    An LDL factorisation is followed by Takahashi's recursion for the band of the inverse.
    """
    width = matrix.shape[1]
    size = len(vector) - width
    for i in range(size):
        pivot = 1 / max(matrix[i, 0], 1e-3)
        for d in range(1, width):
            factor = matrix[i, d] * pivot
            for e in range(np.uint64(width - d)):
                matrix[np.uint64(i + d), e] -= factor * matrix[np.uint64(i), np.uint64(d) + np.uint64(e)]
            vector[i + d] -= factor * vector[i]
    # Only the rows within the band below are needed, so they are kept in a ring, each column twice over.
    inverse, column, diagonal = np.zeros((width, 2 * width)), np.empty(width), np.empty(size)
    for i in range(size - 1, -1, -1):
        pivot, row, at = 1 / max(matrix[i, 0], 1e-3), matrix[i], i % width
        own = 1.0
        for d in range(1, width):
            vector[i] -= row[d] * vector[i + d]
            below, entry = np.uint64(at + d - width * (at + d >= width)), 0.0
            for e in range(np.uint64(1), np.uint64(width)):
                entry -= row[e] * inverse[below, np.uint64(at) + np.uint64(e)]
            column[d] = entry * pivot
            own -= row[d] * column[d]
        vector[i] *= pivot
        column[0] = diagonal[i] = own * pivot
        for d in range(width):
            other = at + d - width * (at + d >= width)
            inverse[at, other] = inverse[at, other + width] = column[d]
            inverse[other, at] = inverse[other, at + width] = column[d]
    return diagonal
