"""Where the wanted signal lies in the spectrum, and the sizes that follow from that.

Frequencies are in cycles per sample. A spectrum runs from -0.5 to 0.5, and is a power density scaled so that
white noise shows its power per sample. It is also averaged into equal subbands, whose densities are its `levels`.
"""

import math
from functools import lru_cache

import numpy as np

from ...phy.compiled import kernel, leaf_kernel
from ...phy.fourier import transform, transform_size, twiddles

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

    def spectra(self, samples: np.ndarray) -> np.ndarray:
        """Return the Hann-windowed transform (rows, bins) of complex128 samples less their DC."""
        count = samples.shape[1]
        size = transform_size(max(count, self.subbands))
        return _spectra(np.ascontiguousarray(samples), taper(count), twiddles(size))

    def density(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the power density (bins,) and its levels (subbands,), averaged over the antennas."""
        return _densities(self.spectra(samples), self.subbands)[:2]

    def levels(self, spectra: np.ndarray) -> np.ndarray:
        """Return each row's levels (rows, subbands)."""
        return _densities(spectra, self.subbands)[2]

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
    return window / np.linalg.norm(window)


@kernel
def without_dc(samples: np.ndarray) -> np.ndarray:
    """Return complex128 samples (rows, n), each row less its mean."""
    result = np.empty(samples.shape, np.complex128)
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
def _spectra(samples: np.ndarray, window: np.ndarray, table: np.ndarray) -> np.ndarray:
    result, work = np.empty((len(samples), table.shape[1]), np.complex128), np.empty(table.shape, np.complex64)
    for m in range(len(samples)):
        # DC as the window sees it. The plain mean would turn a burst at the window's edge into a line at zero.
        real = imag = total = size = 0.0
        for n in range(len(window)):
            x, weight = samples[m, n], abs(window[n])
            real, imag, total, size = (
                real + x.real * weight,
                imag + x.imag * weight,
                total + weight,
                size + abs(x.real) + abs(x.imag),
            )
        real, imag, size = real / total, imag / total, size / len(window) + 1e-200  # to suit single precision
        for n in range(len(window)):
            gain = window[n] * (1 / size)
            work[0, n] = complex((samples[m, n].real - real) * gain, (samples[m, n].imag - imag) * gain)
        for n in range(len(window), work.shape[1]):
            work[0, np.uint64(n)] = 0
        spectrum = work[transform(work, table)]
        for k in range(len(spectrum)):
            result[m, k] = complex(spectrum[k].real * size, spectrum[k].imag * size)
    return result


@kernel
def _densities(spectra: np.ndarray, subbands: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows' mean density, its levels, and each row's levels."""
    rows, bins = spectra.shape
    density, common, levels, width = np.zeros(bins), np.zeros(subbands), np.empty((rows, subbands)), bins // subbands
    for m in range(rows):
        for s in range(subbands):
            total = 0.0
            for k in range(np.uint64(s * width), np.uint64((s + 1) * width)):
                value = spectra[m, k].real ** 2 + spectra[m, k].imag ** 2
                density[k] += value * (1 / rows)
                total += value
            levels[m, s] = total * (1 / width)
            common[s] += total * (1 / (width * rows))
    return density, common, levels


@kernel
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


@kernel
def noise_floor(levels: np.ndarray) -> float:
    """Return the density of the noise, which the quietest subbands show."""
    return 1.2 * ranked(levels, int(len(levels) * (1 - _FLOOR_QUANTILE)))


@kernel
def spill(levels: np.ndarray, floor: float, core: int) -> float:
    """Return the share of the power above `floor` that lies outside the strongest `core` adjacent subbands."""
    total = running = most = 0.0
    for k in range(len(levels)):
        total += levels[k] - floor
        running += levels[k] - (levels[k - core] if k >= core else floor)
        most = max(most, running)
    return 1 - most / total if total > 0 else 1.0
