"""Modulation matrices: drawing them from a seed, and the form in which the estimators take them."""

import hashlib
import numbers
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

MAX_ENTRIES = 1 << 24  # of a set of matrices
_BYTES_A_DRAW = 12  # their sum is close to Gaussian


def modulation_matrices(length: int, antennas: int, streams: int | Sequence[int] = 1, seed: int = 0) -> np.ndarray:
    """Return matrices (length, all transmit antennas, all streams) for users with `antennas` each.

    `streams` holds each user's number of streams. A user's columns are orthonormal, and zero outside its
    rows. They depend neither on the other users nor on `length`, and are the same to the last bit everywhere.
    """
    counts = stream_counts(streams)
    for name, value, least in (("length", length, 1), ("antennas", antennas, 1), ("seed", seed, 0)):
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} = {value!r} is not allowed. Use a whole number of at least {least}.")
    if max(counts) > antennas:
        raise InputError(f"{max(counts)} streams do not fit {antennas} antennas. Give that user fewer.")
    shape = (int(length), int(antennas) * len(counts), sum(counts))
    if shape[0] * shape[1] * shape[2] > MAX_ENTRIES:
        raise InputError(f"matrices shaped {shape} are over the limit of {MAX_ENTRIES} entries. Use shorter blocks.")
    matrices = np.zeros(shape, dtype=complex)
    for user, count in enumerate(counts):
        own = matrices[:, user * antennas : (user + 1) * antennas, sum(counts[:user]) :]
        columns: list[np.ndarray] = []
        for stream in range(count):
            draws = _draws(f"mimoblind matrix {seed} {user} {stream}", length, antennas)
            columns.append(_orthonormal(draws, columns))
            own[..., stream].real, own[..., stream].imag = columns[-1].transpose(1, 2, 0)
    return matrices


def stream_counts(streams: int | Sequence[int]) -> list[int]:
    """Return the checked number of streams of each user."""
    counts = np.atleast_1d(streams)
    if counts.ndim != 1 or counts.dtype.kind not in "iu" or not counts.any() or counts.min() < 0:
        raise InputError(f"streams = {streams!r} is not allowed. Give each user's number of streams, such as [1, 2].")
    return [int(count) for count in counts]


def _draws(name: str, length: int, antennas: int) -> np.ndarray:
    """Return (antennas, real and imaginary, length). NumPy's generators may change with its version; SHAKE cannot."""
    data = hashlib.shake_256(name.encode()).digest(length * antennas * 2 * _BYTES_A_DRAW)
    sums = np.frombuffer(data, dtype=np.uint8).reshape(length, antennas, 2, _BYTES_A_DRAW).sum(axis=3)
    return sums.transpose(1, 2, 0) - (127.5 * _BYTES_A_DRAW - 0.5)  # never zero


def _orthonormal(column: np.ndarray, earlier: list[np.ndarray]) -> np.ndarray:
    """Gram-Schmidt in real operations of a fixed order, which IEEE 754 rounds alike on every machine."""
    for other in earlier:
        real = sum(a[0] * b[0] + a[1] * b[1] for a, b in zip(other, column, strict=True))
        imag = sum(a[0] * b[1] - a[1] * b[0] for a, b in zip(other, column, strict=True))
        column = column - real * other - imag * np.stack([-other[:, 1], other[:, 0]], axis=1)
    return column / np.sqrt(sum(entry[0] * entry[0] + entry[1] * entry[1] for entry in column))


class Modulation:
    """A set of matrices, with time last for speed, and who owns which stream and antenna."""

    def __init__(self, matrices: np.ndarray, owner: np.ndarray) -> None:
        self.matrices = np.ascontiguousarray(matrices, dtype=complex)  # (antennas, streams, time)
        self.owner = owner  # (streams,)
        self.antennas, self.streams, self.length = matrices.shape
        used = np.asarray(self.matrices.any(axis=2))
        self.used = used.any(axis=1)  # (antennas,)
        self.users: list[int] = np.unique(owner).tolist()
        self.columns = {user: np.flatnonzero(owner == user) for user in self.users}
        self.rows = {user: np.flatnonzero(used[:, own].any(axis=1)) for user, own in self.columns.items()}
        self._subsets: dict[bytes, Modulation] = {}

    @classmethod
    def checked(cls, matrices: ArrayLike, owner: ArrayLike | None = None) -> "Modulation":
        """Take a user's matrices (time, antennas, streams). By default, streams that share antennas share a user."""
        try:
            array = np.asarray(matrices, dtype=complex)
        except (TypeError, ValueError):
            array = np.empty(0, dtype=complex)
        if array.ndim != 3 or not 0 < array.size <= MAX_ENTRIES or not np.isfinite(array).all():
            raise InputError(
                f"matrices must be 1 to {MAX_ENTRIES} finite numbers shaped (time, all transmit antennas, streams)."
            )
        used = np.asarray(array.any(axis=0))
        if not used.any(axis=0).all():
            raise InputError("a stream's column is zero in all the matrices. Leave it out; an idle stream has no data.")
        sharing = used.T @ used
        owners = np.unique(sharing.argmax(axis=0), return_inverse=True)[1] if owner is None else np.atleast_1d(owner)
        if owners.shape != array.shape[2:] or owners.dtype.kind not in "iu":
            raise InputError(f"owner must hold a user's number for each of the {array.shape[2]} streams.")
        if (sharing & (owners[:, None] != owners)).any():
            raise InputError(
                "streams of different users share a transmit antenna. "
                "Make each column of the matrices zero outside its user's rows, or correct owner."
            )
        return cls(array.transpose(1, 2, 0), owners)

    def only(self, streams: np.ndarray) -> "Modulation":
        """Return the set of the streams where the mask (streams,) is true. It keeps every antenna."""
        if all(streams.tolist()):
            return self
        key = streams.tobytes()
        subset = self._subsets.get(key) or Modulation(self.matrices[:, streams], self.owner[streams])
        if len(self._subsets) < 16:
            self._subsets[key] = subset
        return subset

    def of(self, user: int) -> np.ndarray:
        """Return a user's own rows and columns, (its antennas, its streams, time)."""
        return self.matrices[np.ix_(self.rows[user], self.columns[user])]

    def through(self, channel: np.ndarray) -> np.ndarray:
        """Return the direction from which each symbol arrives, H M[n]: (receive antennas, streams, time)."""
        return (channel @ self.matrices.reshape(self.antennas, -1)).reshape(-1, self.streams, self.length)

    def precode(self, symbols: np.ndarray) -> np.ndarray:
        """Return what the antennas send (antennas, time) for `symbols` (streams, time)."""
        return (self.matrices * symbols).sum(axis=1)

    @cached_property
    def adjoint(self) -> np.ndarray:
        """The conjugate matrices as (streams * time, antennas)."""
        return self.matrices.reshape(self.antennas, -1).conj().T

    @cached_property
    def regressors(self) -> np.ndarray:
        """(time, entries): the least-squares weights that fit a series by the entries of each user's M M^H."""
        outer = [
            np.einsum("iln,jln->ijn", own, own.conj()).reshape(-1, self.length) for own in map(self.of, self.users)
        ]
        entries = np.vstack(outer)
        entries -= entries.mean(axis=1, keepdims=True)
        gram = entries @ entries.conj().T
        ridge = 1e-3 * np.trace(gram).real / len(gram) + 1e-30
        return np.linalg.solve(gram + ridge * np.eye(len(gram)), entries).conj().T
