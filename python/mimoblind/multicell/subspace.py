"""The signal subspace of an array, and how many users and how much noise it shows."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..phy.algebra import eigen

MAX_USERS = 48  # of all cells together
_MARGIN = 1.15  # over the largest eigenvalue that noise gives in the limit of large arrays


@dataclass(frozen=True, eq=False)
class Subspace:
    """The leading eigenvectors of the sample covariance."""

    basis: np.ndarray  # (antennas, at most MAX_USERS + 1), orthonormal columns
    powers: np.ndarray  # their eigenvalues, largest first
    heard: int  # how many stand above the noise
    noise_var: float

    def whitener(self, size: int) -> np.ndarray:
        """Return (size, antennas): the beams whose outputs are uncorrelated and of unit power."""
        return (self.basis[:, :size] / np.sqrt(self.powers[:size])).conj().T


def signal_subspace(received: np.ndarray, noise_var: float | None = None) -> Subspace:
    """Analyse real or complex `received` (antennas, time). The noise is estimated if it is not given.

    Noise alone has no eigenvalue much above the edge of the Marchenko-Pastur law. When the users are as many as
    the antennas, the weakest eigenvalue passes for noise, and the estimate is an upper limit.
    """
    antennas, count = received.shape
    wide = antennas <= count
    gram = received @ received.conj().T if wide else received.conj().T @ received
    values, vectors = eigen(gram / count)
    precision = 10 * np.finfo(values.dtype).eps
    values = np.maximum(values[::-1].astype(float), precision * float(values[-1]) + 1e-30)
    vectors = vectors[:, ::-1][:, : MAX_USERS + 1]
    if not wide:
        vectors = np.linalg.qr(received @ vectors)[0]

    if noise_var is None:
        users, freedom, edge = _noise_edges(antennas, count)
        noise = np.cumsum(values[::-1])[::-1][users] * count / freedom
        heard = int(users[(users == 0) | (values[users - 1] > edge * noise)][-1])
        noise_var = float(noise[heard])
    else:
        noise_var = max(noise_var, precision * values[0], 1e-30)
        heard = min(int(np.sum(values > _MARGIN * noise_var * (1 + np.sqrt(antennas / count)) ** 2)), MAX_USERS)
    return Subspace(vectors, values[: MAX_USERS + 1], heard, noise_var)


@lru_cache(maxsize=64)
def _noise_edges(antennas: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each number of users, the values that they leave to the noise, and its largest likely eigenvalue."""
    users = np.arange(min(antennas - 1, count - 1, count // 2, MAX_USERS) + 1)
    freedom = (antennas - users) * (count - users)
    margin = np.maximum(_MARGIN, 1 + 6 / np.sqrt(freedom))  # a few eigenvalues give the noise only roughly
    return users, freedom, margin * (np.sqrt(antennas - users + 1) + np.sqrt(count - users + 1)) ** 2 / count
