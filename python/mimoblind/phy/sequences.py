"""Shift-register sequences: Gold codes for training, and the whitening sequence."""

from functools import cache

import numpy as np

from ..errors import InputError
from ..settings import one_of

# For each code length, the feedback delays of a preferred pair of registers.
_PREFERRED_PAIRS = {
    31: ((5, 2), (5, 4, 3, 2)),
    63: ((6, 1), (6, 5, 2, 1)),
    127: ((7, 3), (7, 3, 2, 1)),
    511: ((9, 4), (9, 6, 4, 3)),
    1023: ((10, 3), (10, 9, 8, 6, 3, 2)),  # the GPS C/A family
}


@cache
def maximal_sequence(delays: tuple[int, ...]) -> np.ndarray:
    """Return one period of a[n] = XOR of a[n - d] over `delays`, starting with max(delays) ones."""
    degree = max(delays)
    bits = [1] * degree
    for _ in range(2**degree - 1 - degree):
        bits.append(sum(bits[-delay] for delay in delays) & 1)
    return np.array(bits, dtype=np.uint8)


def gold_code(length: int, index: int) -> np.ndarray:
    """Return Gold code a[n] XOR b[n - index] as `length` chips: +1 for a zero bit, -1 for a one."""
    one_of("the Gold code's length", length, _PREFERRED_PAIRS)
    if index not in range(length):
        raise InputError(f"Gold code {index!r} does not exist. Use an index from 0 to {length - 1}.")
    first, second = (maximal_sequence(delays) for delays in _PREFERRED_PAIRS[length])
    return 1.0 - 2.0 * (first ^ np.roll(second, index))


def whitening_bits(count: int, stream: int = 0) -> np.ndarray:
    """Return `count` bits of the sequence a[n] = a[n-14] XOR a[n-15], from bit 5000 + 1237 * stream."""
    return maximal_sequence((15, 14)).take(5000 + 1237 * stream + np.arange(count), mode="wrap")
