"""A small model of a transmitter: the products that its mixer and amplifier add to a signal, with a weight each."""

import numpy as np

from ..phy.compiled import kernel
from .regression import Basis, add_filtered
from .terms import HALF_TAPS

PRODUCTS = 9
PRODUCT_LAGS = [range(-1, 2)] * 2 + [range(1)] * (PRODUCTS - 2)  # the two strongest get memory
PRODUCT_WEIGHTS = sum(map(len, PRODUCT_LAGS))


def transmitter_products(signal: np.ndarray) -> np.ndarray:
    """Return the products (antennas, PRODUCTS, 2, time) of split signals of about unit power."""
    return _products(signal, HALF_TAPS)


def radiated(signal: np.ndarray, products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what leaves the antennas (antennas, time): split signals, and their products under `weights`
    (antennas, PRODUCT_WEIGHTS)."""
    result = signal[:, 0] + 1j * signal[:, 1]
    for row, made, each in zip(result, products, weights, strict=True):
        row[1:-1] += Basis(made, PRODUCT_LAGS).combine(each, range(1, len(row) - 1))
    return result


@kernel
def _products(signal: np.ndarray, half_taps: np.ndarray) -> np.ndarray:
    count, reach = signal.shape[2], len(half_taps) // 2
    products = np.zeros((len(signal), PRODUCTS, 2, count))
    for q in range(len(signal)):
        real, imag, made = signal[q, 0], signal[q, 1], products[q]
        for n in range(count):
            made[0, 0, n], made[0, 1, n] = real[n], -imag[n]  # the image
        for n in range(count):
            gain = real[n] ** 2 + imag[n] ** 2 - 2
            made[1, 0, n], made[1, 1, n] = gain * real[n], gain * imag[n]  # third order
            made[2, 0, n], made[2, 1, n] = gain * real[n], -gain * imag[n]  # the image's
        for n in range(count):
            x, power = complex(real[n], imag[n]), real[n] ** 2 + imag[n] ** 2
            fifth, square, cube = x * ((power - 6) * power + 6), x * x, x * x * x
            made[3, 0, n], made[3, 1, n] = fifth.real, fifth.imag
            made[4, 0, n], made[4, 1, n] = cube.real, cube.imag
            made[5, 0, n], made[5, 1, n] = square.real, square.imag
            made[6, 0, n], made[6, 1, n] = square.real, -square.imag
            made[7, 0, n] = power
        # Third order again, formed between the samples and moved back: see terms.half_sample_later.
        between = np.zeros((2, count))
        add_filtered(signal[q], half_taps, 2 * reach, between, reach, count - 2 * reach)
        for n in range(count):
            gain = between[0, n] ** 2 + between[1, n] ** 2 - 2
            between[0, n] *= gain
            between[1, n] *= gain
        add_filtered(between, half_taps, 2 * reach - 1, made[8], reach, count - 2 * reach)
    return products
