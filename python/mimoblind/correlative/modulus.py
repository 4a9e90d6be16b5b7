"""The constant-modulus step of the blind search: of all mixtures of some rows, the one that is a single delay of a
single user has the least kurtosis."""

from dataclasses import dataclass

import numpy as np

from .coding import decolour

_DAMPING = 2.3  # 2 would be Newton's step
_DECOLOUR_NOISE = 0.25


@dataclass(frozen=True, eq=False)
class ModulusSearch:
    """Mixes `rows` (n, time), and judges each mixture over the columns `core`."""

    rows: np.ndarray
    core: slice
    adjoint: np.ndarray  # (columns of the core, n): takes a mixture of `rows` back to its weights
    judged: tuple[np.ndarray, np.ndarray] | None = None  # other rows to judge by, white over the core; their adjoint

    @classmethod
    def decoloured(cls, rows: np.ndarray, core: slice, signature: complex, lag: int) -> "ModulusSearch":
        """Judge `rows`, which are white over the core, with the correlative filter roughly undone.

        The filter halves the kurtosis that marks a user, so this finds one in a far longer channel.
        """
        judged = decolour(rows, signature, lag, _DECOLOUR_NOISE)[:, core]
        powers, vectors = np.linalg.eigh(judged @ judged.conj().T)
        scales = np.sqrt(judged.shape[1] / np.maximum(powers, 1e-6 * powers[-1] + 1e-30))
        whitener = (vectors * scales).conj().T.astype(np.complex64)
        adjoint = rows[:, core].conj().T @ (vectors / scales / judged.shape[1]).astype(np.complex64)
        judged = whitener @ judged
        return cls(whitener @ rows, core, adjoint, (judged, judged.conj().T))

    def steadiest(self, estimate: np.ndarray, steps: int) -> np.ndarray:
        """Return the mixture (time,) that `steps` lead to from `estimate`."""
        judged, adjoint = self.judged or (self.rows[:, self.core], self.adjoint)
        weights = _unit(estimate[self.core] @ self.adjoint)
        for _ in range(steps):
            mixture = weights @ judged
            squares = np.minimum(mixture.real**2 + mixture.imag**2, 5)
            weights = _unit((mixture * (_DAMPING - squares)) @ adjoint)
        return weights @ self.rows


def _unit(weights: np.ndarray) -> np.ndarray:
    return weights / np.sqrt(np.vdot(weights, weights).real + np.float32(1e-30))
