"""Where the wanted signal lies in the spectrum, and the sizes that follow from that.

Frequencies are in cycles per sample. A spectrum runs from -0.5 to 0.5, and is a power density scaled so that
white noise shows its power per sample. It is also averaged into equal subbands, whose densities are its `levels`.
"""

import math
from functools import lru_cache

import numpy as np

from ...phy import simd
from ...phy.compiled import brief_kernel, empty, kernel, leaf_kernel, zeros
from ...phy.fourier import transform, transform_size, twiddles
from ...phy.rows import whole_vectors
from ...phy.simd import LANES, load, load_padded, store

NARROWEST = 1 / 64  # of the sample rate
_FLOOR_QUANTILE = 0.2


class Band:
    """A signal `width` wide whose centre is within `max_offset` of zero. `symbol_rate` is 0 if it has none."""

    def __init__(self, width: float, max_offset: float, symbol_rate: float) -> None:
        self.symbol_rate = symbol_rate
        # Every size grows with the oversampling, so that a block always holds some 200 symbols or more.
        scale = 1 << max(math.ceil(math.log2(0.25 / width)), 0)
        self.block = 1024 * scale  # samples conditioned at a time
        self.context = 256 * scale  # samples on each side of a block that the estimates also use
        self.settling = 128 * scale  # samples beyond those, which the channel filter uses up
        self.chunk = 32 * scale  # samples over which power is measured
        self.subbands = 64 * scale

        self.centres = (np.arange(self.subbands) + 0.5) / self.subbands - 0.5
        # The subbands that the signal can reach, and those that its half-power points can
        self.inside = self._within(width / 2 + max_offset)
        self.middle = self._within((symbol_rate or width) / 2 + max_offset)
        # The signal is at or near its full density in so many subbands, and has power to spare beyond `core`.
        self.flat = max(round((symbol_rate or 0.75 * width) * self.subbands), 2)
        self.core = round((0.88 * symbol_rate or 0.5 * width) * self.subbands)

    def _within(self, frequency: float) -> slice:
        outside = int(np.sum(self.centres < -frequency - 0.5 / self.subbands))
        return slice(outside, self.subbands - outside)

    def spectra(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hann-windowed transform (rows, bins) of complex128 samples less their DC, at an arbitrary scale,
        and each row's levels (rows, subbands)."""
        spectra, _, levels = self._transformed(samples)
        return spectra, levels[:-1]

    def density(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the power density (bins,) and its levels (subbands,), averaged over the antennas.

        The samples are complex128, or else come from `in_single`.
        """
        _, density, levels = self._transformed(samples)
        return density, levels[-1]

    def _transformed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale, count = 1.0, samples.shape[1]
        if samples.dtype != np.complex64:
            samples, _, scale = in_single(np.ascontiguousarray(samples))
        table = twiddles(transform_size(max(count, self.subbands)))
        return _spectra(samples, taper(count), table, self.subbands, scale)

    def signal_level(self, levels: np.ndarray) -> float:
        """Return the density of the wanted signal and noise, unswayed by anything much narrower than the signal."""
        return ranked(levels[self.inside], self.flat // 2)


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared magnitudes."""
    return values.real**2 + values.imag**2


@lru_cache(maxsize=16)
def taper(count: int) -> np.ndarray:
    """Return a Hann window of unit energy, with alternating signs that move DC to the middle of the transform."""
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    window[1::2] *= -1
    return (window / np.linalg.norm(window)).astype(np.float32)


@kernel
def without_dc(samples: np.ndarray) -> np.ndarray:
    """Return complex128 samples (rows, n), each row less its mean."""
    result = empty(samples.shape, np.complex128)
    for m in range(len(samples)):
        dc = mean(samples[m])
        for n in range(samples.shape[1]):
            result[m, n] = samples[m, n] - dc
    return result


@leaf_kernel
def mean(row: np.ndarray) -> complex:
    real = imag = 0.0
    for n in range(len(row)):
        real += row[n].real
        imag += row[n].imag
    return complex(real / len(row), imag / len(row))


@kernel
def in_single(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return complex128 samples (rows, n) as complex64 near unit size and without DC, that DC (rows,), and the scale.

    Loops on those run several times as fast, and their rounding stays 120 dB below the strongest signal.
    """
    rows, dc, size = empty(samples.shape, np.complex64), empty(len(samples), np.complex128), 0.0
    for m in range(len(samples)):
        real = imag = 0.0
        for n in range(samples.shape[1]):
            x = samples[m, n]
            real, imag, size = real + x.real, imag + x.imag, size + abs(x.real) + abs(x.imag)
        dc[m] = complex(real / samples.shape[1], imag / samples.shape[1])
    scale = size / samples.size + 1e-150
    for m in range(len(samples)):
        real, imag, gain = dc[m].real, dc[m].imag, 1 / scale
        for n in range(samples.shape[1]):
            rows[m, n] = complex((samples[m, n].real - real) * gain, (samples[m, n].imag - imag) * gain)
    return rows, dc, scale


@kernel
def in_double(rows: np.ndarray, dc: np.ndarray, scale: float, first: int, count: int) -> np.ndarray:
    """Undo `in_single`, for `count` columns from `first`."""
    samples = empty((len(rows), count), np.complex128)
    for m in range(len(rows)):
        row, real, imag = rows[m, first:], dc[m].real, dc[m].imag
        for n in range(count):
            samples[m, n] = complex(row[n].real * scale + real, row[n].imag * scale + imag)
    return samples


@kernel
def _spectra(
    rows: np.ndarray, window: np.ndarray, table: np.ndarray, subbands: int, scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows' transforms, and for the rows times `scale` their mean density and levels (rows + 1, subbands).

    The last levels are those of the mean.
    """
    bins, width = table.shape[1], table.shape[1] // subbands
    spectra, work = empty((len(rows), bins), np.complex64), empty(table.shape, np.complex64)
    powers, density, levels = empty(bins, np.float32), zeros(bins), zeros((len(rows) + 1, subbands))
    for m in range(len(rows)):
        # DC as the window sees it. The plain mean would turn a burst at the window's edge into a line at zero.
        weighted, weights = simd.splat(0j), simd.splat(0)
        for n in range(0, len(window), LANES):
            weight = simd.absolute(load_padded(window, n))
            weighted, weights = weighted + load_padded(rows, (m, n)) * weight, weights + weight
        dc = simd.total(weighted) * (1 / simd.total(weights))
        for n in range(0, len(window), LANES):
            store(work, (0, n), (load_padded(rows, (m, n)) - dc) * load_padded(window, n))
        for n in range(whole_vectors(len(window)), bins, LANES):
            store(work, (0, n), simd.splat(0j))
        done, share = transform(work, table), scale * scale / len(rows)
        for k in range(0, bins, LANES):
            store(spectra, (m, k), load(work, (done, k)))
            store(powers, k, simd.power(load(work, (done, k))))
        for k in range(bins):
            density[k] += powers[k] * share
        for s in range(subbands):
            own, summed = powers[s * width : (s + 1) * width], simd.splat(0)
            for k in range(0, width, LANES):
                summed += load_padded(own, k)
            levels[m, s] = simd.total(summed) * (scale * scale / width)
            levels[len(rows), s] += levels[m, s] / len(rows)
    return spectra, density, levels


@brief_kernel
def ranked(values: np.ndarray, rank: int) -> float:
    """Return the value that `rank` others exceed."""
    low, high = -1.0, 1e308
    for value in values:
        if low < value < high:
            above = 0
            for n in range(len(values)):
                above += values[n] > value
            if above > rank:
                low = value
            else:
                high = value
    return high


@brief_kernel
def noise_floor(levels: np.ndarray) -> float:
    """Return the density of the noise, which the quietest subbands show."""
    return 1.2 * ranked(levels, int(len(levels) * (1 - _FLOOR_QUANTILE)))


@brief_kernel
def spill(levels: np.ndarray, floor: float, core: int) -> float:
    """Return the share of the power above `floor` that lies outside the strongest `core` adjacent subbands."""
    total = running = most = 0.0
    for k in range(len(levels)):
        total += levels[k] - floor
        running += levels[k] - (levels[k - core] if k >= core else floor)
        most = max(most, running)
    return 1 - most / total if total > 0 else 1.0
