"""The home users' channels and symbols, from one block of a multicell uplink."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy.arrays import complex_rows
from ..phy.constellations import Constellation
from ..phy.given_constellations import blind_constellation
from ..plugins.estimates import checked_estimate
from ..plugins.registry import Method, find_method
from ..settings import one_of
from .detection import DETECTORS, detector_beams
from .eigenvectors import RULES, evd_channel
from .ilsp import Slicer, linear_ilsp
from .naming import name_users
from .separation import BlindSeparator
from .subspace import MAX_USERS, signal_subspace

EVD_METHODS, PILOT_METHODS = ("evd", "evd_ilsp"), ("pilot", "pilot_ilsp")
MAX_ANTENNAS = 1024
MAX_SYMBOLS = 100_000
MAX_TRAINING = 1024
_MAX_VALUES = 1 << 24
ILSP_PASSES = 5  # as in the paper


@dataclass(frozen=True, eq=False)
class Estimate:
    """received[m, n] = sum over k of channel[m, k] symbols[k, n] exp(2j pi offset[k] n), plus other cells and noise."""

    symbols: np.ndarray  # (users, time), sliced
    channel: np.ndarray  # (antennas, users)
    offset: np.ndarray  # (users,) cycles per symbol
    soft: np.ndarray  # (users, time): `symbols` before slicing
    noise_var: float  # as given, or as estimated
    # The rest is known to `refined` alone
    others: np.ndarray  # (antennas, other users heard): their channels, each up to a rotation
    explained: bool | None  # the users found leave only white noise; if not, distrust the block


@dataclass(frozen=True, eq=False)
class Observation:
    """What a multicell method is given: one burst, with one column per symbol.

        received[m, n] = sum over k of channel[m, k] symbols[k, n] exp(2j pi offset[k] n) + other cells + noise

    A method returns `ChannelEstimate(channel)`, shaped (antennas, users) for the home users. On a link, each user's
    scale and phase may be wrong, since the receiver recovers the carrier behind each beam.

    Attributes:
        received: (antennas, data symbols), with a largest magnitude of 1.
        received_training: (antennas, training symbols), heard just before that.
        training: (users, training symbols), as sent.
        alphabet: the constellation of the data.
        max_offset: the largest offset either way, in cycles per symbol.
        noise_var: per antenna, if it is known.
        gains: the received powers per antenna of (home users, other users), if they are known.
        rule: the link's key of that name.
        detector: likewise.
    """

    received: np.ndarray
    received_training: np.ndarray
    training: np.ndarray
    alphabet: Constellation
    max_offset: float = 0.0
    noise_var: float | None = None
    gains: tuple[np.ndarray, np.ndarray] | None = None
    rule: str = "rank"
    detector: str = "zf"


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
    """Estimate the home users' channels and symbols from `received` (antennas, time), one column per symbol.

    `training` (users, length) was heard as `received_training` (antennas, length), just before `received`.
    `noise_var` is estimated if it is not given. Each user's carrier may be `max_offset` cycles per symbol off.
    `constellation` is a name, a list of points or a GNU Radio constellation; the symbols are then its own points.

    refined: separate every user heard, then name ours from the training. One training symbol is enough if other
        cells are silent during it and our users' phases differ by less than a rotation of the constellation.
    evd, evd_ilsp: the paper's two algorithms. They need `gains`, the received powers per antenna of
        (home users, other users). `rule` picks their eigenvectors: by rank, or nearest as printed.
    pilot, pilot_ilsp: least squares on the training, which needs as many symbols as users.

    All but `refined` detect by `detector`: zf, mmse or mrc. So does a plug-in, whose name will do too.
    """
    estimator = find_method("multicell", method)
    one_of("rule", rule, RULES)
    one_of("detector", detector, DETECTORS)
    _, alphabet, factor = blind_constellation(constellation)
    received, heard, training = _checked_arrays(received, received_training, training)
    training = training / factor  # the channel takes up the factor until the end
    _check_number("max_offset", max_offset, 0.5 / alphabet.symmetry, "cycles per symbol")
    if noise_var is not None:
        _check_number("noise_var", noise_var, 1e300, "or None to estimate it")

    # Work at unit scale, so that no floor or threshold depends on the units
    scale = float(np.abs(received).max()) or 1.0
    received, heard = received / scale, heard / scale
    known_noise = None if noise_var is None else noise_var / scale / scale
    powers = None
    if method in EVD_METHODS or (gains is not None and not estimator.is_built_in):
        home, others = _checked_gains(gains, len(training), rule)
        powers = home / scale / scale, others / scale / scale
    burst = Observation(received, heard, training, alphabet, float(max_offset), known_noise, powers, rule, detector)
    result = estimator(burst) if estimator.is_built_in else _by_plugin(estimator, burst)
    return Estimate(
        result.symbols.astype(complex) * factor,
        result.channel * (scale / factor),
        result.offset,
        result.soft * factor,
        result.noise_var * scale * scale if noise_var is None else float(noise_var),
        result.others * (scale / factor),
        result.explained,
    )


def by_eigenvectors(burst: Observation, passes: int = 0) -> Estimate:
    """The paper's EVD estimate, followed by so many passes of ILSP."""
    space, gains = signal_subspace(burst.received, burst.noise_var), burst.gains
    home, others = _checked_gains(gains, len(burst.training), burst.rule)
    channel = evd_channel(space, burst.received_training, burst.training, home, others, burst.rule)
    return _detected(replace(burst, noise_var=space.noise_var), channel, passes)


def by_pilots(burst: Observation, passes: int = 0) -> Estimate:
    """Least squares on the training, followed by so many passes of ILSP."""
    return _detected(burst, _pilot_channel(burst.received_training, burst.training), passes)


def _by_plugin(method: Method, burst: Observation) -> Estimate:
    antennas, users = len(burst.received), len(burst.training)
    given = checked_estimate(method, method(burst), {"antennas": antennas, "users": users}, users)
    result = _detected(burst, np.zeros((antennas, users), complex) if given is None else given.channel, 0)
    return result if given is None or given.offset is None else replace(result, offset=given.offset)


def _detected(burst: Observation, channel: np.ndarray, passes: int) -> Estimate:
    noise = signal_subspace(burst.received).noise_var if burst.noise_var is None else burst.noise_var
    slicer = Slicer(burst.alphabet, burst.max_offset)
    channel, decisions, soft = linear_ilsp(burst.received, channel, slicer, burst.detector, noise, passes)
    return Estimate(decisions.symbols, channel, decisions.offset, soft, noise, channel[:, :0], None)


def by_separation(burst: Observation) -> Estimate:
    """Separate every user heard, then name the home users from the training."""
    received, heard, training, noise_var = burst.received, burst.received_training, burst.training, burst.noise_var
    slicer = Slicer(burst.alphabet, burst.max_offset)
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
            f"or {_MAX_VALUES} values. Give one row per antenna, and cut it into blocks."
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
            f"the received power per antenna of the {users} home users and of any others. Method refined needs none."
        )
    return home, others
