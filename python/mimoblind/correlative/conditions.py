"""What can be identified, and the checks on an estimator's arguments."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy import constellations
from ..plugins.registry import find_method
from ..settings import one_of
from .coding import CONSTELLATIONS, MAX_LAG, MAX_USERS, check_whole
from .model import Model

MAX_OUTPUTS = 512
MAX_VALUES = 1 << 24  # of (outputs + users * lag) * time
MAX_OFFSET = 1 / 16  # cycles per symbol


def make_model(users: int, lag: int, taps: int | None, constellation: str, max_offset: float) -> Model:
    """Return the checked arguments of `identify`."""
    check_whole("users", users, 1, MAX_USERS)
    check_whole("lag", lag, 1, MAX_LAG)
    if taps is not None:
        check_whole("taps", taps, 1, 1 << 20)
        if lag < taps:
            raise InputError(
                f"lag = {lag} is shorter than the channel's {taps} taps, so the users cannot be identified. "
                "The condition is lag >= taps: raise the transmitters' lag."
            )
    one_of("constellation", constellation, CONSTELLATIONS)
    if not isinstance(max_offset, numbers.Real) or not 0 <= float(max_offset) <= MAX_OFFSET:
        raise InputError(f"max_offset = {max_offset!r} is not allowed. Use 0 to {MAX_OFFSET} cycles per symbol.")
    return Model(int(users), int(lag), int(taps or lag), constellations.constellation(constellation), float(max_offset))


def check_identifiable(model: Model, outputs: int, time: int, method: str, taps_known: bool = True) -> None:
    """Refuse a block that `method` cannot identify, naming the condition that it breaks."""
    find_method("correlative", method)
    if outputs <= model.users:
        raise InputError(
            f"too few outputs: {outputs} cannot separate {model.users} users. "
            "The condition is outputs > users: add antennas or samples per symbol."
        )
    if method == "closed_form":
        if taps_known and outputs <= model.users * model.taps:
            raise InputError(
                f"too few outputs for closed_form: {outputs}, against {model.users} users of {model.taps} taps. "
                'The condition is outputs > users * taps: add antennas, or use the method "refined".'
            )
        check_offset(model)
    least = max(4 * model.users * model.taps, 4 * model.lag, 2 * outputs)
    if time < least:
        raise InputError(
            f"a block of {time} symbols is too short for {outputs} outputs, {model.users} users and {model.taps} "
            f"taps. Give at least {least}, with one row per output."
        )
    if outputs > MAX_OUTPUTS or (outputs + model.users * model.lag) * time > MAX_VALUES:
        raise InputError(
            f"a block of {outputs} outputs and {time} symbols is too large. Keep outputs within {MAX_OUTPUTS}, and "
            f"(outputs + users * lag) * symbols within {MAX_VALUES}."
        )


def check_offset(model: Model) -> None:
    """Refuse offsets that can turn one signature into another."""
    limit = 1 / (2 * model.users * model.lag)
    if model.users > 1 and model.max_offset >= limit:
        raise InputError(
            f"an offset of {model.max_offset:g} cycles per symbol can turn one user's signature into another's. "
            f'For closed_form the condition is offset < 1 / (2 * users * lag) = {limit:g}: lower it, or use "refined".'
        )


def noise_model(noise_var: float | ArrayLike | None, outputs: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the matrix that shapes spatially white noise into the given noise, and that white noise's correlations."""
    if noise_var is None:
        return np.eye(outputs), None
    try:
        given = np.asarray(noise_var, dtype=complex)
        if given.ndim == 0 and 0 <= given.real < np.inf and given.imag == 0:
            return np.eye(outputs), given.real * np.eye(outputs)[None]
        if given.ndim in (2, 3) and given.shape[-2:] == (outputs, outputs) and np.isfinite(given).all():
            given = given.reshape(-1, outputs, outputs)
            shaping = np.linalg.cholesky(given[0])
            shaping /= np.linalg.norm(shaping) / np.sqrt(outputs)
            inverse = np.linalg.inv(shaping)
            return shaping, inverse @ given @ inverse.conj().T
    except (TypeError, ValueError, IndexError, np.linalg.LinAlgError):
        pass
    raise InputError(
        f"noise_var must be None, a power of at least 0, or correlations shaped (lags, {outputs}, {outputs}) "
        "whose first is positive definite."
    )


def checked_channel(channel: ArrayLike, offset: ArrayLike, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a given channel (users, outputs, taps) and its offsets (users,) as arrays."""
    try:
        gains = np.asarray(channel, dtype=complex)
        if gains.ndim == 3 and gains.shape[1] == outputs and gains.size and np.isfinite(gains).all():
            return gains, np.broadcast_to(np.asarray(offset, dtype=float), len(gains))
    except (TypeError, ValueError):
        pass
    raise InputError(f"channel must be finite numbers shaped (users, {outputs}, taps), and offset one number per user.")
