"""The step that blind searches share: a mixture of whitened signals that holds one user has the steadiest modulus."""

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, kernel, leaf_kernel
from ..phy.rows import inner_product, whole_vectors
from ..phy.simd import LANES, load, store

_STRETCH = 128  # columns at a time, which stay in the first-level cache


def modulus_rows(rows: np.ndarray) -> np.ndarray:
    """Return `rows` (n, time) as `modulus_steps` takes them."""
    padded = np.zeros((len(rows), -(-rows.shape[1] // (2 * LANES)) * 2 * LANES), np.complex64)
    padded[:, : rows.shape[1]] = rows
    return padded


@kernel
def modulus_steps(rows: np.ndarray, beams: np.ndarray, level: float, limit: float, steps: int) -> np.ndarray:
    """Return (beams, n): the sums over time of y (level - min(|y|^2, limit)) conj(rows), where y = beams @ rows.

    With several `steps`, each result is scaled to a norm of 1 and taken for the next beam. All is complex64.
    """
    sums, errors = beams.copy(), empty(min(whole_vectors(rows.shape[1]), _STRETCH), np.complex64)
    beam = empty(len(rows), np.complex64)
    for own in sums:
        for step in range(steps):
            energy = np.float64(1e-30)
            for i in range(len(beam)):
                energy += np.float64(own[i].real) ** 2 + np.float64(own[i].imag) ** 2
            for i in range(len(beam)):
                beam[i], own[i] = own[i] * (1 / np.sqrt(energy) if step else 1.0), 0
            _add_step(rows, beam, level, limit, errors, own)
    return sums


@leaf_kernel
def _add_step(
    rows: np.ndarray, beam: np.ndarray, level: float, limit: float, errors: np.ndarray, sums: np.ndarray
) -> None:
    for first in range(0, rows.shape[1], _STRETCH):
        stretch = errors[: min(_STRETCH, rows.shape[1] - first)]
        for n in range(0, len(stretch), 2 * LANES):
            a = b = c = d = simd.splat(0j)
            for i in range(len(rows)):
                x, y, gain = load(rows, (i, first + n)), load(rows, (i, first + n + LANES)), beam[i]
                a, b, c, d = a + gain.real * x, b + gain.imag * x, c + gain.real * y, d + gain.imag * y
            for half, mixture in enumerate((a + 1j * b, c + 1j * d)):
                store(stretch, n + half * LANES, mixture * (level - simd.minimum(simd.power(mixture), limit)))
        for i in range(len(rows)):
            sums[i] += inner_product(stretch, rows[i][first:])
