"""The quick look that every block gets. Only a block that fails it pays for the rest of the front end."""

from typing import NamedTuple

import numpy as np

from ...phy import rows, simd
from ...phy.compiled import empty, kernel, leaf_kernel
from ...phy.fourier import transform, twiddles
from ...phy.simd import LANES, load, store
from .band import Band, noise_floor, ranked, spill, taper
from .blanker import THRESHOLD, lasting_power
from .channel_filter import OVER_NOISE, OVER_SIGNAL

_MOST_ANTENNAS = 4  # that are looked at
_TONE = 18.0  # a bin over the signal's density
_NARROW = 0.05  # spill; see whitening.py
_FLAT, _UNRELATED = 2.0, 0.1  # of noise alone: most density over the floor, and squared coherence of two antennas


class Screened(NamedTuple):
    """Each field has a value per block."""

    suspect: np.ndarray  # it may hold interference
    floor: np.ndarray  # of the noise
    quiet: np.ndarray  # it ends in noise that is white in frequency and across all the antennas, so no jammer is on


def screen(band: Band, samples: np.ndarray, first: int, blocks: int) -> Screened:
    """Look at `blocks` in contiguous `samples` (antennas, n) complex64. From column `first` on, these hold the blocks
    with `band.context` more on each side.

    Impulses are sought in the whole block, and the spectrum is taken across its end, where anything lasting that
    began in it shows.
    """
    assert 2 * band.context == LANES * band.subbands
    skip = -(-len(samples) // _MOST_ANTENNAS)
    sizes = band.block, band.chunk, band.inside.start, band.flat, band.core
    return Screened(*_screen(samples, skip, first, blocks, sizes, taper(2 * band.context), twiddles(2 * band.context)))


@kernel
def _screen(
    samples: np.ndarray, skip: int, first: int, blocks: int, sizes: tuple, window: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of Screened, from every `skip`-th antenna. `sizes` are the Band's."""
    block, chunk, outside, flat, core = sizes
    antennas, span, context = (len(samples) + skip - 1) // skip, block + len(window), len(window) // 2
    suspect, floors, quiet = empty(blocks, np.bool_), empty(blocks), empty(blocks, np.bool_)
    powers, means, levels = empty(span, np.float32), empty(span // chunk), empty(len(window) // LANES)
    work = empty((antennas, 2, len(window)), np.complex64)
    for b in range(blocks):
        start, size, row = first + b * block, 1e-36, 0
        for m in range(antennas):
            size += rows.magnitude(samples[m * skip, start : start + span])
        for m in range(antennas):
            _add_antenna(samples[m * skip, start : start + span], 1 / size, window, m > 0, powers, work[m, 0])
            row = transform(work[m], table)
        for c in range(len(means)):
            summed = simd.splat(0)
            for n in range(c * chunk, (c + 1) * chunk, LANES):
                summed += load(powers, n)
            means[c] = simd.total(summed) * (1 / chunk)
        lasting, impulses = lasting_power(means), 0
        for c in range(context // chunk, (context + block) // chunk):
            for n in range(c * chunk, (c + 1) * chunk, LANES):
                impulses |= simd.exceeds(load(powers, n), 0.8 * THRESHOLD * lasting[c])
        coloured, floor, is_white = _in_frequency(work[:, row], levels, outside, flat, core)
        suspect[b], floors[b], quiet[b] = coloured or impulses != 0, floor * size * size, is_white and skip == 1
    return suspect, floors, quiet


@leaf_kernel
def _add_antenna(
    row: np.ndarray, gain: float, window: np.ndarray, adds: bool, powers: np.ndarray, tapered: np.ndarray
) -> None:
    """Set `powers`, or add to them, those of the row times `gain` and without DC. Window its end into `tapered`."""
    end = row[len(row) - len(window) :]
    dc = rows.mean(end) * gain
    for n in range(0, len(row), LANES):
        power = simd.power(load(row, n) * gain - dc)
        store(powers, n, power + load(powers, n) if adds else power)
    for n in range(0, len(window), LANES):
        store(tapered, n, (load(end, n) * gain - dc) * load(window, n))


@leaf_kernel
def _are_unrelated(spectra: np.ndarray) -> bool:
    """Say whether every two rows have no more in common than noise has."""
    for one in range(len(spectra)):
        for other in range(one):
            product, power, other_power = simd.splat(0j), simd.splat(0), simd.splat(0)
            for k in range(0, spectra.shape[1], LANES):
                x, y = load(spectra, (one, k)), load(spectra, (other, k))
                product, power, other_power = (
                    product + x * simd.conjugate(y),
                    power + simd.power(x),
                    other_power + simd.power(y),
                )
            if abs(simd.total(product)) ** 2 >= _UNRELATED * simd.total(power) * simd.total(other_power):
                return False
    return True


@leaf_kernel
def _in_frequency(
    spectra: np.ndarray, levels: np.ndarray, outside: int, flat: int, core: int
) -> tuple[bool, float, bool]:
    """From transforms (antennas, bins): whether they show a tone, a neighbour or a signal too narrow to be ours, the
    noise floor, and whether all is quiet. `outside` of the `levels` at each end are beyond the signal's reach."""
    subbands, highest = len(levels), simd.splat(0)
    for s in range(subbands):  # each is one vector of bins
        density = simd.splat(0)
        for m in range(len(spectra)):
            density += simd.power(load(spectra, (m, s * LANES)))
        levels[s], highest = simd.total(density) * (1 / LANES), simd.maximum(highest, density)
    inside, beyond = levels[outside : subbands - outside], 0.0
    floor, signal = noise_floor(levels), ranked(inside, flat // 2)
    for s in range(outside - 1):
        beyond = max(beyond, levels[s], levels[subbands - 1 - s])
    neighbour = beyond > max(OVER_NOISE * floor, OVER_SIGNAL * signal)
    narrow = len(spectra) > 1 and signal > OVER_NOISE * floor and spill(inside, floor, core) < _NARROW
    coloured = simd.largest(highest) > _TONE * signal or neighbour or narrow
    return coloured, floor, not coloured and signal < _FLAT * floor and _are_unrelated(spectra)
