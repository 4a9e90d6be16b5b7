"""Separating the streams of every symbol, given the direction that each arrives from. Time is the last axis."""

from typing import NamedTuple

import numpy as np

from ..phy.compiled import empty, kernel, leaf_kernel, zeros


class Separation(NamedTuple):
    """The MMSE solution of x[n] = A[n] d[n] + noise, for symbols of unit power."""

    directions: np.ndarray  # A, (antennas, streams, time)
    noise_var: float
    weights: np.ndarray  # A (A^H A + noise_var I)^-1
    symbols: np.ndarray  # (streams, time), shrunk by 1 - error_var
    error_var: np.ndarray  # (streams, time), their mean square error
    residual: np.ndarray  # x - A d, (antennas, time)
    determinant: np.ndarray  # of A^H A + noise_var I, (time,)

    def unbiased(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the symbols at their true size, and the variance of the noise and interference in each."""
        gain = 1 / np.maximum(1 - self.error_var, 1e-9)
        return self.symbols * gain, np.maximum(self.error_var, 1e-12) * gain


def mmse_symbols(received: np.ndarray, directions: np.ndarray, noise_var: float) -> Separation:
    """Solve `received` (antennas, time) for the streams. A tiny `noise_var` gives least squares."""
    received, directions = np.ascontiguousarray(received, complex), np.ascontiguousarray(directions, complex)
    return Separation(directions, noise_var, *_mmse(received, directions, float(noise_var)))


def curvature(separation: Separation, sent: np.ndarray) -> np.ndarray:
    """Return the Gauss-Newton matrix of the channel, flattened by (receive, transmit) antenna.

    `sent` (transmit antennas, time) is the precoded `separation.symbols`. A change of channel counts where
    the symbols cannot absorb it: outside the span of the directions and, through their power, a little inside.
    """
    outside, outer = _products(separation.directions, separation.weights, separation.noise_var, sent)
    receive, transmit, length = len(outside), len(sent), sent.shape[1]
    blocks = outside.reshape(-1, length) @ outer.reshape(-1, length).T
    return blocks.reshape(receive, receive, transmit, transmit).transpose(0, 2, 1, 3).reshape(receive * transmit, -1)


@leaf_kernel
def _add_product(total: np.ndarray, first: np.ndarray, second: np.ndarray, sign: float) -> None:
    for n in range(len(total)):
        product = first[n] * second[n]
        total[n] += complex(sign * product.real, sign * product.imag)


@leaf_kernel
def _add_inner(total: np.ndarray, conjugated: np.ndarray, second: np.ndarray) -> None:
    for n in range(len(total)):
        total[n] += conjugated[n].conjugate() * second[n]


@kernel
def _invert(matrices: np.ndarray, floor: float) -> np.ndarray:
    """Gauss-Jordan in place on Hermitian matrices whose eigenvalues are at least `floor`. Returns the determinants."""
    size, _, length = matrices.shape
    determinant, scale, factor = np.ones(length), empty(length), empty(length, np.complex128)
    for pivot in range(size):
        for n in range(length):
            value = max(matrices[pivot, pivot, n].real, floor)
            determinant[n] *= value
            scale[n] = 1 / value
            matrices[pivot, pivot, n] = 1
        for column in range(size):
            entry = matrices[pivot, column]
            for n in range(length):
                entry[n] = complex(entry[n].real * scale[n], entry[n].imag * scale[n])
        for row in range(size):
            if row != pivot:
                for n in range(length):
                    factor[n] = matrices[row, pivot, n]
                    matrices[row, pivot, n] = 0
                for column in range(size):
                    _add_product(matrices[row, column], factor, matrices[pivot, column], -1.0)
    return determinant


@kernel
def _mmse(received: np.ndarray, directions: np.ndarray, noise_var: float) -> tuple[np.ndarray, ...]:
    antennas, streams, length = directions.shape
    inverse = zeros((streams, streams, length), np.complex128)
    for k in range(streams):
        for n in range(length):
            inverse[k, k, n] = noise_var
        for other in range(streams):
            for r in range(antennas):
                _add_inner(inverse[k, other], directions[r, k], directions[r, other])
    determinant = _invert(inverse, noise_var)

    weights = zeros((antennas, streams, length), np.complex128)
    symbols = zeros((streams, length), np.complex128)
    error_var = empty((streams, length))
    residual = received.copy()
    for k in range(streams):
        for r in range(antennas):
            for other in range(streams):
                _add_product(weights[r, k], directions[r, other], inverse[other, k], 1.0)
            _add_inner(symbols[k], weights[r, k], received[r])
        for r in range(antennas):
            _add_product(residual[r], directions[r, k], symbols[k], -1.0)
        for n in range(length):
            error_var[k, n] = noise_var * inverse[k, k, n].real
    return weights, symbols, error_var, residual, determinant


@kernel
def _products(
    directions: np.ndarray, weights: np.ndarray, noise_var: float, sent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return I - (W A^H)^2 and conj(s) s^T for every symbol."""
    antennas, streams, length = directions.shape
    outside = zeros((antennas, antennas, length), np.complex128)
    shrunk = empty(length, np.complex128)
    for column in range(antennas):
        for n in range(length):
            outside[column, column, n] = 1
        for k in range(streams):
            for n in range(length):
                shrunk[n] = noise_var * weights[column, k, n] - directions[column, k, n]
            for row in range(antennas):
                _add_inner(outside[row, column], shrunk, weights[row, k])
    outer = zeros((len(sent), len(sent), length), np.complex128)
    for row in range(len(sent)):
        for column in range(len(sent)):
            _add_inner(outer[row, column], sent[row], sent[column])
    return outside, outer
