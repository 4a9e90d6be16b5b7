"""The channel filter: it brings whatever is strong outside the signal's band down to the noise floor.

It stops at the floor because the energy detectors measure the noise there. Inside the band its gain is exactly 1,
unless a neighbour's skirt drowns the signal's roll-off.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from ...phy.compiled import kernel
from .band import Band, noise_floor
from .findings import Sighting, extent

# A neighbour's density must exceed both of these. The second spares the wanted signal's own skirts.
OVER_NOISE, OVER_SIGNAL = 10.0, 0.25
_CUT = 3.0  # once there is a neighbour, subbands this far over the noise are brought down
_TONE_BINS = 3  # each side of its peak


def design(band: Band, levels: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Return each subband's amplitude gain, or None if no filter is needed, and which subbands hold neighbours."""
    floor, kept = noise_floor(levels), (max(band.inside.start - 1, 0), min(band.inside.stop + 1, len(levels)))
    bearable = OVER_SIGNAL * band.signal_level(levels)
    strong = levels > max(OVER_NOISE * floor, bearable)
    strong[slice(*kept)] = False
    if not strong.any():
        return None, strong
    return _gains(levels, strong, floor, bearable, kept, (band.middle.start, band.middle.stop)), strong


@kernel
def _gains(
    levels: np.ndarray, strong: np.ndarray, floor: float, bearable: float, kept: tuple, middle: tuple
) -> np.ndarray:
    """`kept` and `middle` are the first subband of a run and the one after its last."""
    count, gains = len(levels), np.empty(len(levels))
    for level in levels:
        floor = max(floor, 1e-10 * level)
    for s in range(count):
        highest = max(levels[s - 1], levels[s], levels[(s + 1) % count])  # room for the transitions
        gains[s] = np.sqrt(floor / highest) if highest > _CUT * floor and not kept[0] <= s < kept[1] else 1.0
        is_lower, is_upper = kept[0] <= s < middle[0], middle[1] <= s < kept[1]
        if (is_lower and strong[kept[0] - 1]) or (is_upper and strong[kept[1] % count]):  # a drowned roll-off
            gains[s] = np.sqrt(max(bearable, floor) / max(levels[s], bearable, floor))
    return gains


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


def apply(samples: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Filter samples (antennas, a multiple of the subbands) circularly, which spoils `Band.settling` at each end."""
    _weigh(spectra := scipy.fft.fft(samples), gains, _transitions(samples.shape[1] // len(gains)))
    return scipy.fft.ifft(spectra, overwrite_x=True)


def before_filter(tone: Sighting, gains: np.ndarray, density: np.ndarray) -> Sighting:
    """Return a tone that was found after the filter. If that took part of it, its power is read from `density`."""
    place = tone.frequency + 0.5
    if all(gains.item((int(place * len(gains)) + near) % len(gains)) == 1 for near in (-1, 0, 1)):
        return tone
    line = density.take(round(place * len(density)) + np.arange(-_TONE_BINS, _TONE_BINS + 1), mode="wrap")
    return tone._replace(power=float(line.sum()) / len(density))


@kernel
def _weigh(spectra: np.ndarray, gains: np.ndarray, shares: np.ndarray) -> None:
    """Apply the subbands' gains to `spectra` (antennas, bins from DC), with the `shares` of `_transitions`."""
    count, bins = len(gains), shares.shape[1]
    for place in range(count):
        s = (place + count // 2) % count
        for k in range(bins):
            gain = gains[s - 1] * shares[0, k] + gains[s] * shares[1, k] + gains[(s + 1) % count] * shares[2, k]
            for m in range(len(spectra)):
                value = spectra[m, np.uint64(place * bins + k)]
                spectra[m, np.uint64(place * bins + k)] = complex(value.real * gain, value.imag * gain)


@lru_cache(maxsize=4)
def _transitions(bins: int) -> np.ndarray:
    """Return the shares (3, bins) that the previous subband, its own and the next have in each bin's gain."""
    smoothing = np.kaiser(2 * bins + 1, 10.0)
    return np.convolve(np.ones(bins), smoothing / smoothing.sum()).reshape(3, bins)[::-1].copy()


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
