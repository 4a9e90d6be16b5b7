"""The channel filter: it brings whatever is strong outside the signal's band down to the noise floor.

It stops at the floor because the energy detectors measure the noise there. Inside the band its gain is exactly 1,
unless a neighbour's skirt drowns the signal's roll-off.
"""

from functools import lru_cache

import numpy as np

from ...phy import simd
from ...phy.compiled import brief_kernel, empty, kernel
from ...phy.fourier import transform, transform_size, twiddles
from ...phy.simd import LANES, load, load_padded, store
from .band import Band, in_double, in_single, noise_floor
from .findings import Sighting, extent

# A neighbour's density must exceed both of these. The second spares the wanted signal's own skirts.
OVER_NOISE, OVER_SIGNAL = 10.0, 0.25
_CUT = 3.0  # once there is a neighbour, subbands this far over the noise are brought down
_TONE_BINS = 3  # each side of its peak


def design(band: Band, levels: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Return each subband's amplitude gain, or None if no filter is needed, and which subbands hold neighbours."""
    kept = max(band.inside.start - 1, 0), min(band.inside.stop + 1, len(levels))
    bearable, middle = OVER_SIGNAL * band.signal_level(levels), (band.middle.start, band.middle.stop)
    gains, strong = _gains(levels, noise_floor(levels), bearable, kept, middle)
    return gains if len(gains) else None, strong


@brief_kernel
def _gains(
    levels: np.ndarray, floor: float, bearable: float, kept: tuple, middle: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `design` does, with no gains in place of None.

    `kept` and `middle` are the first subband of a run and the one after its last.
    """
    count, gains, strong, found = len(levels), empty(len(levels)), empty(len(levels), np.bool_), 0
    for s in range(count):
        strong[s] = levels[s] > max(OVER_NOISE * floor, bearable) and not kept[0] <= s < kept[1]
        found += strong[s]
    if not found:
        return gains[:0], strong
    for level in levels:
        floor = max(floor, 1e-10 * level)
    for s in range(count):
        highest = max(levels[s - 1], levels[s], levels[(s + 1) % count])  # room for the transitions
        gains[s] = np.sqrt(floor / highest) if highest > _CUT * floor and not kept[0] <= s < kept[1] else 1.0
        is_lower, is_upper = kept[0] <= s < middle[0], middle[1] <= s < kept[1]
        if (is_lower and strong[kept[0] - 1]) or (is_upper and strong[kept[1] % count]):  # a drowned roll-off
            gains[s] = np.sqrt(max(bearable, floor) / max(levels[s], bearable, floor))
    return gains, strong


def neighbours(band: Band, density: np.ndarray, levels: np.ndarray, strong: np.ndarray) -> list[Sighting]:
    """Return what occupies the subbands that `design` marked `strong`."""
    marks, heard = [False, *strong.tolist(), False], levels.tolist()
    edges = [s for s in range(len(marks) - 1) if marks[s] != marks[s + 1]]
    if marks[1] and marks[-2]:  # one run, which wraps around at half the sample rate
        edges, heard = [*edges[2:-1], edges[-1] + edges[1]], 2 * heard
    # The skirts of something stronger, such as a tone that is keyed inside the band, are no neighbour.
    runs = [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=False)]
    runs = [(low, high) for low, high in runs if max(heard[low:high]) >= max(heard[max(low - 1, 0) : high + 1])]
    strongest = max((sum(heard[low:high]) for low, high in runs), default=0)
    return [_describe(band, density, low, high) for low, high in runs if sum(heard[low:high]) > 0.01 * strongest]


def apply(samples: np.ndarray, gains: np.ndarray, span: slice) -> np.ndarray:
    """Filter complex128 samples (antennas, n), and return the columns `span`. `Band.settling` at each end is spoilt."""
    size = transform_size(max(samples.shape[1], LANES * len(gains)))
    rows, dc, scale = in_single(samples)
    _filter(rows, gains, _transitions(size // len(gains)), twiddles(size))
    return in_double(rows, dc, scale, span.start, span.stop - span.start)


def before_filter(tone: Sighting, gains: np.ndarray, density: np.ndarray) -> Sighting:
    """Return a tone that was found after the filter. If that took part of it, its power is read from `density`."""
    place = tone.frequency + 0.5
    if all(gains.item((int(place * len(gains)) + near) % len(gains)) == 1 for near in (-1, 0, 1)):
        return tone
    line = density.take(round(place * len(density)) + np.arange(-_TONE_BINS, _TONE_BINS + 1), mode="wrap")
    return tone._replace(power=float(line.sum()) / len(density))


@kernel
def _filter(rows: np.ndarray, gains: np.ndarray, shares: np.ndarray, table: np.ndarray) -> None:
    """Give complex64 `rows` the subbands' gains, with the `shares` of `_transitions`."""
    count, bins, size = len(gains), shares.shape[1], table.shape[1]
    response, work = empty(size, np.float32), empty(table.shape, np.complex64)
    for place in range(count):
        s = (place + count // 2) % count
        below, own, above = gains[s - 1] / size, gains[s] / size, gains[(s + 1) % count] / size
        for k in range(0, bins, LANES):
            gain = below * load(shares, (0, k)) + own * load(shares, (1, k)) + above * load(shares, (2, k))
            store(response, place * bins + k, gain)
    for m in range(len(rows)):
        for n in range(0, size, LANES):
            store(work, (0, n), load_padded(rows, (m, n)) if n < rows.shape[1] else simd.splat(0j))
        done = transform(work, table)
        for k in range(0, size, LANES):  # the inverse transform is the conjugate of the conjugate's
            store(work, (0, k), simd.conjugate(load(work, (done, k))) * load(response, k))
        done = transform(work, table)
        for n in range(0, rows.shape[1], LANES):
            simd.store_within(rows, (m, n), simd.conjugate(load(work, (done, n))))


@lru_cache(maxsize=4)
def _transitions(bins: int) -> np.ndarray:
    """Return the shares (3, bins) that the previous subband, its own and the next have in each bin's gain."""
    smoothing = np.kaiser(2 * bins + 1, 10.0)
    return np.convolve(np.ones(bins), smoothing / smoothing.sum()).reshape(3, bins)[::-1].astype(np.float32)


def _describe(band: Band, density: np.ndarray, low: int, high: int) -> Sighting:
    """Return what occupies the subbands from `low` to `high`, which may wrap around."""
    width, step = len(density) // band.subbands, 1 / len(density)
    part, lowest = density.take(np.arange(low * width, high * width), mode="wrap"), low / band.subbands - 0.5
    peak, (total, centre, spread) = int(part.argmax()), extent(part, lowest, step)
    first = max(peak - _TONE_BINS, 0)
    in_line, frequency, _ = extent(part[first : peak + _TONE_BINS + 1], lowest + first * step, step)
    if in_line > 0.8 * total:
        return Sighting("tone", total * step, frequency)
    return Sighting("neighbour", total * step, centre, spread)
