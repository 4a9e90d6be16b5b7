"""The quick look that every block gets. Only a block that fails it pays for the rest of the front end."""

import numpy as np
import scipy.fft

from ...phy.compiled import kernel
from .band import Band, noise_floor, ranked, spill, taper
from .blanker import THRESHOLD, lasting_power
from .channel_filter import OVER_NOISE, OVER_SIGNAL

_MOST_ANTENNAS = 4  # that are looked at
_TONE = 18.0  # a bin over the signal's density
_NARROW = 0.05  # spill; see whitening.py


def screen(band: Band, samples: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each block may hold interference, and its noise floor.

    `samples` (antennas, n) complex64 are the blocks with `band.context` more on each side. Impulses are sought in
    the whole block, and the spectrum is taken across its end, where anything lasting that began in it shows.
    """
    rows = np.ascontiguousarray(samples[:: -(-len(samples) // _MOST_ANTENNAS)])
    ends, scales, impulsive = _in_time(rows.view(np.float32), blocks, band.block, band.chunk, taper(2 * band.context))
    spectra = scipy.fft.fft(ends.view(np.complex64), overwrite_x=True).view(np.float32)
    coloured, floors = _in_frequency(spectra, band.subbands, band.inside.start, band.flat, band.core)
    return impulsive | coloured, floors * scales**2


@kernel
def _in_time(
    parts: np.ndarray, blocks: int, block: int, chunk: int, window: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From interleaved I and Q: each block's windowed end (blocks, antennas, 2 * len(window)) without DC, the scale
    by which that was divided, and whether the block may hold an impulse."""
    antennas, span, context = len(parts), block + len(window), len(window) // 2
    ends = np.empty((blocks, antennas, 2 * len(window)), np.float32)
    scales, impulsive = np.empty(blocks), np.zeros(blocks, np.bool_)
    powers, means = np.empty(span, np.float32), np.empty(span // chunk)
    for b in range(blocks):
        size = np.float32(1e-36)
        for m in range(antennas):
            row = parts[m, 2 * b * block : 2 * (b * block + span)]
            for n in range(len(row)):
                size += abs(row[n]) * np.float32(2.0**-16)
        scales[b], gain = size, np.float32(1) / size
        for n in range(span):
            powers[n] = 0
        for m in range(antennas):
            row, real, imag = parts[m, 2 * b * block : 2 * (b * block + span)], np.float32(0), np.float32(0)
            end, tapered = row[2 * block :], ends[b, m]
            for n in range(len(window)):
                real += end[2 * n] * gain
                imag += end[2 * n + 1] * gain
            real, imag = real / np.float32(len(window)), imag / np.float32(len(window))
            for n in range(span):
                powers[n] += (row[2 * n] * gain - real) ** 2 + (row[2 * n + 1] * gain - imag) ** 2
            for n in range(len(window)):
                tapered[2 * n] = (end[2 * n] * gain - real) * np.float32(window[n])
                tapered[2 * n + 1] = (end[2 * n + 1] * gain - imag) * np.float32(window[n])
        for c in range(len(means)):
            total, some = np.float32(0), powers[c * chunk : (c + 1) * chunk]
            for n in range(chunk):
                total += some[n]
            means[c] = total / chunk
        levels = lasting_power(means)
        for c in range(context // chunk, (context + block) // chunk):
            limit, over, some = np.float32(0.8 * THRESHOLD * levels[c]), 0, powers[c * chunk : (c + 1) * chunk]
            for n in range(chunk):
                over += some[n] > limit
            impulsive[b] |= over > 0
    return ends, scales, impulsive


@kernel
def _in_frequency(
    spectra: np.ndarray, subbands: int, outside: int, flat: int, core: int
) -> tuple[np.ndarray, np.ndarray]:
    """From transforms (blocks, antennas, interleaved bins): whether each shows a tone, a neighbour or a signal too
    narrow to be ours, and its noise floor. `outside` subbands at each end are beyond the signal's reach."""
    blocks, antennas, bins = spectra.shape[0], spectra.shape[1], spectra.shape[2] // 2
    coloured, floors = np.zeros(blocks, np.bool_), np.empty(blocks)
    density, levels, width = np.empty(bins, np.float32), np.empty(subbands), bins // subbands
    for b in range(blocks):
        for k in range(bins):
            density[k] = 0
        for m in range(antennas):
            row = spectra[b, m]
            for k in range(bins):
                density[k] += row[2 * k] ** 2 + row[2 * k + 1] ** 2
        for s in range(subbands):
            total = np.float32(0)
            for k in range(width):
                total += density[np.uint64(s * width + k)]
            levels[s] = total / width
        inside = levels[outside : subbands - outside]
        floor, signal = noise_floor(levels), ranked(inside, flat // 2)
        limit, peaks, beyond = np.float32(_TONE * signal), 0, 0.0
        for k in range(bins):
            peaks += density[k] > limit
        for s in range(outside - 1):
            beyond = max(beyond, levels[s], levels[subbands - 1 - s])
        neighbour = beyond > max(OVER_NOISE * floor, OVER_SIGNAL * signal)
        narrow = antennas > 1 and signal > OVER_NOISE * floor and spill(inside, floor, core) < _NARROW
        coloured[b], floors[b] = peaks > 0 or neighbour or narrow, floor
    return coloured, floors
