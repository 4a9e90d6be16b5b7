"""A small model of a transmitter: the products that its mixer and amplifier add to a signal, with a weight each."""

import numpy as np

from ..phy.compiled import inner_kernel, kernel
from .regression import Basis, add_filtered
from .terms import HALF_TAPS

PRODUCTS = 9
PRODUCT_LAGS = [range(-1, 2)] * 2 + [range(1)] * (PRODUCTS - 2)  # the two strongest get memory
PRODUCT_WEIGHTS = sum(map(len, PRODUCT_LAGS))


def radiated(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what leaves the antennas (antennas, time): split signals of about unit power, and their products under
    `weights` (antennas, PRODUCT_WEIGHTS)."""
    result = signal[:, 0] + 1j * signal[:, 1]
    for row, own, each in zip(result, signal, weights, strict=True):
        row[1:-1] += Basis(_products(own), PRODUCT_LAGS).combine(each, range(1, len(row) - 1))
    return result


@kernel
def _products(signal: np.ndarray) -> np.ndarray:
    products = np.empty((PRODUCTS, 2, signal.shape[1]))
    for number in range(PRODUCTS):
        make_product(signal, number, products[number])
    return products


@inner_kernel
def make_product(signal: np.ndarray, number: int, made: np.ndarray) -> None:
    """Set `made` to one of the products of a signal. Both are split, (2, time)."""
    count, reach = signal.shape[1], len(HALF_TAPS) // 2
    if number == PRODUCTS - 1:  # third order again, formed between the samples and moved back: see `half_sample_later`
        between, taps = np.zeros((2, count)), HALF_TAPS.copy()
        add_filtered(signal, taps, 2 * reach, between, reach, count - 2 * reach)
        for n in range(count):
            gain = between[0, n] ** 2 + between[1, n] ** 2 - 2
            between[0, n], between[1, n], made[0, n], made[1, n] = between[0, n] * gain, between[1, n] * gain, 0.0, 0.0
        add_filtered(between, taps, 2 * reach - 1, made, reach, count - 2 * reach)
        return
    real, imag, made_real, made_imag = signal[0], signal[1], made[0], made[1]
    sign = -1.0 if number == 0 or number == 2 or number == 6 else 1.0  # the images
    if number < 4:  # the signal, the third order twice, and the fifth
        constant, linear, square = (
            (1.0, 0.0, 0.0) if number == 0 else (-2.0, 1.0, 0.0) if number < 3 else (6.0, -6.0, 1.0)
        )
        for n in range(count):
            power = real[n] ** 2 + imag[n] ** 2
            gain = constant + (linear + square * power) * power
            made_real[n], made_imag[n] = gain * real[n], sign * gain * imag[n]
    elif number == 4:
        for n in range(count):
            cube = complex(real[n], imag[n]) * complex(real[n], imag[n]) * complex(real[n], imag[n])
            made_real[n], made_imag[n] = cube.real, cube.imag
    else:  # the square twice, and the power
        minus, cross = (1.0, 0.0) if number == 7 else (-1.0, 2 * sign)
        for n in range(count):
            made_real[n], made_imag[n] = real[n] ** 2 + minus * imag[n] ** 2, cross * real[n] * imag[n]
