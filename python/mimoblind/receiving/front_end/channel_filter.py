"""The channel filter: it brings whatever is strong outside the signal's band down to the noise floor.

It stops at the floor because the energy detectors measure the noise there. Inside the band its gain is exactly 1,
unless a neighbour's skirt drowns the signal's roll-off.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from .band import Band, noise_floor
from .findings import Sighting, extent

# A neighbour's density must exceed both of these. The second spares the wanted signal's own skirts.
OVER_NOISE, OVER_SIGNAL = 10.0, 0.25
_CUT = 3.0  # once there is a neighbour, subbands this far over the noise are brought down
_TONE_BINS = 2  # each side of its peak


def design(band: Band, density: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray | None, list[Sighting]]:
    """Return each subband's amplitude gain, or None if no filter is needed, and the neighbours in `density`."""
    floor, kept = noise_floor(levels), slice(max(band.inside.start - 1, 0), band.inside.stop + 1)
    bearable = OVER_SIGNAL * band.signal_level(levels)
    strong = levels > max(OVER_NOISE * floor, bearable)
    strong[kept] = False
    if not strong.any():
        return None, []
    floor = max(floor, 1e-10 * levels.max())
    gains = np.where(levels > _CUT * floor, np.sqrt(floor / np.maximum(levels, floor)), 1.0)
    gains = _with_neighbours(gains).min(axis=0)  # room for the transitions
    gains[kept] = 1
    for edge, roll_off in (
        (kept.start - 1, slice(kept.start, band.middle.start)),
        (kept.stop, slice(band.middle.stop, kept.stop)),
    ):
        if strong[edge % len(strong)]:
            ceiling = max(bearable, floor)
            gains[roll_off] = np.sqrt(ceiling / np.maximum(levels[roll_off], ceiling))
    edges: np.ndarray = np.flatnonzero(np.diff(np.concatenate([[False], strong, [False]]))).reshape(-1, 2)
    if strong[0] and strong[-1]:  # one run, which wraps around at half the sample rate
        edges[-1, 1] += edges[0, 1]
        edges, levels = edges[1:], np.tile(levels, 2)
    # The skirts of something stronger, such as a tone that is keyed inside the band, are no neighbour.
    runs = [(low, high) for low, high in edges if levels[low:high].max() >= levels[max(low - 1, 0) : high + 1].max()]
    strongest = max((levels[low:high].sum() for low, high in runs), default=0)
    return gains, [_describe(band, density, *run) for run in runs if levels[slice(*run)].sum() > 0.01 * strongest]


def apply(samples: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Filter samples (antennas, a multiple of the subbands) circularly, which spoils `Band.settling` at each end."""
    from_dc = np.concatenate([gains[len(gains) // 2 :], gains[: len(gains) // 2]])
    response = (_with_neighbours(from_dc).T @ _transitions(samples.shape[1] // len(gains))).ravel()
    return scipy.fft.ifft(scipy.fft.fft(samples) * response, overwrite_x=True)


def before_filter(tone: Sighting, gains: np.ndarray, density: np.ndarray) -> Sighting:
    """Return a tone that was found after the filter. If that took part of it, its power is read from `density`."""
    place = tone.frequency + 0.5
    if gains.take(int(place * len(gains)) + np.arange(-1, 2), mode="wrap").min() == 1:
        return tone
    line = density.take(round(place * len(density)) + np.arange(-_TONE_BINS, _TONE_BINS + 1), mode="wrap")
    return tone._replace(power=float(line.sum()) / len(density))


def _with_neighbours(gains: np.ndarray) -> np.ndarray:
    """Return (3, subbands): the gain of the previous subband, of each itself, and of the next."""
    wrapped = np.concatenate([gains[-1:], gains, gains[:1]])
    return np.array([wrapped[:-2], gains, wrapped[2:]])


@lru_cache(maxsize=4)
def _transitions(bins: int) -> np.ndarray:
    """Return the shares (3, bins) that the previous subband, its own and the next have in each bin's gain."""
    smoothing = np.kaiser(2 * bins + 1, 10.0)
    return np.convolve(np.ones(bins), smoothing / smoothing.sum()).reshape(3, bins)[::-1]


def _describe(band: Band, density: np.ndarray, low: int, high: int) -> Sighting:
    """Return what occupies the subbands from `low` to `high`, which may wrap around."""
    width = len(density) // band.subbands
    bins = np.arange(low * width, high * width)
    part, frequencies = density.take(bins, mode="wrap"), bins / len(density) - 0.5
    peak, total = int(part.argmax()), float(part.sum())
    line = slice(max(peak - _TONE_BINS, 0), peak + _TONE_BINS + 1)
    if part[line].sum() > 0.8 * total:
        return Sighting("tone", total / len(density), extent(frequencies[line], part[line])[0])
    return Sighting("neighbour", total / len(density), *extent(frequencies, part))
