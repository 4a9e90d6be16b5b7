"""The constant-modulus step of the blind search: of all mixtures of some rows, the one that is a single delay of a
single user has the least kurtosis."""

from dataclasses import dataclass

import numpy as np

from ..phy.algebra import eigen
from ..receiving.modulus import modulus_rows, modulus_steps
from .coding import decolour

_DAMPING = 2.3  # 2 would be Newton's step
_LARGEST_POWER = 5.0  # that a column counts for
_DECOLOUR_NOISE = 0.25


@dataclass(frozen=True, eq=False)
class ModulusSearch:
    """Mixes `rows` (n, time), and judges each mixture over the columns `core`."""

    rows: np.ndarray
    core: slice
    adjoint: np.ndarray  # (columns of the core, n): takes a mixture of `rows` back to its weights
    judged: np.ndarray  # the rows by which it is judged, which are white; from `modulus_rows`

    @classmethod
    def plain(cls, rows: np.ndarray, core: slice, adjoint: np.ndarray) -> "ModulusSearch":
        """Judge `rows`, which are white over the core, as they are."""
        return cls(rows, core, adjoint, modulus_rows(rows[:, core]))

    @classmethod
    def decoloured(cls, rows: np.ndarray, core: slice, signature: complex, lag: int) -> "ModulusSearch":
        """Judge `rows`, which are white over the core, with the correlative filter roughly undone.

        The filter halves the kurtosis that marks a user, so this finds one in a far longer channel.
        """
        judged = decolour(rows, signature, lag, _DECOLOUR_NOISE)[:, core]
        powers, vectors = eigen(judged @ judged.conj().T)
        scales = np.sqrt(judged.shape[1] / np.maximum(powers, 1e-6 * powers[-1] + 1e-30))
        whitener = (vectors * scales).conj().T.astype(np.complex64)
        adjoint = rows[:, core].conj().T @ (vectors / scales / judged.shape[1]).astype(np.complex64)
        return cls(whitener @ rows, core, adjoint, modulus_rows(whitener @ judged))

    def steadiest(self, estimate: np.ndarray, steps: int) -> np.ndarray:
        """Return the mixture (time,) that `steps` lead to from `estimate`."""
        start = _unit(estimate[self.core] @ self.adjoint).astype(np.complex64)
        return _unit(modulus_steps(self.judged, start[None], _DAMPING, _LARGEST_POWER, steps)[0]) @ self.rows


def _unit(weights: np.ndarray) -> np.ndarray:
    return weights * (float(np.vdot(weights, weights).real) + 1e-30) ** -0.5
