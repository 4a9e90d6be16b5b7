"""The taps of every transmitter, by weighted least squares.

A transmitter without a Scattering has one unknown per antenna and lag. One with a Scattering has one per antenna,
delay mode and time mode, and its prior makes the solution the linear MMSE estimate.
"""

from collections.abc import Sequence

import numpy as np

from ..phy.arrays import excerpt
from ..phy.compiled import kernel
from .hypothesis import Hypothesis, in_blocks, through_moving_taps
from .scattering import pulse_overlap
from .window import Window

_RIDGE = 1e-4  # for taps closer than the band can tell apart
_FAINT = 0.1  # SNR, over the whole window, below which an unknown is left out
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
    firsts = np.cumsum([0, *(len(part.rows) for part in parts)])
    for part, first in zip(parts, firsts, strict=False):
        part.add_variance(grams[:, first:, first:], weights)

    row = np.concatenate([*(part.row + first for part, first in zip(parts, firsts, strict=False)), firsts[-1:]])
    course = np.hstack([*(part.course for part in parts), np.ones((blocks + 1, 1))])
    prior = np.concatenate([*(part.prior for part in parts), [0.0]])
    gram, projections = _joined(grams, matched, row, (course[:-1] + course[1:]) / 2)
    energy = gram.diagonal().real.copy()
    is_close = window.reach and any(len(each.state.lags) > 1 and not each.state.scattering for each in hypotheses)
    gram[np.diag_indices(len(gram))] += np.where(prior, 1e-6, _RIDGE if is_close else 1e-6) * energy + prior + 1e-6
    solution = np.linalg.solve(gram.T, projections.T).T

    gains: np.ndarray = np.zeros((len(rows), len(solution), blocks + 1 if moving else 1), dtype=np.complex64)
    starts = np.flatnonzero(np.diff(row, prepend=-1))
    gains[row[starts]] = np.add.reduceat(solution.T[:, :, None] * course.T[:, None, : gains.shape[2]], starts)
    gains = gains.swapaxes(0, 1)
    for part, first in zip(parts, firsts, strict=False):
        part.set_taps(gains[:, first : first + len(part.rows)])
    expected = through_moving_taps(gains, rows) if moving else np.ascontiguousarray(gains[..., 0]) @ rows
    return expected[:, : len(weights)], float(np.sum((energy / (energy + 1))[prior > 0]))


def slot_sums(
    window: Window, hypothesis: Hypothesis, powers: np.ndarray, weights: np.ndarray, blocks: int, spacing: int
) -> np.ndarray:
    """Return the weighted sum (transmit antennas, blocks) of `powers` (transmit antennas, slots) in each block."""
    state = hypothesis.state
    columns = (state.peaks(window) + (state.lags.start + state.lags.stop) / 2).astype(int)
    heard = weights.take(columns, mode="clip") * ((columns >= 0) & (columns < len(weights))) * state.amplitude**2
    if blocks == 1:
        return (powers @ heard)[:, None]
    block = np.clip(columns // spacing, 0, blocks - 1)
    return np.array([np.bincount(block, own * heard, blocks) for own in powers])


class _Unknowns:
    """One transmitter's. Unknown u scales rows[row[u]] by course[:, u], which is given at the blocks' edges."""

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
            self.row, self.course = np.arange(len(self.rows)), np.ones((blocks + 1, len(self.rows)))
            self.prior = np.zeros(len(self.rows))  # the inverse of each unknown's variance
            return
        shapes, energies = state.scattering.delay_modes(self._overlap)
        courses = state.scattering.time_modes(blocks, spacing)
        snr = np.outer(energies, np.mean(courses**2, axis=0)) * (len(window.weights) / window.oversampling / antennas)
        ranked = np.sort(snr, axis=None)[::-1][: _MOST_UNKNOWNS // (2 * antennas)]
        delay, time = np.nonzero(snr >= min(max(_FAINT, ranked[-1]), ranked[0]))
        used, delay = np.unique(delay, return_inverse=True)
        self._overlap = np.diag(energies[used])
        self._modes = (shapes[:, used] * np.exp(1j * state.turn(window) * np.arange(lags))[:, None]).astype(
            np.complex64
        )
        self.rows = (self._modes.T @ self.rows.reshape(antennas, lags, -1)).reshape(antennas * len(used), -1)
        self.row = (np.arange(antennas)[:, None] * len(used) + delay).ravel()
        self.course, self.prior = np.tile(courses[:, time], antennas), np.ones(len(self.row))

    def add_variance(self, grams: np.ndarray, weights: np.ndarray) -> None:
        """Uncertain symbols add to the rows' energy, but not to their correlations with the samples."""
        each, size = self._hypothesis, len(self._overlap)
        if each.decoder.message is None:
            variance = each.spreading.variance(each.decoder.doubts)
            for antenna, sums in enumerate(slot_sums(self._window, each, variance, weights, len(grams), self._spacing)):
                own = slice(antenna * size, (antenna + 1) * size)
                grams[:, own, own] += sums[:, None, None] * self._overlap

    def set_taps(self, gains: np.ndarray) -> None:
        """Take the rows' gains (receive antennas, rows, knots)."""
        state = self._hypothesis.state
        gains = gains if state.scattering and state.scattering.doppler else gains[..., :1]
        gains = gains.reshape(len(gains), len(self._hypothesis.spreading.known), -1, gains.shape[2])
        state.taps = np.ascontiguousarray(gains) if self._modes is None else self._modes @ gains
        state.knot_spacing = self._spacing


def _block_products(
    window: Window, rows: np.ndarray, weights: np.ndarray, blocks: int, hypotheses: Sequence[Hypothesis]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted products in each block: (blocks, rows, rows) and (blocks, antennas, rows)."""
    if blocks == 1 and rows.shape[1] == len(weights):
        adjoint = (rows.conj() if weights.min() == 1 else rows.conj() * weights).T
        is_plain = weights.min() == 1 and not any(each.state.scattering for each in hypotheses)
        gram = _gram_of_lags(rows, adjoint, hypotheses) if is_plain else (rows @ adjoint).astype(complex)
        return gram[None], (window.samples @ adjoint)[None]
    samples, weights = excerpt(window.samples, 0, rows.shape[1]), excerpt(weights[None], 0, rows.shape[1])
    adjoint = in_blocks(rows.conj() * weights, blocks).swapaxes(1, 2)
    return in_blocks(rows, blocks) @ adjoint, in_blocks(samples, blocks) @ adjoint


def _joined(
    grams: np.ndarray, matched: np.ndarray, row: np.ndarray, course: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations of the unknowns, whose `course` (blocks, unknowns) counts as level in a block."""
    if len(grams) == 1:
        return grams[0].astype(complex), matched[0].astype(complex)
    by_row = np.ascontiguousarray(grams.transpose(1, 2, 0), dtype=np.complex64)
    gram = _sum_over_blocks(by_row, row, np.ascontiguousarray(course.T))
    return gram, np.einsum("bmu,bu->mu", matched[:, :, row], course)


@kernel
def _sum_over_blocks(grams: np.ndarray, row: np.ndarray, course: np.ndarray) -> np.ndarray:
    gram = np.empty((len(row), len(row)), np.complex128)
    for u in range(len(row)):
        for v in range(u + 1):
            products, real, imag = grams[row[u], row[v]], 0.0, 0.0
            for block in range(len(products)):
                both = course[u, block] * course[v, block]
                real += both * products[block].real
                imag += both * products[block].imag
            gram[u, v], gram[v, u] = complex(real, imag), complex(real, -imag)
    return gram


def _gram_of_lags(rows: np.ndarray, adjoint: np.ndarray, hypotheses: Sequence[Hypothesis]) -> np.ndarray:
    """Return rows @ adjoint under equal weights, where each antenna's first lag gives the rows of the later ones."""
    lags = [len(each.state.lags) for each in hypotheses for _ in each.spreading.known] + [1]
    delayed = np.ones(len(rows), dtype=bool)
    delayed[np.cumsum(lags) - lags] = False
    gram = np.empty((len(rows),) * 2, dtype=complex)
    gram[~delayed] = rows[~delayed] @ adjoint
    _fill_delayed_rows(gram, delayed, rows)
    return gram


@kernel
def _fill_delayed_rows(gram: np.ndarray, delayed: np.ndarray, rows: np.ndarray) -> None:
    """A `delayed` row is the one before it, a column later. So a product of two such changes only at its ends."""
    for i in range(len(gram)):
        for j in range(len(gram) if delayed[i] else 0):
            if delayed[j]:
                ends = rows[i, 0] * rows[j, 0].conjugate() - rows[i - 1, -1] * rows[j - 1, -1].conjugate()
                gram[i, j] = gram[i - 1, j - 1] + ends
            else:
                gram[i, j] = gram[j, i].conjugate()
