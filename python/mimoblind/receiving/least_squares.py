"""The taps of every transmitter, by weighted least squares.

A transmitter without a Scattering has one unknown per antenna and lag. One with a Scattering has one per antenna,
delay mode and time mode, and its prior makes the solution the linear MMSE estimate.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ..phy.algebra import solve_positive
from ..phy.compiled import brief_kernel, empty, kernel, zeros
from .delayed_rows import add_rows, block_products, line_length, row_starts
from .front_end.band import ranked
from .hypothesis import Hypothesis
from .scattering import pulse_overlap
from .window import Window

_RIDGE = 1e-4  # for taps closer than the band can tell apart
_FAINT = 0.1  # SNR, over the whole window, below which an unknown is left out
_MOST_UNKNOWNS = 768  # per receive antenna; the faintest go first

# Unknown u scales row number row[u] by course[u], which is given at the blocks' edges. prior[u] is the inverse of its
# variance, or 0.
Unknowns = tuple[np.ndarray, np.ndarray, np.ndarray]


def solve_taps(window: Window, hypotheses: Sequence[Hypothesis], weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Set the taps. Return what they and DC leave of the samples (antennas, columns), and ChannelFit.freedom."""
    scatterings = [each.state.scattering for each in hypotheses if each.state.scattering]
    moving = any(scattering.doppler for scattering in scatterings)
    blocks, spacing = window.blocks() if moving else (1, len(weights))
    parts = [_Transmitter(window, each, blocks, spacing) for each in hypotheses]
    shapes = (*[part.shape for part in parts], (1, 1))
    lines = np.empty(
        (sum([n for n, _ in shapes]), line_length(len(weights), max([n for _, n in shapes]))), np.complex64
    )
    lines[-1], line = bool(window.reach), 0  # the array functions' models have no DC
    for part in parts:
        part.set_lines(lines[line : (line := line + part.shape[0])])
    rows, residual = (lines.ravel(), row_starts(shapes, lines.shape[1])), window.samples.copy()
    products = block_products(residual, *rows, np.ascontiguousarray(weights), blocks, spacing)
    firsts = [0, *accumulate([count * lags for count, lags in shapes])]
    for part, first in zip(parts, firsts, strict=False):
        part.add_variance(products, first, weights)

    row, course, prior = _plain_unknowns(firsts[-1], blocks)
    if scatterings:
        own_rows, courses, priors = zip(*[part.unknowns for part in parts], _plain_unknowns(1, blocks), strict=True)
        row = np.concatenate([own + first for own, first in zip(own_rows, firsts, strict=False)])
        course, prior = np.concatenate(courses), np.concatenate(priors)
    ridge = _RIDGE if window.reach and firsts[-1] > len(lines) else 1e-6
    gram, projections, freedom = _normal_equations(products, row, course, prior, ridge)
    solution = np.ascontiguousarray(solve_positive(gram, projections))
    gains = _gains(solution, row, course, firsts[-1], blocks + 1 if moving else 1)
    for part, first, stop in zip(parts, firsts, firsts[1:], strict=False):
        part.set_taps(gains[:, first:stop])
    add_rows(residual, -gains, *rows, spacing)
    return residual, freedom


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
    sums = zeros((len(powers), blocks))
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


@lru_cache(maxsize=64)
def _plain_unknowns(rows: int, blocks: int) -> Unknowns:
    return np.arange(rows), np.ones((rows, blocks + 1)), np.zeros(rows)


class _Transmitter:
    """Its share of the rows: `shape` gives their lines, and the lags of each."""

    def __init__(self, window: Window, hypothesis: Hypothesis, blocks: int, spacing: int) -> None:
        self._window, self._hypothesis, self._spacing = window, hypothesis, spacing
        state, antennas = hypothesis.state, len(hypothesis.spreading.known)
        lags = len(state.lags)
        self._overlap, self._modes = pulse_overlap(window, lags), None
        if state.scattering is None:
            self.shape, self.unknowns = (antennas, lags), _plain_unknowns(antennas * lags, blocks)
            return
        shapes, energies = state.scattering.delay_modes(self._overlap)
        courses = state.scattering.time_modes(blocks, spacing)
        symbols = len(window.weights) / window.oversampling / antennas
        faintest, row, course = _strong_modes(energies, courses, symbols, antennas)
        self._overlap, self.unknowns = np.diag(energies[faintest:]), (row, course, np.ones(len(row)))
        turns = np.exp(1j * state.turn(window) * np.arange(lags))
        self._modes = np.ascontiguousarray(shapes.T[faintest:] * turns, dtype=np.complex64)  # (modes, lags)
        self.shape = antennas * len(self._modes), 1

    def set_lines(self, lines: np.ndarray) -> None:
        hypothesis, lags = self._hypothesis, self._hypothesis.state.lags
        if self._modes is None:
            hypothesis.shape(self._window, lags.stop - 1, lines)
            return
        values, starts = hypothesis.delayed(self._window, lags, lines.shape[1])
        lines.fill(0)
        for own, own_starts in zip(
            lines.reshape(-1, len(self._modes), lines.shape[1]), starts.reshape(-1, len(lags)), strict=True
        ):
            add_rows(own, self._modes.reshape(len(own), -1, 1), values, own_starts, 1)

    def add_variance(self, grams: np.ndarray, first: int, weights: np.ndarray) -> None:
        """Uncertain symbols add to the energy of the rows, which begin at `first`, but not to their correlations with
        the samples."""
        each = self._hypothesis
        if each.decoder.message is None:
            variance = each.spreading.variance(each.decoder.doubts)
            sums = slot_sums(self._window, each, variance, weights, grams.shape[2], self._spacing)
            _add_overlaps(grams, first, self._overlap, sums)

    def set_taps(self, gains: np.ndarray) -> None:
        """Take the rows' gains (receive antennas, rows, knots)."""
        state = self._hypothesis.state
        gains = gains if state.scattering and state.scattering.doppler else gains[..., :1]
        gains = gains.reshape(len(gains), len(self._hypothesis.spreading.known), -1, gains.shape[2])
        state.taps = np.ascontiguousarray(gains) if self._modes is None else self._modes.T @ gains
        state.knot_spacing = self._spacing


@brief_kernel
def _add_overlaps(grams: np.ndarray, first: int, overlap: np.ndarray, energies: np.ndarray) -> None:
    """Add `overlap` times `energies` (antennas, blocks) for each antenna's rows, which begin at `first`."""
    for antenna in range(len(energies)):
        own = first + antenna * len(overlap)
        for i in range(len(overlap)):
            for j in range(len(overlap)):
                for block in range(energies.shape[1] if overlap[i, j] else 0):
                    grams[own + i, own + j, block] += overlap[i, j] * energies[antenna, block]


@brief_kernel
def _strong_modes(
    energies: np.ndarray, courses: np.ndarray, symbols: float, antennas: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """Choose the pairs of a delay mode, whose `energies` rise, and a time mode that are worth fitting.

    Return the faintest delay mode in any, and the Unknowns' row and course.
    """
    (edges, times), snr = courses.shape, zeros(len(energies) * courses.shape[1])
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
    row, course, unknown = empty(antennas * count, np.int64), empty((antennas * count, edges)), 0
    for antenna in range(antennas):
        for pair in range(len(snr)):
            if snr[pair] >= least:
                row[unknown] = antenna * (len(energies) - faintest) + pair // times - faintest
                for edge in range(edges):
                    course[unknown, edge] = courses[edge, pair % times]
                unknown += 1
    return faintest, row, course


@kernel
def _normal_equations(
    products: np.ndarray, row: np.ndarray, course: np.ndarray, prior: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the unknowns' matrix, its right-hand sides (unknowns, antennas), and ChannelFit.freedom.

    `products` are those of `block_products`. A course counts as level within a block.
    Unknowns without a `prior` get the `ridge`.
    """
    count, blocks, freedom = len(row), products.shape[2], 0.0
    grams, matched = products[: products.shape[1]], products[products.shape[1] :]
    gram, projections = empty((count, count), np.complex128), zeros((count, len(matched)), np.complex128)
    level = empty((count, blocks))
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
    gains = zeros((solution.shape[1], rows, knots), np.complex64)
    for u in range(len(row)):
        for m in range(len(gains)):
            for knot in range(knots):
                gains[m, row[u], knot] += solution[u, m] * course[u, knot]
    return gains
