"""The home users' channels and symbols, from one block of a multicell uplink."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..phy.given_constellations import blind_constellation
from ..settings import one_of
from .detection import DETECTORS, detector_beams
from .eigenvectors import RULES, evd_channel
from .ilsp import Slicer, linear_ilsp
from .naming import name_users
from .separation import BlindSeparator
from .subspace import MAX_USERS, signal_subspace

METHODS = ("refined", "evd", "evd_ilsp", "pilot", "pilot_ilsp")
MAX_ANTENNAS = 1024
MAX_SYMBOLS = 100_000
MAX_TRAINING = 1024
_MAX_VALUES = 1 << 24
_ILSP_PASSES = 5  # as in the paper


@dataclass(frozen=True, eq=False)
class Estimate:
    """received[m, n] = sum over k of channel[m, k] symbols[k, n] exp(2j pi offset[k] n), plus other cells and noise."""

    symbols: np.ndarray  # (users, time), sliced
    channel: np.ndarray  # (antennas, users)
    offset: np.ndarray  # (users,) cycles a symbol
    soft: np.ndarray  # (users, time): `symbols` before slicing
    noise_var: float  # as given, or as estimated
    # The rest is known to `refined` alone
    others: np.ndarray  # (antennas, other users heard): their channels, each up to a rotation
    explained: bool | None  # the users found leave only white noise; if not, distrust the block


def estimate(
    received: ArrayLike,
    received_training: ArrayLike,
    training: ArrayLike,
    *,
    constellation: Any = "bpsk",
    noise_var: float | None = None,
    gains: tuple[ArrayLike, ArrayLike] | None = None,
    max_offset: float = 0.0,
    method: str = "refined",
    rule: str = "rank",
    detector: str = "zf",
) -> Estimate:
    """Estimate the home users' channels and symbols from `received` (antennas, time), one column a symbol.

    `training` (users, length) was heard as `received_training` (antennas, length), just before `received`.
    `noise_var` is estimated if it is not given. Each user's carrier may be `max_offset` cycles a symbol off.
    `constellation` is a name, a list of points or a GNU Radio constellation; the symbols are then its own points.

    refined: separate every user heard, then name ours from the training. One training symbol is enough if other
        cells are silent during it and our users' phases differ by less than a rotation of the constellation.
    evd, evd_ilsp: the paper's two algorithms. They need `gains`, the received powers an antenna of
        (home users, other users). `rule` picks their eigenvectors: by rank, or nearest as printed.
    pilot, pilot_ilsp: least squares on the training, which needs as many symbols as users.

    All but `refined` detect by `detector`: zf, mmse or mrc.
    """
    one_of("method", method, METHODS)
    one_of("rule", rule, RULES)
    one_of("detector", detector, DETECTORS)
    _, alphabet, factor = blind_constellation(constellation)
    received, heard, training = _checked_arrays(received, received_training, training)
    training = training / factor  # the channel takes up the factor until the end
    _check_number("max_offset", max_offset, 0.5 / alphabet.symmetry, "cycles a symbol")
    if noise_var is not None:
        _check_number("noise_var", noise_var, 1e300, "or None to estimate it")

    # Work at unit scale, so that no floor or threshold depends on the units
    scale = float(np.abs(received).max()) or 1.0
    received, heard = received / scale, heard / scale
    known_noise = None if noise_var is None else noise_var / scale / scale
    slicer = Slicer(alphabet, float(max_offset))
    if method == "refined":
        result = _refined(received, heard, training, slicer, known_noise)
    else:
        if method.startswith("evd"):
            home, others = (part / scale / scale for part in _checked_gains(gains, len(training), rule))
            space = signal_subspace(received, known_noise)
            channel, noise = evd_channel(space, heard, training, home, others, rule), space.noise_var
        else:
            channel = _pilot_channel(heard, training)
            noise = signal_subspace(received).noise_var if known_noise is None else known_noise
        passes = _ILSP_PASSES * method.endswith("ilsp")
        channel, decisions, soft = linear_ilsp(received, channel, slicer, detector, noise, passes)
        result = Estimate(decisions.symbols, channel, decisions.offset, soft, noise, channel[:, :0], None)
    return Estimate(
        result.symbols.astype(complex) * factor,
        result.channel * (scale / factor),
        result.offset,
        result.soft * factor,
        result.noise_var * scale * scale if noise_var is None else float(noise_var),
        result.others * (scale / factor),
        result.explained,
    )


def _refined(
    received: np.ndarray, heard: np.ndarray, training: np.ndarray, slicer: Slicer, noise_var: float | None
) -> Estimate:
    users, count = len(training), received.shape[1]
    if count < 2 * users:
        raise InputError(f"{count} symbols are too few to separate {users} users. Give at least {2 * users}.")
    hints = None
    if np.linalg.matrix_rank(training) == users:
        hints = linear_ilsp(received, _pilot_channel(heard, training), Slicer(slicer.alphabet, 0), "zf", 0, 0)[2]
    *_, found = BlindSeparator(received, slicer, users, noise_var).rounds(hints)
    rows, turns = name_users(found, heard, training, slicer.alphabet.rotations, count)

    decisions = found.decisions
    residual = received - found.channel @ decisions.waveforms()
    error = detector_beams(found.channel, "mrc", 0) @ residual * decisions.ramps().conj()
    undo = turns.conj()[:, None]
    return Estimate(
        slicer.nearest(decisions.symbols[rows] * undo),
        found.channel[:, rows] * turns,
        decisions.offset[rows],
        (decisions.symbols + error)[rows] * undo,
        found.noise_var,
        np.delete(found.channel, rows, axis=1),
        found.explained,
    )


def _pilot_channel(heard: np.ndarray, training: np.ndarray) -> np.ndarray:
    if np.linalg.matrix_rank(training) < len(training):
        raise InputError(
            f"the pilot methods need independent training for {len(training)} users, so at least that many symbols. "
            "Lengthen the training, or use method refined."
        )
    return heard @ np.linalg.pinv(training)


def _checked_arrays(received: Any, heard: Any, training: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    received = complex_rows("received", received)
    # A vector is one symbol here, since one symbol is the usual training
    heard, training = (np.reshape(part, (-1, 1)) if _is_vector(part) else part for part in (heard, training))
    heard = complex_rows("received_training", heard, "(antennas, length)")
    training = complex_rows("training", training, "(users, length)")
    if len(received) > MAX_ANTENNAS or received.shape[1] > MAX_SYMBOLS or received.size > _MAX_VALUES:
        raise InputError(
            f"received has shape {received.shape}, over the limit of {MAX_ANTENNAS} antennas, {MAX_SYMBOLS} symbols "
            f"or {_MAX_VALUES} values. Give one row an antenna, and cut it into blocks."
        )
    if heard.shape != (len(received), training.shape[1]):
        raise InputError(
            f"received_training has shape {heard.shape}. For these antennas and this training, "
            f"give {(len(received), training.shape[1])}."
        )
    if len(training) > MAX_USERS or training.shape[1] > MAX_TRAINING or not training.any(axis=1).all():
        raise InputError(
            f"training of shape {training.shape} is not allowed. Give one row for each of at most {MAX_USERS} users, "
            f"of at most {MAX_TRAINING} symbols that are not all zero."
        )
    return received, heard, training


def _is_vector(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1


def _check_number(name: str, value: Any, high: float, unit: str) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= high:
        limits = f"0 to {high:g}" if high < 1 else "a power of 0 or more,"
        raise InputError(f"{name} = {value!r} is not allowed. Use {limits} {unit}.")


def _checked_gains(gains: Any, users: int, rule: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        home, others = (np.asarray(part, dtype=float).ravel() for part in gains)
    except (TypeError, ValueError):
        home = others = np.empty(0)
    every = np.concatenate([home, others])
    if len(home) != users or not np.all((every >= 0) & (every < np.inf)):
        raise InputError(
            f"the evd methods pick eigenvectors by the users' powers (rule {rule}). Give gains = (home, others): "
            f"the received power an antenna of the {users} home users and of any others. Method refined needs none."
        )
    return home, others
