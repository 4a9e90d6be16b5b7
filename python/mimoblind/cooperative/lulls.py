"""A coarse search by power, which passes over the quiet between strong bursts at a tenth of the cost.

A burst that could be decoded raises the power in the signal's band. Page's cumulative sum finds that rise against the
floor that the full search last found empty. Weaker bursts would go uncounted, so this is used only among strong ones.
"""

import math
from fractions import Fraction

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, empty, leaf_kernel
from ..phy.constellations import constellation
from ..phy.simd import LANES, load
from ..preparation import is_on_demand
from .estimator import Estimate, sensor_snrs
from .settings import CooperativeLink

_CELL = 16  # symbols whose power is taken together
_KEPT = 24  # cells before the end of a quiet block that are looked at again, since a weak rise shows late
_STRONG = 8.0  # Es/N0 of a burst, over all sensors and antennas
_TRUST = 1 << 16  # symbols after such a burst in which the power decides
_CAPTURED = 0.8  # share of a symbol's energy that a sum over one symbol keeps
_FALSE_RISES = 7.0  # minus the logarithm of their rate per cell
_MOST_FLOOR = 1.4  # times the noise that the burst's training showed; a block with more is not empty


class Lulls:
    """Takes the blocks of the search, (antennas, n) complex64. The search resumes up to `overlap` samples before the
    end of a burst."""

    def __init__(self, link: CooperativeLink, overlap: int) -> None:
        self._sps, antennas = link.samples_per_symbol, link.receive_antennas
        self._tail = math.ceil(overlap / (_CELL * self._sps))  # cells
        code, rate = link.space_time_code, 1 if link.fec == "none" else float(Fraction(link.code_rate))
        bits = min(constellation(link.modulation).bits_per_symbol * rate * code.symbols / code.slots, 1)
        rise = _CAPTURED * (2**bits - 1) / antennas  # of the faintest burst that could be decoded, by Shannon's limit
        variance, allowance = 1 / (_CELL * antennas), 0.3 * rise
        alarm = _FALSE_RISES * variance / (2 * allowance)
        self._levels = allowance, alarm, max(4 * rise, 2 * alarm), math.sqrt(variance)
        is_prompt = alarm / (rise - allowance) < 0.6 * _KEPT
        self._is_usable = is_prompt and not is_on_demand()  # compiling it would then cost more than it saves
        self._until, self._noise = -math.inf, np.ones(antennas)
        self._floor: np.ndarray | None = None  # (antennas,) power of a sum over one symbol

    def restart(self) -> None:
        self._until, self._floor = -math.inf, None

    def note_burst(self, end: int, found: Estimate) -> None:
        """Take a burst that was read, which ends at this stream position."""
        snr = sum(sensor_snrs(found, self._sps))
        self._until = end + _TRUST * self._sps if snr > _STRONG and self._is_usable else -math.inf
        self._noise = found.noise_var

    def note_empty(self, position: int, block: np.ndarray) -> None:
        """Take a block in which the full search found nothing."""
        if position < self._until:
            expected = self._sps * self._noise + 1e-70
            floor = _cell_powers(block, self._sps, expected)[:, self._tail :].mean(axis=1)
            if floor.min() > 0 and floor.mean() < _MOST_FLOOR:
                self._floor = floor * expected

    def skip(self, position: int, block: np.ndarray, follows_burst: bool) -> tuple[int, bool]:
        """Return how many samples of a block need no search, and whether something loud begins just after them."""
        if position >= self._until or self._floor is None:
            return 0, False
        cells, is_edge = _quiet_cells(block, self._sps, self._floor, self._tail * follows_burst, self._levels)
        return cells * _CELL * self._sps, is_edge


def prepare() -> None:
    """Run the compiled loops once."""
    block = np.ones((2, 256), np.complex64)
    for each in (block, block[:, 1:]):  # a Peek may be either kind
        _quiet_cells(each, 4, np.ones(2), 0, (1.0, 1.0, 1.0, 1.0))
        _cell_powers(each, 4, np.ones(2))


@leaf_kernel
def _cell_power(row: np.ndarray, cell: int, sps: int, floor: float) -> float:
    """Return the variance of one cell's sums over one symbol, in units of the antenna's `floor`."""
    size, step, gain = _CELL * sps, max(sps, LANES), 1 / np.sqrt(floor)
    total, squares, level = simd.splat(0j), simd.splat(0j), simd.splat(row[np.uint64(cell * size)]) * sps
    count = 0
    for n in range(cell * size, (cell + 1) * size, step):
        summed = load(row, n) - level
        for later in range(1, sps):
            summed += load(row, n + later)
        summed *= gain
        total, squares, count = total + summed, squares + simd.part_products(summed, summed), count + LANES
    mean = simd.total(total)
    return (rows.sum_of_parts(squares) - (mean.real**2 + mean.imag**2) / count) / count


@brief_kernel
def _cell_powers(block: np.ndarray, sps: int, floor: np.ndarray) -> np.ndarray:
    """Return (antennas, cells)."""
    powers = empty((len(block), block.shape[1] // (_CELL * sps) - 1))
    for m in range(len(block)):
        for cell in range(powers.shape[1]):
            powers[m, cell] = _cell_power(block[m], cell, sps, floor[m])
    return powers


@leaf_kernel
def _excess(block: np.ndarray, cell: int, sps: int, floor: np.ndarray) -> float:
    """Return a cell's mean power over the floor, less 1; or 0 beyond the block."""
    excess = 0.0
    for m in range(len(block) if (cell + 2) * _CELL * sps <= block.shape[1] else 0):
        excess += (_cell_power(block[m], cell, sps, floor[m]) - 1) / len(block)
    return excess


@brief_kernel
def _quiet_cells(block: np.ndarray, sps: int, floor: np.ndarray, first: int, levels: tuple) -> tuple[int, bool]:
    """Return `Lulls.skip` in cells, judging from the `first` on. The last of the `levels` is the standard deviation of
    one on noise."""
    (allowance, alarm, loud, spread), cells = levels, block.shape[1] // (_CELL * sps) - 1
    risen = total = 0.0
    cell = onset = first
    excess = _excess(block, cell, sps, floor)
    while cell < cells and risen + excess - allowance < alarm:
        risen, total, cell = max(risen + excess - allowance, 0.0), total + excess, cell + 1
        onset, excess = onset if risen else cell, _excess(block, cell, sps, floor)
    if total < -0.1 * (cell - first) - 3 * spread * np.sqrt(cell - first):  # the gain has fallen
        return 0, False
    if cell > first + 2 and risen < loud / 2 and max(excess, _excess(block, cell + 1, sps, floor)) > loud:
        return cell - 2, True
    return max(min(cell - _KEPT, onset - _KEPT // 2), 0), False
