"""Where a recording's energy lies, in time and in frequency."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..link import Link
from ..schemes import make_transmitter

_MOST_ANTENNAS = 4  # that a spectrum is averaged over


def frame_spectra(samples: np.ndarray, size: int) -> np.ndarray:
    """Return the power (frames, bins) of whole frames of samples (channels, time), lowest frequency first."""
    rows = samples[:_MOST_ANTENNAS, : samples.shape[1] // size * size]
    window = np.hanning(size + 1)[:-1]
    spectra = np.fft.fft(rows.reshape(len(rows), -1, size) * (window / np.sqrt(size * window @ window)))
    return np.fft.fftshift((spectra.real**2 + spectra.imag**2).mean(axis=0), axes=-1)


class Spectrogram:
    """The mean spectrum over time, in a fixed number of columns that widen as the recording goes on."""

    BINS, COLUMNS = 128, 2048

    def __init__(self) -> None:
        self.samples = 0
        self.column_samples = self.BINS
        self._sums, self._counts = np.zeros((self.COLUMNS, self.BINS)), np.zeros(self.COLUMNS)

    def add(self, samples: np.ndarray) -> None:
        spectra = frame_spectra(samples, self.BINS)
        starts = self.samples + self.BINS * np.arange(len(spectra))
        self.samples += samples.shape[1]
        while self.samples > self.COLUMNS * self.column_samples:
            self.column_samples *= 2
            for totals in (self._sums, self._counts):
                totals[: self.COLUMNS // 2] = totals[::2] + totals[1::2]
                totals[self.COLUMNS // 2 :] = 0
        if len(spectra):
            columns, firsts, counts = np.unique(starts // self.column_samples, return_index=True, return_counts=True)
            self._sums[columns] += np.add.reduceat(spectra, firsts)
            self._counts[columns] += counts

    def decibels(self) -> np.ndarray:
        """Return (bins, columns) in dBFS per bin; NaN where there was no power or no whole frame."""
        used = max(-(-self.samples // self.column_samples), 1)
        power = self._sums[:used] / np.maximum(self._counts[:used, None], 1)
        return 10 * np.log10(np.where(power > 0, power, np.nan)).T


class Band(NamedTuple):
    """The strongest wide signal in a spectrum. Frequencies are in cycles per sample."""

    centre: float
    width: float  # between its half-power points
    height: float  # its power over the floor's; near 1 for white noise


def strongest_band(samples: np.ndarray, size: int = 512) -> Band:
    """Find the band in samples (channels, time), heedless of DC and other narrow lines."""
    size = min(size, max(samples.shape[1] // 8, 1))
    spectrum = frame_spectra(samples - samples.mean(axis=1, keepdims=True, dtype=complex), size).mean(axis=0)
    smooth = np.median(sliding_window_view(np.pad(spectrum, 5, mode="wrap"), 11), axis=-1)
    floor = np.percentile(smooth, 10)
    excess = smooth - floor
    if not excess.max() > 0:
        return Band(0.0, 1.0, 1.0)
    plateau = np.median(excess[excess > excess.max() / 4])
    inside = np.flatnonzero(excess > plateau / 2)
    centre = np.angle(np.exp(2j * np.pi * (inside - size // 2) / size).sum()) / (2 * np.pi)
    return Band(float(centre), len(inside) / size, float(1 + plateau / max(floor, 1e-12 * plateau)))


def link_bandwidth(link: Link) -> float:
    """Return the half-power bandwidth of a link's bursts in Hz, measured from its own transmitter."""
    transmitter, random = make_transmitter(link), np.random.default_rng(0)
    bursts: list[np.ndarray] = []
    while sum(burst.shape[1] for burst in bursts) < 1 << 15:
        bursts.append(transmitter.burst(random.bytes(link.packet_size), len(bursts)))
    return strongest_band(np.hstack(bursts)).width * link.sample_rate


def busy_samples(samples: np.ndarray, block: int) -> int:
    """Return how many samples lie in blocks with clearly more power than the quietest tenth of the blocks."""
    rows = samples[:_MOST_ANTENNAS, : samples.shape[1] // block * block]
    if rows.shape[1] < 4 * block:
        return 0
    power = rows.reshape(len(rows), -1, block).astype(complex).var(axis=-1).mean(axis=0)
    return block * int(np.count_nonzero(power > 1.6 * np.percentile(power, 10)))
