"""Other systems' packets that are loud enough to hide a burst's opening, and how to listen beneath them."""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import brief_kernel, empty
from ..phy.simd import LANES, load

_CELL = LANES  # symbols whose power is taken together
_FALL = 3.0  # ratio of the power before an end to that after it
_MEASURED = 64  # symbols before the end that give the direction


def blocker_ends(samples: np.ndarray, samples_per_symbol: int, stop: int) -> list[int]:
    """Return where the power of `samples` (antennas, n) falls steeply, in stretches that begin before `stop`.

    One antenna can null nothing, so it has none.
    """
    return _falls(samples, _CELL * samples_per_symbol, stop).tolist() if len(samples) > 1 else []


def blocker_null(samples: np.ndarray, samples_per_symbol: int) -> np.ndarray:
    """Return the projection (antennas, antennas), complex64, that nulls what is strongest at the end of `samples`."""
    loud = samples[:, -_MEASURED * samples_per_symbol :].astype(complex)
    loud -= loud.mean(axis=1, keepdims=True)
    direction = np.linalg.eigh(loud @ loud.conj().T)[1][:, -1]
    return (np.eye(len(loud)) - np.outer(direction, direction.conj())).astype(np.complex64)


@brief_kernel
def _falls(samples: np.ndarray, size: int, stop: int) -> np.ndarray:
    """Compare two cells of `size` samples with the two after the next. Differences of samples leave DC out."""
    power = empty(min(samples.shape[1] // size - 1, stop // size + 5), np.float32)
    for cell in range(len(power)):
        squares = simd.splat(0j)
        for m in range(len(samples)):
            for n in range(cell * size, (cell + 1) * size, LANES):
                change = load(samples, (m, n)) - load(samples, (m, n + size // 4))
                squares += simd.part_products(change, change)
        power[cell] = rows.sum_of_parts(squares)
    ends, count, cell = empty(len(power), np.int64), 0, 0
    while cell < len(power) - 4:
        is_heard = power[cell + 4] > 0  # or else it is the stream that has ended
        if is_heard and 2 * min(power[cell], power[cell + 1]) > _FALL * (power[cell + 3] + power[cell + 4]):
            ends[count], count, cell = (cell + 3) * size, count + 1, cell + 3
        cell += 1
    return ends[:count]
