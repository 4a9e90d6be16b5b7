"""The estimator's first step: correlating with each waveform on a grid of delays and offsets."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..phy.compiled import brief_kernel, zeros

_BANK_SIZE = 1 << 20  # spectrum values correlated at a time


class Grid:
    """Delays from 0 to `delays` - 1 by `step`, and evenly spaced `offsets`, searched with FFTs of an even `size`."""

    def __init__(self, waveforms: np.ndarray, offsets: np.ndarray, delays: int, step: int, size: int) -> None:
        self._waveforms, self._offsets = waveforms, offsets
        self._delays, self._step, self._size = delays, step, size
        small = len(waveforms) * len(offsets) * size <= _BANK_SIZE
        self._kept_bank = [self._spectra(k, offsets) for k in range(len(waveforms))] if small else None

    def strongest(self, residual: np.ndarray, candidates: np.ndarray) -> tuple[int, int, float]:
        """Return the waveform, and its delay and offset on the grid, that explains most of `residual`."""
        spectrum = scipy.fft.fft(_levelled(residual, self._size), overwrite_x=True)
        best = (-1.0, 0, 0, 0.0)
        for k in candidates:
            for offsets, spectra in self._bank(k, len(residual)):
                correlation = scipy.fft.ifft(_folded_product(spectra, spectrum, self._step), overwrite_x=True)
                power, row, delay = _peak(correlation, (self._delays - 1) // self._step + 1)
                best = max(best, (power, k, delay * self._step, offsets[row]))
        return best[1:]

    def _bank(self, k: int, antennas: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self._kept_bank:
            yield self._offsets, self._kept_bank[k]
            return
        rows = max(_BANK_SIZE // (self._size * antennas), 1)
        for first in range(0, len(self._offsets), rows):
            offsets = self._offsets[first : first + rows]
            yield offsets, self._spectra(k, offsets)

    def _spectra(self, k: int, offsets: np.ndarray) -> np.ndarray:
        """Return the conjugate spectra (offsets, size) of waveform k at evenly spaced offsets."""
        time = 2j * np.pi * np.arange(self._waveforms.shape[1])
        shifted = np.empty((len(offsets), len(time)), dtype=np.complex64)
        shifted[0] = self._waveforms[k] * np.exp(offsets[0] * time)
        shifted[1:] = np.exp((offsets[-1] - offsets[0]) / max(len(offsets) - 1, 1) * time)
        return scipy.fft.fft(np.cumprod(shifted, axis=0), self._size).conj()


@brief_kernel
def _levelled(residual: np.ndarray, size: int) -> np.ndarray:
    """Return each antenna at unit energy, padded with zeros to `size`."""
    result = zeros((len(residual), size), np.complex64)
    for m, row in enumerate(residual):
        energy = 1e-24
        for n in range(len(row)):
            energy += row[n].real ** 2 + row[n].imag ** 2
        for n in range(len(row)):
            result[m, n] = row[n] * (1 / np.sqrt(energy))
    return result


@brief_kernel
def _folded_product(spectra: np.ndarray, spectrum: np.ndarray, step: int) -> np.ndarray:
    """Return (offsets, antennas, size / step), whose inverse FFT is the correlation at every `step`-th delay."""
    size = spectra.shape[1] // step
    product = zeros((len(spectra), len(spectrum), size), np.complex64)
    for row in range(len(spectra)):
        for m in range(len(spectrum)):
            for first in range(0, step * size, size):
                ours, theirs, out = spectra[row, first:], spectrum[m, first:], product[row, m]
                for n in range(size):
                    out[n] += ours[n] * theirs[n]
    return product


@brief_kernel
def _peak(correlation: np.ndarray, delays: int) -> tuple[float, int, int]:
    """Return the largest power summed over antennas in (offsets, antennas, delays), and its place."""
    best = (-1.0, 0, 0)
    for row in range(correlation.shape[0]):
        for delay in range(delays):
            power = 0.0
            for m in range(correlation.shape[1]):
                power += correlation[row, m, delay].real ** 2 + correlation[row, m, delay].imag ** 2
            if power > best[0]:
                best = (power, row, delay)
    return best
