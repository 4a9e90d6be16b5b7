"""Independent component analysis (ICA). A beam is a combination of whitened signals that holds one user.

A constellation has a lower kurtosis than any mixture of users, whatever its carrier offset. The iteration is the
fixed-point rule of Hyvarinen and Oja, "A Fast Fixed-Point Algorithm for Independent Component Analysis".
Pass `circular` for every alphabet but BPSK.
"""

from functools import lru_cache

import numpy as np

from ..phy.algebra import nearest_unitary
from ..receiving.modulus import modulus_rows, modulus_steps

_SETTLED = 2e-4  # one minus the cosine of a beam's last step
_NUDGE = 0.1  # radians
_IMAGE_REJECTION = 30.0  # the least that a radio has, as a ratio of powers
_IMAGE_SHARE = 0.3
_NO_LIMIT = 1e30  # of the power that a column counts for


def joint_beams(white: np.ndarray, circular: bool, steps: int = 20) -> np.ndarray:
    """Return orthonormal beams (size, size) for `white` (size, time), whose rows are uncorrelated and of unit power."""
    beams = np.eye(len(white), dtype=white.dtype)
    stepper = _Stepper(white, circular)
    for done in range(steps):
        step, kurtosis = stepper(beams)
        if not done:
            step = _nudge(len(white), white.dtype) @ unit_rows(step)
        before, beams = beams, nearest_unitary(step)
        if done > 1:  # beams that hold only noise never settle, so they are not waited for
            moved = 1 - np.abs((beams * before.conj()).sum(axis=1))
            if ((moved < _SETTLED) | (kurtosis > 0.05 * kurtosis.min())).all():
                break
    return beams


@lru_cache(maxsize=64)
def _nudge(size: int, kind: np.dtype) -> np.ndarray:
    """Return a small turn of each beam towards its neighbours. Two users of equal power whiten to their sum and
    their difference, a saddle point that the iteration would not leave."""
    turn = np.eye(size, k=1) * (_NUDGE * np.exp(0.25j * np.pi) if kind.kind == "c" else _NUDGE)
    return (np.eye(size) + turn - turn.conj().T).astype(kind)


def single_beams(white: np.ndarray, starts: np.ndarray, circular: bool, steps: int = 15) -> np.ndarray:
    """Return the unit beam (n, size) that each of `starts` (n, size) leads to. Several may find the same user."""
    stepper, beams = _Stepper(white, circular), unit_rows(starts.astype(white.dtype))
    for _ in range(steps):
        beams = unit_rows(stepper(beams)[0])
    return beams


def images(white: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Say which rows of `white`, of these `powers` before whitening, mirror much stronger ones.

    A receiver's IQ imbalance adds a weak conjugate of each user. A beam that could use it would settle on the
    user's real part, whose kurtosis may be lower than the user's own.
    """
    stronger = powers > _IMAGE_REJECTION * powers[:, None]
    if not stronger.any():
        return np.zeros(len(powers), dtype=bool)
    share = np.sum((np.abs(white @ white.T / white.shape[1]) ** 2 - 1 / white.shape[1]) * stronger, axis=1)
    return share > _IMAGE_SHARE


def random_starts(random: np.random.Generator, count: int, white: np.ndarray) -> np.ndarray:
    """Return starts (count, size) for `single_beams`, real if `white` is."""
    real, imag = random.standard_normal((2, count, len(white)))
    return real + 1j * imag if np.iscomplexobj(white) else real


def distinct(beams: np.ndarray, overlap: float = 0.9) -> list[int]:
    """Return the rows of unit `beams` that do not repeat an earlier one."""
    repeats = np.tril(np.abs(beams @ beams.conj().T) > overlap, -1)
    return [row for row in range(len(beams)) if not repeats[row].any()]


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to a norm of 1."""
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


class _Stepper:
    """The fixed-point rule on `white` (size, time). A beam is only a start, so single precision will do."""

    def __init__(self, white: np.ndarray, circular: bool) -> None:
        self._rows, self._time = modulus_rows(white), white.shape[1]
        self._pseudo = None if circular else white.conj() @ white.conj().T / self._time

    def __call__(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the direction in which each beam's kurtosis falls, and that kurtosis."""
        sums = modulus_steps(self._rows, np.ascontiguousarray(beams, dtype=np.complex64), 0.0, _NO_LIMIT, 1)
        step = 2 * beams + (sums if beams.dtype.kind == "c" else sums.real) * (1 / self._time)
        if self._pseudo is not None:  # for real signals, this adds the beam once more
            mirrored = beams.conj() @ self._pseudo
            step += np.sum(mirrored * beams.conj(), axis=1, keepdims=True).conj() * mirrored
        return step, -(step * beams.conj()).real.sum(axis=1)
