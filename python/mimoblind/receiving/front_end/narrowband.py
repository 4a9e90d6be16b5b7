"""Taking neighbours and tones out of a window, and the impulses that they hid."""

from typing import NamedTuple

import numpy as np

from ...phy.compiled import brief_kernel
from . import channel_filter
from .band import Band, mean, noise_floor
from .blanker import THRESHOLD, find_filtered_impulses, find_impulses
from .findings import Sighting
from .tones import Excision


class Cleaned(NamedTuple):
    samples: np.ndarray  # (antennas, n)
    sightings: list[Sighting]
    noise: float  # power per sample
    levels: np.ndarray  # of the samples
    impulses: np.ndarray  # (n,) the power of each one that was taken out


class _Filtered(NamedTuple):
    """A window through the channel filter that its own spectrum called for."""

    samples: np.ndarray
    gains: np.ndarray | None
    strong: np.ndarray
    density: np.ndarray  # before the filter, as the levels are
    levels: np.ndarray


def remove_narrowband(band: Band, window: np.ndarray, present: slice, span: slice, at_rest: np.ndarray) -> Cleaned:
    """Filter a window (antennas, n) whose columns `present` are real samples, and excise the tones in `span`.

    Impulses show only once the neighbours and tones are gone, and by then the filter has smeared them. So they are
    subtracted from the window, which is filtered again, and the tones are fitted once more.
    """
    filtered = _filter(band, window, present, span)
    left = Excision(band, filtered.samples, at_rest)
    impulses, has_hidden = np.zeros(left.samples.shape[1]), filtered.gains is not None or bool(left.sightings)
    if has_hidden and _subtract_impulses(band, window, span.start, left.samples, filtered.gains, impulses):
        filtered = _filter(band, window, present, span)
        left = Excision(band, filtered.samples, at_rest, earlier=left)
    tones = left.sightings
    if filtered.gains is not None:
        tones = [channel_filter.before_filter(tone, filtered.gains, filtered.density) for tone in tones]
        tones = channel_filter.neighbours(band, filtered.density, filtered.levels, filtered.strong) + tones
    return Cleaned(left.samples, tones, noise_floor(filtered.levels), left.levels, impulses)


def _filter(band: Band, window: np.ndarray, present: slice, span: slice) -> _Filtered:
    density, levels = band.density(window[:, present])
    gains, strong = channel_filter.design(band, levels)
    samples = window[:, span].copy() if gains is None else channel_filter.apply(window, gains, span)
    return _Filtered(samples, gains, strong, density, levels)


def _subtract_impulses(
    band: Band, window: np.ndarray, first: int, cleaned: np.ndarray, gains: np.ndarray | None, impulses: np.ndarray
) -> bool:
    """Take from the window the impulses that show in `cleaned`, which starts at its column `first`, and note their
    powers. Return whether there are any."""
    if gains is None:
        hits, powers = find_impulses(cleaned, band.chunk, THRESHOLD)
    else:
        hits, powers = find_filtered_impulses(cleaned, band.chunk)
    if len(hits):
        _subtract(window, first, cleaned, hits, powers, np.ones(1) if gains is None else gains, impulses)
    return len(hits) > 0


@brief_kernel
def _subtract(
    window: np.ndarray,
    first: int,
    cleaned: np.ndarray,
    hits: np.ndarray,
    powers: np.ndarray,
    gains: np.ndarray,
    impulses: np.ndarray,
) -> None:
    peak_gain = 0.0
    for gain in gains:
        peak_gain += gain / len(gains)
    for m in range(len(window)):
        dc = mean(cleaned[m])
        for n in hits:
            window[m, first + n] -= (cleaned[m, n] - dc) * (1 / peak_gain)
            impulses[n] = powers[n] / peak_gain**2
