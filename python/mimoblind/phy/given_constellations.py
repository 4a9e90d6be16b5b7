"""A constellation that a user gives by its points, such as GNU Radio's Constellation Object."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..link import MODULATIONS
from .constellations import POINT_TOLERANCE, Constellation, constellation, same_points

MAX_POINTS = 256
# Not 64qam: what a precoder sends of 64 given points is computed from them, and must stay as it is.
_RECOGNISED = ("bpsk", "qpsk", "8psk", "16qam")


class GivenConstellation(NamedTuple):
    """The user's points are `factor` times those of `shape`, perhaps in another order."""

    own: Constellation  # as given, in power and in order
    shape: Constellation  # of unit power; one of ours if any fits
    factor: complex

    @property
    def is_standard(self) -> bool:
        return self.shape.name in MODULATIONS


def given_constellation(given: Any) -> GivenConstellation:
    """Take a modulation's name, a sequence of points, or an object with a method points()."""
    if isinstance(given, str):
        return GivenConstellation(constellation(given), constellation(given), 1)
    points = _points_of(given)
    rms = float(np.sqrt(np.mean(np.abs(points) ** 2)))
    own, unit = Constellation(f"{len(points)}-point", points), points / rms
    for shape in map(constellation, _RECOGNISED):
        if len(shape.points) == len(points):
            turns = np.exp(1j * np.angle(unit[np.abs(unit).argmax()] / shape.points))
            for turn in sorted(turns, key=lambda turn: -turn.real):
                if same_points(turn * shape.points, unit):
                    return GivenConstellation(own, shape, complex(rms * turn))
    # Carrier recovery expects the power that strips the data to leave a real line, with the sign of the first point's.
    order = Constellation(own.name, unit).symmetry
    turn = np.exp(1j * np.angle(np.sum(unit**order)) / order)
    ranked = (unit / turn)[np.argsort(-((unit / turn) ** order).real)]
    return GivenConstellation(own, Constellation(own.name, ranked), complex(rms * turn))


def blind_constellation(given: Any) -> GivenConstellation:
    """As `given_constellation`, for a receiver that finds the carrier's phase from the symbols alone."""
    found = given_constellation(given)
    points, order = found.shape.points, found.shape.symmetry
    if order == 1 or abs(np.mean(points**order)) < 0.05:
        raise InputError(
            f"the carrier of this {found.own.name} constellation cannot be recovered blindly. Use one whose shape "
            "repeats just 2, 4 or 8 times in a full turn, such as PAM, QAM, or PSK of up to 8 points."
        )
    return found


def _points_of(given: Any) -> np.ndarray:
    if hasattr(given, "dimensionality") and given.dimensionality() != 1:
        raise InputError(f"the constellation has {given.dimensionality()} samples per symbol. Use dimensionality 1.")
    points = getattr(given, "points", given)
    try:
        points = np.array(points() if callable(points) else points, dtype=complex)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not 2 <= len(points) <= MAX_POINTS or not np.isfinite(points).all():
        raise InputError(
            f"constellation = {given!r:.60} is not allowed. Give a Constellation Object or a list of 2 to "
            f"{MAX_POINTS} points, or one of: {', '.join(MODULATIONS)}."
        )
    distances = np.abs(points[:, None] - points) + np.diag(np.full(len(points), np.inf))
    if distances.min() <= 2 * POINT_TOLERANCE * np.abs(points).max():
        raise InputError("two points of the constellation coincide. Give each symbol a point of its own.")
    return points
