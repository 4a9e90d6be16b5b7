"""A small model of a transmitter: the products that its mixer and amplifier add to a signal, with a weight each."""

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.rows import whole_vectors
from ..phy.simd import LANES, load, store
from ..receiving.delayed_rows import add_rows
from .regression import Basis
from .terms import HALF_TAPS, SPARE

PRODUCTS = 9
PRODUCT_LAGS = [range(-1, 2)] * 2 + [range(1)] * (PRODUCTS - 2)  # the two strongest get memory
PRODUCT_WEIGHTS = sum(map(len, PRODUCT_LAGS))
_SINGLE_TAPS = HALF_TAPS.real.astype(np.float32)


def radiated(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what leaves the antennas (antennas, time): split signals of about unit power, and their products under
    `weights` (antennas, PRODUCT_WEIGHTS)."""
    result = signal[:, 0] + 1j * signal[:, 1]
    for row, own, each in zip(result, signal, weights, strict=True):
        products = make_products(own)[1:, : len(row)]
        row[1:-1] += Basis(products, PRODUCT_LAGS).combine(each, range(1, len(row) - 1))
    return result


@kernel
def make_products(signal: np.ndarray) -> np.ndarray:
    """Return a split signal (2, time) of about unit power and its products, (1 + PRODUCTS, time and some spare).

    Single precision will do, as the products are weak.
    """
    count, reach = signal.shape[1], len(HALF_TAPS) // 2
    made = empty((1 + PRODUCTS, whole_vectors(count) + SPARE), np.complex64)
    for n in range(count):
        made[0, n] = complex(signal[0, n], signal[1, n])
    made[0, count:].fill(0)
    _fill_memoryless(made)
    # The last is the third order again, formed between the samples and moved back: see `half_sample_later`.
    between, last, inner = zeros(made.shape[1], np.complex64), made[PRODUCTS], slice(reach, count - reach)
    _half_later(made[0, 1:], between[inner])
    for n in range(0, count, LANES):
        store(between, n, load(between, n) * (simd.power(load(between, n)) - 2))
    last.fill(0)
    _half_later(between, last[inner])
    return made


@leaf_kernel
def _half_later(source: np.ndarray, result: np.ndarray) -> None:
    """Set result[n] to the value midway between source[n] and source[n + len(HALF_TAPS) - 1]."""
    last = len(_SINGLE_TAPS) - 1
    for n in range(0, len(result), 2 * LANES):
        early = late = simd.splat(0j)
        for tap in range(len(_SINGLE_TAPS) // 2):  # they are symmetric
            one, other, gain = n + tap, n + last - tap, _SINGLE_TAPS[tap]
            early += (load(source, one) + load(source, other)) * gain
            late += (load(source, one + LANES) + load(source, other + LANES)) * gain
        simd.store_within(result, n, early)
        simd.store_within(result, n + LANES, late)


@leaf_kernel
def _fill_memoryless(made: np.ndarray) -> None:
    """Set all the products but the last from the signal in row 0."""
    for n in range(0, made.shape[1], LANES):
        x = load(made, (0, n))
        power, square = simd.power(x), x * x
        third = x * (power - 2)
        store(made, (1, n), simd.conjugate(x))
        store(made, (2, n), third)
        store(made, (3, n), simd.conjugate(third))
        store(made, (4, n), x * (6 + (power - 6) * power))
        store(made, (5, n), square * x)
        store(made, (6, n), square)
        store(made, (7, n), simd.conjugate(square))
        store(made, (8, n), power + 0j)


@inner_kernel
def add_through(source: np.ndarray, taps: np.ndarray, at: int, sums: np.ndarray) -> None:
    """Add taps[i] * source[at + n - i] to each of `sums`. The source has SPARE values more than that needs."""
    gains, starts, count = empty(len(taps), np.complex64), empty(len(taps), np.int64), 0
    for tap in range(len(taps)):
        gains[count], starts[count], count = taps[tap], at - tap, count + (taps[tap] != 0)
    add_rows(sums.reshape(1, -1), gains[:count].reshape(1, count, 1), source, starts[:count], count)
