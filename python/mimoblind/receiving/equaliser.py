"""The soft MMSE equaliser of every single-carrier scheme, across antennas, transmitters and time.

The whitened samples are linear in b, the real and imaginary parts of the undecoded symbols: y = A b + noise.
In order of arrival, A^T A is banded, so the exact MMSE solution costs little. Each symbol's prior is the Gaussian
that expectation propagation (EP) puts in place of its constellation and the code.
"""

from itertools import accumulate, pairwise

import numpy as np

from ..phy import rows as vector_rows
from ..phy import simd
from ..phy.compiled import brief_kernel, empty, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, load, load_padded, store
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
    combiner, joined = whitened_span(fit.noise.whitener, np.concatenate(taps, axis=1))
    own_taps = [joined[:, first:stop] for first, stop in pairwise([0, *accumulate(each.shape[1] for each in taps)])]
    counts = [0, *accumulate(len(decoder.symbols) for decoder in decoders)]
    firsts = [counts[decoders.index(each.decoder)] for each in hypotheses]
    paths = [_Path(fit, each, own, first) for each, own, first in zip(hypotheses, own_taps, firsts, strict=True)]

    begins, ends = np.full(counts[-1], 1 << 40), np.full(counts[-1], -(1 << 40))  # the columns that a symbol reaches
    for path in paths:
        _extend_reach(path.symbol, path.columns, path.length, begins, ends)
    order = np.argsort(begins, kind="stable")
    rank, span = np.empty_like(order), int((ends - begins).max())
    rank[order] = np.arange(len(order))
    begins = begins.take(order)
    mean = np.concatenate([decoder.symbols for decoder in decoders]).take(order).view(np.float32)
    prior = np.concatenate([_gaussian_prior(decoder) for decoder in decoders], axis=1)
    prior = prior.view(np.complex64).take(order, axis=1).view(np.float32)  # I and Q move together
    residual, weights = (fit.residual.T @ combiner.T).view(np.float32), fit.noise.weights.repeat(2 * len(combiner))

    evidence = np.concatenate([decoder.evidence for decoder in decoders], axis=1)
    overlap = max(_OVERLAP, span // fit.window.oversampling) * -(-len(order) // hypotheses[0].spreading.slots)
    block = max(_BLOCK, 4 * overlap)
    start, end = np.searchsorted(begins + span // 2, [stretch.start, stretch.stop]) if stretch else (0, len(order))
    for first in range(start, end, block):
        stop = min(first + block, end)
        low, high = max(first - overlap, 0), min(stop + overlap, len(order))
        signatures = np.zeros((2 * (high - low), span * len(combiner) + LANES), dtype=np.complex64)
        for path in paths:
            path.add_signatures(signatures, rank, begins, low)
        beliefs = mean[2 * low : 2 * high], np.ascontiguousarray(prior[:, 2 * low : 2 * high])
        solved = _mmse(signatures.view(np.float32), begins[low:high], span, residual, weights, *beliefs)
        evidence.view(np.complex64)[:, order[first:stop]] = solved.view(np.complex64)[:, first - low : stop - low]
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
        symbol = self._spreading.symbol
        self.symbol = np.where(symbol < 0, -1, symbol + first_symbol) if first_symbol else symbol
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
    numbers, count = zeros((FRACTIONS // _COARSE + 1, knots), np.int64), 0  # of the cases, from 1
    cases, sides = empty((min(numbers.size, 2 * len(peaks)), 2), np.int64), empty((2, len(peaks)), np.int64)
    beyond = empty(len(peaks), np.float32)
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
    responses = empty((len(cases), antennas, beams, columns), np.complex64)
    turned = zeros(lags + columns, np.complex64)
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
    energy, total = zeros(columns), 0.0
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
    trimmed = empty((count, antennas, high - low, beams), np.complex64)
    for case in range(count):
        for antenna in range(antennas):
            for n in range(high - low):
                for beam in range(beams):
                    trimmed[case, antenna, n, beam] = responses[case, antenna, beam, np.uint64(low + n)]
    return trimmed, low


def _gaussian_prior(decoder: SoftSymbols) -> np.ndarray:
    """Return (mean and variance, 2n) of the Gaussian that, with the last evidence, gives the decoder's belief."""
    last = np.empty((2, 0), np.float32) if decoder.gaussian_prior is None else decoder.gaussian_prior
    evidence, mean, variance = map(np.ascontiguousarray, (decoder.evidence, decoder.mean, decoder.variance))
    decoder.gaussian_prior = prior = _divided(evidence, mean, variance, last)
    return prior


@brief_kernel
def _divided(evidence: np.ndarray, mean: np.ndarray, variance: np.ndarray, last: np.ndarray) -> np.ndarray:
    prior, (low, high), kept = empty((2, len(mean)), np.float32), _PRIOR_VARIANCES, _DAMPING * (last.size > 0)
    for n in range(0, len(mean), LANES):
        slope, precision, own = load_padded(evidence, (0, n)), load_padded(evidence, (1, n)), load_padded(mean, n)
        rest = 1 / simd.maximum(load_padded(variance, n), low) - precision
        spread = 1 / simd.minimum(simd.maximum(rest, 1 / high), 1 / low)
        for part, value in enumerate((own + spread * (precision * own - slope), spread)):
            simd.store_within(prior, (part, n), value + kept * (load_padded(last, (part, n)) - value))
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
            at, crossing = (columns[k] - begins[row + first]) * beams, -1j if conjugate[term, k] else 1j
            for j in range(0, responses.shape[2], LANES):
                sent = simd.splat(0j)
                for antenna in range(len(gain)):
                    early, late = (
                        load_padded(responses, (sides[0, k], antenna, j)),
                        load_padded(responses, (sides[1, k], antenna, j)),
                    )
                    sent += (early + (late - early) * beyond[k]) * (gain[antenna, term, k] * rotor[k])
                store(signatures, (2 * row, at + j), load(signatures, (2 * row, at + j)) + sent)
                store(signatures, (2 * row + 1, at + j), load(signatures, (2 * row + 1, at + j)) + sent * crossing)


@kernel
def _mmse(
    signatures: np.ndarray,
    begins: np.ndarray,
    span: int,
    residual: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    prior: np.ndarray,
) -> np.ndarray:
    """Return the evidence on each unknown: its MMSE estimate with its own prior taken back out.

    Rows 2s and 2s + 1 of `signatures` are columns of A, as real values, for `span` of the window's columns from
    begins[s] on. `residual` (columns, real values) is what `mean` leaves, and `weights` has one for each of its values.
    """
    most, later = 1, 0  # symbols that one overlaps, itself included
    for s in range(len(begins)):
        while later < len(begins) and begins[later] < begins[s] + span:
            later += 1
        most = max(most, later - s)
    columns = vector_rows.whole_vectors(2 * most) + LANES
    band, step = zeros((len(mean) + columns, columns), np.float32), zeros(len(mean) + columns, np.float32)
    weighted = zeros((2, signatures.shape[1]), np.float32)
    _normal_equations(signatures, begins, span, residual.ravel(), residual.shape[1], weights, weighted, band, step)
    for i in range(len(mean)):
        band[i, 0] += 1 / prior[1, i]
        step[i] += (prior[0, i] - mean[i]) / prior[1, i]
    variance, evidence = solve_banded(band, step), empty((2, len(mean)), np.float32)
    for i in range(len(mean)):
        total, given = 1 / (np.float64(variance[i]) + 1e-12), np.float64(np.float32(1 / prior[1, i]))
        slope = (np.float64(mean[i]) + step[i]) * total - prior[0, i] * given
        is_heard = total > given * (1 + 1e-6)  # by more than rounding
        evidence[0, i], evidence[1, i] = slope * is_heard, (total - given) * is_heard
    return evidence


@leaf_kernel
def _normal_equations(
    signatures: np.ndarray,
    begins: np.ndarray,
    span: int,
    residual: np.ndarray,
    width: int,
    weights: np.ndarray,
    weighted: np.ndarray,
    band: np.ndarray,
    matched: np.ndarray,
) -> None:
    """Set `band` to 2 A^T W A, and `matched` to 2 A^T W `residual`, which has `width` values per column."""
    length = span * width
    for s in range(len(begins)):
        first, real, imag = begins[s] * width, simd.splat(0), simd.splat(0)
        for n in range(0, length, LANES):
            weight, heard = 2 * load_padded(weights, first + n), load_padded(residual, first + n)
            one, other = load(signatures, (2 * s, n)) * weight, load(signatures, (2 * s + 1, n)) * weight
            store(weighted, (0, n), one)
            store(weighted, (1, n), other)
            real, imag = real + one * heard, imag + other * heard
        matched[2 * s], matched[2 * s + 1] = simd.total(real), simd.total(imag)
        for later in range(s, len(begins)):
            at = begins[np.uint64(later)] * width - first
            if at >= length:
                break
            a = b = c = d = simd.splat(0)
            for n in range(0, length - at, LANES):
                one, other = load(weighted, (0, at + n)), load(weighted, (1, at + n))
                x, y = load(signatures, (2 * later, n)), load(signatures, (2 * later + 1, n))
                a, b, c, d = a + one * x, b + one * y, c + other * x, d + other * y
            of_real, of_imag = simd.total(simd.from_parts(a, b)), simd.total(simd.from_parts(c, d))
            row, apart = np.uint64(2 * s), 2 * (later - s)
            band[row, np.uint64(apart)], band[row, np.uint64(apart + 1)] = of_real.real, of_real.imag
            band[row + np.uint64(1), np.uint64(max(apart - 1, 0))] = (
                of_imag.real
            )  # on the diagonal, the next replaces it
            band[row + np.uint64(1), np.uint64(apart)] = of_imag.imag
