"""Maximum-likelihood refinement of delays and offsets: damped Gauss-Newton with the channel projected out."""

import numpy as np
import scipy.fft

from ..phy import rows as vector_rows
from ..phy import simd
from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.fourier import transform
from ..phy.simd import LANES, Vector, load, load_padded

_PHASES = 16  # tabulated delays per sample; linear interpolation between them is exact to -65 dB at 4 per symbol
_MARGIN = 8  # samples kept each side of a waveform for the tails of its interpolation
_MAX_STEPS = 12
_DYNAMIC_RANGE = 1e-5  # a waveform this far below the strongest could be the model's own error


def delay_table(waveforms: np.ndarray) -> np.ndarray:
    """Return (K, _PHASES + 1, samples): each waveform, with margins, late by phase / _PHASES of a sample."""
    length = waveforms.shape[1] + 2 * _MARGIN
    size = scipy.fft.next_fast_len(length + 64)
    spectrum = scipy.fft.fft(waveforms, size)
    table = np.empty((len(waveforms), _PHASES + 1, length), dtype=np.complex64)
    for phase in range(_PHASES + 1):
        shift = np.exp(-2j * np.pi * scipy.fft.fftfreq(size) * (_MARGIN + phase / _PHASES))
        table[:, phase] = scipy.fft.ifft(spectrum * shift)[:, :length]
    return table


@inner_kernel
def _empty_basis(received: np.ndarray, count: int) -> np.ndarray:
    """Stack a constant, room for K waveforms, their K slopes by delay and K by offset, and the M antennas.

    The result is (real or imaginary, rows, samples), with zeros to fill the last vector. It is in double precision,
    since the residual is a small difference of its products.
    """
    antennas, samples = received.shape
    basis = empty((2, 1 + 3 * count + antennas, vector_rows.whole_vectors(samples)))
    for n in range(0, samples, LANES):
        _set(basis, count * 0, n, vector_rows.before(samples - n) + 0j)
        for m in range(antennas):
            _set(basis, 1 + 3 * count + m, n, load_padded(received, (m, n)))
    return basis


@leaf_kernel
def _set(basis: np.ndarray, row: int, n: int, values: Vector) -> None:
    simd.store(basis, (0, row, n), simd.real(values))
    simd.store(basis, (1, row, n), simd.imag(values))


@leaf_kernel
def _place(
    table: np.ndarray, rows: np.ndarray, where: np.ndarray, waveforms: np.ndarray, basis: np.ndarray, samples: int
) -> None:
    """Set `waveforms` (K, columns) to those `rows` at these delays and offsets, and their part of `basis`."""
    count = len(rows)
    for k in range(count):
        whole = int(np.floor(where[0, k]))
        position = (where[0, k] - whole) * _PHASES
        phase, step = min(int(position), _PHASES - 1), 2 * np.pi * where[1, k]
        across = vector_rows.turning(0.0, step)
        carrier, onwards = np.exp(-0.5j * step * samples), np.exp(1j * step * LANES)
        for n in range(0, samples, LANES):
            early = load_padded(table, (rows[k], phase, n - whole + _MARGIN))
            change = load_padded(table, (rows[k], phase + 1, n - whole + _MARGIN)) - early
            turn = across * carrier * vector_rows.before(samples - n)
            value = (early + (position - phase) * change) * turn
            simd.store(waveforms, (k, n), value)
            _set(basis, 1 + k, n, value)
            _set(basis, 1 + count + k, n, _PHASES * change * turn)
            _set(
                basis, 1 + 2 * count + k, n, 2j * np.pi * value * (n - samples / 2 + load(vector_rows.LANE_NUMBERS, 0))
            )
            carrier *= onwards


@leaf_kernel
def _sweep(matrix: np.ndarray, first: int, stop: int) -> None:
    """Gauss-Jordan on pivots first..stop-1, in place: [[A, B], [C, D]] becomes [[1/A, B/A], [., D - CB/A]]."""
    size = len(matrix)
    for pivot in range(first, stop):
        inverse = 1 / max(matrix[pivot, pivot].real, 1e-30)
        matrix[pivot, pivot] = 1
        for column in range(size):
            matrix[pivot, column] *= inverse
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@inner_kernel
def _project(basis: np.ndarray, count: int, remove_dc: bool) -> np.ndarray:
    """Return the Gram matrix of the basis with the waveforms, and perhaps the constant, swept out.

    It then holds the channel (waveform rows, antenna columns), each antenna's residual energy (on the
    diagonal), and the slopes' inner products with each other and with the residual.
    """
    _, size, samples = basis.shape
    real, imag = basis[0], basis[1]
    gram = empty((size, size), np.complex128)
    for row in range(size):
        for column in range(row, size):
            along = across = 0.0
            for n in range(samples):
                along += real[row, n] * real[column, n] + imag[row, n] * imag[column, n]
                across += real[row, n] * imag[column, n] - imag[row, n] * real[column, n]
            gram[row, column], gram[column, row] = complex(along, across), complex(along, -across)
        # Keeps the fit defined for equal waveforms, a dead antenna or no noise
        gram[row, row] = gram[row, row] * (1 + 1e-7) + 1e-20
    _sweep(gram, 0 if remove_dc else 1, 1 + count)
    return gram


@inner_kernel
def newton_step(gram: np.ndarray, count: int, noise: np.ndarray, free_offset: bool) -> np.ndarray:
    """Return the covariance (2K, 2K) of (delays, offsets), and in a further column the Gauss-Newton step.

    The covariance is the inverse Fisher information for noise variances (M,): the Cramer-Rao bound.
    """
    size = 2 * count
    system = zeros((size + 1, size + 1), np.complex128)
    for m in range(len(noise)):
        antenna = 1 + 3 * count + m
        for row in range(size):
            weight = 2 * gram[1 + row % count, antenna].conjugate() / noise[m]
            system[row, size] += (weight * gram[1 + count + row, antenna]).real
            for column in range(size):
                slopes = gram[1 + count + row, 1 + count + column]
                system[row, column] += (weight * slopes * gram[1 + column % count, antenna]).real
    for row in range(size):
        system[row, row] *= 1 + 1e-9
        if row >= count and not free_offset:
            system[row, row] = 1e30
    _sweep(system, size * 0, size)
    result = empty((size, size + 1))
    for row in range(size):
        for column in range(size + 1):
            result[row, column] = system[row, column].real
    return result


@inner_kernel
def _residual_power(gram: np.ndarray, count: int, samples: int) -> np.ndarray:
    power = empty(len(gram) - 1 - 3 * count)
    for m in range(len(power)):
        power[m] = max(gram[1 + 3 * count + m, 1 + 3 * count + m].real, 1e-20) / samples
    return power


@kernel
def refine(
    received: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    everywhere: np.ndarray,
    channel: np.ndarray,
    limits: np.ndarray,
    remove_dc: bool,
    move: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit waveforms `rows` of `table` to `received` (M, samples), complex64 with a power near 1.

    `everywhere` (2, all waveforms) holds the delays and offsets. If `move`, those of `rows` are improved in
    place, within `limits` (2, [low, high]). The cost is the likelihood with an unknown noise level on each
    antenna. Their columns of `channel` (M, all waveforms) are set, with phases as at the middle sample.
    Return the residual (M, samples), the DC (M,) and the Gram matrix of `_project`.
    """
    antennas, samples = received.shape
    count = len(rows)
    where = empty((2, count))
    for k in range(count):
        where[0, k], where[1, k] = everywhere[0, rows[k]], everywhere[1, rows[k]]
    basis = _empty_basis(received, count)
    waveforms, best = empty((2, count, basis.shape[2]), np.complex64), count * 0  # of `where`, and of a trial
    _place(table, rows, where, waveforms[best], basis, samples)
    gram = _project(basis, count, remove_dc)
    trial = empty((2, count))
    damping = 1.0
    for _ in range(_MAX_STEPS if move else 0):
        noise = _residual_power(gram, count, samples)
        step = newton_step(gram, count, noise, limits[1, 1] > limits[1, 0])
        largest = 0.0  # squared step, in error bars
        for row in range(2 * count):
            kind, k = row // count, row % count
            moved = min(max(where[kind, k] + damping * step[row, -1], limits[kind, 0]), limits[kind, 1])
            trial[kind, k] = moved
            largest = max(largest, (moved - where[kind, k]) ** 2 / step[row, row])
        if largest < 0.02:
            break
        _place(table, rows, trial, waveforms[1 - best], basis, samples)
        trial_gram = _project(basis, count, remove_dc)
        trial_noise = _residual_power(trial_gram, count, samples)
        ratio = 1.0
        for m in range(antennas):
            ratio *= trial_noise[m] / noise[m]
        if ratio < 1:
            best, gram, damping = 1 - best, trial_gram, 1.0
            for k in range(count):
                where[0, k], where[1, k] = trial[0, k], trial[1, k]
        else:
            damping /= 3

    for k in range(count):
        everywhere[0, rows[k]], everywhere[1, rows[k]] = where[0, k], where[1, k]
    dc, residual = empty(antennas, np.complex128), empty((antennas, samples), np.complex64)
    for m in range(antennas):
        dc[m] = gram[0, 1 + 3 * count + m] if remove_dc else 0
        for k in range(count):
            channel[m, rows[k]] = gram[1 + k, 1 + 3 * count + m]
        for n in range(0, samples, LANES):
            left = load_padded(received, (m, n)) - dc[m]
            for k in range(count):
                left -= load(waveforms, (best, k, n)) * channel[m, rows[k]]
            simd.store_within(residual, (m, n), left)
    return residual, dc, gram


@brief_kernel
def judge(
    gram: np.ndarray, residual: np.ndarray, table: np.ndarray, band: np.ndarray, threshold: float, free_offset: bool
) -> tuple:
    """From a fit of all K waveforms and its `residual`, whose spectrum is weighted by `band`, return each antenna's
    noise (M,), the error bars of delays and offsets (2, K) and of the channel (M, K), and whether each
    waveform's channel power exceeds `threshold` in those error bars (K,).
    """
    antennas, floor = len(residual), _DYNAMIC_RANGE / threshold
    count = (len(gram) - 1 - antennas) // 3
    noise, channel_std, significance = zeros(antennas), empty((antennas, count)), zeros(count)
    work = empty(table.shape, np.complex64)
    for m in range(antennas):
        for n in range(0, len(band), LANES):
            simd.store(work, (0, n), load_padded(residual, (m, n)))
        spectrum = work[transform(work, table)]
        for n in range(len(band)):
            noise[m] += band[n] * (spectrum[n].real ** 2 + spectrum[n].imag ** 2)
        for k in range(count):
            noise[m] = max(noise[m], floor * abs(gram[1 + k, 1 + 3 * count + m]) ** 2 + 1e-20)
        for k in range(count):
            channel_std[m, k] = np.sqrt(noise[m] * abs(gram[1 + k, 1 + k]))
            significance[k] += (abs(gram[1 + k, 1 + 3 * count + m]) / channel_std[m, k]) ** 2
    covariance, spread = newton_step(gram, count, noise, free_offset), empty((2, count))
    detected = empty(count, np.bool_)
    for k in range(count):
        spread[0, k], spread[1, k] = np.sqrt(abs(covariance[k, k])), np.sqrt(abs(covariance[count + k, count + k]))
        detected[k] = significance[k] > threshold
    return noise, spread, channel_std, detected
