"""The taps of every transmitter, by weighted least squares.

A transmitter without a Scattering has one unknown per antenna and lag. One with a Scattering has one per antenna,
delay mode and time mode, and its prior makes the solution the linear MMSE estimate.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel, kernel, leaf_kernel
from ..phy.rows import inner_product, whole_vectors
from ..phy.simd import LANES, load_padded
from .front_end.band import ranked
from .hypothesis import Hypothesis, through_moving_taps
from .scattering import pulse_overlap
from .window import Window

_RIDGE = 1e-4  # for taps closer than the band can tell apart
_FAINT = 0.1  # SNR, over the whole window, below which an unknown is left out
_FEW_PRODUCTS = 100  # of rows with rows and antennas, below which BLAS is the slower way
_STRETCH = 256  # columns multiplied at a time, in single precision
_MOST_UNKNOWNS = 768  # per receive antenna; the faintest go first


def solve_taps(window: Window, hypotheses: Sequence[Hypothesis], weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Set the taps. Return what they explain (antennas, columns), DC included, and ChannelFit.freedom."""
    moving = any(each.state.scattering and each.state.scattering.doppler for each in hypotheses)
    blocks, spacing = window.blocks() if moving else (1, len(weights))
    parts = [_Unknowns(window, each, blocks, spacing) for each in hypotheses]
    # The array functions' models have no DC.
    dc = np.full((1, blocks * spacing), bool(window.reach), dtype=np.complex64)
    rows = np.concatenate([*(part.rows for part in parts), dc])
    grams, matched = _block_products(window, rows, weights, blocks, hypotheses)
    firsts = [0, *accumulate(len(part.rows) for part in parts)]
    for part, first in zip(parts, firsts, strict=False):
        part.add_variance(grams, first, weights)

    row = np.concatenate([*(part.row + first for part, first in zip(parts, firsts, strict=False)), firsts[-1:]])
    course = np.concatenate([*(part.course for part in parts), np.ones((1, blocks + 1))])
    prior = np.concatenate([*(part.prior for part in parts), [0.0]])
    is_close = window.reach and any(len(each.state.lags) > 1 and not each.state.scattering for each in hypotheses)
    gram, projections, freedom = _normal_equations(grams, matched, row, course, prior, _RIDGE if is_close else 1e-6)
    solution = np.ascontiguousarray(np.linalg.solve(gram, projections))
    gains = _gains(solution, row, course, len(rows), blocks + 1 if moving else 1)
    for part, first in zip(parts, firsts, strict=False):
        part.set_taps(gains[:, first : first + len(part.rows)])
    return through_moving_taps(gains, rows, len(weights)) if moving else gains[..., 0] @ rows, freedom


def slot_sums(
    window: Window, hypothesis: Hypothesis, powers: np.ndarray, weights: np.ndarray, blocks: int, spacing: int
) -> np.ndarray:
    """Return the weighted sum (transmit antennas, blocks) of `powers` (transmit antennas, slots) in each block."""
    state = hypothesis.state
    first, step = (
        float(state.start + (state.lags.start + state.lags.stop) / 2),
        float(window.oversampling + state.drift),
    )
    return _slot_sums(powers, state.amplitude, first, step, weights, blocks, spacing)


@brief_kernel
def _slot_sums(
    powers: np.ndarray, amplitude: np.ndarray, first: float, step: float, weights: np.ndarray, blocks: int, spacing: int
) -> np.ndarray:
    sums = np.zeros((len(powers), blocks))
    for row in range(len(powers)):
        block, total = 0, 0.0
        for k in range(powers.shape[1]):
            column = int(first + k * step)
            if 0 <= column < len(weights):
                while column >= (block + 1) * spacing and block < blocks - 1:
                    block, total = block + 1, 0.0
                level = amplitude[np.uint64(min(k, len(amplitude) - 1))]
                sums[row, block] = total = total + powers[row, k] * weights[np.uint64(column)] * level * level
    return sums


class _Unknowns:
    """One transmitter's. Unknown u scales rows[row[u]] by course[u], which is given at the blocks' edges."""

    def __init__(self, window: Window, hypothesis: Hypothesis, blocks: int, spacing: int) -> None:
        self._window, self._hypothesis, self._spacing = window, hypothesis, spacing
        state, antennas = hypothesis.state, len(hypothesis.spreading.known)
        lags = len(state.lags)
        self.rows = hypothesis.waveforms(window, columns=blocks * spacing)
        self._overlap, self._modes = pulse_overlap(window, lags), None
        self.row: np.ndarray
        self.course: np.ndarray
        self.prior: np.ndarray
        if state.scattering is None:
            self.row, self.course = np.arange(len(self.rows)), np.ones((len(self.rows), blocks + 1))
            self.prior = np.zeros(len(self.rows))  # the inverse of each unknown's variance
            return
        shapes, energies = state.scattering.delay_modes(self._overlap)
        courses = np.ascontiguousarray(state.scattering.time_modes(blocks, spacing))
        symbols = len(window.weights) / window.oversampling / antennas
        faintest, self.row, self.course = _strong_modes(energies, courses, symbols, antennas)
        self._overlap, self.prior = np.diag(energies[faintest:]), np.ones(len(self.row))
        turns = np.exp(1j * state.turn(window) * np.arange(lags))
        self._modes = (shapes[:, faintest:] * turns[:, None]).astype(np.complex64)
        self.rows = (self._modes.T @ self.rows.reshape(antennas, lags, -1)).reshape(-1, self.rows.shape[1])

    def add_variance(self, grams: np.ndarray, first: int, weights: np.ndarray) -> None:
        """Uncertain symbols add to the energy of the rows, which begin at `first`, but not to their correlations with
        the samples."""
        each, size = self._hypothesis, len(self._overlap)
        if each.decoder.message is None:
            variance = each.spreading.variance(each.decoder.doubts)
            sums = slot_sums(self._window, each, variance, weights, grams.shape[2], self._spacing)
            for antenna in range(len(sums)):
                own = slice(first + antenna * size, first + (antenna + 1) * size)
                grams[own, own] += self._overlap[:, :, None] * sums[antenna]

    def set_taps(self, gains: np.ndarray) -> None:
        """Take the rows' gains (receive antennas, rows, knots)."""
        state = self._hypothesis.state
        gains = gains if state.scattering and state.scattering.doppler else gains[..., :1]
        gains = gains.reshape(len(gains), len(self._hypothesis.spreading.known), -1, gains.shape[2])
        state.taps = np.ascontiguousarray(gains) if self._modes is None else self._modes @ gains
        state.knot_spacing = self._spacing


@brief_kernel
def _strong_modes(
    energies: np.ndarray, courses: np.ndarray, symbols: float, antennas: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """Choose the pairs of a delay mode, whose `energies` rise, and a time mode that are worth fitting.

    Return the faintest delay mode in any, and _Unknowns.row and .course.
    """
    (edges, times), snr = courses.shape, np.zeros(len(energies) * courses.shape[1])
    for time in range(times):
        power = 0.0
        for edge in range(edges):
            power += courses[edge, time] ** 2 * symbols / edges
        for delay in range(len(energies)):
            snr[delay * times + time] = energies[delay] * power
    least = min(max(_FAINT, ranked(snr, min(_MOST_UNKNOWNS // (2 * antennas), len(snr)) - 1)), ranked(snr, times * 0))
    faintest, count = len(energies), 0
    for pair in range(len(snr)):
        if snr[pair] >= least:
            faintest, count = min(faintest, pair // times), count + 1
    row, course, unknown = np.empty(antennas * count, np.int64), np.empty((antennas * count, edges)), 0
    for antenna in range(antennas):
        for pair in range(len(snr)):
            if snr[pair] >= least:
                row[unknown] = antenna * (len(energies) - faintest) + pair // times - faintest
                for edge in range(edges):
                    course[unknown, edge] = courses[edge, pair % times]
                unknown += 1
    return faintest, row, course


def _block_products(
    window: Window, rows: np.ndarray, weights: np.ndarray, blocks: int, hypotheses: Sequence[Hypothesis]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted products in each block: (rows, rows, blocks) and (antennas, rows, blocks), complex128."""
    if blocks > 1 or rows.shape[1] != len(weights) or len(rows) * (len(rows) + len(window.samples)) < _FEW_PRODUCTS:
        return _products_by_block(np.ascontiguousarray(window.samples), rows, np.ascontiguousarray(weights), blocks)
    is_level = weights.min() == 1
    adjoint = (rows.conj() if is_level else rows.conj() * weights).T
    is_plain = is_level and not any(each.state.scattering for each in hypotheses)
    gram = _gram_of_lags(rows, adjoint, hypotheses) if is_plain else (rows @ adjoint).astype(complex)
    return gram[..., None], (window.samples @ adjoint).astype(complex)[..., None]


@kernel
def _products_by_block(
    samples: np.ndarray, rows: np.ndarray, weights: np.ndarray, blocks: int
) -> tuple[np.ndarray, np.ndarray]:
    count, spacing = len(rows), rows.shape[1] // blocks
    grams = np.zeros((count, count, blocks), np.complex128)
    matched = np.zeros((len(samples), count, blocks), np.complex128)
    scaled = np.empty((count + len(samples), min(whole_vectors(spacing), _STRETCH)), np.complex64)
    for block in range(blocks):
        for first in range(block * spacing, (block + 1) * spacing, _STRETCH):
            width = whole_vectors(min((block + 1) * spacing - first, _STRETCH))
            for n in range(0, width, LANES):
                root = simd.square_root(load_padded(weights, first + n))
                for i in range(count):
                    simd.store(scaled, (i, n), load_padded(rows, (i, first + n)) * root)
                for m in range(len(samples)):
                    simd.store(scaled, (count + m, n), load_padded(samples, (m, first + n)) * root)
            _add_products(scaled, width, grams, matched, block)
    return grams, matched


@leaf_kernel
def _add_products(scaled: np.ndarray, width: int, grams: np.ndarray, matched: np.ndarray, block: int) -> None:
    """Add the products of the first columns of `scaled`, which holds the rows and then the antennas."""
    for j in range(len(grams)):
        for i in range(j, len(scaled)):
            product = inner_product(scaled[i, :width], scaled[j])
            if i >= len(grams):
                matched[i - len(grams), j, block] += product
            else:
                grams[i, j, block] += product
                grams[j, i, block] = grams[i, j, block].conjugate()


@kernel
def _normal_equations(
    grams: np.ndarray, matched: np.ndarray, row: np.ndarray, course: np.ndarray, prior: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the unknowns' matrix, its right-hand sides (unknowns, antennas), and ChannelFit.freedom.

    A course counts as level within a block. Unknowns without a `prior` get the `ridge`.
    """
    count, blocks, freedom = len(row), grams.shape[2], 0.0
    gram, projections = np.empty((count, count), np.complex128), np.zeros((count, len(matched)), np.complex128)
    level = np.empty((count, blocks))
    for u in range(count):
        for block in range(blocks):
            level[u, block] = (course[u, block] + course[u, block + 1]) / 2 if blocks > 1 else 1.0
            for m in range(len(matched)):
                projections[u, m] += matched[m, row[u], block] * level[u, block]
        for v in range(u + 1):
            one, other, real, imag = np.uint64(row[u]), np.uint64(row[v]), 0.0, 0.0
            for block in range(blocks):
                both = level[u, block] * level[v, block]
                real += both * grams[one, other, block].real
                imag += both * grams[one, other, block].imag
            gram[v, u], gram[u, v] = complex(real, imag), complex(real, -imag)
        energy = gram[u, u].real
        gram[u, u] = energy * (1 + (1e-6 if prior[u] else ridge)) + prior[u] + 1e-6
        freedom += energy / (energy + 1) * (prior[u] > 0)
    return gram, projections, freedom


@brief_kernel
def _gains(solution: np.ndarray, row: np.ndarray, course: np.ndarray, rows: int, knots: int) -> np.ndarray:
    """Return the gain of each row, (antennas, rows, knots), from the `solution` (unknowns, antennas)."""
    gains = np.zeros((solution.shape[1], rows, knots), np.complex64)
    for u in range(len(row)):
        for m in range(len(gains)):
            for knot in range(knots):
                gains[m, row[u], knot] += solution[u, m] * course[u, knot]
    return gains


def _gram_of_lags(rows: np.ndarray, adjoint: np.ndarray, hypotheses: Sequence[Hypothesis]) -> np.ndarray:
    """Return rows @ adjoint under equal weights, where each antenna's first lag gives the rows of the later ones."""
    lags = [len(each.state.lags) for each in hypotheses for _ in each.spreading.known] + [1]
    delayed = np.ones(len(rows), dtype=bool)
    delayed[np.cumsum(lags) - lags] = False
    gram = np.empty((len(rows),) * 2, dtype=complex)
    gram[~delayed] = rows[~delayed] @ adjoint
    _fill_delayed_rows(gram, delayed, rows)
    return gram


@brief_kernel
def _fill_delayed_rows(gram: np.ndarray, delayed: np.ndarray, rows: np.ndarray) -> None:
    """A `delayed` row is the one before it, a column later. So a product of two such changes only at its ends."""
    for i in range(len(gram)):
        for j in range(len(gram) if delayed[i] else 0):
            if delayed[j]:
                ends = rows[i, 0] * rows[j, 0].conjugate() - rows[i - 1, -1] * rows[j - 1, -1].conjugate()
                gram[i, j] = gram[i - 1, j - 1] + ends
            else:
                gram[i, j] = gram[j, i].conjugate()
