"""Blind beams: combinations of whitened signals that hold one user each.

A constellation has a lower kurtosis than any mixture of users, whatever its carrier offset. The iteration is the
fixed-point rule of Hyvarinen and Oja, "A Fast Fixed-Point Algorithm for Independent Component Analysis".
"""

import numpy as np

_SETTLED = 2e-4  # one minus the cosine of a beam's last step


def joint_beams(white: np.ndarray, steps: int = 20) -> np.ndarray:
    """Return orthonormal beams (size, size) for `white` (size, time), whose rows are uncorrelated and of unit power."""
    beams = np.eye(len(white), dtype=white.dtype)
    adjoint, pseudo = _moments(white)
    for done in range(steps):
        step, kurtosis = _step(beams, white, adjoint, pseudo)
        left, _, right = np.linalg.svd(step)
        before, beams = beams, left @ right
        # Beams that hold only noise never settle, so they are not waited for.
        moved = 1 - np.abs(np.sum(beams * before.conj(), axis=1))
        if done > 1 and np.all((moved < _SETTLED) | (kurtosis > 0.05 * kurtosis.min())):
            break
    return beams


def single_beams(white: np.ndarray, starts: np.ndarray, steps: int = 15) -> np.ndarray:
    """Return the unit beam (n, size) that each of `starts` (n, size) leads to. Several may find the same user."""
    adjoint, pseudo = _moments(white)
    beams = unit_rows(starts.astype(white.dtype))
    for _ in range(steps):
        beams = unit_rows(_step(beams, white, adjoint, pseudo)[0])
    return beams


def random_starts(random: np.random.Generator, count: int, white: np.ndarray) -> np.ndarray:
    """Return starts (count, size) for `single_beams`, real if `white` is."""
    real, imag = random.standard_normal((2, count, len(white)))
    return real + 1j * imag if np.iscomplexobj(white) else real


def distinct(beams: np.ndarray, overlap: float = 0.9) -> list[int]:
    """Return the rows of unit `beams` that do not repeat an earlier one."""
    repeats = np.tril(np.abs(beams @ beams.conj().T) > overlap, -1)
    return np.flatnonzero(~repeats.any(axis=1)).tolist()


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to a norm of 1."""
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


def _moments(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    adjoint = white.conj().T / white.shape[1]
    return adjoint, white.conj() @ adjoint


def _step(
    beams: np.ndarray, white: np.ndarray, adjoint: np.ndarray, pseudo: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction in which each beam's kurtosis falls, and that kurtosis."""
    outputs = beams @ white
    cubes = outputs * (outputs * outputs.conj()).real
    mirrored = beams.conj() @ pseudo
    # The last term is for signals that are not circular, such as BPSK; it is the beam itself for real ones.
    step = 2 * beams + np.sum(mirrored * beams.conj(), axis=1, keepdims=True).conj() * mirrored - cubes @ adjoint
    return step, -np.sum(step * beams.conj(), axis=1).real
