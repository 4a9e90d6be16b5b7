"""The soft MMSE equaliser of every single-carrier scheme, across antennas, transmitters and time.

The whitened samples are linear in b, the real and imaginary parts of the undecoded symbols: y = A b + noise.
In order of arrival, A^T A is banded, so the exact MMSE solution costs little. Each symbol's prior is the Gaussian
that expectation propagation (EP) puts in place of its constellation and the code.
"""

import numpy as np

from ..phy import rows as vector_rows
from ..phy import simd
from ..phy.compiled import brief_kernel, kernel, leaf_kernel
from ..phy.simd import LANES, load
from .banded import solve_banded
from .channel_fit import ChannelFit, whitened_span
from .hypothesis import Hypothesis, pending_decoders
from .soft_symbols import MappedSymbols, SoftSymbols
from .window import FRACTIONS

_BLOCK = 1536  # symbols solved at a time, which bounds the memory
_OVERLAP = 12  # slots solved again on each side of a block, whose neighbours count as known
_NEGLIGIBLE = 0.02  # of the noise: the energy that may be cut from each end of a response
_PRIOR_VARIANCES = (1e-4, 2.0)
_DAMPING = 0.3  # share of the last prior that is kept, so that one confident pass cannot freeze a symbol
_COARSE = 4  # pulse delays that count as one


def equalise(fit: ChannelFit, stretch: slice | None = None) -> None:
    """Give new evidence to every decoder of `fit` that has no message. The others are cancelled.

    With a `stretch` of columns, only the symbols that arrive within it get any.
    """
    hypotheses = [each for each in fit.hypotheses if each.decoder.message is None]
    if not hypotheses:
        return
    decoders = pending_decoders(hypotheses)
    taps = [each.state.flat_taps() for each in hypotheses]
    combiner, joined = whitened_span(fit.noise.whitener, np.hstack(taps))
    own_taps = np.hsplit(joined, np.cumsum([each.shape[1] for each in taps])[:-1])
    counts = np.cumsum([0, *(len(decoder.symbols) for decoder in decoders)])
    firsts = [counts[decoders.index(each.decoder)] for each in hypotheses]
    paths = [_Path(fit, each, own, first) for each, own, first in zip(hypotheses, own_taps, firsts, strict=True)]

    begins, ends = np.full(counts[-1], 1 << 40), np.full(counts[-1], -(1 << 40))  # the columns that a symbol reaches
    for path in paths:
        _extend_reach(path.symbol, path.columns, path.length, begins, ends)
    order = np.argsort(begins, kind="stable")
    rank, span = np.empty_like(order), int((ends - begins).max())
    rank[order] = np.arange(len(order))
    begins, rows = begins[order], (2 * order).repeat(2)
    rows[1::2] += 1
    mean = np.concatenate([decoder.mean for decoder in decoders])[rows]
    prior = np.hstack([_gaussian_prior(decoder) for decoder in decoders]).take(rows, axis=1)
    residual = np.ascontiguousarray((combiner @ fit.residual).T).view(np.float32)

    evidence = np.hstack([decoder.evidence for decoder in decoders])
    overlap = max(_OVERLAP, span // fit.window.oversampling) * -(-len(order) // hypotheses[0].spreading.slots)
    block = max(_BLOCK, 4 * overlap)
    start, end = np.searchsorted(begins + span // 2, [stretch.start, stretch.stop]) if stretch else (0, len(order))
    for first in range(start, end, block):
        stop = min(first + block, end)
        low, high = max(first - overlap, 0), min(stop + overlap, len(order))
        signatures = np.zeros((2 * (high - low), span * len(combiner)), dtype=np.complex64)
        for path in paths:
            path.add_signatures(signatures, rank, begins, low)
        band, matched = _normal_equations(signatures.view(np.float32), begins[low:high], residual, fit.noise.weights)
        solved = _mmse(band, matched, mean[2 * low : 2 * high], np.ascontiguousarray(prior[:, 2 * low : 2 * high]))
        evidence[:, rows[2 * first : 2 * stop]] = solved[:, 2 * (first - low) : 2 * (stop - low)]
    for decoder, first, stop in zip(decoders, counts, counts[1:], strict=False):
        decoder.observe(evidence[:, 2 * first : 2 * stop].copy())


def equalise_decoded(fit: ChannelFit) -> None:
    """Renew the evidence of the decoders that have a message, each symbol with all the others cancelled."""
    decoded = [each for each in fit.hypotheses if each.decoder.message]
    certain = {each.decoder: MappedSymbols(None, each.decoder.alphabet, len(each.decoder.symbols)) for each in decoded}
    for decoder, stand_in in certain.items():
        stand_in.fix(decoder.symbols)
    hypotheses = [Hypothesis(each.transmitter, each.state, each.spreading, certain[each.decoder]) for each in decoded]
    if hypotheses:
        equalise(fit.with_noise(fit.noise, hypotheses=hypotheses))
    for decoder, stand_in in certain.items():
        decoder.evidence = stand_in.evidence


class _Path:
    """How one transmitter's slots reach the whitened beams, with the responses' negligible ends cut off."""

    def __init__(self, fit: ChannelFit, hypothesis: Hypothesis, taps: np.ndarray, first_symbol: int) -> None:
        window, state, self._spreading = fit.window, hypothesis.state, hypothesis.spreading
        assert self._spreading.symbol.max() < len(hypothesis.decoder.symbols)  # the kernels check no index
        self.symbol = np.where(self._spreading.symbol < 0, -1, self._spreading.symbol + first_symbol)
        self._rotor = state.rotor()
        assert state.taps is not None
        taps = np.ascontiguousarray(taps, dtype=np.complex64).reshape(len(taps), *state.taps.shape[1:])
        middle, spacing = (state.lags.start + state.lags.stop) / 2, state.knot_spacing
        peaks = state.peaks(window)
        cases, self._sides, self._beyond = _cases(peaks, middle, spacing, taps.shape[3])
        # (responses, transmit antennas, columns, beams)
        self._responses, low = _trimmed(_responses(taps, window.pulse, state.turn(window), cases))
        self.length = self._responses.shape[2]  # of a response, in columns
        self.columns = np.floor(peaks).astype(np.int64) + (state.lags.start - window.reach + low)  # where each begins

    def add_signatures(self, signatures: np.ndarray, rank: np.ndarray, begins: np.ndarray, first: int) -> None:
        """Add this path to the columns of A, for the symbols that arrive from number `first` on."""
        responses = self._responses.reshape(*self._responses.shape[:2], -1)
        terms = self.symbol, self._spreading.gain, self._spreading.conjugate
        slots = self._rotor, self.columns, self._sides, self._beyond
        _add_signatures(signatures, terms, slots, responses, self._responses.shape[3], rank, begins, int(first))


@brief_kernel
def _cases(peaks: np.ndarray, middle: float, spacing: int, knots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A slot's response lies between two that are computed: those of its own pulse delay at the knots on either side.

    Return these cases (n, [row of the pulse table, knot]), each slot's two (2, slots), and how far it lies from the
    first to the second.
    """
    numbers, count = np.zeros((FRACTIONS // _COARSE + 1, knots), np.int64), 0  # of the cases, from 1
    cases, sides = np.empty((min(numbers.size, 2 * len(peaks)), 2), np.int64), np.empty((2, len(peaks)), np.int64)
    beyond = np.empty(len(peaks), np.float32)
    for k in range(len(peaks)):
        fraction = int(np.rint((peaks[k] - np.floor(peaks[k])) * (FRACTIONS // _COARSE)))
        fraction, place = (
            min(max(fraction, 0), FRACTIONS // _COARSE),
            min(max((peaks[k] + middle) / spacing, 0.0), knots - 1.0),
        )
        beyond[k] = place - np.floor(place)
        for side in range(2):
            knot = min(max(int(np.ceil(place) if side else place), 0), knots - 1)
            if not numbers[fraction, knot]:
                cases[count, 0], cases[count, 1], count = fraction * _COARSE, knot, count + 1
                numbers[fraction, knot] = count
            sides[side, k] = numbers[fraction, knot] - 1
    return cases[:count], sides, beyond


@kernel
def _responses(taps: np.ndarray, pulse: np.ndarray, turn: float, cases: np.ndarray) -> np.ndarray:
    """Return (cases, transmit antennas, beams, columns): `taps` (beams, transmit antennas, lags, knots) with the
    pulse, which the CFO turns by `turn` per column."""
    (beams, antennas, lags, _), span = taps.shape, pulse.shape[1]
    columns = vector_rows.whole_vectors(span + lags - 1)
    responses = np.empty((len(cases), antennas, beams, columns), np.complex64)
    turned = np.zeros(lags + columns, np.complex64)
    for case in range(len(cases)):
        fraction, knot = cases[case, 0], cases[case, 1]
        if not case or fraction != cases[case - 1, 0]:
            for j in range(span):
                turned[lags + j] = pulse[fraction, j]
            vector_rows.spin(turned[lags:], -turn * (span // 2 - 1 + fraction / FRACTIONS), turn)
        for antenna in range(antennas):
            for beam in range(beams):
                for n in range(0, columns, LANES):
                    along = across = simd.splat(0j)
                    for lag in range(lags):
                        tap, x = taps[beam, antenna, lag, np.uint64(knot)], load(turned, lags + n - lag)
                        along, across = along + tap.real * x, across + tap.imag * x
                    simd.store(responses, (case, antenna, beam, n), along + 1j * across)
    return responses


@brief_kernel
def _trimmed(responses: np.ndarray) -> tuple[np.ndarray, int]:
    """Return `_responses` with the beams last and without their negligible ends, and the columns cut from the start."""
    count, antennas, beams, columns = responses.shape
    energy, total = np.zeros(columns), 0.0
    for case in range(count):
        for antenna in range(antennas):
            for beam in range(beams):
                for n in range(columns):
                    value = responses[case, antenna, beam, n]
                    energy[n] += (value.real**2 + value.imag**2) / (count * antennas)
    for n in range(columns):
        total += energy[n]
    negligible = min(max(_NEGLIGIBLE, 1e-4 * total), 0.01 * total)
    low, high, early, late = 0, columns, energy[0], energy[-1]
    while low < columns - 1 and early < negligible:
        low, early = low + 1, early + energy[low + 1]
    while high > low + 1 and late < negligible:
        high, late = high - 1, late + energy[high - 2]
    trimmed = np.empty((count, antennas, high - low, beams), np.complex64)
    for case in range(count):
        for antenna in range(antennas):
            for n in range(high - low):
                for beam in range(beams):
                    trimmed[case, antenna, n, beam] = responses[case, antenna, beam, np.uint64(low + n)]
    return trimmed, low


def _gaussian_prior(decoder: SoftSymbols) -> np.ndarray:
    """Return (mean and variance, 2n) of the Gaussian that, with the last evidence, gives the decoder's belief."""
    slope, precision = decoder.evidence
    low, high = _PRIOR_VARIANCES
    variance = 1 / np.minimum(np.maximum(1 / np.maximum(decoder.variance, low) - precision, 1 / high), 1 / low)
    prior = np.array([decoder.mean + variance * (precision * decoder.mean - slope), variance])
    if decoder.gaussian_prior is not None:
        prior += _DAMPING * (decoder.gaussian_prior - prior)
    decoder.gaussian_prior = prior
    return prior


@brief_kernel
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
    (symbol, gain, conjugate), (rotor, columns, sides, beyond) = terms, slots
    for term in range(len(symbol)):
        for k in range(symbol.shape[1]):
            row = rank[symbol[term, k]] - first
            if symbol[term, k] < 0 or not 0 <= row < len(signatures) // 2:
                continue
            at = (columns[k] - begins[row + first]) * beams
            of_real, of_imag = signatures[2 * row, at:], signatures[2 * row + 1, at:]
            for side in range(1 + (beyond[k] > 0)):
                turned = rotor[k] * (beyond[k] if side else np.float32(1) - beyond[k])
                for antenna in range(len(gain)):
                    response, factor = responses[sides[side, k], antenna], gain[antenna, term, k] * turned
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
    variance, evidence = solve_banded(band, matched), np.empty((2, len(mean)), np.float32)
    for i in range(len(mean)):
        precision = 1 / max(variance[i], 1e-12) - 1 / np.float64(prior[1, i])
        slope = (mean[i] + matched[i]) / max(variance[i], 1e-12) - prior[0, i] / np.float64(prior[1, i])
        evidence[0, i], evidence[1, i] = slope * (precision > 0), max(precision, 0)
    return evidence
